"""`fermiscope ingest`."""

from pathlib import Path
from typing import Annotated

import typer

from fermiscope._cli._console import note, show
from fermiscope._cli._folders import describe_folder
from fermiscope._cli._options import AsJson, Folder
from fermiscope._support.errors import naming


def ingest(
    folder: Folder,
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help='Counts, as {"<setting>": {"<bits>": count}}, JSON Lines, CSV, printed '
            "dictionaries, or results of Braket or pytket.",
        ),
    ],
    bit_order: Annotated[
        str | None,
        typer.Option(metavar="ORDER", help="qiskit if bit 0 is rightmost, left if it is leftmost."),
    ] = None,
    device: Annotated[
        Path | None,
        typer.Option(metavar="FILE.json", help="The device's calibration, to keep with the shots."),
    ] = None,
    skip_present: Annotated[
        bool, typer.Option("--skip-present", help="Pass over shots that were ingested before.")
    ] = False,
    distinct: Annotated[
        bool,
        typer.Option("--distinct", help="Each file is another job, even if its counts are equal."),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Add measured shots to an experiment, whole or in parts.

    Every file is checked before any is stored. After an interruption, the same command resumes.
    Shots that are here already are refused, under any name or format. A warning about a file stays
    with its shots, and every estimate repeats it.
    """
    from fermiscope._experiment._intake import Intake
    from fermiscope._experiment._store import Store
    from fermiscope.noise._device_text import read_device

    store = Store(folder)
    calibration = read_device(device) if device else None
    if calibration:
        with naming(device):
            calibration._along(store.plan.n_qubits)
    intake = Intake(store, note_skipped=note if skip_present else None, distinct=distinct)
    for file in files:
        intake.read(file, bit_order=bit_order, device=calibration)
    added, totals = intake.store_all()
    record, rows = describe_folder(store, totals)
    show(record | {"added_shots": added}, [*rows, ("Added", f"{added:,}")], as_json=as_json)
