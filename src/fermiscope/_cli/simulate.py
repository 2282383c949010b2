"""`fermiscope simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from fermiscope._cli._console import show
from fermiscope._cli._folders import describe_folder
from fermiscope._cli._options import NOISE_HELP, AsJson, ClusterOptions, Folder


def simulate(
    *,
    folder: Folder,
    noise: Annotated[str, typer.Option(metavar="MODEL", help=NOISE_HELP)] = "none",
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.npy",
            help="Amplitudes with qubit 0 least significant, or the covariance matrix of a "
            "Gaussian state. The default is the Hamiltonian's ground state.",
        ),
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="Each new seed adds the plan's shots once more."),
    ] = None,
    cluster: ClusterOptions,
    as_json: AsJson = False,
) -> None:
    """Add simulated shots to an experiment.

    Each batch is saved as it is made. After an interruption, the same command resumes.
    """
    from fermiscope._experiment._folder import Experiment
    from fermiscope._experiment._store import Store
    from fermiscope._formats._state_files import read_state

    store = Store(folder)
    experiment, before = Experiment(store), store.read(store.arms[0]).shots
    given = None if state is None else read_state(state, n_modes=experiment.plan.n_modes)
    with cluster.client() as client:
        experiment.simulate(given, noise=noise, seed=seed, client=client)
    record, rows = describe_folder(store, store.read_all())
    added = record["shots"] - before
    rows += [("Noise", noise), ("Added", f"{added:,}")]
    show(record | {"noise": noise, "added_shots": added}, rows, as_json=as_json)
