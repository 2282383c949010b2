"""Numbers that carry their uncertainty."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fermiscope._support.checks import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Estimate:
    """A number or an array, with the standard error of each entry.

    For a complex entry `stderr` is the root mean square of |error|, so it bounds both parts.
    """

    value: Any
    stderr: Any

    def __str__(self) -> str:
        if np.ndim(self.value):
            return f"<Estimate of shape {np.shape(self.value)}>"
        if not self.stderr:
            return f"{self.value:.12g} ± 0"
        digits = max(0, 1 - math.floor(math.log10(self.stderr)))
        return f"{self.value:.{digits}f} ± {self.stderr:.{digits}f}"


@dataclass(frozen=True, eq=False)
class Linearized:
    """Values, and what each of G independent groups of shots adds to their error.

    `residuals` has the shape of `value` and then G. The covariance of two entries is the sum over
    groups of the products of their residuals, so any smooth function of the values gets its error
    bar by the chain rule, correlations included.
    """

    value: Array
    residuals: Array

    def __getitem__(self, index: Any) -> Linearized:
        return Linearized(self.value[index], self.residuals[index])

    def __add__(self, other: Linearized) -> Linearized:
        return Linearized(self.value + other.value, self.residuals + other.residuals)

    def __sub__(self, other: Linearized) -> Linearized:
        return Linearized(self.value - other.value, self.residuals - other.residuals)

    def __mul__(self, other: Linearized | Array | complex) -> Linearized:
        """Entry by entry, with another estimate or with exact numbers."""
        if not isinstance(other, Linearized):
            return Linearized(self.value * other, self.residuals * np.asarray(other)[..., None])
        residuals = self.residuals * other.value[..., None]
        return Linearized(self.value * other.value, residuals + (other * self.value).residuals)

    @property
    def real(self) -> Linearized:
        return Linearized(self.value.real, self.residuals.real)

    @property
    def stderr(self) -> Array:
        parts = (self.residuals.real, self.residuals.imag)[: 1 + np.iscomplexobj(self.residuals)]
        return np.sqrt(sum(np.einsum("...g,...g->...", x, x, dtype=float) for x in parts))

    def mapped(self, matrix: csr_array) -> Linearized:
        """`matrix @ self`, for real values. The residuals stay in single precision."""
        residuals = matrix.real.astype(np.float32) @ self.residuals
        if np.iscomplexobj(matrix):
            residuals = residuals + 1j * (matrix.imag.astype(np.float32) @ self.residuals)
        return Linearized(matrix @ self.value, residuals)

    def estimate(self) -> Estimate:
        if np.ndim(self.value):
            return Estimate(self.value, self.stderr)
        return Estimate(self.value.item(), float(self.stderr))
