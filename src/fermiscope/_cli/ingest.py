"""`fermiscope ingest`."""

from pathlib import Path
from typing import Annotated

import typer

from fermiscope._cli._answers import describe_shots
from fermiscope._cli._console import note, show
from fermiscope._cli._options import AsJson, Folder
from fermiscope._support.errors import FermiscopeError, warn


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
        bool, typer.Option("--skip-present", help="Pass over files that were ingested before.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Add measured shots to an experiment, whole or in parts.

    Every file is checked before any is stored. After an interruption, the same command resumes.
    """
    from fermiscope._estimate._diagnosis import contradiction
    from fermiscope._formats._circuit_files import read_device
    from fermiscope._formats._counts import read_counts
    from fermiscope._formats._folder import Experiment
    from fermiscope._formats._folder_batches import batch_path
    from fermiscope.plans._shots import Shots

    experiment = Experiment(folder)
    plan = experiment.plan
    before = experiment.read().shots
    calibration = read_device(device, plan.n_qubits) if device else None
    found: dict[str, tuple[Path, Shots]] = {}

    def pass_over(file: Path, where: str) -> None:
        if not skip_present:
            raise FermiscopeError(
                f"{file}: its shots are {where}, and would be counted twice. Nothing was ingested. "
                "Leave it out, or give --skip-present."
            )
        note(f"{file}: passed over, since its shots are {where}.")

    for file in files:
        part = read_counts(file, plan, bit_order=bit_order)
        if (source := part._batches[0].source) in found:
            pass_over(file, f"the same as in {found[source][0]}")
        else:
            found[source] = file, part.with_device(calibration) if calibration else part
    for source in experiment._repeated(list(found)):
        pass_over(found.pop(source)[0], "here already")
    experiment.add(Shots(plan, [part._batches[0] for _, part in found.values()]))
    for source, (file, part) in found.items():
        if message := contradiction(part):
            stored = batch_path(folder / "shots", source)
            warn(f"{file}: {message} To take these shots out again, delete {stored}")
    record, rows = describe_shots(experiment.read())
    added = record["shots"] - before
    show(record | {"added_shots": added}, [*rows, ("Added", f"{added:,}")], as_json=as_json)
