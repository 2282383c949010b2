"""Checking a Cirq preparation, and finding which mode each of its qubits is."""

from __future__ import annotations

import hashlib
from typing import Any

import cirq

from fermiscope._devices._chip import Line
from fermiscope._devices._machine import MEASURED, UNBOUND, wrong_width
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits import Circuit
from fermiscope.plans._core._plan import Plan


def checked(preparation: Any, plan: Plan, line: Line | None) -> Any:
    """The preparation with mode j on LineQubit(j)."""
    if isinstance(preparation, Circuit):
        return preparation.to_cirq()
    if preparation.has_measurements():
        raise FermiscopeError(MEASURED)
    if names := cirq.parameter_names(preparation):
        raise FermiscopeError(UNBOUND.format(min(names)))
    used: frozenset[Any] = preparation.all_qubits()
    modes = cirq.LineQubit.range(plan.n_modes)
    if line and used <= set(line[: plan.n_modes]):
        places: dict[Any, Any] = dict(zip(line, modes, strict=False))
        if used <= set(modes) and (moved := [q for q in sorted(used) if places[q] != q]):
            raise FermiscopeError(
                f"The preparation's {moved[0]!r} could be mode {moved[0].x}, by its number, or "
                f"mode {places[moved[0]].x}, by its place in qubits. Give a first line on which "
                "the two agree, or a line of other qubits."
            )
        return preparation.unfreeze().transform_qubits(places)
    if all(isinstance(qubit, cirq.LineQubit) and qubit.x >= 0 for qubit in used):
        if not used <= set(modes):
            raise wrong_width(max(used).x + 1, plan)
        return preparation.unfreeze()
    if len(used) > plan.n_modes:
        raise wrong_width(len(used), plan)
    raise FermiscopeError(
        f"The preparation's qubits, such as {min(used)!r}, do not say which modes they are. Write "
        "it on LineQubits, or list its qubits in the order of the modes, with qubits=."
    )


def fingerprint(circuit: Any) -> str:
    """Folders keep it, so it must not change."""
    digest = hashlib.sha256()
    for operation in circuit.all_operations():
        digest.update(repr(operation.qubits).encode())
        matrix = cirq.unitary(operation, None) if len(operation.qubits) < 7 else None
        digest.update(repr(operation).encode() if matrix is None else _rounded(matrix))
    return digest.hexdigest()[:32]


def _rounded(matrix: Array) -> bytes:
    return (matrix.astype(complex).round(9) + 0).tobytes()
