"""The weights of `_weights` by conjugate gradients, with no matrix of m⁴ rows.

The multipliers λ are a symmetric matrix X over pairs of orbitals. One product with the whole matrix
is Σ_k D_kᵀ F_k D_k, where F_k = w_k C_k⁻¹ (D_k X D_kᵀ) and D_k holds the densities of setting k. In
the eigenvectors of Σ_k w_k D_kᵀ D_k that product is nearly diagonal, which preconditions it.

The iteration is in single precision. Weights become exact by rounds that each solve for what is
still missing, which is found in double precision.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from fermiscope._support.checks import Array
from fermiscope.plans._molecular._integrals import pair_numbers
from fermiscope.plans._molecular.design._weights import (
    EXACT,
    Constraints,
    Factorized,
    Weights,
    variances_of,
)

FACTORIZED_UP_TO = 14
"""Orbitals. The whole matrix then has 5,565 rows."""
_TOLERANCE = 1e-4
_MOST_STEPS, _MOST_ROUNDS = 300, 12


def solver(
    constraints: Constraints, rotations: Array, shares: Array, covariances: Array
) -> Factorized | Iterated:
    """The one that gives exact weights sooner."""
    kind = Factorized if constraints.m <= FACTORIZED_UP_TO else Iterated
    return kind(constraints, rotations, shares, covariances)


class Iterated:
    """For the features :N_i N_j: alone."""

    def __init__(
        self, constraints: Constraints, rotations: Array, shares: Array, covariances: Array
    ) -> None:
        self._constraints, self._covariances = constraints, covariances
        self._densities = constraints.densities(rotations)
        inverses = np.empty(covariances.shape, np.float32)
        for inverse, covariance, share in zip(inverses, covariances, shares, strict=True):
            # Σ :N_i N_j: is constant. No target holds any of it, so it may have any variance.
            filled = covariance + covariance.diagonal().mean() / len(covariance)
            factor = lapack.dpotrf(filled.T, overwrite_a=True)[0]
            upper = share * lapack.dpotri(factor, overwrite_c=True)[0]
            np.add(upper, upper.T, out=inverse)
            np.fill_diagonal(inverse, upper.diagonal())
        self._system = _System(constraints, self._densities, shares, inverses)

    def approach(self, targets: Array, steps: int, start: Array | None = None) -> Weights:
        """Rough weights, after some steps from the multipliers `start`. They steer a search."""
        constraints, is_same = self._constraints, ~self._constraints.apart
        unit = constraints.targets(np.outer(is_same, is_same)[None] * 1.0)[0]
        amounts = targets @ (unit * (1 + np.not_equal(*constraints.entries))) / constraints.m**2
        starts = [None] * len(targets) if start is None else start
        each = zip(targets - np.outer(amounts, unit), starts, strict=True)
        found = (self._system.descend(target, steps, first) for target, first in each)
        weights, multipliers = map(np.array, zip(*found, strict=True))
        variances = variances_of(weights, self._covariances)
        weights += amounts[:, None, None] / weights.shape[1] * (1 - is_same / 2)
        return Weights(weights, multipliers, variances, np.full(len(targets), np.inf))

    def solve(self, targets: Array, start: Array | None = None) -> Weights:
        rough = self.approach(targets, _MOST_STEPS, start)
        each = zip(targets, rough.weights, strict=True)
        weights, defects = map(np.array, zip(*(self._completed(*one) for one in each), strict=True))
        return Weights(
            weights, rough.multipliers, variances_of(weights, self._covariances), defects
        )

    def _completed(self, target: Array, weights: Array) -> tuple[Array, float]:
        """What is missing is too small to add variance, so all settings bear it alike."""

        def missing(weights: Array) -> Array:
            return target - self._constraints.measured(self._densities, weights[None])[0]

        rest = missing(weights)
        for _ in range(_MOST_ROUNDS):
            if (defect := np.abs(rest).max()) <= EXACT / 10 * np.abs(target).max():
                break
            better = weights + defect * self._plain.descend(rest / defect, _MOST_STEPS)[0]
            if not np.abs(left := missing(better)).max() < defect / 2:
                break
            weights, rest = better, left
        return weights, float(np.abs(rest).max())

    @cached_property
    def _plain(self) -> _System:
        return _System(self._constraints, self._densities, np.ones(len(self._densities)), None)


class _System:
    """Σ_k A_k inverses[k] A_kᵀ. With no inverses, each is the inverse of the norm of its form."""

    def __init__(
        self, constraints: Constraints, densities: Array, shares: Array, inverses: Array | None
    ) -> None:
        m, (i, j), scales = constraints.m, constraints.pairs, np.sqrt(1.0 + constraints.apart)
        rows = (np.sqrt(shares)[:, None, None] * densities).reshape(-1, len(i))
        vectors = np.linalg.eigh(scales[:, None] * (rows.T @ rows) * scales)[1]
        self._constraints, self._inverses = constraints, inverses
        self._basis, self._back = scales[:, None] * vectors, vectors.T / scales
        turned = (densities.reshape(rows.shape) @ self._basis).reshape(densities.shape)
        self._turned = turned = turned.astype(np.float32)
        self._numbers, self._upper = pair_numbers(m), i * m + j
        self._twice = (1 + np.eye(m)).astype(np.float32)
        self._halves = 1 / self._twice[i, j]
        full = np.diag(self._halves)[None] if inverses is None else inverses
        squares, strengths = turned**2, full.diagonal(0, 1, 2)[:, self._numbers] * self._twice**2
        diagonal = squares.reshape(rows.shape).T @ (strengths @ squares).reshape(rows.shape)
        diagonal[np.diag_indices(len(i))] *= 2
        # The last eigenvector is the unit matrix. Its products are one-body terms, and differ.
        members = (np.eye(m)[i] + np.eye(m)[j]).astype(np.float32)
        diagonal[-1] = diagonal[:, -1] = (turned * (members.T @ full @ members @ turned)).sum(
            (0, 1)
        ) / m
        diagonal[-1, -1] /= 2
        self._diagonal = diagonal + 1e-6 * diagonal.mean()

    def descend(self, target: Array, steps: int, start: Array | None = None) -> tuple[Array, Array]:
        """(weights, multipliers) after at most this many steps."""
        entries, unit = self._constraints.entries, np.eye(len(self._basis))
        tensor = self._constraints.tensors(target[None])[0][0] / (1 + unit)
        size = np.abs(target).max() or 1.0
        rest = (self._basis.T @ tensor @ self._basis / size).astype(np.float32)
        enough, x = _TOLERANCE**2 * np.vdot(rest, rest / self._diagonal), np.zeros_like(rest)
        if start is not None:
            x += self._back @ self._constraints.tensors(start[None] / size)[0][0] @ self._back.T
        weights, product = self._times(x)
        rest -= product
        direction, before = np.zeros_like(rest), 1.0
        for _ in range(steps):
            scaled = rest / self._diagonal
            if (norm := np.vdot(rest, scaled)) <= enough:
                break
            direction, before = scaled + norm / before * direction, norm
            change, product = self._times(direction)
            if not (curvature := np.vdot(direction, product)) > 0:
                break
            x += norm / curvature * direction
            weights += norm / curvature * change
            rest -= norm / curvature * product
        multipliers = self._basis @ x @ self._basis.T / (1 + unit)
        return size * weights.astype(float), size * multipliers[entries]

    def _times(self, x: Array) -> tuple[Array, Array]:
        """(the weights of these multipliers, the tensor that those measure)."""
        turned, rows = self._turned, self._turned.reshape(-1, len(x))
        seen = ((rows @ x).reshape(turned.shape) @ turned.mT).reshape(len(turned), -1)
        seen = seen.take(self._upper, axis=1)
        if self._inverses is None:
            weights = seen * self._halves
        else:
            weights = (self._inverses @ seen[..., None])[..., 0]
        forms = weights.take(self._numbers, axis=1) * self._twice
        product = rows.T @ (forms @ turned).reshape(rows.shape)
        return weights, (product + product.T) / 2
