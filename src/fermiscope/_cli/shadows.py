"""`fermiscope shadows`."""

from pathlib import Path
from typing import Annotated

import typer

from fermiscope._cli._answers import describe_shots
from fermiscope._cli._console import show
from fermiscope._cli._options import AsJson, count_option
from fermiscope._cli._reading import ReadOptions


def shadows(
    *,
    file: Annotated[Path, typer.Argument(help="Shots in Pauli bases, as text or JSON.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")],
    bit_order: Annotated[
        str | None,
        typer.Option(metavar="ORDER", help="For JSON: qubit 0 is left, or right as in qiskit."),
    ] = None,
    shots_per_setting: Annotated[
        int | None, count_option(help="For frequencies: the shots in each basis.")
    ] = None,
    postselect: Annotated[
        str | None,
        typer.Option(
            metavar="BITS", help="For each extra bit: keep the shots with 0, 1, or all (*)."
        ),
    ] = None,
    digits: Annotated[
        str | None,
        typer.Option(
            metavar="OUTCOMES", help="For rows of digits: what 0 to 5 mean, such as Z+Z-X+X-Y+Y-."
        ),
    ] = None,
    electrons: Annotated[
        str | None, typer.Option(metavar="UP,DOWN", help="Those of the state, if they are known.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Start an experiment from Pauli shadows taken elsewhere.

    Then read it with: fermiscope estimate DIR --hamiltonian FILE
    """
    from fermiscope._experiment._folder import Experiment
    from fermiscope._experiment._manifest import require_unused
    from fermiscope._formats.counts._shadows import read_shadows

    require_unused(out)
    data = read_shadows(
        file,
        sector=ReadOptions(electrons=electrons).sector(),
        bit_order=bit_order,
        shots_per_setting=shots_per_setting,
        postselect=postselect,
        digits=digits,
    )
    Experiment.create(out, data.plan).add(data)
    record, rows = describe_shots(data)
    show(record, [("Experiment", str(out)), *rows], as_json=as_json)
