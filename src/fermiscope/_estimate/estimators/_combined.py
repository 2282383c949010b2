"""Answers that are a formula in the answers of several arms."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._estimate.estimators._estimator import Estimator
from fermiscope._estimate.statistics._compose import concatenate
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._support.errors import FermiscopeError
from fermiscope.operators._operator import Operator
from fermiscope.plans._core._plan import Plan

Question = Callable[[Estimator], Estimate]
"""One that is linear in the state."""
Formula = Callable[[Question], Estimate]
"""Puts a question to some arms, and makes one answer of theirs."""


class Combined(Estimator):
    def __init__(self, plan: Plan, formula: Formula, *, shots: int, mitigation: str) -> None:
        super().__init__(plan, shots=shots, mitigation=mitigation)
        self._formula = formula

    def expectations(self, operators: Sequence[Operator]) -> Estimate:
        return self._formula(lambda arm: arm.expectations(operators))

    def rdms(self, orders: Sequence[int]) -> list[Estimate]:
        if len(orders) == 1:
            return [self._formula(lambda arm: arm.rdms(orders)[0])]
        joined = self._formula(lambda arm: concatenate(arm.rdms(orders)))
        sizes = (math.comb(math.comb(self.plan.n_modes, k) + 1, 2) for k in orders)
        return [joined[a:b] for a, b in itertools.pairwise(np.cumsum([0, *sizes]))]

    def spin_free_rdm(self, k: int) -> Estimate:
        return self._formula(lambda arm: arm.spin_free_rdm(k))

    def covariance(self) -> Estimate:
        return self._formula(lambda arm: arm.covariance())

    def fidelity(self, target: object) -> Estimate:
        return self._formula(lambda arm: arm.fidelity(target))

    def overlaps(self, orbitals: ArrayLike) -> Estimate:
        return self._formula(lambda arm: arm.overlaps(orbitals))

    def median_of_means(self, operators: Sequence[Operator], parts: int) -> Estimate:
        return self._formula(lambda arm: arm.median_of_means(operators, parts))

    def bootstrap(self, operators: Sequence[Operator], resamples: int, seed: int) -> Estimate:
        return self._formula(lambda arm: arm.bootstrap(operators, resamples, seed))

    def purity(self, qubits: Iterable[int] | None) -> Estimate:
        raise _not_linear()

    def distilled(self, operator: object, qubits: Iterable[int] | None) -> Estimate:
        raise _not_linear()


def _not_linear() -> FermiscopeError:
    return FermiscopeError(
        "A function of ρ² is not linear in the state, so it cannot be combined from several arms. "
        "Take Pauli shadows with fs.run, and ask the Result of fs.estimate."
    )
