"""Pauli words that are carried through a Clifford circuit while it is being written."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.circuits._circuit import Circuit
from fermiscope.circuits._gates import CX, FIXED_GATES, U

X, Z, Y = 1, 2, 3
"""A letter is x + 2z, so the letters of a product are an XOR."""

Word = list[tuple[int, int]]
"""(qubit, letter) for each factor."""


def word_of(letters: Array) -> Word:
    return [(qubit, letter) for qubit, letter in enumerate(letters.tolist()) if letter]


def circuit_of(n_qubits: int, rows: list[tuple[float, ...]]) -> Circuit:
    """From rows of a kind, two qubits and three angles."""
    table = np.array(rows, float).reshape(-1, 6)
    return Circuit._trusted(n_qubits, table[:, 0], table[:, 1:3], table[:, 3:])


class Tableau:
    """Bit t of x[j] and z[j] is the letter of word t on qubit j, and of `minus` its sign."""

    def __init__(self, letters: Array) -> None:
        self.size, self.n_qubits = letters.shape
        self.x, self.z = _integers(letters.T & 1), _integers(letters.T & 2)
        self.minus = 0
        self.rows: list[tuple[float, ...]] = []

    def letters(self) -> Array:
        x, z = np.split(self._bits([*self.x, *self.z]), 2)
        return (x + 2 * z).T

    def signs(self) -> Array:
        return 1.0 - 2 * self._bits([self.minus])[0]

    def circuit(self) -> Circuit:
        return circuit_of(self.n_qubits, self.rows)

    def turn_to_z(self, word: Word) -> None:
        for qubit, letter in word:
            x, z = self.x[qubit], self.z[qubit]
            if letter == X:
                self.x[qubit], self.z[qubit], self.minus = z, x, self.minus ^ (x & z)
            elif letter == Y:
                self.x[qubit], self.minus = x ^ z, self.minus ^ (z & ~x)
            if letter != Z:
                self.rows.append((U, qubit, qubit, *FIXED_GATES["h" if letter == X else "sx"]))

    def gather(self, word: Word) -> int:
        """Take a word to ±Z on one qubit, which is returned, by a tree of CX gates."""
        self.turn_to_z(word)
        x, z, qubits = self.x, self.z, [qubit for qubit, _ in word]
        while len(qubits) > 1:
            control, target, *rest = qubits
            self.minus ^= x[control] & z[target] & ~(x[target] ^ z[control])
            x[target] ^= x[control]
            z[control] ^= z[target]
            self.rows.append((CX, control, target, 0, 0, 0))
            qubits = [*rest, target]
        return qubits[0]

    def diagonalize(self) -> None:
        """Take commuting words to strings of Z.

        Gathering any word that commutes with them all makes them diagonal on one more qubit, at a
        CX for each factor but one. So short words are sought, which need not be among them.
        """
        while words := sorted(self._commuting_words(), key=len):
            busy: set[int] = set()
            for word in words:
                if len(word) == len(words[0]) and busy.isdisjoint(dict(word)):
                    busy.update(dict(word))
                    self.gather(word)

    def _commuting_words(self) -> Iterator[Word]:
        """Short words, on the qubits that are not yet diagonal, that commute with every word."""
        qubits = [qubit for qubit, column in enumerate(self.x) if column]
        seen: dict[int, Word] = {0: []}
        found = False
        for qubit in qubits:
            x, z = self.x[qubit], self.z[qubit]
            for letter, column in ((Z, x), (X, z), (Y, x ^ z)):
                if column not in seen:
                    seen[column] = [(qubit, letter)]
                elif qubit not in dict(seen[column]):
                    found = True
                    yield [*seen[column], (qubit, letter)]
                    if column:
                        seen[column] = [(qubit, letter)]
        if found:
            return
        # Gaussian elimination, which keeps the x and z bits of the word behind each column.
        pivots: dict[int, tuple[int, int, int]] = {}
        null = []
        for qubit in qubits:
            for column, x, z in ((self.x[qubit], 0, 1 << qubit), (self.z[qubit], 1 << qubit, 0)):
                while pivot := pivots.get(column.bit_length()):
                    column, x, z = column ^ pivot[0], x ^ pivot[1], z ^ pivot[2]
                if column:
                    pivots[column.bit_length()] = column, x, z
                else:
                    null.append(((x | z).bit_count(), x, z))
        least = min(null, default=[0])[0]
        for weight, x, z in null:
            if weight == least:
                yield [(j, (x >> j & 1) + 2 * (z >> j & 1)) for j in qubits if (x | z) >> j & 1]

    def _bits(self, columns: Iterable[int]) -> Array:
        width = -(-self.size // 8)
        data = np.frombuffer(b"".join(c.to_bytes(width, "little") for c in columns), np.uint8)
        return np.unpackbits(data.reshape(-1, width), axis=1, count=self.size, bitorder="little")


def _integers(bits: Array) -> list[int]:
    rows = np.packbits(bits, axis=1, bitorder="little")
    return [int.from_bytes(row.tobytes(), "little") for row in rows]
