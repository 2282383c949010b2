"""A plan as OpenQASM files with an index, and the calibration of the device that ran them."""

from __future__ import annotations

import json
import shutil
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from fermiscope._formats._files import writing
from fermiscope._formats.text._text import read_text
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError, naming
from fermiscope._support.progress import progress
from fermiscope.circuits._gates import gate_set
from fermiscope.noise._device import Device
from fermiscope.plans._core._plan import Plan

MAX_FILES = 10**6


def write_circuits(
    folder: Path, plan: Plan, shots: Array, *, version: int, gates: str
) -> list[dict[str, Any]]:
    """Those with any `shots`. The index is written last, so a folder that has one is whole."""
    gate_set(gates)
    numbers, width = np.flatnonzero(shots).tolist(), len(str(plan.n_settings - 1))
    if len(numbers) > MAX_FILES:
        raise FermiscopeError(
            f"This plan would take {len(numbers):,} files, and the limit is {MAX_FILES:,}. Plan "
            "with fewer --settings."
        )
    with writing(folder):
        is_new = not folder.exists()
        if not is_new and (not folder.is_dir() or any(folder.iterdir())):
            raise FermiscopeError(
                f"{folder}: exists already, and circuits of two plans must not mix. Choose a new "
                "or empty folder."
            )
    index: list[dict[str, Any]] = [
        {
            "setting": number,
            "file": f"setting-{number:0{width}}.qasm",
            "shots": int(shots[number]),
            "prepare": number < len(plan.settings),
            "plan": plan.hash[:16],
        }
        for number in numbers
    ]
    try:
        with writing(folder), progress("Writing circuits", len(index)) as advance:
            folder.mkdir(parents=True, exist_ok=True)
            for entry, circuit in zip(index, plan.circuits(numbers, gates=gates), strict=True):
                text = circuit.to_qasm(version=version, measure=True)
                if not entry["prepare"]:
                    text = _from_vacuum(text, plan.n_qubits)
                (folder / entry["file"]).write_bytes(text.encode())
                advance(1)
            lines = ",\n".join(map(json.dumps, index))
            (folder / "index.json").write_bytes(f"[\n{lines}\n]\n".encode())
    except BaseException:  # Leave the folder as it was, so that the same command can run again.
        if is_new:
            shutil.rmtree(folder, ignore_errors=True)
        else:
            for name in ("index.json", *(entry["file"] for entry in index)):
                (folder / name).unlink(missing_ok=True)
        raise
    return index


def _from_vacuum(text: str, n_qubits: int) -> str:
    """With resets first, a calibration circuit is right even if it follows a preparation."""
    end = text.index("\n", text.index("creg c[" if "creg c[" in text else "] c;")) + 1
    resets = "".join(f"reset q[{qubit}];\n" for qubit in range(n_qubits))
    return f"{text[:end]}// Calibration: this circuit needs no preparation.\n{resets}{text[end:]}"


def read_device(path: Path, n_qubits: int) -> Device:
    """A JSON object with the keywords of `Device`."""
    text, names = read_text(path), [field.name for field in fields(Device)]
    try:
        record = json.loads(text.content)
    except (ValueError, RecursionError) as error:
        line = getattr(error, "lineno", 1)
        raise text.error(f"This is not JSON ({getattr(error, 'msg', error)}).", line) from None
    with naming(path):
        if not isinstance(record, dict) or "readout" not in record or record.keys() - set(names):
            raise FermiscopeError(
                'Expected a JSON object such as {"readout": 0.02, "pair": 0.005}, with no keys '
                f"but {', '.join(names)}."
            )
        device = Device(**record)
        device._along(n_qubits)
    return device
