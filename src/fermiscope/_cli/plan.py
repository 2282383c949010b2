"""`fermiscope plan`."""

from pathlib import Path
from typing import Annotated

import typer

from fermiscope._cli._answers import describe_plan
from fermiscope._cli._console import show
from fermiscope._cli._options import HAMILTONIAN_HELP, NOISE_HELP, AsJson, PlanOptions, count_option
from fermiscope._cli._reading import ReadOptions
from fermiscope._support.errors import FermiscopeError


def plan(
    *,
    hamiltonian: Annotated[Path | None, typer.Argument(help=HAMILTONIAN_HELP)] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")],
    modes: Annotated[
        int | None, count_option(help="Plan for this many modes, in place of a Hamiltonian.")
    ] = None,
    planning: PlanOptions,
    noise: Annotated[
        str, typer.Option(metavar="MODEL", help=f"The noise to plan for: {NOISE_HELP}")
    ] = "none",
    reading: ReadOptions,
    as_json: AsJson = False,
) -> None:
    """Choose what to measure, and start an experiment.

    The plan has 1e6 shots unless you give --shots or --error.
    """
    from fermiscope._experiment._folder import Experiment, require_unused

    if hamiltonian is None and modes is None:
        raise FermiscopeError("There is nothing to plan for. Give a Hamiltonian's file or --modes.")
    if hamiltonian is not None and modes is not None:
        raise FermiscopeError("Give either the file of a Hamiltonian or --modes, not both.")
    require_unused(out)
    operator = None if hamiltonian is None else reading.hamiltonian(hamiltonian)
    target = modes if operator is None else operator
    made = planning.plan(target, default_shots=10**6, noise=noise, sector=reading.sector())
    Experiment.create(out, made, hamiltonian=operator)
    record, rows = describe_plan(made)
    show(record | {"shots": made.shots}, [("Experiment", str(out)), *rows], as_json=as_json)
