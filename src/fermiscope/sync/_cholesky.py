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
from fermiscope._support.kernels import kernel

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
        self.n_children = [len(front.children) for front in fronts]
        self._widths = self.sizes + np.array([len(front.boundary) for front in fronts], float)
        # Each front's pivots and then its boundary, one front after another.
        nodes = position[[node for f in fronts for node in (*f.pivots, *f.boundary)]]
        owners = np.repeat(np.arange(len(fronts)), self._widths.astype(int))
        self._nodes = np.sort(owners * len(position) + nodes) % len(position)

    def flops(self, block: int) -> float:
        return float(block**3 * (self._widths**3 - (self._widths - self.sizes) ** 3).sum() / 3)

    def n_bytes(self, block: int) -> float:
        return float(8 * block**2 * (self.sizes @ self._widths + 3 * self._widths.max() ** 2))

    def factor(self, matrix: sparray) -> "Cholesky | None":
        """The factor of a symmetric matrix of blocks, or None if it is not positive definite."""
        n = matrix.shape[0] // len(self.order)
        order = (n * self.order[:, None] + np.arange(n)).ravel()
        rows, sizes, widths = csr_array(matrix), n * self.sizes, n * self._widths.astype(np.int64)
        entries = order, np.argsort(order), rows.indptr.astype(int), rows.indices.astype(int)
        unknowns = (n * self._nodes[:, None] + np.arange(n)).ravel()
        panels, local, start, filled = np.empty(sizes @ widths), np.empty_like(order), 0, 0
        updates: list[tuple[Array, Array]] = []
        for size, width, n_children in zip(
            sizes.tolist(), widths.tolist(), self.n_children, strict=True
        ):
            own, front = unknowns[start : (start := start + width)], np.zeros((width, width))
            _assemble(*entries, rows.data, own, size, local, front)
            for _ in range(n_children):
                _add_update(*updates.pop(), local, front)
            # Transposed, the upper triangle is the lower one in Fortran's order.
            panel = panels[filled : (filled := filled + size * width)].reshape(size, width).T
            head, failure = lapack.dpotrf(front.T[:size, :size], lower=1, overwrite_a=1, clean=0)
            if failure:
                return None
            panel[:size] = head
            if width > size:
                tail = blas.dtrsm(1.0, head, front.T[size:, :size], side=1, lower=1, trans_a=1)
                update = blas.dsyrk(-1.0, tail, beta=1.0, c=front.T[size:, size:], lower=1)
                panel[size:] = tail
                updates.append((own[size:], update.T))
        return Cholesky(order, sizes, widths, unknowns, panels)


@dataclass(frozen=True, eq=False)
class Cholesky:
    """Front after front, `panels` holds sizes[f] rows of Lᵀ, in widths[f] of the `unknowns`."""

    order: Array
    sizes: Array
    widths: Array
    unknowns: Array
    panels: Array

    def solve(self, columns: Array) -> Array:
        x = np.ascontiguousarray(columns[self.order].T)
        _substitute(self.sizes, self.widths, self.unknowns, self.panels, x)
        solution = np.empty_like(columns)
        solution[self.order] = x.T
        return solution


@kernel
def _assemble(
    order: Array,
    position: Array,
    starts: Array,
    columns: Array,
    values: Array,
    unknowns: Array,
    size: int,
    local: Array,
    front: Array,
) -> None:
    """Note in `local` where the front has each unknown, and copy in the rows of its pivots."""
    for place in range(len(unknowns)):
        local[unknowns[place]] = place
    for place in range(size):
        row = order[unknowns[place]]
        for entry in range(starts[row], starts[row + 1]):
            column = position[columns[entry]]
            if column >= unknowns[place] and values[entry]:  # A stored zero may be on no edge.
                front[place, local[column]] += values[entry]


@kernel
def _add_update(unknowns: Array, update: Array, local: Array, front: Array) -> None:
    places = np.empty(len(unknowns), np.uint64)
    for i in range(len(places)):
        places[i] = local[unknowns[i]]
    for i in range(len(places)):
        target, source, later = front[places[i]], update[i, i:], places[i:]
        for j in range(len(later)):
            target[later[j]] += source[j]


@kernel
def _substitute(sizes: Array, widths: Array, unknowns: Array, panels: Array, x: Array) -> None:
    """Each row of x becomes L⁻¹ x on the way through the fronts, and L⁻ᵀ L⁻¹ x on the way back."""
    held, start, filled = np.empty_like(x), 0, 0
    for step in range(2 * len(sizes)):
        is_back = step >= len(sizes)
        front = 2 * len(sizes) - 1 - step if is_back else step
        size, width = sizes[front], widths[front]
        if is_back:
            start, filled = start - width, filled - size * width
        for k in range(len(x)):
            for place in range(width):
                held[k, place] = x[k, unknowns[start + place]]
        for turn in range(size):
            i = size - 1 - turn if is_back else turn
            at = filled + i * width
            pivot, row = panels[at + i], panels[at + i + 1 : at + width]
            for k in range(len(x)):
                value, later = held[k, i], held[k, i + 1 : width]
                for j in range(len(row) if is_back else 0):
                    value -= row[j] * later[j]
                held[k, i] = value = value / pivot
                for j in range(0 if is_back else len(row)):
                    later[j] -= value * row[j]
        for k in range(len(x)):
            for place in range(width):
                x[k, unknowns[start + place]] = held[k, place]
        if not is_back:
            start, filled = start + width, filled + size * width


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
