"""The questions that one set of shots can answer."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from fermiscope._estimate._estimator import Estimator
from fermiscope._estimate._uncertain import Estimate, Linearized
from fermiscope._support.checks import Array, whole_number
from fermiscope.gaussian import GaussianState
from fermiscope.operators._molecular import MolecularHamiltonian
from fermiscope.operators._operator import Operator, as_operator
from fermiscope.operators._rdms import full_tensor, require_rdm_memory
from fermiscope.plans._plan import Plan


class Result:
    """Shots, and a way to read them. Made by `estimate`; each question reads the shots anew."""

    def __init__(self, estimator: Estimator, raw: Callable[[], Result]) -> None:
        self._estimator, self._make_raw = estimator, raw

    @property
    def plan(self) -> Plan:
        return self._estimator.plan

    @property
    def shots(self) -> int:
        return self._estimator.data.shots

    @property
    def mitigation(self) -> str:
        return self._estimator.options.mitigation

    @cached_property
    def raw(self) -> Result:
        """The same shots with no mitigation."""
        if self.mitigation == "none":
            return self
        raw = self._make_raw()
        raw._estimator.share_work(self._estimator)
        return raw

    def expectation(self, operator: object) -> Estimate:
        """⟨operator⟩, which is a float if the operator is Hermitian and complex if not."""
        together = self.expectations([operator])
        return Estimate(together.value[0].item(), float(together.stderr[0]))

    def expectations(self, operators: Iterable[object]) -> Estimate:
        """An array of ⟨operator⟩, from one reading of the shots."""
        checked = [as_operator(operator, n_modes=self.plan.n_modes) for operator in operators]
        if not checked:
            return Estimate(np.zeros(0), np.zeros(0))
        values = self._estimator.expectations(checked)
        if all(map(_is_hermitian, checked)):
            values = Linearized(values.value.real, values.residuals.real)
        return values.estimate()

    def convergence(self, operator: object) -> list[tuple[int, Estimate]]:
        """(shots, ⟨operator⟩) from growing parts of the shots. The last part is the whole."""
        checked = as_operator(operator, n_modes=self.plan.n_modes)
        points = self._estimator.convergence(checked)
        if not _is_hermitian(checked):
            return points
        return [(shots, Estimate(point.value.real, point.stderr)) for shots, point in points]

    def rdm(self, k: int) -> Estimate:
        """D[p1…pk, q1…qk] = ⟨a†p1…a†pk a_qk…a_q1⟩, as a complex tensor over all modes."""
        n = self.plan.n_modes
        k = whole_number("k", k, least=1, most=4)
        require_rdm_memory(n, k)
        upper, size = self._estimator.rdm(k), math.comb(n, k)
        value, stderr = (hermitian(part, size) for part in (upper.value, upper.stderr))
        return Estimate(full_tensor(value, n, k), full_tensor(stderr, n, k, signed=False))

    def covariance(self) -> Estimate:
        """M[μ,ν] = ⟨Γ_(μ,ν)⟩ for μ < ν, antisymmetric."""
        upper, size = self._estimator.covariance(), 2 * self.plan.n_modes
        value, stderr = np.zeros((2, size, size))
        value[np.triu_indices(size, 1)], stderr[np.triu_indices(size, 1)] = (
            upper.value,
            upper.stderr,
        )
        return Estimate(value - value.T, stderr + stderr.T)

    def gaussian_state(self, *, pure: bool = False) -> GaussianState:
        """The Gaussian state whose covariance matrix is nearest to the estimated one."""
        return GaussianState.nearest(self.covariance().value, pure=pure)

    def natural_occupations(self) -> Estimate:
        """The eigenvalues of the 1-RDM, largest first.

        Noise pushes close eigenvalues apart, and `stderr` includes that push.
        """
        upper, n = self._estimator.rdm(1), self.plan.n_modes
        values, vectors = np.linalg.eigh(hermitian(upper.value, n))
        shifts = vectors.conj().T @ np.moveaxis(hermitian(upper.residuals, n), -1, 0) @ vectors
        variances = (np.abs(shifts) ** 2).sum(axis=0)
        gaps = values[:, None] - values
        push = 2 * (variances * gaps / (gaps**2 + variances + 1e-300)).sum(axis=1)
        return Estimate(values[::-1], np.sqrt(variances.diagonal() + push**2)[::-1])

    def damping(self) -> dict[str, Estimate]:
        """The factors that mitigation divides out of one- and two-body terms, by name."""
        return self._estimator.damping()

    def __repr__(self) -> str:
        return f"<Result of {self.shots:,} {self.plan.method} shots, mitigation {self.mitigation}>"


def hermitian(upper: Array, size: int) -> Array:
    """The matrix with this upper triangle. Further axes are kept."""
    rows, columns = np.triu_indices(size)
    matrix = np.empty((size, size, *upper.shape[1:]), upper.dtype)
    matrix[columns, rows], matrix[rows, columns] = upper.conj(), upper
    return matrix


def _is_hermitian(operator: Operator) -> bool:
    return isinstance(operator, MolecularHamiltonian) or operator.is_hermitian()
