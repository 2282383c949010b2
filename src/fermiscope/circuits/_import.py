"""A user's preparation, from whichever form it comes in."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any, NamedTuple

from fermiscope._support.checks import whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits._circuit import Circuit
from fermiscope.circuits.readers._steps import Reading, Step, gathered


class Imported(NamedTuple):
    circuit: Circuit
    """Mode j ends on qubit j, and any further qubits are spare."""
    qubits: tuple[Any, ...] | None
    """The device's label for each qubit of the circuit, if it was transpiled or placed."""


def as_preparation(
    value: object, n_modes: int, qubits: Iterable[Any] | None = None, *, parametrized: bool = False
) -> Imported:
    """From our Circuit, a Qiskit or Cirq circuit, OpenQASM text or the path of such a file.

    `qubits` is a label for each qubit of a logical circuit. For a circuit that is already on a
    device's qubits, or that is wider than `qubits`, it says where each mode ends. Open parameters
    are refused unless `parametrized` allows them.
    """
    labels = None if qubits is None else _distinct(qubits)
    libraries = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    if isinstance(value, Circuit):
        imported = _from_own(value, n_modes, labels)
    elif "cirq" in libraries:
        imported = _from_cirq(value, n_modes, labels)
    elif "qiskit" in libraries:
        from fermiscope.circuits.readers._qiskit import read_qiskit

        imported = _placed(read_qiskit(value), n_modes, labels)
    elif isinstance(value, str | os.PathLike):
        from fermiscope.circuits.readers._qasm import read_qasm

        imported = _placed(read_qasm(value), n_modes, labels)
    else:
        raise FermiscopeError(
            "A preparation is a Circuit, a Qiskit or Cirq circuit, OpenQASM text or the path of "
            f"such a file, but this is {type(value).__name__}."
        )
    if not parametrized:
        imported.circuit._require_bound()
    return imported


def _distinct(qubits: Any) -> tuple[Any, ...]:
    try:
        labels = tuple(qubits.tolist() if hasattr(qubits, "tolist") else qubits)
        if len({*labels}) == len(labels):
            return labels
    except TypeError:
        pass
    raise FermiscopeError(f"qubits must be a list of distinct qubits, but it is {qubits!r}.")


def _from_own(circuit: Circuit, n_modes: int, labels: tuple[Any, ...] | None) -> Imported:
    if _is_logical(circuit.n_qubits, n_modes, labels):
        return Imported(circuit, labels)
    steps: list[Step] = [
        (name, (p,), tuple(rest)) if name == "u" else (name, (p, rest[0]), tuple(rest[1:]))
        for name, p, *rest in circuit
    ]
    return _placed(Reading(circuit.n_qubits, steps, circuit.parameters), n_modes, labels)


def _from_cirq(circuit: Any, n_modes: int, labels: tuple[Any, ...] | None) -> Imported:
    from fermiscope.circuits.readers._cirq import read_cirq

    own = circuit.all_qubits() if hasattr(circuit, "all_qubits") else set()
    if labels and len(labels) >= n_modes and (own <= {*labels} or own >= {*labels}):
        wires = (*labels, *sorted(own - {*labels}))
        return Imported(Circuit._from_reading(read_cirq(circuit, wires)), wires)
    reading = read_cirq(circuit)
    if not _is_logical(reading.n_qubits, n_modes, labels):
        raise _wrong_width(
            reading.n_qubits, n_modes, "Cirq counts only the qubits that have a gate. "
        )
    placed = None if reading.labels is None else tuple(reading.labels)
    return Imported(Circuit._from_reading(reading), labels or placed)


def _is_logical(width: int, n_modes: int, labels: tuple[Any, ...] | None) -> bool:
    """Further labels are for the ancillas of a plan."""
    return width == n_modes if labels is None else n_modes <= width <= len(labels)


def _placed(reading: Reading, n_modes: int, labels: tuple[Any, ...] | None) -> Imported:
    ends, width = reading.ends, reading.n_qubits
    if reading.labels is None and _is_logical(width, n_modes, labels):
        return Imported(Circuit._from_reading(reading), labels)
    if labels is None:
        ends = range(width) if ends is None else ends
        if len(ends) != n_modes:
            raise _wrong_width(len(ends), n_modes)
    else:
        if width < n_modes:
            raise _wrong_width(width, n_modes)
        if len(labels) < n_modes:
            raise FermiscopeError(
                f"qubits names {len(labels)} qubits, but there are {n_modes} modes."
            )
        most = width - 1 if ends is not None or reading.labels is None else None
        given = [whole_number("Each of qubits", label, most=most) for label in labels]
        if ends is not None and len(ends) == n_modes and given[:n_modes] != list(ends):
            raise FermiscopeError(
                f"The preparation is transpiled, and leaves its modes on the qubits {list(ends)}, "
                f"but qubits is {given}. Leave qubits out, or pass the circuit before transpiling."
            )
        ends = given
    reading, order = gathered(reading, ends)
    return Imported(Circuit._from_reading(reading), tuple(order))


def _wrong_width(width: int, n_modes: int, hint: str = "") -> FermiscopeError:
    if width > n_modes or hint:
        hint += "To say on which qubit each mode ends, pass qubits=[…]."
    return FermiscopeError(
        f"The preparation has {width} qubits, but there are {n_modes} modes. {hint}".strip()
    )
