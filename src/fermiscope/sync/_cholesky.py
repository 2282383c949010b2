"""Sparse Cholesky factors of block matrices on a graph, by the multifrontal method.

SciPy has only a sparse LU. This one takes half the work, does it in LAPACK, knows its memory
beforehand, and stops at the first sign that a matrix is not positive definite.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse import csr_array, diags_array, sparray, triu
from scipy.sparse.linalg import spilu

from fermiscope._support.checks import Array

_ENTRY_COST, _CALL_COST = 30, 15_000
"""What it costs to pass a front's update to its parent, in products of blocks: for each block, and
for the calls from Python. A front is merged with its parent where the zeros cost less than that."""


@dataclass(eq=False, slots=True)
class _Front:
    pivots: list[int]
    boundary: set[int]
    """The later nodes that eliminating the pivots joins into a clique."""
    children: list["_Front"]


class Elimination:
    """An order in which to eliminate a graph's nodes, in groups that are dense matrices."""

    def __init__(self, adjacency: csr_array) -> None:
        by_degree = _minimum_degree_order(adjacency)
        fronts = _fronts(csr_array(triu(adjacency[by_degree][:, by_degree], 1)))
        pivots = np.concatenate([front.pivots for front in fronts])
        position = np.argsort(pivots)
        self.order = by_degree[pivots]
        self.sizes = np.array([len(front.pivots) for front in fronts])
        self.boundaries = [np.sort(position[list(front.boundary)]) for front in fronts]
        self.n_children = [len(front.children) for front in fronts]
        self._widths = self.sizes + np.array([len(front.boundary) for front in fronts], float)

    def flops(self, block: int) -> float:
        return float(block**3 * (self._widths**3 - (self._widths - self.sizes) ** 3).sum() / 3)

    def n_bytes(self, block: int) -> float:
        return float(8 * block**2 * (self.sizes @ self._widths + 3 * self._widths.max() ** 2))

    def factor(self, matrix: sparray) -> "Cholesky | None":
        """The factor of a symmetric matrix of blocks, or None if it is not positive definite."""
        n = matrix.shape[0] // len(self.order)
        order = (n * self.order[:, None] + np.arange(n)).ravel()
        permuted = csr_array(matrix)[order]
        rows = np.repeat(np.arange(len(order)), np.diff(permuted.indptr))
        columns = np.argsort(order)[permuted.indices]
        is_upper = rows <= columns
        rows, columns, values = rows[is_upper], columns[is_upper], permuted.data[is_upper]
        local = np.empty(len(order), int)
        panels, stop = [], 0
        updates: list[tuple[Array, Array]] = []
        for size, nodes, n_children in zip(
            (n * self.sizes).tolist(), self.boundaries, self.n_children, strict=True
        ):
            start, stop = stop, stop + size
            boundary = (n * nodes[:, None] + np.arange(n)).ravel()
            width = size + len(boundary)
            local[start:stop], local[boundary] = np.arange(size), np.arange(size, width)
            front = np.zeros((width, width))
            own = slice(*rows.searchsorted((start, stop)))
            front[rows[own] - start, local[columns[own]]] = values[own]
            for _ in range(n_children):
                indices, update = updates.pop()
                _add_upper(front, local[indices], update)
            # Transposed, the upper triangle is the lower one in Fortran's order.
            front = front.T
            head, failure = lapack.dpotrf(front[:size, :size], lower=1, overwrite_a=1, clean=0)
            if failure:
                return None
            tail = front[size:, :size]
            if len(boundary):
                tail = blas.dtrsm(1.0, head, tail, side=1, lower=1, trans_a=1)
                update = blas.dsyrk(-1.0, tail, beta=1.0, c=front[size:, size:], lower=1)
                updates.append((boundary, update.T))
            panels.append((slice(start, stop), boundary, head, tail))
        return Cholesky(order, panels)


@dataclass(frozen=True, eq=False)
class Cholesky:
    order: Array
    panels: list[tuple[slice, Array, Array, Array]]

    def solve(self, columns: Array) -> Array:
        x = columns[self.order]
        for own, boundary, head, tail in self.panels:
            x[own] = solved = blas.dtrsm(1.0, head, x[own], lower=1)
            x[boundary] = x.take(boundary, axis=0) - tail @ solved
        for own, boundary, head, tail in reversed(self.panels):
            rest = x[own] - tail.T @ x.take(boundary, axis=0)
            x[own] = blas.dtrsm(1.0, head, rest, lower=1, trans_a=1)
        solution = np.empty_like(x)
        solution[self.order] = x
        return solution


def _add_upper(front: Array, places: Array, update: Array) -> None:
    """front[places, places] += update, in strips that skip most of the lower triangle."""
    flat = front.reshape(-1)
    for first in range(0, len(places), 128):
        strip = slice(first, first + 128)
        targets = len(front) * places[strip, None] + places[first:]
        np.add.at(flat, targets.ravel(), update[strip, first:].ravel())


def _minimum_degree_order(adjacency: csr_array) -> Array:
    """SuperLU's ordering, which SciPy gives only with a factor: here one that drops everything."""
    pattern = csr_array((adjacency != 0).astype(float))
    dominant = (pattern + diags_array(np.full(pattern.shape[0], 1e3 * pattern.shape[0]))).tocsc()
    dominant.indices, dominant.indptr = (
        part.astype(np.intc) for part in (dominant.indices, dominant.indptr)
    )
    factor = spilu(
        dominant,
        drop_tol=1.0,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        panel_size=1,
        relax=1,
        options={"SymmetricMode": True},
    )
    return np.argsort(factor.perm_c)


def _fronts(later: csr_array) -> list[_Front]:
    """The tree of fronts, each right after its descendants. `later` lists later neighbors."""
    starts, neighbors = later.indptr.tolist(), later.indices.tolist()
    waiting: dict[int, list[_Front]] = {}
    for node in range(later.shape[0]):
        children = waiting.pop(node, [])
        boundary = set(neighbors[starts[node] : starts[node + 1]])
        for child in children:
            boundary |= child.boundary
        boundary.discard(node)
        width = len(boundary)
        pivots, apart = [node], []
        if len(children) > 1:
            children.sort(key=lambda child: -len(child.boundary))
        for child in children:
            whole, size, reach = width + len(pivots), len(child.pivots), len(child.boundary)
            waste = size * (whole - reach) * (whole + reach + size)
            if waste <= _ENTRY_COST * reach**2 + _CALL_COST:
                pivots += child.pivots
                apart += child.children
            else:
                apart.append(child)
        parent = min(boundary) if width else -1
        waiting.setdefault(parent, []).append(_Front(pivots, boundary, apart))
    ordered, stack = [], waiting[-1]
    while stack:
        ordered.append(stack.pop())
        stack += ordered[-1].children
    return ordered[::-1]
