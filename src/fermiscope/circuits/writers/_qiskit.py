"""Circuits for Qiskit."""

import math
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from operator import methodcaller
from typing import Any

from fermiscope._support.optional import require
from fermiscope.circuits._angles import evaluate

_CLASSES = {"cp": "CPhase", "swap": "Swap", "xx+yy": "XXPlusYY"}


def to_qiskit(
    n: int, gates: Iterable[tuple[Any, ...]], parameters: Sequence[str], measure: bool
) -> Any:
    qiskit = require("qiskit", purpose="Converting a circuit to Qiskit", extra="qiskit")
    converted = qiskit.QuantumCircuit(n, n) if measure else qiskit.QuantumCircuit(n)
    symbols = _symbols(parameters)
    for gate in gates:
        if symbols:
            gate = tuple(evaluate(part, symbols, _function) for part in gate)
        # Qiskit documents _append as its fast path for arguments that are known to be valid.
        converted._append((_instruction if symbols else _known_instruction)(n, gate))
    if measure:
        converted.measure(range(n), range(n))
    return converted.copy()  # So that it shares no gate object with the cache.


def _symbols(names: Sequence[str]) -> dict[str, Any]:
    """Names such as θ[10] become elements of a vector again, which Qiskit orders by number."""
    from qiskit.circuit import Parameter, ParameterVector

    elements = [
        match for name in names if (match := re.fullmatch(r"(.+)\[(0|[1-9]\d{0,4})\]", name))
    ]
    lengths = {match[1]: int(match[2]) + 1 for match in sorted(elements, key=lambda m: int(m[2]))}
    vectors = {name: ParameterVector(name, length) for name, length in lengths.items()}
    plain = {name: Parameter(name) for name in names}
    return plain | {match[0]: vectors[match[1]][int(match[2])] for match in elements}


def _function(name: str) -> Any:
    return methodcaller(name.replace("a", "arc", 1) if name[0] == "a" else name)


def _instruction(n_qubits: int, gate: tuple[Any, ...]) -> Any:
    from qiskit.circuit import CircuitInstruction, library

    name, wires = gate[0], _wires(n_qubits)
    if name == "u":
        return CircuitInstruction(library.UGate(*gate[2:]), (wires[gate[1]],))
    name, angles = ("xx+yy", (-math.pi / 2,)) if name == "sqrt-iswap" else (name, gate[3:])
    operation = getattr(library, _CLASSES.get(name, name.upper()) + "Gate")(*angles)
    return CircuitInstruction(operation, (wires[gate[1]], wires[gate[2]]))


# Clifford circuits repeat a few hundred instructions, which are slow to make.
_known_instruction = lru_cache(maxsize=4096)(_instruction)


@lru_cache(maxsize=8)
def _wires(n_qubits: int) -> list[Any]:
    from qiskit import QuantumCircuit

    return list(QuantumCircuit(n_qubits).qubits)
