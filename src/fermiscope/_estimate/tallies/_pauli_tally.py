"""Tallying Pauli settings: a shot gives ±1 for each word that agrees with its bases."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from fermiscope._estimate.statistics._groups import Groups
from fermiscope._estimate.statistics._moments import Moments, moments
from fermiscope._estimate.tallies._pauli_kernels import add_swapped, add_words
from fermiscope._estimate.tallies._tally import Adder, Tallier, Tally
from fermiscope._estimate.tallies._terms import Terms
from fermiscope._support.bits import unpack_words
from fermiscope._support.checks import Array
from fermiscope.operators._encodings import encode
from fermiscope.operators._operator import Operator
from fermiscope.operators._sums import MajoranaSum
from fermiscope.plans._core._details import details_of
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._kinds._pauli_bases import PauliBases, bases_of, fermionic
from fermiscope.plans._paulis._swap_pauli import eigenvalue, majorana_words, mode_counts

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LETTERS_AT_ONCE = 2**22
_RARE_SIGHTINGS = 12
"""A word that is expected in fewer settings than this may well be in none."""
_MINOR_PART = 0.1
"""Of an operator's Σ c², the most that a minor word may hold, or all unseen words together."""


class PauliTallier(Tallier):
    """A term is a Pauli word under the plan's encoding, and its class is that word's weight."""

    has_long_words = True

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        assert isinstance(plan.settings, PauliBases)
        self.settings, self.encoding = plan.settings, plan.settings.encoding_name

    def monomials(self, operator: Operator) -> MajoranaSum:
        return fermionic(operator, self.encoding)

    def classes(self, terms: Terms) -> Array:
        blocks = [np.array(block) for block in self.plan.blocks]
        return np.concatenate([
            np.column_stack([(letters[:, block] >= 0).sum(axis=1) for block in blocks])
            for letters, _ in self._words(terms.masks)
        ])  # fmt: skip

    def share_seen(self, counts: tuple[int, ...]) -> float:
        return 3.0 ** -sum(counts)

    def shares(self, terms: Terms) -> Array:
        n = self.plan.n_qubits
        if self.settings.mode_order is not None:
            counts = mode_counts(unpack_words(terms.masks, 2 * n))
            kinds, which = np.unique(counts, axis=0, return_inverse=True)
            return np.array([eigenvalue(tuple(c), n, self.encoding) for c in kinds.tolist()])[which]
        chances = np.column_stack([basis_probabilities(self.plan), np.ones(n)])
        return np.concatenate(
            [chances[np.arange(n), letters].prod(axis=1) for letters, _ in self._words(terms.masks)]
        )

    def label(self, terms: Terms, term: int) -> str:
        if self.settings.mode_order is not None:
            return super().label(terms, term)
        letters = next(self._words(terms.masks[[term]]))[0][0]
        return " ".join(f"{'XYZ'[letters[j]]}{j}" for j in np.flatnonzero(letters >= 0))

    def control_pairs(self, terms: Terms) -> Array:
        """A = Z_p alone. Other pairs are long words, whose damping would be costly to find."""
        return np.arange(2 * terms.n_qubits).reshape(-1, 2)

    def fill_in_rare(
        self, terms: Terms, weights: csr_array, tally: Tally, raw: Moments, n_settings: int
    ) -> Array:
        """Divide minor, rare words by their expected count, which is unbiased even if none shows.

        Each gets at least the variance 1 / (1 + expected settings), which for one that never shows
        spans all that it could be. Where too much is unseen, nothing is filled in.
        """
        if not self.plan.random or self.plan.seed is None:  # Bases of unknown origin.
            return np.zeros(0, int)
        shares = self.shares(terms)
        is_random = np.arange(len(terms)) > 0
        is_rare = is_random & (shares > 0) & (shares * n_settings < _RARE_SIGHTINGS)
        squares = abs(weights).power(2)
        limits = _MINOR_PART * (squares @ is_random)
        limits[squares @ (is_rare & ~tally.table[..., 1].any(axis=0)) > limits] = 0
        entries = squares.tocoo()
        is_rare[entries.col[entries.data > limits[entries.row]]] = False
        rare = np.intersect1d(np.flatnonzero(is_rare), entries.col)
        if len(rare):
            some = np.append(0, rare)
            table = np.stack([tally.table[:, some, 0], np.outer(tally.shots, shares[some])], -1)
            plain = moments(table).means[1:]
            lacking = (1 / (1 + shares[rare] * n_settings) - plain.stderr**2).clip(min=0)
            signs = np.random.default_rng(0).choice(
                np.array([-1, 1], np.float32), plain.residuals.shape
            )
            padding = np.sqrt(lacking / len(table))[:, None] * signs
            raw.means.value[rare], raw.means.residuals[rare] = (
                plain.value,
                plain.residuals + padding,
            )
        return rare

    def may_lack(self, weights: csr_array | None, chosen: Array) -> bool:
        if weights is None:
            return False
        squares = abs(weights).power(2)
        return bool((squares[:, chosen].sum(1) <= _MINOR_PART * squares[:, 1:].sum(1)).all())

    def adder(self, terms: Terms) -> Adder:
        settings, n = self.settings, terms.n_qubits
        # Stand-ins have the types of the real arrays, so that a kernel is compiled only once.
        flips, order = (
            np.frombuffer(b"", dtype).reshape(0, n) if array is None else array
            for array, dtype in ((settings.flips, bool), (settings.qubit_order, np.uint16))
        )
        if settings.mode_order is not None:
            words = majorana_words(self.encoding, n)
            work, tables = add_swapped, (settings.mode_order, words, terms.indices)
        else:
            work, tables = add_words, (order, *self._factors(terms))  # type: ignore[assignment]

        def add(groups: Groups, table: Array, first: int, last: int) -> None:
            work(settings.bases, flips, *tables, *groups, first, last, table)

        return add

    def _words(self, masks: Array) -> Iterator[tuple[Array, Array]]:
        """(letters, signs) of a few terms at a time."""
        n = self.plan.n_qubits
        for part in np.array_split(masks, 1 + len(masks) * n // _LETTERS_AT_ONCE):
            x, z, signs = encode(unpack_words(part, 2 * n), self.encoding)
            yield bases_of(x, z), signs

    def _factors(self, terms: Terms) -> tuple[Array, Array, Array]:
        """(4 × qubit + letter for every factor, where each term's factors end, its sign)."""
        factors, weights, signs = [], [], []
        for letters, sign in self._words(terms.masks):
            rows, qubits = np.nonzero(letters >= 0)
            factors.append((4 * qubits + letters[rows, qubits]).astype(np.uint16))
            weights.append(np.bincount(rows, minlength=len(letters)))
            signs.append(sign)
        return np.concatenate(factors), np.concatenate(weights).cumsum(), np.concatenate(signs)


def basis_probabilities(plan: Plan) -> Array:
    """[j, b] is the chance that a random plan reads qubit j in basis b."""
    return np.array(details_of(plan).probabilities or np.full((plan.n_qubits, 3), 1 / 3))
