"""The eigenvalues and eigenvectors of the 1-RDM, with errors from perturbation theory."""

from __future__ import annotations

import numpy as np

from fermiscope._estimate.statistics._compose import digest, linear, with_statistical, with_value
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._support.checks import Array


class NaturalOrbitals:
    def __init__(self, rdm: Estimate) -> None:
        # The orbitals are eigenvectors of the transpose of ⟨a†p aq⟩.
        values, vectors = np.linalg.eigh(rdm.value.T)
        self._values, vectors = values[::-1], vectors[:, ::-1]
        self._largest = np.abs(vectors).argmax(axis=0), np.arange(len(values))
        self._vectors = vectors = vectors * np.sign(vectors[self._largest]).conj()
        self._rotated = linear(lambda x: vectors.conj().T @ x @ vectors, rdm.T)
        self._variances = self._rotated.stderr**2
        self._gaps = self._values[:, None] - self._values

    def occupations(self) -> Estimate:
        """At second order, noise of variance v pushes levels a gap g apart by about v / g."""
        variances, gaps = self._variances, self._gaps
        push = 2 * (variances * gaps / (gaps**2 + variances + 1e-300)).sum(axis=1)
        levels = with_value(self._rotated[np.diag_indices(len(gaps))], self._values)
        return with_statistical(levels, ("push", digest(push)), push[:, None])

    def orbitals(self) -> Estimate:
        # Noise opens a gap of a few standard errors between equal levels, so only the rest counts.
        # Levels with no gap left mix freely.
        variances, vectors = self._variances, self._vectors
        distances = np.sqrt(np.maximum(self._gaps**2 - 9 * variances, variances) + 1e-300)
        signs = np.sign(np.subtract.outer(*[np.arange(len(vectors))] * 2))

        def moved(shifts: Array) -> Array:
            moves = vectors @ (shifts * signs / distances)
            turns = moves[:, *self._largest].imag / vectors[self._largest].real
            return moves - 1j * turns[:, None] * vectors

        return linear(moved, self._rotated, vectors)
