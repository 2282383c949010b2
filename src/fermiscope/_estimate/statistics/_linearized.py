"""Numbers that carry their uncertainty."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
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

    def __getitem__(self, index: Any) -> Estimate:
        """Some entries of an array, with their errors."""
        return Estimate(self.value[index], self.stderr[index])

    def __format__(self, spec: str) -> str:
        """`f"{energy:.3f}"` shows both numbers that way."""
        return f"{self.value:{spec}} ± {self.stderr:{spec.lstrip('+')}}" if spec else str(self)

    __iter__ = None  # Or `value, stderr = estimate` would unpack an array of two entries.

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

    `unseen` is the most that terms which no shot saw can add to each value. Those need not cancel,
    so it adds up linearly. In quadrature with the rest, it keeps a 95 % interval valid.
    """

    value: Array
    residuals: Array
    unseen: Any = 0.0

    def __getitem__(self, index: Any) -> Linearized:
        unseen = self.unseen[index] if np.ndim(self.unseen) else self.unseen
        return Linearized(self.value[index], self.residuals[index], unseen)

    def __add__(self, other: Linearized) -> Linearized:
        residuals = self.residuals + other.residuals
        return Linearized(self.value + other.value, residuals, self.unseen + other.unseen)

    def __sub__(self, other: Linearized) -> Linearized:
        residuals = self.residuals - other.residuals
        return Linearized(self.value - other.value, residuals, self.unseen + other.unseen)

    def __mul__(self, other: Linearized | Array | complex) -> Linearized:
        """Entry by entry, with another estimate or with exact numbers."""
        if not isinstance(other, Linearized):
            residuals = self.residuals * np.asarray(other)[..., None]
            unseen = self.unseen * abs(other) if np.any(self.unseen) else 0.0
            return Linearized(self.value * other, residuals, unseen)
        return replace(self * other.value + other * self.value, value=self.value * other.value)

    @property
    def real(self) -> Linearized:
        return Linearized(self.value.real, self.residuals.real, self.unseen)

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

    def estimate(self) -> Estimate:
        if np.ndim(self.value):
            return Estimate(self.value, self.stderr)
        return Estimate(self.value.item(), float(self.stderr))
