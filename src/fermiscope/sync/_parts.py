"""Problems are solved one connected part at a time, and the parts joined into a solution."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fermiscope._support.checks import Array, read_only
from fermiscope._support.errors import warn
from fermiscope._support.limits import format_bytes
from fermiscope.sync._certificate import Certificate, allowed_gap
from fermiscope.sync._groups import nearest
from fermiscope.sync._laplacian import Laplacian
from fermiscope.sync._problem import Problem, Solution, as_problem

PartSolver = Callable[[Laplacian, Array], tuple[Array, float]]
"""From a part and the positions of its nodes, to a point and a lower bound on the part's cost."""


def certify(problem: Problem, rotations: ArrayLike) -> Solution:
    """Test whether rotations from any source are optimal, without changing them.

    Args:
        problem: the graph and its matrices.
        rotations: an array of shape (nodes, n, n), in the order of the problem's `nodes`.

    Returns:
        A solution with these rotations, their cost, a lower bound and `certified`.

    Raises:
        FermiscopeError: if the shape is wrong, or a matrix is not in the group.
    """
    point = as_problem(problem)._checked(rotations)

    def judge(laplacian: Laplacian, nodes: Array) -> tuple[Array, float]:
        return point[nodes], Certificate(laplacian, point[nodes]).bound

    return solve_parts(problem, judge, point.copy())


def solve_parts(problem: Problem, solver: PartSolver, point: Array) -> Solution:
    """Overwrite `point`, part by part. Nodes with no edge keep what it holds."""
    gap, certified = 0.0, True
    for nodes, scale, part in _parts(problem):
        laplacian = Laplacian(part)
        point[nodes], bound = solver(laplacian, nodes)
        cost = laplacian.cost(point[nodes])
        gap += scale * max(cost - bound, 0.0)
        if cost - bound > allowed_gap(laplacian, cost):
            certified = False
            if not laplacian.can_factor(problem.dimension):
                needed = format_bytes(laplacian.elimination.n_bytes(problem.dimension))
                warn(
                    f"A certificate for this graph needs {needed} of memory, more than this "
                    "machine can give. The rotations are returned without one."
                )
    residuals = read_only(problem._residuals(point))
    return Solution(
        problem,
        read_only(np.ascontiguousarray(problem._convert(point))),
        residuals=residuals,
        bound=max(float(residuals.sum() - gap), float(problem.offsets.sum())),
        certified=certified,
    )


def label_parts(ends: Array, n_nodes: int) -> Array:
    """The connected part of each node, counted from 0."""
    graph = coo_array((np.ones(len(ends)), tuple(ends.T)), (n_nodes, n_nodes))
    return connected_components(graph, directed=False)[1]


def first_in_part(problem: Problem) -> Array:
    """For each node, the first node of its part."""
    labels = label_parts(problem.ends[_couplings(problem)[0]], problem.n_nodes)
    return np.unique(labels, return_index=True)[1][labels]


def round_gram(problem: Problem, gram: Array) -> Array:
    """Block (v, w) stands for X_v X_wᵀ, so with X_w = I it is X_v. Here w is first in v's part."""
    m, n = problem.n_nodes, problem.dimension
    return nearest(gram.reshape(m, n, m, n)[np.arange(m), :, first_in_part(problem)], problem.group)


def _couplings(problem: Problem) -> tuple[Array, Array]:
    """(edges, matrices) without what only adds a constant, such as loops and zero matrices."""
    matrices = problem.matrices
    if (problem.group, problem.dimension) == ("SO", 2):
        # Rotations of the plane are orthogonal to reflections. Without those, bounds are tighter.
        matrices = (matrices + matrices[:, ::-1, ::-1] * [[1, -1], [-1, 1]]) / 2
    u, v = problem.ends.T
    return np.flatnonzero((u != v) & matrices.any(axis=(1, 2))), matrices


def _parts(problem: Problem) -> Iterator[tuple[Array, float, Problem]]:
    """(node positions, scale, problem divided by its scale) for each part that has an edge."""
    kept, matrices = _couplings(problem)
    labels = label_parts(problem.ends[kept], problem.n_nodes)
    if (count := labels.max() + 1) > 1:
        warn(
            f"The graph has {count:,} parts with no edge between them; the largest has "
            f"{np.bincount(labels).max():,} of the {problem.n_nodes:,} nodes. Each part is solved "
            "alone, so the rotations of different parts cannot be compared."
        )
    edge_labels = labels[problem.ends[kept, 0]]
    order = np.argsort(edge_labels, kind="stable")
    for edges in np.split(kept[order], np.flatnonzero(np.diff(edge_labels[order])) + 1):
        if len(edges):
            largest = np.abs(matrices[edges]).max()
            sizes = np.linalg.norm(matrices[edges] / largest, axis=(1, 2))
            scale = float(largest * sizes.mean() / np.sqrt(problem.dimension))
            part = Problem(problem.ends[edges], matrices[edges] / scale, group=problem.group)
            yield np.array(part.nodes), scale, part
