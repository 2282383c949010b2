"""Gaussian states, pure and mixed."""

from dataclasses import dataclass

import numpy as np

from fermiscope._support.checks import Array, finite_array, read_only, set_fields
from fermiscope._support.errors import FermiscopeError

_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False, repr=False)
class GaussianState:
    """The state with covariance[μ,ν] = ⟨Γ_(μ,ν)⟩ for μ < ν, whose higher moments are Pfaffians."""

    covariance: Array

    def __post_init__(self) -> None:
        matrix = finite_array("covariance", self.covariance, float)
        size = len(matrix) if matrix.ndim else 0
        if matrix.shape != (size, size) or size % 2 or size == 0:
            raise FermiscopeError(
                f"A covariance matrix of n modes has shape (2n, 2n), but this is {matrix.shape}."
            )
        if (defect := np.abs(matrix + matrix.T).max()) > _TOLERANCE:
            raise FermiscopeError(
                f"A covariance matrix is antisymmetric, but M + Mᵀ reaches {defect:.3g}."
            )
        if (excess := np.linalg.norm(matrix, 2) - 1) > _TOLERANCE:
            raise FermiscopeError(
                f"This covariance matrix is no state: a singular value exceeds 1 by {excess:.3g}."
            )
        set_fields(self, covariance=read_only((matrix - matrix.T) / 2))

    @property
    def n_modes(self) -> int:
        return len(self.covariance) // 2

    def __repr__(self) -> str:
        return f"<GaussianState on {self.n_modes} modes>"
