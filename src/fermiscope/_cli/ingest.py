"""`fermiscope ingest`."""

from pathlib import Path
from typing import Annotated

import typer

from fermiscope._cli._answers import counted, describe_shots
from fermiscope._cli._console import note, show
from fermiscope._cli._options import AsJson, Folder
from fermiscope._support.errors import warn


def ingest(
    folder: Folder,
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help='Counts, as {"<setting>": {"<bits>": count}}, JSON Lines or CSV.',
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
    """
    from fermiscope._estimate._diagnosis import contradiction, reversal
    from fermiscope._experiment._circuit_files import read_device
    from fermiscope._experiment._folder import Experiment
    from fermiscope._experiment._intake import Intake

    experiment = Experiment(folder)
    before = experiment.read().shots_per_setting
    calibration = read_device(device, experiment.plan.n_qubits) if device else None
    intake = Intake(experiment, note_skipped=note if skip_present else None, distinct=distinct)
    for file in files:
        intake.read(file, bit_order=bit_order, device=calibration)
    added_parts = intake.store()
    for file, part, stored in added_parts:
        undo = f"To take these shots out again, delete {stored}"
        if message := contradiction(part):
            warn(f"{file}: {message} {undo}")
        settings, counts = part._batches[0].runs()
        had, planned = before[settings], experiment.plan.shots_per_setting[settings]
        if not distinct and (n_over := int(((had > 0) & (had + counts > planned)).sum())):
            warn(
                f"{file}: adds to {counted(n_over, 'setting')} beyond the planned shots. That is "
                f"right unless its counts include those that were ingested before. {undo}"
            )
    data = experiment.read()
    if added_parts and (message := reversal(data, experiment.hamiltonian)):
        paths = ", ".join(str(stored) for *_, stored in added_parts)
        warn(f"{folder}: {message} To take these shots out again, delete {paths}")
    record, rows = describe_shots(data)
    added = record["shots"] - int(before.sum())
    show(record | {"added_shots": added}, [*rows, ("Added", f"{added:,}")], as_json=as_json)
