"""Exact variances of the energy on a state vector, for the kinds of plan that allow them."""

from __future__ import annotations

import numpy as np

from fermiscope._simulate.samplers._evolved import evolution
from fermiscope._simulate.states._state_vector import StateVector
from fermiscope._support.bits import count_bits, pack_words, unpack_words
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.progress import progress
from fermiscope._workflows._pauli_variance import NEGLIGIBLE_AMPLITUDE, word_means
from fermiscope.operators._algebra import POWERS_OF_I
from fermiscope.operators._encodings import JORDAN_WIGNER, decode
from fermiscope.operators._operator import Operator
from fermiscope.operators._sums import PauliSum
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._kinds._pauli_bases import PauliBases

_MOST_PAIR_WORK = 4e10


def setting_variances(plan: Plan, state: StateVector) -> Array:
    """The variance of the function of each setting of a Score."""
    assert plan.score is not None
    score, settings = plan.score, plan.settings
    if isinstance(settings, PauliBases) and set(settings.arrays()) == {"bases"}:
        return _local_variances(plan, settings.bases, state)
    (amplitudes, basis), variances = evolution(state, plan), np.zeros(len(settings))
    with progress("Finding variances", len(settings)) as advance:
        for setting in np.unique(score.settings):
            chances = np.abs(amplitudes(int(setting))) ** 2
            possible = np.flatnonzero(chances > NEGLIGIBLE_AMPLITUDE**2)
            values = score.values(np.full(len(possible), setting), basis[possible, None])
            variances[setting] = chances[possible] @ (values - chances[possible] @ values) ** 2
            advance(1)
    return variances


def _local_variances(plan: Plan, bases: Array, state: StateVector) -> Array:
    """With single-qubit bases, each Z-string of the score is a Pauli word on the state itself."""
    assert plan.score is not None
    score, own = plan.score, bases[plan.score.settings]
    words = np.hstack([pack_words(own != 2) & score.masks, pack_words(own != 0) & score.masks])
    later = np.searchsorted(score.settings, score.settings, side="right") - np.arange(len(words))
    first = np.repeat(np.arange(len(words)), later)
    second = first + np.arange(len(first)) - np.repeat(np.cumsum(later) - later, later)
    shared = _pair_terms(words, score.weights, first, second, state)
    return np.bincount(score.settings[first], shared, len(bases)).clip(min=0)


def matching_variance(plan: Plan, hamiltonian: Operator, state: StateVector) -> float | None:
    """Σ c_μ c_ν (λ_μν / λ_μ λ_ν) Cov(Γ_μ, Γ_ν) for uniformly random matchings in each block.

    That is the count-normalized estimator with many settings. A matching shows two monomials if
    their common part, the two remainders and the rest are each matched within themselves.
    None if it would take too long.
    """
    pauli, n = hamiltonian.to_pauli(), plan.n_modes
    pauli = pauli - pauli.constant
    support = int((np.abs(state.amplitudes) > NEGLIGIBLE_AMPLITUDE).sum())
    if len(pauli) ** 2 * max(support, 2000) > _MOST_PAIR_WORK:
        return None
    majoranas = decode(unpack_words(pauli.x, n), unpack_words(pauli.z, n), JORDAN_WIGNER)[0]
    masks, (first, second) = pack_words(majoranas), np.triu_indices(len(pauli))
    matchings = np.zeros(4 * plan.n_qubits + 1)
    matchings[::2] = np.cumprod(np.r_[1.0, 1 : len(matchings) - 1 : 2])
    ratios = np.ones(len(first))
    for block in plan.blocks:
        inside, size = masks & pack_words(np.isin(np.arange(2 * n) // 2, block)), 2 * len(block)
        degrees, common = count_bits(inside), count_bits(inside[first] & inside[second])
        alone = matchings[degrees] * matchings[size - degrees] / matchings[size]
        if not alone.all():
            raise FermiscopeError(
                f"A {plan.method} plan never shows the term {pauli._label(int(alone.argmin()))}."
            )
        left, right = degrees[first] - common, degrees[second] - common
        parts = matchings[[common, left, right, size - common - left - right]]
        ratios *= parts.prod(axis=0) / (matchings[size] * alone[first] * alone[second])
    seen = ratios > 0
    shared = _pair_terms(pauli.masks, pauli.coefficients.real, first[seen], second[seen], state)
    return max(float(ratios[seen] @ shared), 0.0)


def _pair_terms(
    words: Array, weights: Array, first: Array, second: Array, state: StateVector
) -> Array:
    """What each pair of commuting words, first ≤ second, adds to the variance of their sum."""
    vector = np.where(np.abs(state.amplitudes) > NEGLIGIBLE_AMPLITUDE, state.amplitudes, 0j)

    def means(masks: Array) -> Array:
        # A sum keeps its words in this order.
        keys = masks[:, 1] << np.uint64(32) | masks[:, 0]
        _, rows, inverse = np.unique(keys, return_index=True, return_inverse=True)
        distinct = PauliSum(state.n_modes, masks[rows], np.ones(len(rows)))
        return word_means(distinct, vector)[inverse]

    signs = POWERS_OF_I[PauliSum._product_phase(words[first], words[second]) % 4].real
    alone = means(words)
    covariances = signs * means(words[first] ^ words[second]) - alone[first] * alone[second]
    return (1 + (first != second)) * weights[first] * weights[second] * covariances
