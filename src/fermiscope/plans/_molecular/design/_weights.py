"""The unbiased weights of least variance for given rotations and shares of the shots.

Weights z_k on the features of setting k measure the two-body tensor A_k z_k. With shares w_k and
covariances C_k, the least variance under Σ A_k z_k = h is hᵀλ, where

    (Σ w_k A_k C_k⁻¹ A_kᵀ) λ = h  and  z_k = w_k C_k⁻¹ A_kᵀ λ.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import blas, cho_factor, cho_solve

from fermiscope._support.checks import Array
from fermiscope._support.kernels import kernel

EXACT = 1e-10
"""The largest defect of weights that count as unbiased."""
_NUMBERS_AT_ONCE = 2**22
_RIDGE = 1e-13


@dataclass(frozen=True, eq=False)
class Weights:
    """weights[o, k] is z_k for target o, and multipliers[o] is its λ.

    variances[o, k] is that of z_k in one shot, and defects[o] the largest entry of h − Σ A_k z_k.
    """

    weights: Array
    multipliers: Array
    variances: Array
    defects: Array


class Constraints:
    """Σ A_k z_k = h, with one equation for each distinct entry (pq|rs) over `m` orbitals.

    The features are :N_i N_j: for i ≤ j, where N sums the spins. If `resolved`, the products of
    opposite spins and of equal spins are features apart. The latter have fewer equations to meet,
    since a tensor that is symmetric in all four indices does nothing to electrons of one spin.
    Column f of `features` writes feature f in the products of `_products`.
    """

    def __init__(self, m: int, *, resolved: bool = False) -> None:
        self.m = m
        self.pairs = p, q = np.triu_indices(m)
        self.entries = a, b = np.triu_indices(len(p))
        self.apart, self.size = p != q, len(a)
        equal = np.vstack([np.diag(self.apart)] * 2 + [np.zeros((m * m, len(p)))])
        opposite = np.zeros_like(equal)
        for i, j in ((p, q), (q, p)):
            opposite[2 * len(p) + i * m + j, np.arange(len(p))] += 1
        self.features, self.differences = equal + opposite, None
        if resolved:
            self.features = np.hstack([opposite, equal[:, self.apart]])
            indices = np.sort([p[a], q[a], p[b], q[b]], axis=0)
            _, firsts, labels = np.unique(indices, axis=1, return_index=True, return_inverse=True)
            others = np.setdiff1d(np.arange(len(a)), firsts)
            identity = sparse.eye_array(len(a), format="csr")
            self.differences = identity[others] - identity[firsts[labels.ravel()[others]]]
            self.size += len(others)

    def targets(self, tensors: Array) -> Array:
        """h for each of a stack of matrices over pairs of orbitals."""
        return self._joined([tensors[:, *self.entries]] * (1 if self.differences is None else 2))

    def densities(self, rotations: Array) -> Array:
        """[k, i, (p,q)] is the entry of the projector on the orbital that qubit i reads."""
        return np.ascontiguousarray(rotations[:, :, self.pairs[0]] * rotations[:, :, self.pairs[1]])

    def overlaps(self, densities: Array, multipliers: Array) -> Array:
        """A_kᵀ λ, for each row λ of `multipliers`."""
        first, *second = (
            (_times(densities, tensors) @ densities.mT)[..., *self.pairs]
            for tensors in self.tensors(multipliers)
        )
        return np.concatenate([first, *(part[..., self.apart] for part in second)], axis=-1)

    def measured(self, densities: Array, weights: Array) -> Array:
        """Σ A_k z_k, for the z of each target."""
        rows = densities.reshape(-1, len(self.apart))
        return self._joined(
            [
                (rows.T @ (forms @ densities).reshape(-1, *rows.shape))[:, *self.entries]
                for forms in self.forms(weights)
            ]
        )

    def slopes(self, rotations: Array, solved: Weights) -> Array:
        """The derivative of Σ_o λ · A_k z_k as rotation k becomes (1 + κ) times itself, by κ."""
        densities, (p, q) = self.densities(rotations), self.pairs
        parts = zip(self.tensors(solved.multipliers), self.forms(solved.weights), strict=True)
        upper = np.zeros((len(rotations), *(self.m,) * 3))
        upper[:, :, p, q] = sum(
            (forms @ _times(densities, tensors)).sum(0) for tensors, forms in parts
        )
        return ((upper + upper.mT) @ rotations[..., None])[..., 0] @ rotations.mT

    def rows(self, densities: Array, roots: Array) -> Array:
        """roots[k] A_kᵀ, stacked."""
        n_pairs, n_entries = len(self.apart), len(self.entries[0])
        plain = np.empty((len(roots), n_pairs, n_entries))
        _fill_products(densities, plain)
        rows = roots[:, :, :n_pairs] @ plain
        if self.differences is not None:
            equal = plain[:, self.apart].reshape(-1, n_entries) @ self.differences.T
            equal = roots[:, :, n_pairs:] @ equal.reshape(len(roots), self.apart.sum(), -1)
            rows = np.concatenate([rows, equal], axis=2)
        return rows.reshape(-1, self.size)

    def forms(self, weights: Array) -> list[Array]:
        """Symmetric F with z · features = ½ Σ F[i,j] :N_i N_j:, for each kind of feature."""
        (p, q), n_pairs, count = self.pairs, len(self.apart), 1 if self.differences is None else 2
        upper = np.zeros((count, *weights.shape[:-1], self.m, self.m), weights.dtype)
        upper[0][..., p, q] = weights[..., :n_pairs]
        if self.differences is not None:
            upper[1][..., p[self.apart], q[self.apart]] = weights[..., n_pairs:]
        return list(upper + upper.mT)

    def tensors(self, multipliers: Array) -> list[Array]:
        """Symmetric Λ over pairs with λ · h = ½ Σ Λ[a,b] h[a,b], for each kind of feature."""
        first, second = np.split(multipliers, [len(self.entries[0])], axis=1)
        parts = [first] if self.differences is None else [first, second @ self.differences]
        upper = np.zeros((len(parts), len(first), *(len(self.apart),) * 2), first.dtype)
        upper[..., *self.entries] = parts
        return list(upper + upper.mT)

    def _joined(self, parts: list[Array]) -> Array:
        return np.hstack([parts[0], *(part @ self.differences.T for part in parts[1:])])  # type: ignore[union-attr]


class Factorized:
    """Solves by the Cholesky factor of the whole matrix, which has about m⁴/8 rows."""

    def __init__(
        self, constraints: Constraints, rotations: Array, shares: Array, covariances: Array
    ) -> None:
        self._constraints, size = constraints, constraints.size
        self._densities = densities = constraints.densities(rotations)
        self._covariances = covariances
        roots = np.linalg.inv(np.linalg.cholesky(covariances)) * np.sqrt(shares)[:, None, None]
        information = np.zeros((size, size), order="F")
        step = max(1, _NUMBERS_AT_ONCE // (size * roots.shape[1]))
        for start in range(0, len(roots), step):
            rows = constraints.rows(densities[start : start + step], roots[start : start + step])
            information = blas.dsyrk(1.0, rows.T, 1.0, information, overwrite_c=True)
        # Too few rotations leave the matrix singular, and the equations may still have a solution.
        information[np.diag_indices(size)] += _RIDGE * information.diagonal().max()
        self._roots = roots
        self._factor = cho_factor(information, overwrite_a=True, check_finite=False)

    def solve(self, targets: Array) -> Weights:
        parts = np.array_split(targets, 1 + len(targets) * self._densities.size // _NUMBERS_AT_ONCE)
        found = zip(*(self._solve(part) for part in parts if len(part)), strict=True)
        return Weights(*map(np.concatenate, found))

    def _solve(self, targets: Array) -> tuple[Array, ...]:
        constraints, densities, roots = self._constraints, self._densities, self._roots
        multipliers, rest = np.zeros(targets.shape), targets
        weights = np.zeros((len(targets), *roots.shape[:2]))
        for _ in range(4):
            change = cho_solve(self._factor, rest.T, check_finite=False).T
            multipliers += change
            overlaps = constraints.overlaps(densities, change).swapaxes(0, 1)
            weights += (overlaps @ roots.mT @ roots).swapaxes(0, 1)
            rest = targets - constraints.measured(densities, weights)
            if ((defects := np.abs(rest).max(1)) <= 1e-13 * np.abs(targets).max(1)).all():
                break
        return weights, multipliers, variances_of(weights, self._covariances), defects


def variances_of(weights: Array, covariances: Array) -> Array:
    """[o, k] is that of weights[o, k] in one shot of setting k."""
    return np.vecdot((weights.swapaxes(0, 1) @ covariances).swapaxes(0, 1), weights)


def _times(densities: Array, tensors: Array) -> Array:
    """densities[k] @ tensors[o], as one large product for each o."""
    return (densities.reshape(-1, densities.shape[2]) @ tensors).reshape(-1, *densities.shape)


@kernel
def _fill_products(densities: Array, products: Array) -> None:
    _, m, n_pairs = densities.shape
    for k in range(len(densities)):
        feature = 0
        for i in range(m):
            for j in range(i, m):
                left, right, start = densities[k, i], densities[k, j], 0
                for a in range(n_pairs):
                    row, x, y = products[k, feature, start:], left[a:], right[a:]
                    for b in range(n_pairs - a):
                        row[b] = x[0] * y[b] + y[0] * x[b]
                    start += n_pairs - a
                feature += 1
