"""The scatter of one shot of each setting, in a proxy state and in the state that noise leaves."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fermiscope._simulate.states._state_vector import StateVector
from fermiscope._support.bits import count_bits, indices_from_words, pack_words, unpack_words
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope._workflows._exact_variances import setting_variances
from fermiscope._workflows._pauli_variance import word_means
from fermiscope._workflows._score_variances import gaussian_variances, mixed_variances
from fermiscope.gaussian._pfaffian import minor_pfaffians
from fermiscope.gaussian._state import GaussianState
from fermiscope.operators._encodings import JORDAN_WIGNER, decode
from fermiscope.operators._operator import Operator
from fermiscope.operators._sums import PauliSum
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shares import uniform_means
from fermiscope.plans._kinds._pauli_bases import PauliBases
from fermiscope.plans._readout import kept_counts

_VECTOR_UP_TO = 14
"""Modes. Wick's theorem gives no cheap variance for a group of Pauli terms."""
_UNCANCELLED = 0.7
"""What the covariances within a group leave of the variances of its terms."""
_MOST_COMPARED = 10**7


class Scatter(NamedTuple):
    """One number for each setting. A random plan has one number for all."""

    pure: Array
    """The variance in the proxy."""
    mixed: Array
    """That in the maximally mixed state, which is the sector's if the shots are post-selected."""
    apart: Array
    """The squared distance between the means in those two."""
    misread: Array
    """What undoing the misreads adds."""
    flipped: Array | float = 0.0
    """For a setting that reads the bare qubits and drops no shot: what a share u/4 of flipped bits
    adds, over u. It is 0 for all others."""


@dataclass(frozen=True, eq=False)
class Proxy:
    """A state that stands for the one that will be measured."""

    hamiltonian: Operator
    state: GaussianState | StateVector
    doubt: float
    """The share by which the true state's terms are thought to differ from the proxy's."""

    def signal(self, plan: Plan) -> float:
        """How far the energy lies from what endless noise would leave in this plan's shots."""
        terms, is_diagonal = self._terms, ~self._terms.x.any(axis=1)
        noise = uniform_means(terms.z[is_diagonal], kept_counts(plan))
        return float(
            abs(terms.coefficients @ self._means - terms.coefficients[is_diagonal] @ noise)
        )

    def size(self, plan: Plan) -> float:
        """How far the energies of such states may lie from that."""
        return max(self.signal(plan), float(np.linalg.norm(self._terms.coefficients)))

    def scatter(self, plan: Plan, misreads: Array) -> Scatter:
        if plan.score is None:
            return self._of_random(plan, misreads)
        mixed, state = mixed_variances(plan), self.state
        has_formula = plan.settings.kind == "rotation" or plan.method == "lattice"
        if isinstance(state, GaussianState) and has_formula:
            pure, half = (gaussian_variances(plan, state, mixed=share) for share in (0, 0.5))
            apart = (4 * half - 2 * pure - 2 * mixed).clip(min=0)
        else:
            if isinstance(state, StateVector):
                pure = setting_variances(plan, state)
            elif plan.n_qubits <= _VECTOR_UP_TO:
                pure = setting_variances(plan, StateVector(state.to_vector()))
            else:
                # The plan's own figure is for the ground state, which the proxy may be far from.
                squares = np.abs(self._terms.coefficients) ** 2
                unsure = 1 - squares @ self._means**2 / (squares.sum() or 1)
                pure = np.maximum(gaussian_variances(plan, state), _UNCANCELLED * unsure * mixed)
            apart = (self.signal(plan) * mixed / (mixed.sum() or 1)) ** 2
        if kept_counts(plan):  # Only pairs of misreads pass the post-selection.
            return Scatter(pure, mixed, apart, 1.5 * plan.n_modes * misreads.mean() ** 2 * mixed)
        score = plan.score
        extra = score.weights**2 * (_growth(count_bits(score.masks), misreads) - 1)
        misread = np.bincount(score.settings, extra, len(mixed))
        flipped = self._flipped(plan, mixed)
        misread = np.where(flipped, (_growth(np.ones(1), misreads) - 1) * flipped, misread)
        return Scatter(pure, mixed, apart, misread, flipped)

    def _flipped(self, plan: Plan, mixed: Array) -> Array:
        """A flip changes the sign of all terms on its qubit, and their means largely cancel."""
        assert plan.score is not None
        score, is_diagonal = plan.score, ~self._terms.x.any(axis=1)
        words, means = self._terms.z[is_diagonal], self._means[is_diagonal]
        amounts = self._terms.coefficients[is_diagonal].real
        known = dict(zip(map(bytes, words), amounts.tolist(), strict=True))
        own = score.settings == (largest := mixed.argmax())
        found = np.array([known.get(bytes(mask), 0.0) for mask in score.masks[own]])
        flipped = np.zeros(len(mixed))
        if np.linalg.norm(found - score.weights[own]) < 0.2 * np.linalg.norm(amounts) and (
            np.linalg.norm(found) > 0.9 * np.linalg.norm(amounts)
        ):
            fields = (amounts * means) @ unpack_words(words, plan.n_modes)
            flipped[largest] = fields @ fields + amounts**2 @ (1 - means**2)
        return flipped

    def _of_random(self, plan: Plan, misreads: Array) -> Scatter:
        """Σ c² (1 − ⟨term⟩²) / (the chance that a setting shows the term), with no covariances."""
        (x, z), settings = self._letters, plan.settings
        if isinstance(settings, PauliBases) and settings.mode_order is None:
            chances, lengths = _hits(x, z, settings), count_bits(x | z)
        else:
            chances, lengths = _matchings(self._majoranas, plan), count_bits(self._majoranas) / 2
        if not chances.all():
            raise FermiscopeError(f"A {plan.method} plan never shows some terms of the energy.")
        each = np.abs(self._terms.coefficients) ** 2 / chances
        parts = 1 - self._means**2, np.ones(len(each)), 0 * each, _growth(lengths, misreads) - 1
        return Scatter(*(np.array([each @ part]) for part in parts))

    @cached_property
    def _terms(self) -> PauliSum:
        terms = self.hamiltonian.to_pauli()
        return terms - terms.constant

    @property
    def _letters(self) -> tuple[Array, Array]:
        return self._terms.x, self._terms.z

    @cached_property
    def _decoded(self) -> tuple[Array, Array]:
        x, z = (unpack_words(part, self.hamiltonian.n_modes) for part in self._letters)
        majoranas, signs = decode(x, z, JORDAN_WIGNER)
        return pack_words(majoranas), signs

    @property
    def _majoranas(self) -> Array:
        return self._decoded[0]

    @cached_property
    def _means(self) -> Array:
        if isinstance(self.state, StateVector):
            return word_means(self._terms, self.state.amplitudes)
        degrees = count_bits(self._majoranas)
        most = max(2, int(degrees.max(initial=0)))
        indices = indices_from_words(self._majoranas, 2 * self.state.n_modes, most + most % 2)
        means = minor_pfaffians(self.state.covariance, indices)
        return np.real(self._decoded[1] * means) * (degrees % 2 == 0)


def _growth(lengths: Array, misreads: Array) -> Array:
    """Of the mean square of a product of so many bits, when their misreads are undone."""
    return np.exp((-2 * math.log(1 - 2 * misreads.mean()) * lengths).clip(max=100))


def _hits(x: Array, z: Array, settings: PauliBases) -> Array:
    """The share of the settings that show each word: as if the qubits were drawn apart, or more."""
    bases, n = settings.bases, settings.n_qubits
    shares = ((bases[..., None] == np.arange(3)).sum(axis=0) + 0.3) / (len(bases) + 0.9)
    logs, seen = np.zeros(len(x)), np.zeros(len(x))
    for basis, letter in enumerate((x & ~z, x & z, z & ~x)):
        logs += unpack_words(letter, n) @ np.log(shares[:, basis]).astype(np.float32)
    if len(x) * len(bases) <= _MOST_COMPARED:
        for own_x, own_z in zip(pack_words(bases != 2), pack_words(bases != 0), strict=True):
            seen += ~(((x ^ own_x) | (z ^ own_z)) & (x | z)).any(axis=1)
    return np.maximum(np.exp(logs), (seen - 2 * np.sqrt(seen)) / len(bases))


def _matchings(masks: Array, plan: Plan) -> Array:
    """The chance that a random matching of the Majoranas of each block shows a monomial."""
    chances, modes = np.ones(len(masks)), np.arange(2 * plan.n_modes) // 2
    for block in plan.blocks:
        size, table = len(block), np.zeros(2 * len(block) + 1)
        table[::2] = [math.comb(size, k) / math.comb(2 * size, 2 * k) for k in range(size + 1)]
        chances *= table[count_bits(masks & pack_words(np.isin(modes, block)))]
    return chances
