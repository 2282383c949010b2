"""The cost of a connected problem as a sparse quadratic form, tr(Yᵀ L Y).

A point Y has shape (nodes, n, rank), and each of its blocks has orthonormal rows.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import bsr_array, coo_array, csr_array, diags_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.sparse.linalg import LinearOperator, cg

from fermiscope._support.checks import Array
from fermiscope._support.limits import memory_budget
from fermiscope.sync._cholesky import Elimination
from fermiscope.sync._groups import inner, nearest, row_products
from fermiscope.sync._problem import Problem

_FLOPS_FOR_AN_ENTRY = 100
"""The dense work that takes as long as one entry of L does, in a step of conjugate gradients."""


class Laplacian:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        m, n, ends = problem.n_nodes, problem.dimension, problem.ends
        left, right = problem._factors
        blocks = np.stack([left, -right], axis=1).reshape(-1, n, n)
        starts = 2 * np.arange(len(ends) + 1)
        incidence = bsr_array((blocks, ends.ravel(), starts), (n * len(ends), n * m))
        self.matrix = csr_array(incidence.T @ incidence)
        self.incidence = csr_array(incidence)
        one_way = coo_array((problem._strengths, tuple(ends.T)), (m, m))
        self.adjacency = csr_array(one_way + one_way.T)
        self.degrees = self.adjacency.sum(axis=1)
        self.diagonal = np.repeat(self.degrees, n)
        self.anchor = int(self.degrees.argmax())
        self.elimination = Elimination(self.adjacency)

    def cost(self, point: Array) -> float:
        misfit = self.incidence @ stacked(point)
        return float(np.vdot(misfit, misfit))

    def apply(self, point: Array) -> Array:
        """L Y, by way of the misfits, which keeps the digits of a small result."""
        return (self.incidence.T @ (self.incidence @ stacked(point))).reshape(point.shape)

    def multipliers(self, point: Array) -> tuple[Array, Array]:
        """The Lagrange multipliers Λ_v of the constraints, and half the gradient, (L − Λ) Y."""
        pull = self.apply(point)
        multipliers = symmetric(row_products(pull, point))
        return multipliers, pull - multipliers @ point

    def can_factor(self, block: int) -> bool:
        needed = self.elimination.n_bytes(block)
        return needed < 2**26 or needed < memory_budget()

    @cached_property
    def smooth(self) -> Callable[[Array], Array]:
        """Roughly the inverse of the graph's scalar Laplacian, on columns that sum to zero."""
        diagonal = self.degrees * (1 + 1e-14)
        diagonal[self.anchor] *= 2
        # The certificate's factor has n³ times the work of this one, so this one is nearly free.
        if self.can_factor(self.problem.dimension) and (
            factor := self.elimination.factor(diags_array(diagonal) - self.adjacency)
        ):
            return factor.solve
        return lambda columns: columns / diagonal[:, None]

    def spectral_start(self) -> Array:
        """The better of two steps of inverse iteration toward the n lowest eigenvectors of L.

        It starts from one node, which makes the first step the chordal estimate. On a long graph
        that fades with distance, as the eigenvectors do, and the second starts from a tree.
        """
        m, n = self.problem.n_nodes, self.problem.dimension
        shifted = self.matrix + diags_array(1e-12 * self.diagonal)
        vectors, points, factor = np.zeros((m, n, n)), [], None
        vectors[self.anchor] = np.eye(n)
        # Where elimination fills the matrix, as on random graphs, iteration tends to be fast.
        steps = self.elimination.flops(n) / (_FLOPS_FOR_AN_ENTRY * shifted.nnz)
        for step in range(2):
            if step and inner(vectors, vectors).min() < 1e-14:
                vectors = self._along_tree()
            target, is_solved = self.diagonal[:, None] * stacked(vectors), False
            if factor is None and (steps > 30 or not self.can_factor(n)):
                vectors, is_solved = self._iterate(shifted, target, int(np.clip(steps, 30, 200)))
            if not is_solved and self.can_factor(n):
                factor = factor or self.elimination.factor(shifted)
                vectors = factor.solve(target).reshape(m, n, n) if factor else vectors
            vectors = nearest(stacked(vectors).T).T.reshape(m, n, n)
            points.append(nearest(vectors, self.problem.group))
        return min(points, key=self.cost)

    def _along_tree(self) -> Array:
        """The point that fits a tree. It follows odometry, as parallel branches drift apart."""
        m, n = self.problem.n_nodes, self.problem.dimension
        lengths = self.adjacency.tocoo()
        lengths.data = np.abs(lengths.row - lengths.col) / np.maximum(lengths.data, 1e-100)
        _, parents = breadth_first_order(
            minimum_spanning_tree(lengths), self.anchor, directed=False
        )
        parents[self.anchor] = self.anchor
        node, i, j = np.indices((m, n, n)).reshape(3, -1)
        blocks = -self.matrix[n * node + i, n * parents[node] + j].reshape(m, n, n)
        blocks[self.anchor] = np.eye(n)
        point = nearest(blocks, self.problem.group)
        while (parents != self.anchor).any():
            point, parents = point @ point[parents], parents[parents]
        return point

    def _iterate(self, matrix: csr_array, target: Array, steps: int) -> tuple[Array, bool]:
        """(rough solution, whether every node's block of it is well above the error)."""
        n, jacobi = self.problem.dimension, 1 / np.repeat(self.diagonal, target.shape[1])
        operator = LinearOperator(
            (target.size,) * 2, lambda flat: (matrix @ flat.reshape(-1, n)).ravel(), dtype=float
        )
        flat, failure = cg(
            operator, target.ravel(), rtol=1e-6, maxiter=steps, M=diags_array(jacobi)
        )
        vectors = flat.reshape(-1, n, n)
        sizes = inner(vectors, vectors)
        return vectors, not failure and sizes.min() > 1e-9 * sizes.max()


def stacked(point: Array) -> Array:
    return point.reshape(-1, point.shape[-1])


def symmetric(matrices: Array) -> Array:
    return (matrices + matrices.mT) / 2
