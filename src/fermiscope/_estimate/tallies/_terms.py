"""Ordered sets of Majorana monomials. Under Jordan-Wigner they stand for all Pauli words too."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from fermiscope._support.bits import count_bits, indices_from_words, n_words, words_from_indices
from fermiscope._support.checks import Array
from fermiscope.operators._monomials import MonomialKeys


class Terms(ABC):
    """Term 0 is the identity."""

    n_qubits: int
    degree: int
    """The highest degree."""

    @abstractmethod
    def __len__(self) -> int: ...

    @property
    @abstractmethod
    def masks(self) -> Array:
        """One packed row a term."""

    @property
    @abstractmethod
    def indices(self) -> Array:
        """One ascending row a term, padded on the right with −1."""

    @abstractmethod
    def find(self, masks: Array) -> Array:
        """The position of each mask, or −1."""

    def find_indices(self, indices: Array) -> Array:
        """The same, for rows like those of `indices`."""
        return self.find(words_from_indices(indices, 2 * self.n_qubits))


class ChosenTerms(Terms):
    def __init__(self, n_qubits: int, *masks: Array) -> None:
        identity = np.zeros((1, n_words(2 * n_qubits)), np.uint64)
        self._sorted = np.unique(_as_items(np.concatenate([identity, *masks])))
        self.n_qubits = n_qubits
        self.degree = int(count_bits(self.masks).max())

    def __len__(self) -> int:
        return len(self._sorted)

    @property
    def masks(self) -> Array:
        return self._sorted.view(np.uint64).reshape(len(self), -1)

    @cached_property
    def indices(self) -> Array:
        return indices_from_words(self.masks, 2 * self.n_qubits, self.degree).astype(np.int16)

    def find(self, masks: Array) -> Array:
        items = _as_items(masks)
        positions = np.searchsorted(self._sorted, items).clip(max=len(self) - 1)
        return np.where(self._sorted[positions] == items, positions, -1)


class EvenTerms(Terms):
    """Every even monomial up to `degree`. A term's position is its key."""

    def __init__(self, n_qubits: int, degree: int) -> None:
        self.n_qubits, self.degree = n_qubits, degree
        self.numbering = MonomialKeys(n_qubits, degree)

    def __len__(self) -> int:
        return len(self.numbering)

    @cached_property
    def masks(self) -> Array:
        return words_from_indices(self.indices, 2 * self.n_qubits)

    @cached_property
    def indices(self) -> Array:
        return self.numbering.indices(np.arange(len(self)))

    def find(self, masks: Array) -> Array:
        degrees = count_bits(masks)
        is_here = (degrees <= self.degree) & (degrees % 2 == 0)
        positions = np.full(len(masks), -1)
        indices = indices_from_words(masks[is_here], 2 * self.n_qubits, self.degree)
        positions[is_here] = self.numbering.keys(indices)
        return positions

    def find_indices(self, indices: Array) -> Array:
        return self.numbering.keys(indices)


def widened(masks: Array, n_qubits: int) -> Array:
    """The same monomials, in rows wide enough for the ancillas."""
    return np.pad(masks, [(0, 0), (0, n_words(2 * n_qubits) - masks.shape[1])])


def z_masks(qubits: Array, n_qubits: int) -> Array:
    """Π Z over each row of `qubits`, which is the monomial of all their Majoranas."""
    return words_from_indices(np.hstack([2 * qubits, 2 * qubits + 1]), 2 * n_qubits)


def _as_items(masks: Array) -> Array:
    """Each row as one sortable item."""
    rows = np.ascontiguousarray(masks)
    return rows[:, 0] if rows.shape[1] == 1 else rows.view(f"V{8 * rows.shape[1]}")[:, 0]
