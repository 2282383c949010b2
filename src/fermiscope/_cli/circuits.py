"""`fermiscope circuits`."""

from pathlib import Path
from typing import Annotated

import typer

from fermiscope._cli._answers import counted
from fermiscope._cli._console import note, show
from fermiscope._cli._options import AsJson, Folder


def circuits(
    folder: Folder,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="A new or empty folder.")],
    qasm: Annotated[
        int, typer.Option(min=2, max=3, metavar="3|2", help="The version of OpenQASM.")
    ] = 3,
    gates: Annotated[
        str, typer.Option(metavar="NAME", help="The two-qubit gate: cz or sqrt-iswap.")
    ] = "cz",
    missing: Annotated[
        bool, typer.Option("--missing", help="Only the settings and shots that are still lacking.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Write one OpenQASM file a setting, and index.json, to run elsewhere.

    Append each circuit to your preparation, run it for the shots that index.json gives, and bring
    the counts back with: fermiscope ingest
    """
    from fermiscope._experiment._circuit_files import write_circuits
    from fermiscope._experiment._folder import Experiment

    experiment = Experiment(folder)
    plan = experiment.plan
    shots = experiment.read().missing if missing else plan.shots_per_setting
    index = write_circuits(out, plan, shots, version=qasm, gates=gates)
    n_bare, total = sum(not entry["prepare"] for entry in index), int(shots.sum())
    if n_bare:
        note(f'Run the {counted(n_bare, "circuit")} with "prepare": false without the preparation.')
    record = {
        "settings": len(index),
        "calibration_settings": n_bare,
        "shots": total,
        "qubits": plan.n_qubits,
        "index": str(out / "index.json"),
    }
    ancillas = f", of which the last {plan.n_ancillas} start empty" if plan.n_ancillas else ""
    rows = [
        ("Circuits", f"{len(index):,}, for {counted(total, 'shot')}"),
        ("Qubits", f"{plan.n_qubits}{ancillas}"),
        ("Index", str(out / "index.json")),
    ]
    show(record, rows, as_json=as_json)
