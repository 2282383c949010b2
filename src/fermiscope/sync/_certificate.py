"""Lower bounds on the cost, from Lagrangian duality.

Let S = L − Λ for any symmetric block-diagonal Λ. Every feasible X costs tr Λ + tr(Xᵀ S X), and can
be turned so that one node, the anchor, is the identity. If S without the anchor is positive
definite, dropping all other constraints leaves a convex quadratic, whose minimum is a lower bound.
A Cholesky factor proves definiteness; an iterative eigenvalue could miss a direction.

Λ comes from the point under test, and is lowered by `shift` times each node's degree where needed.
The bound then misses an optimal point's cost only by the square of its gradient.
"""

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import bsr_array, csr_array, diags_array

from fermiscope._support.checks import Array
from fermiscope.sync._cholesky import Cholesky
from fermiscope.sync._groups import inner
from fermiscope.sync._laplacian import Laplacian, stacked

TOLERANCE = 1e-7
_ROUNDING = 1e-14
"""A margin for the error of a factorization, relative to the degrees."""


def allowed_gap(laplacian: Laplacian, cost: float) -> float:
    """The second term is a misfit of 1e-10 on each edge, for costs that are only rounding."""
    return TOLERANCE * cost + 1e-20 * laplacian.diagonal.sum()


class Certificate:
    """The best `bound` that the multipliers of one point give, at any rank."""

    def __init__(self, laplacian: Laplacian, point: Array) -> None:
        m, n, _ = point.shape
        self.laplacian, self.point = laplacian, point
        self.cost, self.bound = laplacian.cost(point), 0.0
        self._factor: Cholesky | None = None
        if self.is_tight or not laplacian.can_factor(n):
            return
        self._multipliers, _ = laplacian.multipliers(point)
        self._free = np.repeat(np.arange(m) != laplacian.anchor, n).astype(float)
        blocks = bsr_array((self._multipliers, np.arange(m), np.arange(m + 1)), (m * n, m * n))
        mask = diags_array(self._free)
        self._slack = mask @ (laplacian.matrix - csr_array(blocks)) @ mask
        self._search_shifts()

    @property
    def is_tight(self) -> bool:
        return self.cost - self.bound <= allowed_gap(self.laplacian, self.cost)

    def _search_shifts(self) -> None:
        if self._try(0.0):
            return
        # With several optima S is singular, and the gap that is allowed pays for a small shift.
        low = max(TOLERANCE * self.cost / self.laplacian.diagonal.sum() / 2, 2 * _ROUNDING)
        if self._try(low):
            return
        sizes = np.sqrt(inner(self._multipliers, self._multipliers)) / self.laplacian.degrees
        high = 2 * max(sizes.max(), low)  # S is definite here, because L is semidefinite.
        while high > 2 * low:
            middle = np.sqrt(low * high)
            low, high = (low, middle) if self._try(middle) else (middle, high)
        if self._factor is None:
            self._try(high)

    def _try(self, shift: float) -> bool:
        laplacian, n = self.laplacian, self.point.shape[1]
        added = laplacian.diagonal * np.where(self._free, shift - _ROUNDING, 1)
        factor = laplacian.elimination.factor(self._slack + diags_array(added))
        if factor is None:
            return False
        # The quadratic is expanded around the point itself, so that nothing large cancels.
        trial = self.point @ self.point[laplacian.anchor].T
        lowered = self._multipliers - shift * laplacian.degrees[:, None, None] * np.eye(n)
        value = laplacian.cost(trial) + inner(lowered, np.eye(n) - trial @ trial.mT).sum()
        gradient = self._free[:, None] * stacked(laplacian.apply(trial) - lowered @ trial)
        self.bound = max(self.bound, float(value - np.vdot(gradient, factor.solve(gradient))))
        self._factor = factor
        return True

    def escapes(self, count: int, rng: np.random.Generator) -> Array:
        """Up to `count` new columns for the point, along which the cost falls."""
        m, n, _ = self.point.shape
        if self._factor is None:
            return np.zeros((m, n, 0))
        weights = (self._free * self.laplacian.diagonal)[:, None]
        vectors = rng.normal(size=(m * n, min(count + 2, (m - 1) * n)))
        for _ in range(10):
            vectors, _ = np.linalg.qr(self._factor.solve(weights * vectors))
        values, mixing = eigh(vectors.T @ (self._slack @ vectors))
        chosen = np.flatnonzero(values < min(values[0] / 100, 0))[:count]
        return (vectors @ mixing[:, chosen]).reshape(m, n, len(chosen))
