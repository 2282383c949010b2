"""Circuits from Cirq."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from math import pi
from typing import Any

from fermiscope._support.errors import FermiscopeError
from fermiscope._support.optional import require
from fermiscope.circuits._angles import FUNCTIONS, call, is_finite, parameter
from fermiscope.circuits.readers._matrices import from_matrix
from fermiscope.circuits.readers._standard import STANDARD
from fermiscope.circuits.readers._steps import (
    Reading,
    Step,
    moved,
    not_unitary,
    require_nesting,
    require_size,
)

_WORDS = ("X", "Y", "Z", "XX", "YY", "ZZ")


def read_cirq(circuit: Any, qubits: Sequence[Any] | None = None) -> Reading:
    """Qubit j is qubits[j], or the circuit's own in Cirq's order."""
    cirq = require("cirq", purpose="Reading a Cirq circuit", extra="cirq")
    if not isinstance(circuit, cirq.AbstractCircuit):
        raise FermiscopeError(f"Expected a cirq.Circuit, but received {type(circuit).__name__}.")
    wires = sorted(circuit.all_qubits()) if qubits is None else list(qubits)
    if not all(isinstance(w, cirq.Qid) and w.dimension == 2 for w in wires) or len({*wires}) < len(
        wires
    ):
        raise FermiscopeError(f"Expected distinct Cirq qubits of two levels, but they are {wires}.")
    if missing := circuit.all_qubits() - {*wires}:
        raise FermiscopeError(f"The circuit acts on {min(missing)!r}, which is not among qubits.")
    places, steps = {wire: place for place, wire in enumerate(wires)}, []
    for index, moment in enumerate(circuit):
        for operation in moment:
            try:
                steps += _steps([operation], places, 0)
                require_size(len(steps))
            except FermiscopeError as error:
                name = " ".join(str(operation).split())[:100]
                raise FermiscopeError(f"At moment {index} ({name}): {error}") from None
    names = sorted(cirq.parameter_names(circuit), key=_natural_order)
    is_placed = all(isinstance(wire, cirq.GridQubit) for wire in wires)
    return Reading(len(wires), steps, tuple(names), None, wires if is_placed else None)


def _natural_order(name: str) -> list[Any]:
    """t2 comes before t10."""
    return [(int(p), p) if i % 2 else p for i, p in enumerate(re.split("([0-9]+)", name))]


def _steps(operations: Iterable[Any], places: dict[Any, int], depth: int) -> list[Step]:
    require_nesting(depth)
    steps: list[Step] = []
    for operation in operations:
        if not places.keys() >= {*operation.qubits}:
            raise FermiscopeError("It borrows further qubits. Write it on the circuit's own.")
        found = _local_steps(operation.untagged)
        if found is None:
            steps += _steps(_parts(operation.untagged), places, depth + 1)
        else:
            steps += moved(found, [places[qubit] for qubit in operation.qubits])
        require_size(len(steps))
    return steps


def _local_steps(operation: Any) -> list[Step] | None:
    """The steps of a gate that is kept as it is, on qubits 0, 1, …"""
    import cirq

    gate, n = operation.gate, len(operation.qubits)
    if isinstance(operation, cirq.CircuitOperation):
        return None
    if cirq.is_measurement(operation):
        raise not_unitary("A measurement")
    if isinstance(gate, cirq.ResetChannel):
        raise not_unitary("A reset", "Remove it: every qubit starts in |0⟩.")
    if gate is None and cirq.control_keys(operation):
        raise not_unitary("A condition")
    if isinstance(gate, cirq.IdentityGate | cirq.WaitGate | cirq.GlobalPhaseGate):
        return []
    if isinstance(gate, cirq.EigenGate):
        angle = pi * _angle(gate.exponent)
        for word in _WORDS:
            if isinstance(gate, getattr(cirq, word + "PowGate")):
                return [(word, tuple(range(n)), (angle,))]
        if isinstance(gate, cirq.CZPowGate):
            return STANDARD["cz"].steps() if angle == pi else STANDARD["cp"].steps(angle)
        if isinstance(gate, cirq.PhasedISwapPowGate):
            return [("xx+yy", (0, 1), (-angle, 2 * pi * _angle(gate.phase_exponent)))]
        if isinstance(gate, cirq.ISwapPowGate):
            return [("sqrt-iswap", (0, 1), ())] if angle == pi / 2 else STANDARD["xy"].steps(angle)
        for name, kind in (("cx", cirq.CXPowGate), ("swap", cirq.SwapPowGate)):
            if isinstance(gate, kind) and angle == pi:
                return STANDARD[name].steps()
    if isinstance(gate, cirq.FSimGate):
        return [
            ("xx+yy", (0, 1), (2 * _angle(gate.theta), 0.0)),
            ("cp", (0, 1), (-_angle(gate.phi),)),
        ]
    if isinstance(gate, cirq.PhasedXZGate):
        x, z, a = (
            pi * _angle(e) for e in (gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent)
        )
        return [("u", (0,), (x, z + a - pi / 2, pi / 2 - a))]
    if isinstance(gate, cirq.PauliStringPhasorGate):
        letters = ["IXYZ"[code] for code in gate.dense_pauli_string.pauli_mask]
        angle = pi * (_angle(gate.exponent_neg) - _angle(gate.exponent_pos))
        qubits = tuple(place for place, letter in enumerate(letters) if letter != "I")
        return [("".join(letters).replace("I", ""), qubits, (angle,))]
    if n in (1, 2) and not isinstance(gate, cirq.PhasedFSimGate) and cirq.has_unitary(operation):
        order = [0, 2, 1, 3] if n == 2 else [0, 1]  # Cirq's first qubit is the most significant.
        return from_matrix(cirq.unitary(operation)[order][:, order])
    return None


def _parts(operation: Any) -> Iterable[Any]:
    """Simpler operations that do the same."""
    import cirq

    if isinstance(operation, cirq.CircuitOperation):
        if operation.repeat_until is not None or not isinstance(operation.repetitions, int):
            raise not_unitary("A condition", "Repeat it a fixed number of times.")
        require_size(abs(operation.repetitions) * max(len(operation.circuit), 1))
        return operation.mapped_circuit().all_operations()
    if len(operation.qubits) == 2 and isinstance(operation.gate, cirq.MatrixGate):
        parts = None
    else:
        parts = cirq.decompose_once(operation, None)
    if parts is None and len(operation.qubits) in (2, 3) and cirq.has_unitary(operation):
        matrix, (a, b, *rest) = cirq.unitary(operation), operation.qubits
        if rest:
            return cirq.three_qubit_matrix_to_operations(a, b, rest[0], matrix)
        return cirq.two_qubit_matrix_to_cz_operations(a, b, matrix, False, 1e-11)
    if parts is None:
        raise FermiscopeError(
            "It is not unitary, or Cirq cannot decompose it, so it cannot be imported. Remove it, "
            "or replace it with standard gates."
        )
    return parts


def _angle(value: Any) -> Any:
    try:
        if is_finite(angle := _formula(value)):
            return angle
    except (ArithmeticError, TypeError):
        pass
    raise FermiscopeError(
        f"The angle {value} cannot be imported. It must be a finite real number, or a formula "
        f"of symbols with + - * / ** and {', '.join(FUNCTIONS)}."
    )


def _formula(value: Any) -> Any:
    if not getattr(value, "free_symbols", None):
        return float(value)
    if value.is_Symbol:
        return parameter(value.name)
    parts = [_formula(argument) for argument in value.args]
    if value.is_Add or value.is_Mul:
        return sum(parts) if value.is_Add else math.prod(parts)
    name = "**" if value.is_Pow else type(value).__name__
    return call(name, *parts) if name in (*FUNCTIONS, "**") else None
