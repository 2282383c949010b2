"""Which terms may share a set, and first-fit colouring, without the graph ever being held.

A column is a bit for each term. The terms that anticommute with one term are the XOR of a few
columns: one for each of its Majoranas, or for each of its Pauli factors. So a word of 64 terms is
tested at a time, and a growing set looks only at the words that still hold candidates.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fermiscope._support.bits import unpack_words
from fermiscope._support.checks import Array, one_of
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.kernels import kernel, popcount
from fermiscope._support.limits import require_memory
from fermiscope.operators._encodings import ENCODINGS, JORDAN_WIGNER, decode
from fermiscope.operators._operator import Operator
from fermiscope.operators._sums import PauliSum

QUBITWISE, COMMUTING, ANTICOMMUTING = range(3)


def factor_bits(terms: PauliSum) -> tuple[Array, Array]:
    """(x, z) as booleans of shape (terms, qubits)."""
    return unpack_words(terms.x, terms.n_modes), unpack_words(terms.z, terms.n_modes)


def letters_of(terms: PauliSum) -> Array:
    """x + 2z, of shape (terms, qubits)."""
    x, z = factor_bits(terms)
    return x + np.uint8(2) * z


def members(labels: Array) -> list[Array]:
    """The terms of each set."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels)))[:-1]


def on_qubits(operator: Operator, encoding: str) -> PauliSum:
    one_of("encoding", encoding, ENCODINGS)
    if not isinstance(operator, PauliSum):
        return operator.to_pauli(encoding=encoding)
    if encoding != JORDAN_WIGNER:
        raise FermiscopeError(
            f"This Hamiltonian is on qubits already, so {encoding} cannot be applied to it. Leave "
            "the encoding out, or give the fermionic Hamiltonian."
        )
    return operator


def without_constant(terms: PauliSum) -> PauliSum:
    kept = terms.masks.any(axis=1)
    real = terms._real_coefficients()
    return PauliSum(terms.n_modes, terms.masks[kept], real[kept], sector=terms.sector)


@dataclass(frozen=True)
class Conflicts:
    """The factors of term t are factors[starts[t] : starts[t + 1]], as numbers of columns."""

    relation: int
    starts: Array
    factors: Array
    n_columns: int
    are_letters: bool

    @classmethod
    def among(cls, terms: PauliSum, relation: int, encoding: str = JORDAN_WIGNER) -> Conflicts:
        require_memory(
            24 * len(terms) * terms.n_modes, f"Grouping {len(terms):,} terms", "Use fewer terms."
        )
        x, z = factor_bits(terms)
        majoranas = decode(x, z, encoding)[0]
        are_letters = relation == QUBITWISE or (x | z).sum() < majoranas.sum()
        if are_letters:
            table = np.stack([x & ~z, x & z, ~x & z], axis=-1).reshape(len(x), 3 * terms.n_modes)
        else:  # Two odd monomials anticommute once more than their overlap says.
            table = np.column_stack([majoranas, majoranas.sum(axis=1) % 2 == 1])
        starts = np.concatenate([[0], np.cumsum(table.sum(axis=1))])
        factors = (np.flatnonzero(table) % table.shape[1]).astype(np.uint32)
        return cls(relation, starts, factors, table.shape[1], bool(are_letters))

    def first_fit(self, order: Array) -> tuple[Array, int]:
        """(labels, steps taken), where each term in turn joins the first set that it can."""
        labels, words = np.empty(len(order), np.int64), -(-len(order) // 64)
        columns = np.zeros((words, self.n_columns), np.uint64)
        room = np.zeros((3, words), np.uint64)
        steps = _first_fit(
            order, self.starts, self.factors, self.are_letters, self.relation, columns, room, labels
        )
        return labels, steps


@kernel
def _first_fit(
    order: Array,
    starts: Array,
    factors: Array,
    are_letters: bool,
    relation: int,
    columns: Array,
    room: Array,
    labels: Array,
) -> int:
    free, places, candidates, one = room[0], room[1], room[2], np.uint64(1)
    for position in range(len(order)):
        word, bit = position >> 6, one << np.uint64(position & 63)
        free[word] |= bit
        for slot in range(starts[order[position]], starts[order[position] + 1]):
            column = np.int64(factors[slot])
            if are_letters:  # A letter anticommutes with the other two on its qubit.
                columns[word, column - column % 3 + (column + 1) % 3] |= bit
                columns[word, column - column % 3 + (column + 2) % 3] |= bit
            else:
                columns[word, column] |= bit
    label, steps = 0, len(factors)
    start = ~np.uint64(0) if relation == ANTICOMMUTING else np.uint64(0)
    for first in range(len(free)):
        while free[first]:
            live = 0
            for word in range(first, len(free)):
                places[live], candidates[live] = word, free[word]
                live += free[word] != 0
            while live:
                lowest = candidates[0] & (~candidates[0] + one)
                term = order[64 * np.int64(places[0]) + popcount(lowest - one)]
                labels[term] = label
                free[places[0]] ^= lowest
                candidates[0] ^= lowest
                begin, end, kept = np.uint64(starts[term]), np.uint64(starts[term + 1]), 0
                for entry in range(live):
                    place, barred = places[entry], start
                    for index in range(begin, end):
                        others = columns[place, factors[index]]
                        barred = barred | others if relation == QUBITWISE else barred ^ others
                    left = candidates[entry] & ~barred
                    places[kept], candidates[kept] = place, left
                    kept += left != 0
                steps += live * (starts[term + 1] - starts[term])
                live = kept
            label += 1
    return steps
