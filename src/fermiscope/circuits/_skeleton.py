"""Circuits that share their CZ gates, and differ only in the single-qubit gates between them.

A device compiles such a family once, with the angles as parameters. So no compiler can drop a gate
that happens to do nothing, and every member meets the same noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.kernels import kernel
from fermiscope.circuits import _su2 as su2
from fermiscope.circuits._circuit import Circuit
from fermiscope.circuits._gates import CZ, U


@dataclass(frozen=True, eq=False, repr=False)
class Skeleton:
    """CZ gate g joins the qubits pairs[g]. Each row of `turns` is one circuit.

    A slot is the place of a single-qubit gate. Slots 2g and 2g + 1 come just before CZ gate g, on
    its two qubits, and the last `n_qubits` slots end the circuit. turns[row, slot] is the gate
    there, as a pair (α, β) of `_su2`.
    """

    n_qubits: int
    pairs: Array
    turns: Array

    @classmethod
    def from_gates(cls, n_qubits: int, qubits: Array, gates: Array) -> Skeleton:
        """Gate k is a CZ if qubits[k] are two qubits, and else gates[row, k] on one."""
        places = np.ascontiguousarray(qubits, np.int64).reshape(-1, 2)
        pairs = places[places[:, 0] != places[:, 1]]
        turns = np.empty((len(gates), 2 * len(pairs) + n_qubits, 2), complex)
        _gather(n_qubits, places, np.ascontiguousarray(gates, complex), turns)
        return cls(n_qubits, pairs, turns)

    @classmethod
    def from_circuit(cls, circuit: Circuit, angles: Array | None = None) -> Skeleton:
        """One row, or one for each table of `angles` for the single-qubit gates of `circuit`."""
        if not np.isin(circuit.kinds, (U, CZ)).all():
            circuit = circuit.rewritten("cz")
        given = circuit.angles[circuit.kinds == U][None] if angles is None else angles
        gates = np.zeros((len(given), len(circuit), 2), complex)
        gates[:, circuit.kinds == U] = su2.from_angles(given)
        return cls.from_gates(circuit.n_qubits, circuit.qubits, gates)

    def __len__(self) -> int:
        return len(self.turns)

    def __getitem__(self, rows: Array | Sequence[int] | slice) -> Skeleton:
        return replace(self, turns=self.turns[rows])  # type: ignore[index]

    @cached_property
    def slot_qubits(self) -> Array:
        return np.concatenate([self.pairs.ravel(), np.arange(self.n_qubits)])

    @cached_property
    def next_slots(self) -> Array:
        """[g, side] is the slot that follows CZ gate g on the qubit pairs[g, side]."""
        order = np.argsort(self.slot_qubits, kind="stable")
        following = np.empty_like(order)
        following[order] = np.roll(order, -1)
        return following[: self.pairs.size].reshape(-1, 2)

    def gates(self) -> tuple[Array, Array]:
        """(qubits, gates), as `from_gates` takes them."""
        slots = np.arange(len(self.slot_qubits))
        places = slots + np.minimum(slots // 2, len(self.pairs))
        qubits = np.empty((len(slots) + len(self.pairs), 2), np.int64)
        qubits[2 : 3 * len(self.pairs) : 3], qubits[places] = self.pairs, self.slot_qubits[:, None]
        gates = np.tile(su2.IDENTITY, (len(self), len(qubits), 1))
        gates[:, places] = self.turns
        return qubits, gates

    def angles(self) -> Array:
        """[row, slot] is (θ, φ, λ) of the gate u there."""
        return su2.to_angles(self.turns)

    def circuit(self, row: int = 0) -> Circuit:
        """With a gate in every slot."""
        qubits, gates = self[[row]].gates()
        kinds = np.where(qubits[:, 0] == qubits[:, 1], U, CZ)
        return Circuit._trusted(self.n_qubits, kinds, qubits, su2.to_angles(gates[0]))

    def then(self, later: Skeleton) -> Skeleton:
        """This, and then `later`. One of them may have a single row, or fewer qubits."""
        n_rows, (first, ours), (second, theirs) = (
            max(len(self), len(later)),
            *(part.gates() for part in (self, later)),
        )
        gates = [np.broadcast_to(part, (n_rows, *part.shape[1:])) for part in (ours, theirs)]
        n_qubits = max(self.n_qubits, later.n_qubits)
        return Skeleton.from_gates(n_qubits, np.vstack([first, second]), np.hstack(gates))

    def __repr__(self) -> str:
        return f"<{len(self):,} circuits of {len(self.pairs):,} CZ gates on {self.n_qubits} qubits>"


@kernel
def _gather(n_qubits: int, qubits: Array, gates: Array, turns: Array) -> None:
    waiting = np.zeros((n_qubits, 2), np.complex128)
    for row in range(len(gates)):
        waiting[:, 0], waiting[:, 1], slot = 1, 0, 0
        for step in range(len(qubits)):
            p, q = qubits[step, 0], qubits[step, 1]
            if p == q:
                a, b, x, y = gates[row, step, 0], gates[row, step, 1], waiting[p, 0], waiting[p, 1]
                waiting[p, 0], waiting[p, 1] = a * x - b.conjugate() * y, b * x + a.conjugate() * y
                continue
            for qubit in (p, q):
                turns[row, slot, 0], turns[row, slot, 1] = waiting[qubit, 0], waiting[qubit, 1]
                waiting[qubit, 0], waiting[qubit, 1], slot = 1, 0, slot + 1
        for qubit in range(n_qubits):
            turns[row, slot + qubit, 0] = waiting[qubit, 0]
            turns[row, slot + qubit, 1] = waiting[qubit, 1]
