"""Means over one set of shots, with the residual of each group of shots."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fermiscope._estimate.statistics._compose import digest, with_independent
from fermiscope._estimate.statistics._graph import Source
from fermiscope._estimate.statistics._uncertain import Estimate, from_shifts
from fermiscope._support.checks import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Linearized:
    """Values, and what each of G independent groups of shots adds to their error.

    `residuals` has the shape of `value` and then G. The covariance of two entries is the sum over
    groups of the products of their residuals, so any smooth function of the values gets its error
    bar by the chain rule, correlations included.

    `unseen` is the most that terms which no shot saw can add to each value. Those need not cancel,
    so it adds up linearly. In quadrature with the rest, it keeps a 95 % interval valid.

    This is the form that kernels work on, within one question. Answers leave as an `Estimate`.
    """

    value: Array
    residuals: Array
    unseen: Any = 0.0

    def __getitem__(self, index: Any) -> Linearized:
        unseen = self.unseen[index] if np.ndim(self.unseen) else self.unseen
        return Linearized(self.value[index], self.residuals[index], unseen)

    @property
    def stderr(self) -> Array:
        parts = (self.residuals.real, self.residuals.imag)[: 1 + np.iscomplexobj(self.residuals)]
        scatter = sum(np.einsum("...g,...g->...", x, x, dtype=float) for x in parts)
        return np.sqrt(scatter + self.unseen**2)

    def mapped(self, matrix: csr_array) -> Linearized:
        """`matrix @ self`, for real values. The residuals stay in single precision."""
        residuals = matrix.real.astype(np.float32) @ self.residuals
        if np.iscomplexobj(matrix):
            residuals = residuals + 1j * (matrix.imag.astype(np.float32) @ self.residuals)
        unseen = abs(matrix) @ self.unseen if np.ndim(self.unseen) else 0.0
        return Linearized(matrix @ self.value, residuals, unseen)

    def estimate(self, batches: frozenset[int]) -> Estimate:
        """`batches` are the fingerprints of those whose shots were dealt into the groups."""
        found = from_shifts(self.value, {Source("groups", batches=batches): self.residuals})
        if np.any(self.unseen):
            name = "unseen", batches, digest(self.value)
            return with_independent(found, Source(name, "bound"), self.unseen)
        return found

    def __str__(self) -> str:
        return str(Estimate(self.value, self.stderr))
