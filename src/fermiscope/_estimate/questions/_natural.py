"""The eigenvalues and eigenvectors of the 1-RDM, with errors from perturbation theory."""

from __future__ import annotations

import numpy as np

from fermiscope._estimate.estimators._estimator import Estimator
from fermiscope._estimate.questions._packed import checked_order, measured, n_orbitals, spin_sum
from fermiscope._estimate.statistics._linearized import Estimate
from fermiscope._support.checks import Array, require_switches


class NaturalOrbitals:
    def __init__(self, estimator: Estimator, *, spin_summed: bool) -> None:
        require_switches(spin_summed=spin_summed)
        n = estimator.plan.n_modes
        size = n_orbitals(n, "A spin sum") if spin_summed else n
        (rdm,) = measured(estimator, [checked_order(1, n)])
        rows, columns = np.indices((size, size)).reshape(2, -1, 1)
        # The orbitals are eigenvectors of the transpose of ⟨a†p aq⟩.
        density = spin_sum(rdm, columns, rows) if spin_summed else rdm.at(columns, rows)
        values, vectors = np.linalg.eigh(density.value.reshape(size, size))
        self._values, vectors = values[::-1], vectors[:, ::-1]
        self._largest = np.abs(vectors).argmax(axis=0), np.arange(size)
        self._vectors = vectors * np.exp(-1j * np.angle(vectors[self._largest]))
        residuals = density.residuals.T.reshape(-1, size, size)
        self._shifts: Array = self._vectors.conj().T @ residuals @ self._vectors
        self._variances = (np.abs(self._shifts) ** 2).sum(axis=0)
        self._gaps = self._values[:, None] - self._values

    def occupations(self) -> Estimate:
        variances, gaps = self._variances, self._gaps
        push = 2 * (variances * gaps / (gaps**2 + variances + 1e-300)).sum(axis=1)
        return Estimate(self._values, np.sqrt(variances.diagonal() + push**2))

    def orbitals(self) -> Estimate:
        # Noise opens a gap of a few standard errors between equal levels, so only the rest counts.
        # Levels with no gap left mix freely.
        variances, vectors = self._variances, self._vectors
        distances = np.sqrt(np.maximum(self._gaps**2 - 9 * variances, variances) + 1e-300)
        signs = np.sign(np.subtract.outer(*[np.arange(len(vectors))] * 2))
        moves = vectors @ (self._shifts * signs / distances)
        turns = moves[:, *self._largest].imag / vectors[self._largest].real
        moves -= 1j * turns[:, None] * vectors
        return Estimate(vectors, np.sqrt((np.abs(moves) ** 2).sum(axis=0)))
