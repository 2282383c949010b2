"""The steps that every reader produces, and the gate list that they become.

A step is (name, qubits, angles). Its name is one of our gates, or a Pauli word such as "XZY" for
exp(−iθP/2). The empty word is a global phase. Steps keep that phase exactly, with u as Qiskit's
matrix, because a control turns it into a gate.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits._gates import MAX_QUBITS, NAMES, ROTATIONS, U
from fermiscope.circuits._lowering import Ladders

Step = tuple[str, tuple[int, ...], tuple[Any, ...]]

MAX_STEPS = 1_000_000
MAX_NESTING = 50
"""How deep gates may be defined through other gates."""


class Reading(NamedTuple):
    """A circuit as its source numbers the qubits."""

    n_qubits: int
    steps: list[Step]
    parameters: tuple[str, ...] = ()
    ends: Sequence[int] | None = None
    """Where a transpiled circuit leaves each of its logical qubits."""
    labels: Sequence[Any] | None = None
    """The device's name for each qubit, if the circuit is placed on one."""


def require_size(n_steps: float) -> None:
    if n_steps > MAX_STEPS:
        raise FermiscopeError(
            f"The circuit comes to over {MAX_STEPS:,} gates once its definitions, loops and "
            "controls are written out, which is the limit."
        )


def require_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise FermiscopeError(f"Definitions and brackets may nest only {MAX_NESTING} deep.")


def not_unitary(what: str, remedy: str = "Remove it.") -> FermiscopeError:
    return FermiscopeError(
        f"{what} cannot be imported: a preparation holds only gates, and fermiscope adds the "
        f"measurements. {remedy}"
    )


def moved(steps: Iterable[Step], places: Any) -> list[Step]:
    """With qubit j moved to places[j]."""
    return [(name, tuple([places[q] for q in qubits]), angles) for name, qubits, angles in steps]


def gathered(reading: Reading, first: Sequence[int]) -> tuple[Reading, list[int]]:
    """With the qubits `first` in front and idle others dropped, and where each qubit came from."""
    active = {qubit for _, qubits, _ in reading.steps for qubit in qubits}
    order = [*first, *sorted(active - {*first})]
    steps = moved(reading.steps, {old: new for new, old in enumerate(order)})
    return Reading(len(order), steps, reading.parameters), order


def gate_arrays(reading: Reading) -> tuple[int, Array, Array, Array]:
    """(n_qubits, kinds, qubits, angles)."""
    if not 1 <= reading.n_qubits <= MAX_QUBITS:
        raise FermiscopeError(
            f"A circuit has 1 to {MAX_QUBITS:,} qubits, but this one has {reading.n_qubits:,}."
        )
    gates = Ladders()
    for name, qubits, values in reading.steps:
        kept = name if name in NAMES else "r" + name.lower()
        if kept in NAMES:
            gates.add(NAMES.index(kept), qubits, values)
        elif kept in ROTATIONS:
            gates.add(U, qubits, ROTATIONS[kept](*values))  # type: ignore[operator]
        elif name:
            gates.rotate(sorted(zip(qubits, name, strict=True)), *values)
            require_size(len(gates.rows))
    return reading.n_qubits, *gates.arrays()
