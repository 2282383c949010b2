"""Pauli words carried through Clifford gates, and circuits as Clifford gates between rotations."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.circuits._circuit import Circuit

QUARTER = np.pi / 2
_IN_TIME = ((2, "z"), (0, "y"), (1, "z"))
"""The columns of u(θ, φ, λ) = Rz(φ) Ry(θ) Rz(λ) in the order that they act, and their axes."""


@dataclass
class Words:
    """Bit t of x[q], z[q] and `signs` belongs to word t, so that a gate acts on all at once."""

    x: list[int]
    z: list[int]
    signs: int = 0
    count: int = 0

    @classmethod
    def from_bits(cls, x: Array, z: Array, n_qubits: int) -> Words:
        """From boolean arrays of shape (words, qubits). Further qubits get the identity."""
        rest = [0] * (n_qubits - x.shape[1])
        return cls([*map(_joined, x.T), *rest], [*map(_joined, z.T), *rest], 0, len(x))

    def bits(self) -> tuple[Array, Array, Array]:
        """(x, z, ±1), with a row for each word."""
        x, z = (np.column_stack([self._split(row) for row in part]) for part in (self.x, self.z))
        return x, z, 1 - 2 * self._split(self.signs).astype(int)

    def append(self, qubit: int, axis: str) -> None:
        self.z[qubit] |= 1 << self.count
        self.x[qubit] |= (axis == "y") << self.count
        self.count += 1

    def turn(self, qubit: int, axis: str, quarters: int) -> None:
        """P → R P R† for a rotation R by `quarters` × π/2."""
        x, z = self.x[qubit], self.z[qubit]
        for _ in range(quarters % 4):
            self.signs ^= x & z if axis == "z" else x & ~z
            x, z = (x, z ^ x) if axis == "z" else (z, x)
        self.x[qubit], self.z[qubit] = x, z

    def cz(self, a: int, b: int) -> None:
        self.signs ^= self.x[a] & self.x[b] & (self.z[a] ^ self.z[b])
        self.z[a] ^= self.x[b]
        self.z[b] ^= self.x[a]

    def _split(self, number: int) -> Array:
        packed = np.frombuffer(number.to_bytes(self.count // 8 + 1, "little"), np.uint8)
        return np.unpackbits(packed, count=self.count, bitorder="little").view(bool)


def _joined(bits: Array) -> int:
    return int.from_bytes(np.packbits(bits, bitorder="little").tobytes(), "little")


def with_angles(circuit: Circuit, angles: Array) -> Circuit:
    return Circuit._trusted(circuit.n_qubits, circuit.kinds, circuit.qubits, angles)


def nearest_quarters(circuit: Circuit) -> Array:
    return np.rint(circuit.angles / QUARTER).astype(int)


def _steps(circuit: Circuit) -> Iterator[tuple[int, int, int, int, str]]:
    """(gate, its two qubits, column of its angle, axis) for a circuit of u and cz gates."""
    for gate, (a, b) in enumerate(circuit.qubits.tolist()):
        for column, axis in _IN_TIME if a == b else ((0, "cz"),):
            yield gate, a, b, column, axis


def pushed_to_the_end(circuit: Circuit, quarters: Array, is_free: Array) -> tuple[Words, Array]:
    """The circuit as Clifford gates, with the angles `quarters` × π/2, and then Pauli rotations.

    Returns the rotations' words, in order, and the (gate, column) of each one's angle. There is one
    for each angle that `is_free`.
    """
    words, places = Words([0] * circuit.n_qubits, [0] * circuit.n_qubits), []
    turns, free = quarters.tolist(), is_free.tolist()
    for gate, a, b, column, axis in _steps(circuit):
        if a != b:
            words.cz(a, b)
            continue
        words.turn(a, axis, turns[gate][column])
        if free[gate][column]:
            words.append(a, axis)
            places.append((gate, column))
    return words, np.array(places, int).reshape(-1, 2)


def clifford_values(circuit: Circuit, x: Array, z: Array, quarters: Array | None = None) -> Array:
    """⟨P⟩ of each word in the state that a Clifford circuit of u and cz gates makes: 0 or ±1."""
    words = Words.from_bits(x, z, circuit.n_qubits)
    turns = (nearest_quarters(circuit) if quarters is None else quarters).tolist()
    for gate, a, b, column, axis in reversed(list(_steps(circuit))):
        if a != b:
            words.cz(a, b)
        else:
            words.turn(a, axis, -turns[gate][column])
    flips, _, signs = words.bits()
    return signs * ~flips.any(axis=1)
