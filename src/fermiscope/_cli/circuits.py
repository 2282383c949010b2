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
    dialect: Annotated[
        str, typer.Option(metavar="NAME", help="standard, or braket for Amazon Braket.")
    ] = "standard",
    missing: Annotated[
        bool, typer.Option("--missing", help="Only the settings and shots that are still lacking.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Write an experiment's circuits as OpenQASM files, with index.json, to run elsewhere.

    Run each for the shots that index.json gives, and bring the counts back under the circuits'
    numbers with: fermiscope ingest

    If the experiment was planned with --preparation, the circuits are whole: run them in the order
    of their numbers, and keep their barriers. Otherwise append each to your preparation.
    """
    from fermiscope._experiment._circuit_files import Form, write_settings, write_whole_circuits
    from fermiscope._experiment._numbering import Numbering, runs_whole_circuits
    from fermiscope._experiment._store import Store

    store, form = Store(folder), Form(qasm, gates, dialect)
    plan, n_bare = store.plan, 0
    if runs_whole_circuits(store):
        numbering = Numbering(store)
        shots = numbering.shots_per_setting
        if missing:
            shots = (shots - numbering.stored_shots()).clip(min=0)
        index = write_whole_circuits(out, numbering, shots, form)
        note(
            "These circuits include the preparation. Run them in order, all on the same qubits, "
            "and keep their barriers: gates are repeated on purpose."
        )
    else:
        shots = store.read().missing if missing else plan.shots_per_setting
        index = write_settings(out, plan, shots, form)
        if n_bare := sum(not entry["prepare"] for entry in index):
            bare = counted(n_bare, "circuit")
            note(f'Run the {bare} with "prepare": false without the preparation.')
    total = int(shots.sum())
    record = {
        "settings": len(index),
        "calibration_settings": n_bare,
        "shots": total,
        "qubits": plan.n_qubits,
        "index": str(out / "index.json"),
        "whole_circuits": runs_whole_circuits(store),
    }
    ancillas = f", of which the last {plan.n_ancillas} start empty" if plan.n_ancillas else ""
    rows = [
        ("Circuits", f"{len(index):,}, for {counted(total, 'shot')}"),
        ("Qubits", f"{plan.n_qubits}{ancillas}"),
        ("Index", str(out / "index.json")),
    ]
    show(record, rows, as_json=as_json)
