"""`fermiscope estimate`."""

from pathlib import Path
from typing import Annotated

import typer

from fermiscope._cli._answers import EstimateOptions, describe_shots
from fermiscope._cli._console import note, show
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
    """Turn an experiment's shots into an energy and RDMs."""
    from fermiscope._experiment._folder import Experiment
    from fermiscope._simulate.states._ground_state import EXACT_UP_TO, ground_energy

    estimating.check()
    experiment = Experiment(folder)
    plan, title = experiment.plan, folder.resolve().name
    if hamiltonian is None:
        if reading != ReadOptions():
            raise FermiscopeError(
                "Options that say how to read a file need --hamiltonian. An experiment keeps the "
                "Hamiltonian and the electrons that it was planned with."
            )
        operator = experiment.hamiltonian
    else:
        operator = reading.hamiltonian(hamiltonian, n_modes=plan.n_modes)
        title = f"{title}, {hamiltonian.name}"
        if plan.sector and operator.sector and plan.sector != operator.sector:
            warn(
                f"{hamiltonian}: has the sector ({operator.sector}), but the shots are of a state "
                f"with {plan.sector}. The energy is that state's."
            )
    data, exact = experiment.read(skip_damaged=skip_damaged), None
    if estimating.report and operator is not None and plan.n_modes <= EXACT_UP_TO:
        exact = ground_energy(operator, sector=plan.sector)
    with cluster.client() as client, naming(folder):
        answers, answer_rows = estimating.answer(
            data, operator, title=title, exact=exact, client=client, is_noisy=True
        )
    if operator is None and not (estimating.rdm or estimating.report):
        note("This experiment has no Hamiltonian. Give --hamiltonian, --rdm or --report.")
    record, rows = describe_shots(data)
    show(answers | record, [*rows, *answer_rows], as_json=as_json)
