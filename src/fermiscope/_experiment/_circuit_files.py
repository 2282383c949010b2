"""An experiment as OpenQASM files with an index, and the calibration of the device for them."""

from __future__ import annotations

import json
import re
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fermiscope._experiment._numbering import Numbering
from fermiscope._experiment._whole_circuits import WholeCircuits
from fermiscope._formats._files import writing
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.progress import progress
from fermiscope.circuits._circuit import Circuit
from fermiscope.circuits._gates import gate_set
from fermiscope.plans._core._plan import Plan, parts_of

MAX_FILES = 10**6
_SLOTS_AT_ONCE = 2**20

Index = list[dict[str, Any]]


@dataclass(frozen=True)
class Form:
    """How circuits are spelled."""

    version: int
    gates: str
    dialect: str

    def __post_init__(self) -> None:
        gate_set(self.gates)
        self.text(Circuit.from_gates([], n_qubits=1))

    def text(self, circuit: Circuit, *, barriers: bool = False) -> str:
        options: dict[str, Any] = {"version": self.version, "dialect": self.dialect}
        return circuit._to_qasm(measure=True, barriers=barriers, **options)


def write_settings(folder: Path, plan: Plan, shots: Array, form: Form) -> Index:
    """The measuring circuits of the settings with any `shots`."""
    numbers, width, prepared = _wanted(shots), len(str(len(shots) - 1)), parts_of(plan)[0].span
    index: Index = [
        {
            "setting": number,
            "file": f"setting-{number:0{width}}.qasm",
            "shots": int(shots[number]),
            "prepare": number in prepared,
            "plan": plan.hash[:16],
        }
        for number in numbers
    ]
    texts = (
        form.text(circuit) if number in prepared else _from_vacuum(circuit, form)
        for number, circuit in zip(numbers, plan.circuits(numbers, gates=form.gates), strict=True)
    )
    return _write(folder, index, enumerate(texts))


def write_whole_circuits(folder: Path, numbering: Numbering, shots: Array, form: Form) -> Index:
    """The circuits with any `shots`, from |0…0⟩ to the readout."""
    arms, numbers, width = numbering.store.arms, _wanted(shots), len(str(len(shots) - 1))
    if unknown := [arm.name for arm in arms if arm.preparation is None]:
        raise FermiscopeError(
            f"{numbering.store.path}: does not hold the preparation of the arm {unknown[0]!r}, so "
            "its circuits cannot be written. Run it with fs.measure."
        )
    index: Index = [
        {
            "circuit": number,
            "file": f"circuit-{number:0{width}}.qasm",
            "shots": int(shots[number]),
            "prepare": False,
            "plan": numbering.hash[:16],
            "arm": arms[numbering.arms[number]].name,
            "round": arms[numbering.arms[number]].round,
            # Not "setting": entries come back with their counts, and need one number.
            "measures": int(numbering.settings[number]),
            "copy": int(numbering.copies[number]),
        }
        for number in numbers
    ]
    return _write(folder, index, _whole_texts(numbering, np.array(numbers, int), form))


def _whole_texts(numbering: Numbering, numbers: Array, form: Form) -> Iterator[tuple[int, str]]:
    """(place among `numbers`, text), arm by arm."""
    owners, settings = numbering.arms[numbers], numbering.settings[numbers]
    for number, whole in enumerate(numbering.store.arms):
        for arm, span in whole.parts():
            places = np.flatnonzero((owners == number) & np.isin(settings, span))
            circuits = WholeCircuits(arm)
            n_slots = arm.scale * 4 * (len(arm.preparation or ()) + arm.plan.n_qubits**2)
            step = max(1, int(_SLOTS_AT_ONCE / n_slots))
            for some in (places[k : k + step] for k in range(0, len(places), step)):
                asked = settings[some] - span.start, numbering.copies[numbers[some]]
                for program in circuits.programs(*asked):
                    for row, place in enumerate(some[program.places].tolist()):
                        circuit = program.circuits.circuit(row)
                        if circuit.n_qubits < numbering.n_qubits:
                            own = range(circuit.n_qubits)
                            circuit = circuit.on(own, n_qubits=numbering.n_qubits)
                        if form.gates != "cz":
                            circuit = circuit.rewritten(form.gates)
                        text = form.text(circuit, barriers=True)
                        yield place, _without_spare_bits(text, circuit.n_qubits, numbering.n_qubits)


def _without_spare_bits(text: str, n_qubits: int, n_read: int) -> str:
    """The text ends with a line that measures each qubit. Spare ones come last."""
    if n_read == n_qubits:
        return text
    text = text.rsplit("\n", n_qubits - n_read + 1)[0] + "\n"
    return re.sub(r"(?m)(?<=^creg c\[)[0-9]+|(?<=^bit\[)[0-9]+", str(n_read), text, count=1)


def _from_vacuum(circuit: Circuit, form: Form) -> str:
    """With resets first, a calibration circuit is right even if it follows a preparation."""
    text = form.text(circuit)
    end = text.index("\n", text.index("creg c[" if "creg c[" in text else "] c;")) + 1
    can_reset = form.dialect != "braket"
    resets = "".join(f"reset q[{qubit}];\n" for qubit in range(circuit.n_qubits * can_reset))
    return f"{text[:end]}// Calibration: this circuit needs no preparation.\n{resets}{text[end:]}"


def _wanted(shots: Array) -> list[int]:
    if (count := np.count_nonzero(shots)) > MAX_FILES:
        raise FermiscopeError(
            f"This plan would take {count:,} files, and the limit is {MAX_FILES:,}. Plan with "
            "fewer --settings."
        )
    return np.flatnonzero(shots).tolist()


def _write(folder: Path, index: Index, texts: Iterable[tuple[int, str]]) -> Index:
    """The index is written last, so a folder that has one is whole."""
    with writing(folder):
        is_new = not folder.exists()
        if not is_new and (not folder.is_dir() or any(folder.iterdir())):
            raise FermiscopeError(
                f"{folder}: exists already, and circuits of two plans must not mix. Choose a new "
                "or empty folder."
            )
    try:
        with writing(folder), progress("Writing circuits", len(index)) as advance:
            folder.mkdir(parents=True, exist_ok=True)
            for place, text in texts:
                (folder / index[place]["file"]).write_bytes(text.encode())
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
