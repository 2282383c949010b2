"""Problems from measurements, from point clouds, and at random."""

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._support.checks import (
    Array,
    finite_array,
    positive_number,
    require_switches,
    whole_number,
)
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import require_memory
from fermiscope._support.streams import resolve_seed
from fermiscope.sync._groups import checked_dimension, inner, nearest, random_elements
from fermiscope.sync._parts import label_parts
from fermiscope.sync._problem import Problem, checked_matrices, for_each_edge


def synchronization(
    edges: ArrayLike | Sequence[tuple[Hashable, Hashable]],
    measurements: ArrayLike,
    *,
    weights: ArrayLike = 1.0,
    group: str = "SO",
    poses: bool = False,
) -> Problem:
    """Recover rotations from measured relative ones: minimize Σ_e w_e ‖M_e − R_u R_vᵀ‖².

    Args:
        edges: pairs (u, v) of node names, all integers or all strings. They may repeat or be loops.
        measurements: M, an n × n matrix for each edge, or SciPy's Rotation. They need not be
            orthogonal.
        weights: w, one number or one for each edge.
        group: "SO" for rotations, or "O" to allow reflections too.
        poses: whether an edge (u, v) measures R_uᵀ R_v, as in robotics, in place of R_u R_vᵀ.

    Returns:
        The problem, for `solve`.

    Raises:
        FermiscopeError: if a weight is negative, or the edges and measurements do not match.
    """
    measured = checked_matrices("measurements", measurements)
    factors = for_each_edge("weights", weights, len(measured))
    if (factors < 0).any():
        edge = factors.argmin()
        raise FermiscopeError(f"weights cannot be negative, but entry {edge} is {factors[edge]}.")
    offsets = factors * ((np.linalg.svd(measured, compute_uv=False) - 1) ** 2).sum(axis=1)
    matrices = factors[:, None, None] * measured
    return Problem(edges, matrices, group=group, poses=poses, offsets=offsets)


def procrustes(clouds: ArrayLike, *, group: str = "SO", center: bool = True) -> Problem:
    """Align clouds of points with each other: minimize Σ_{u<v} ‖clouds[u] R_u − clouds[v] R_v‖².

    Args:
        clouds: an array of shape (clouds, points, n). Row k of each cloud is the same point.
        group: "SO" for rotations, or "O" to allow reflections too.
        center: first subtract each cloud's mean.

    Returns:
        The problem, for `solve`. Node v is cloud v.

    Raises:
        FermiscopeError: if there are fewer than two clouds, or too many for the memory.
    """
    points = finite_array("clouds", clouds, float)
    if points.ndim != 3 or len(points) < 2 or points.size == 0:
        raise FermiscopeError(
            "clouds must have shape (clouds, points, n), with at least two clouds, but it is "
            f"{points.shape}."
        )
    m, _, n = points.shape
    require_memory(m * m * (200 + 40 * n * n), f"Comparing {m:,} clouds", "Use fewer clouds.")
    require_switches(center=center)
    if center:
        points = points - points.mean(axis=1, keepdims=True)
    matrices, offsets = [], []
    for u in range(m - 1):
        matrices.append(points[u].T @ points[u + 1 :])
        misfit = points[u] @ nearest(matrices[-1]) - points[u + 1 :]
        offsets.append(inner(misfit, misfit))
    edges = np.column_stack(np.triu_indices(m, 1))
    return Problem(edges, np.concatenate(matrices), group=group, offsets=np.concatenate(offsets))


def random_synchronization(
    n_nodes: int,
    *,
    noise: float,
    dimension: int = 3,
    group: str = "SO",
    degree: int = 3,
    seed: int | None = None,
) -> tuple[Problem, Array]:
    """A test problem on a random connected regular graph, with M_uv = g_u g_vᵀ + noise · W_uv.

    The true rotations g are uniformly random, and the entries of W are standard normal.

    Args:
        n_nodes: the number of nodes.
        noise: the standard deviation of the noise on each entry.
        dimension: n, the size of each matrix.
        group: "SO" for rotations, or "O" to allow reflections too.
        degree: the number of edges at each node.
        seed: fixes the graph, g and W, which are then the same at every `noise`.

    Returns:
        (problem, g), where g has the shape (nodes, n, n).

    Raises:
        FermiscopeError: if `n_nodes` and `degree` are both odd.
    """
    m = whole_number("n_nodes", n_nodes, least=2)
    n = checked_dimension(dimension, group)
    degree = whole_number("degree", degree, least=min(2, m - 1), most=m - 1)
    noise = 0.0 if noise == 0 else positive_number("noise", noise)
    if m * degree % 2:
        raise FermiscopeError(
            f"No graph on {m} nodes has degree {degree} everywhere. Make one of the two even."
        )
    require_memory(m * degree * (200 + 40 * n * n), f"A graph on {m:,} nodes", "Use fewer nodes.")
    rng = np.random.default_rng(resolve_seed(seed))
    edges = _regular_graph(rng, m, degree)
    truth = random_elements(rng, m, n, group)
    exact = truth[edges[:, 0]] @ truth[edges[:, 1]].mT
    return synchronization(edges, exact + noise * rng.normal(size=exact.shape), group=group), truth


def _regular_graph(rng: np.random.Generator, m: int, degree: int) -> Array:
    """Shuffle a ring lattice by swapping the ends of pairs of edges, which keeps every degree."""
    edges = [(u, (u + step) % m) for step in range(1, degree // 2 + 1) for u in range(m)]
    edges += [(u, u + m // 2) for u in range(m // 2 * (degree % 2))]
    present = {frozenset(edge) for edge in edges}
    while True:
        for i, j, flip in rng.integers([len(edges), len(edges), 2], size=(10 * len(edges), 3)):
            (a, b), (c, d) = edges[i], edges[j][:: 1 - 2 * flip]
            new = {frozenset((a, d)), frozenset((c, b))}
            if len({a, b, c, d}) == 4 and present.isdisjoint(new):
                present ^= new | {frozenset((a, b)), frozenset((c, d))}
                edges[i], edges[j] = (a, d), (c, b)
        ends = np.unique(np.sort(edges), axis=0)
        if not label_parts(ends, m).any():
            return ends
