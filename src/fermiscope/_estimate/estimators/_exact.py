"""Answers that need no shots: those of a Gaussian state, a Clifford circuit or a mixed state."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from fermiscope._estimate.estimators._estimator import Estimator
from fermiscope._estimate.statistics._compose import exact
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._estimate.tallies._terms import EvenTerms
from fermiscope._support.bits import (
    indices_from_words,
    pack_words,
    unpack_words,
    words_from_indices,
)
from fermiscope._support.checks import Array
from fermiscope.circuits._circuit import Circuit
from fermiscope.circuits.rewrites._clifford import clifford_values
from fermiscope.gaussian._pfaffian import minor_pfaffians
from fermiscope.gaussian._state import GaussianState
from fermiscope.operators._encodings import JORDAN_WIGNER, encode
from fermiscope.operators._operator import Operator
from fermiscope.operators._rdms import ascending_tuples
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shares import uniform_means

_ELEMENTS_AT_ONCE = 2**14


class Exact(Estimator):
    """`monomials` gives ⟨Γ⟩ for packed masks of Majoranas."""

    def __init__(self, plan: Plan, monomials: Callable[[Array], Array]) -> None:
        super().__init__(plan, shots=0)
        self.monomials, self._last = monomials, (np.zeros(0), np.zeros(0))

    def expectations(self, operators: Sequence[Operator]) -> Estimate:
        sums = (operator.to_majorana() for operator in operators)
        return exact(np.array([s.coefficients @ self._recalled(s.masks) for s in sums], complex))

    def _recalled(self, masks: Array) -> Array:
        """Every round of an experiment asks for the same terms."""
        if not np.array_equal((last := self._last)[0], masks):
            self._last = last = masks, self.monomials(masks)
        return last[1]

    def covariance(self) -> Estimate:
        size = 2 * self.plan.n_modes
        return exact(self.monomials(words_from_indices(ascending_tuples(size, 2), size)))

    def rdms(self, orders: Sequence[int]) -> list[Estimate]:
        terms = EvenTerms(self.plan.n_modes, 2 * max(orders))
        values, found = self.monomials(terms.masks), []
        for tuples in (ascending_tuples(self.plan.n_modes, k) for k in orders):
            places = np.array(np.triu_indices(len(tuples)))
            chunks = np.array_split(places, 1 + places.shape[1] // _ELEMENTS_AT_ONCE, axis=1)
            expanded = (terms.numbering.expand_ladder(*tuples[chunk]) for chunk in chunks)
            means = [(values[keys] * 1j ** (powers & 3)).mean(axis=1) for keys, powers in expanded]
            found.append(exact(np.concatenate(means)))
        return found

    def median_of_means(self, operators: Sequence[Operator], parts: int) -> Estimate:
        return self.expectations(operators)

    def bootstrap(self, operators: Sequence[Operator], resamples: int, seed: int) -> Estimate:
        return self.expectations(operators)


class OfGaussian(Exact):
    def __init__(self, plan: Plan, state: GaussianState) -> None:
        def monomials(masks: Array) -> Array:
            degree = max(2, int(np.bitwise_count(masks).sum(axis=1).max(initial=0)))
            indices = indices_from_words(masks, 2 * plan.n_modes, degree)
            return minor_pfaffians(state.covariance, indices)

        super().__init__(plan, monomials)
        self._state = state

    def fidelity(self, target: object) -> Estimate:
        return exact(self._state.fidelity(target))


def of_clifford(plan: Plan, circuit: Circuit) -> Exact:
    def monomials(masks: Array) -> Array:
        x, z, signs = encode(unpack_words(masks, 2 * plan.n_modes), JORDAN_WIGNER)
        return signs * clifford_values(circuit, x, z)

    return Exact(plan, monomials)


def of_noise_alone(plan: Plan) -> Exact:
    """What endless noise leaves: all states equally likely, or those of the plan's sector.

    The sector counts where it is enforced, by post-selection or by symmetry adjustment.
    """
    is_enforced = plan.score is not None or plan.twirled
    kept = plan.sector._conserved(plan.n_modes) if plan.sector and is_enforced else []

    def monomials(masks: Array) -> Array:
        x, z, signs = encode(unpack_words(masks, 2 * plan.n_modes), JORDAN_WIGNER)
        return signs * ~x.any(axis=1) * uniform_means(pack_words(z), kept)

    return Exact(plan, monomials)


class Widest(Estimator):
    """Answers each question with how far its answers for any two states can lie apart."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan, shots=0)

    def expectations(self, operators: Sequence[Operator]) -> Estimate:
        sums = (operator.to_majorana() for operator in operators)
        return exact([2 * (np.abs(s.coefficients).sum() - abs(s.constant)) for s in sums])

    def covariance(self) -> Estimate:
        return exact(np.full(math.comb(2 * self.plan.n_modes, 2), 2.0))

    def rdms(self, orders: Sequence[int]) -> list[Estimate]:
        sizes = (math.comb(self.plan.n_modes, k) for k in orders)
        return [exact(np.ones(size * (size + 1) // 2)) for size in sizes]

    def spin_free_rdm(self, k: int) -> Estimate:
        return exact(np.full((self.plan.n_modes // 2,) * 2 * k, 2.0**k))

    def fidelity(self, target: object) -> Estimate:
        return exact(1.0)
