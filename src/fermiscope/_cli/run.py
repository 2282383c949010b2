"""`fermiscope run`."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from fermiscope._cli._answers import EstimateOptions, describe_plan
from fermiscope._cli._console import show
from fermiscope._cli._options import (
    HAMILTONIAN_HELP,
    NOISE_HELP,
    AsJson,
    ClusterOptions,
    PlanOptions,
)
from fermiscope._cli._reading import ReadOptions
from fermiscope._support.errors import FermiscopeError, naming


def run(
    *,
    hamiltonian: Annotated[
        Path | None, typer.Argument(help=f"{HAMILTONIAN_HELP} The default is water.")
    ] = None,
    planning: PlanOptions,
    noise: Annotated[str, typer.Option(metavar="MODEL", help=NOISE_HELP)] = "bitflip:0.02",
    estimating: EstimateOptions,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the experiment in this new folder.")
    ] = None,
    reading: ReadOptions,
    cluster: ClusterOptions,
    as_json: AsJson = False,
) -> None:
    """Plan, simulate and estimate, all in one.

    Measures the exact ground state under noise, with 1e7 shots unless you say otherwise, and
    prints the raw, mitigated and exact energies.
    """
    from fermiscope._experiment._folder import Experiment, require_unused
    from fermiscope._simulate.states._ground_state import ground_energy_and_state
    from fermiscope._simulate.states._state_vector import require_state_memory
    from fermiscope.noise._channels import as_noise

    channel = as_noise(noise)
    estimating.check()
    if out is not None:
        require_unused(out)
    elif cluster.scheduler:
        raise FermiscopeError("With --scheduler, give --out a folder that the workers can read.")
    operator, title = reading.hamiltonian_or_water(hamiltonian)
    with naming(hamiltonian or title):
        require_state_memory(operator.n_modes)
    plan = planning.plan(operator, default_shots=10**7, noise=channel)
    exact, state = ground_energy_and_state(operator)
    # Shots pass through a folder, so that memory does not grow with their number.
    with tempfile.TemporaryDirectory(prefix="fermiscope-") as scratch, cluster.client() as client:
        experiment = Experiment.create(out or scratch, plan, hamiltonian=operator)
        experiment.simulate(state, noise=channel, client=client)
        data = experiment.read()
        answers, answer_rows = estimating.answer(
            data, operator, title=title, exact=exact, client=client, is_noisy=channel is not None
        )
    record, rows = describe_plan(plan)
    show(
        answers | {"shots": plan.shots, "noise": noise} | record,
        [("Hamiltonian", title), *rows, ("Noise", noise), *answer_rows],
        as_json=as_json,
    )
