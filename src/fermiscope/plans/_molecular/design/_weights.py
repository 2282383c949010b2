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
from fermiscope.operators._molecular import MolecularHamiltonian

_NUMBERS_AT_ONCE = 2**22
_RIDGE = 1e-13


@dataclass(frozen=True, eq=False)
class Weights:
    """`weights[k]` is z_k. `gains[k]` is the variance of z_k / w_k, equal for all k at the best w.

    `defect` is the largest entry of h − Σ A_k z_k, relative to that of h.
    """

    variance: float
    weights: Array
    gains: Array
    multipliers: Array
    defect: float


class Constraints:
    """Σ A_k z_k = h, with one equation for each distinct entry (pq|rs).

    The features are :N_i N_j: for i ≤ j, where N sums the spins. If `resolved`, the products of
    opposite spins and of equal spins are features apart. The latter have fewer equations to meet,
    since a tensor that is symmetric in all four indices does nothing to electrons of one spin.
    """

    def __init__(
        self, hamiltonian: MolecularHamiltonian, particles: int, *, resolved: bool
    ) -> None:
        m = self.m = len(hamiltonian.one_body)
        self.pairs = p, q = np.triu_indices(m)
        self.entries = a, b = np.triu_indices(len(p))
        # With a fixed number of particles, a one-body term is a two-body term.
        spread = np.multiply.outer(hamiltonian.one_body, np.eye(m)) / (particles - 1)
        tensor = hamiltonian.two_body + spread + spread.transpose(2, 3, 0, 1)
        self.target = tensor[p[a], q[a], p[b], q[b]]
        self.apart = p != q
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
            self.target = np.concatenate([self.target, self.differences @ self.target])

    def solve(self, rotations: Array, shares: Array, covariances: Array) -> Weights:
        densities = self._densities(rotations)
        roots = np.linalg.inv(np.linalg.cholesky(covariances)) * np.sqrt(shares)[:, None, None]
        size = len(self.target)
        information = np.zeros((size, size), order="F")
        step = max(1, _NUMBERS_AT_ONCE // (size * roots.shape[1]))
        for start in range(0, len(roots), step):
            rows = self._rows(densities[start : start + step], roots[start : start + step])
            information = blas.dsyrk(1.0, rows.T, 1.0, information, overwrite_c=True)
        # Too few rotations leave the matrix singular, and the equations may still have a solution.
        information[np.diag_indices(size)] += _RIDGE * information.diagonal().max()
        factor = cho_factor(information, overwrite_a=True, check_finite=False)
        multipliers, weights, rest = np.zeros(size), np.zeros(roots.shape[:2]), self.target
        for _ in range(4):
            change = cho_solve(factor, rest, check_finite=False)
            multipliers += change
            weights += (roots.mT @ (roots @ self._overlaps(densities, change)[..., None]))[..., 0]
            rest = self.target - self._measured(densities, weights)
            if (defect := np.abs(rest).max() / (np.abs(self.target).max() or 1)) < 1e-13:
                break
        gains = np.einsum("kf,kfg,kg->k", weights, covariances, weights) / shares**2
        return Weights(float(self.target @ multipliers), weights, gains, multipliers, float(defect))

    def slopes(self, rotations: Array, solved: Weights) -> Array:
        """The derivative of λ · A_k z_k as rotation k becomes (1 + κ) times itself, by κ."""
        densities, (p, q) = self._densities(rotations), self.pairs
        tensors, forms = self._tensors(solved.multipliers), self._forms(solved.weights)
        pull = sum(form @ densities @ tensor for tensor, form in zip(tensors, forms, strict=True))
        upper = np.zeros((len(rotations), *(self.m,) * 3))
        upper[:, :, p, q] = pull
        return ((upper + upper.mT) @ rotations[..., None])[..., 0] @ rotations.mT

    def _densities(self, rotations: Array) -> Array:
        """[k, i, (p,q)] is the entry of the projector on the orbital that qubit i reads."""
        return np.ascontiguousarray(rotations[:, :, self.pairs[0]] * rotations[:, :, self.pairs[1]])

    def _rows(self, densities: Array, roots: Array) -> Array:
        """roots[k] A_kᵀ, stacked."""
        n_pairs, n_entries = len(self.apart), len(self.entries[0])
        plain = np.empty((len(roots), n_pairs, n_entries))
        _fill_products(densities, plain)
        rows = roots[:, :, :n_pairs] @ plain
        if self.differences is not None:
            equal = plain[:, self.apart].reshape(-1, n_entries) @ self.differences.T
            equal = roots[:, :, n_pairs:] @ equal.reshape(len(roots), self.apart.sum(), -1)
            rows = np.concatenate([rows, equal], axis=2)
        return rows.reshape(-1, len(self.target))

    def _forms(self, weights: Array) -> list[Array]:
        (p, q), n_pairs = self.pairs, len(self.apart)
        upper = np.zeros((1 if self.differences is None else 2, len(weights), self.m, self.m))
        upper[0][:, p, q] = weights[:, :n_pairs]
        if self.differences is not None:
            upper[1][:, p[self.apart], q[self.apart]] = weights[:, n_pairs:]
        return list(upper + upper.mT)

    def _tensors(self, multipliers: Array) -> list[Array]:
        first, second = np.split(multipliers, [len(self.entries[0])])
        parts = [first] if self.differences is None else [first, second @ self.differences]
        upper = np.zeros((len(parts), len(self.apart), len(self.apart)))
        upper[:, *self.entries] = parts
        return list(upper + upper.mT)

    def _overlaps(self, densities: Array, multipliers: Array) -> Array:
        """A_kᵀ λ."""
        tensors = self._tensors(multipliers)
        first, *second = ((densities @ tensor @ densities.mT)[:, *self.pairs] for tensor in tensors)
        return np.hstack([first, *(part[:, self.apart] for part in second)])

    def _measured(self, densities: Array, weights: Array) -> Array:
        """Σ A_k z_k."""
        first, *second = (
            np.tensordot(densities, form @ densities, ((0, 1), (0, 1)))[self.entries]
            for form in self._forms(weights)
        )
        return np.concatenate([first, *(self.differences @ part for part in second)])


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
