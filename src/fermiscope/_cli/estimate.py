"""`fermiscope estimate`."""

from pathlib import Path
from typing import Annotated

import typer

from fermiscope._cli._answers import EstimateOptions
from fermiscope._cli._console import note, show
from fermiscope._cli._folders import describe_folder
from fermiscope._cli._options import AsJson, ClusterOptions, Folder, SkipDamaged
from fermiscope._cli._reading import ReadOptions
from fermiscope._support.errors import FermiscopeError, naming, warn


def estimate(
    *,
    folder: Folder,
    hamiltonian: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Another Hamiltonian on the same modes."),
    ] = None,
    estimating: EstimateOptions,
    skip_damaged: SkipDamaged = False,
    reading: ReadOptions,
    cluster: ClusterOptions,
    as_json: AsJson = False,
) -> None:
    """Turn an experiment's shots into an energy and RDMs.

    If it was planned with --preparation, its arms are combined to remove gate noise too. Warnings
    that were stored with the shots are repeated.

    For shots that were planned without their electrons, --electrons gives them, so that symmetry
    can remove the noise. Beside --hamiltonian it describes that file, and the shots too only with
    --mitigation symmetry.
    """
    from fermiscope._estimate._choice import in_sector
    from fermiscope._experiment._store import Store
    from fermiscope._simulate.states._ground_state import EXACT_UP_TO, ground_energy

    estimating.check()
    store = Store(folder)
    plan, title = store.plan, folder.resolve().name
    if hamiltonian is None:
        if reading != ReadOptions(electrons=reading.electrons if store.recipe is None else None):
            raise FermiscopeError(
                "Options that say how to read a file need --hamiltonian. An experiment keeps the "
                "Hamiltonian and the electrons that it was planned with."
            )
        operator = store.hamiltonian
    else:
        operator = reading.hamiltonian(hamiltonian, n_modes=plan.n_modes)
        title = f"{title}, {hamiltonian.name}"
        if plan.sector and operator.sector and plan.sector != operator.sector:
            warn(
                f"{hamiltonian}: has the sector ({operator.sector}), but the shots are of a state "
                f"with {plan.sector}. The energy is that state's."
            )
    taken, exact = store.read_all(skip_damaged=skip_damaged), None
    if store.recipe is not None:
        if cluster != ClusterOptions():
            note("The arms of this experiment are small, and are read without a cluster.")
        with naming(folder):
            answers, answer_rows = estimating.answer_measured(store, taken, operator, title)
    else:
        data = taken[store.arm().name]
        if hamiltonian is None or (estimating.mitigation == "symmetry" and plan.sector is None):
            with naming(folder):
                data = in_sector(data, reading.sector())
        if estimating.report and operator is not None and plan.n_modes <= EXACT_UP_TO:
            exact = ground_energy(operator, sector=data.plan.sector)
        with cluster.client() as client, naming(folder):
            answers, answer_rows = estimating.answer(
                data, operator, title=title, exact=exact, client=client, is_noisy=True
            )
    if operator is None and not (estimating.rdm or estimating.report):
        note("This experiment has no Hamiltonian. Give --hamiltonian, --rdm or --report.")
    record, rows = describe_folder(store, taken)
    show(answers | record, [*rows, *answer_rows], as_json=as_json)
