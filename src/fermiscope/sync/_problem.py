"""The problem that every solver takes, and the solution that each returns."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._support.checks import Array, finite_array, read_only, require_switches, set_fields
from fermiscope._support.errors import FermiscopeError
from fermiscope.sync._groups import (
    as_matrices,
    checked_dimension,
    checked_elements,
    inner,
    row_products,
)

_LARGEST_ENTRY = 1e150


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Problem:
    """A graph whose nodes each need a rotation R, to maximize Σ_e ⟨matrices[e], R_u R_vᵀ⟩.

    Edge e joins u and v, and ⟨A, B⟩ = tr AᵀB. That sum is the objective. It is the same task to
    minimize

        cost = Σ_e offsets[e] + 2 ‖matrices[e]‖_* − 2 ⟨matrices[e], R_u R_vᵀ⟩,

    where ‖·‖_* is the sum of the singular values. This is Σ_e w_e ‖M_e − R_u R_vᵀ‖² when
    matrices[e] is w_e times an orthogonal M_e.

    Args:
        edges: pairs (u, v) of node names, all integers or all strings. They may repeat or be loops.
        matrices: an n × n matrix for each edge, or SciPy's Rotation. For O(1), which is the Ising
            model, they may be plain numbers.
        group: "SO" for rotations, or "O" to allow reflections too.
        poses: whether an edge (u, v) measures R_uᵀ R_v, as in robotics, in place of R_u R_vᵀ.
        nodes: the names of the nodes, in the order that results will have. By default sorted.
        offsets: a constant that each edge adds to the cost.
        skipped: for a problem from a file, the number of unused records of each kind.

    Raises:
        FermiscopeError: if the edges and matrices do not match, or there are no edges.
    """

    ends: Array
    """For each edge, the positions of its two nodes in `nodes`."""
    matrices: Array
    nodes: tuple[Hashable, ...]
    group: str
    poses: bool
    offsets: Array
    skipped: Mapping[str, int]

    def __init__(
        self,
        edges: ArrayLike | Sequence[tuple[Hashable, Hashable]],
        matrices: ArrayLike,
        *,
        group: str = "SO",
        poses: bool = False,
        nodes: Sequence[Hashable] | None = None,
        offsets: ArrayLike = 0.0,
        skipped: Mapping[str, int] | None = None,
    ) -> None:
        require_switches(poses=poses)
        names, ends = _number_nodes(edges, nodes)
        blocks = checked_matrices("matrices", matrices)
        if len(blocks) != len(ends):
            raise FermiscopeError(
                f"Expected one matrix for each of {len(ends):,} edges, but got {len(blocks):,}."
            )
        checked_dimension(blocks.shape[1], group)
        set_fields(
            self,
            ends=read_only(ends),
            matrices=blocks,
            nodes=names,
            group=group,
            poses=bool(poses),
            offsets=for_each_edge("offsets", offsets, len(ends)),
            skipped=dict(skipped or {}),
        )

    @property
    def dimension(self) -> int:
        """n, the size of each rotation matrix."""
        return self.matrices.shape[1]

    @property
    def n_nodes(self) -> int:
        """The number of nodes."""
        return len(self.nodes)

    @property
    def n_edges(self) -> int:
        """The number of edges, with repeated ones and loops."""
        return len(self.ends)

    @property
    def edges(self) -> list[tuple[Hashable, Hashable]]:
        """The names (u, v) of the two nodes of each edge."""
        return [(self.nodes[u], self.nodes[v]) for u, v in self.ends.tolist()]

    def objective(self, rotations: ArrayLike) -> float:
        """The agreement Σ_e ⟨matrices[e], R_u R_vᵀ⟩ of some rotations, which `solve` maximizes.

        Args:
            rotations: an array of shape (nodes, n, n), in the order of the problem's `nodes`.

        Returns:
            That sum, with R_uᵀ R_v in a problem of poses.

        Raises:
            FermiscopeError: if the shape is wrong, or a matrix is not in the group.
        """
        return float(inner(self.matrices, self._relative(self._checked(rotations))).sum())

    def cost(self, rotations: ArrayLike) -> float:
        """The misfit of some rotations, which `solve` minimizes.

        Args:
            rotations: an array of shape (nodes, n, n), in the order of the problem's `nodes`.

        Returns:
            The cost, which is a constant minus twice the objective.

        Raises:
            FermiscopeError: if the shape is wrong, or a matrix is not in the group.
        """
        return float(self._residuals(self._checked(rotations)).sum())

    def __repr__(self) -> str:
        size = f"{self.n_nodes:,} nodes and {self.n_edges:,} edges"
        return f"<Problem over {self.group}({self.dimension}) with {size}>"

    # Solvers work on "points", whose edges always measure X_u X_vᵀ.

    def _convert(self, rotations: Array) -> Array:
        """Rotations to a point, or back."""
        return rotations.mT if self.poses else rotations

    def _checked(self, rotations: ArrayLike) -> Array:
        elements = checked_elements("rotations", rotations, self.group)
        if elements.shape != (shape := (self.n_nodes, self.dimension, self.dimension)):
            raise FermiscopeError(f"Expected rotations of shape {shape}, but got {elements.shape}.")
        return self._convert(elements)

    def _relative(self, point: Array) -> Array:
        return point[self.ends[:, 0]] @ point[self.ends[:, 1]].mT

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        """(A, B) with AᵀB = matrices[e]. An edge costs its offset plus ‖A X_u − B X_v‖².

        As a sum of squares, a small cost keeps its digits.
        """
        identity = np.eye(self.dimension)
        sizes = np.sqrt(inner(self.matrices, self.matrices) / self.dimension)[:, None, None]
        units = self.matrices / np.maximum(sizes, 1e-100)
        if np.abs(row_products(units, units) - identity).max() < 1e-14:
            return np.sqrt(sizes) * units.mT.copy(), np.sqrt(sizes) * identity
        left, values, right = np.linalg.svd(self.matrices)
        # The least singular values of a singular matrix, as from flat clouds, are rounding errors.
        roots = np.sqrt(values * (values > 1e-15 * values[:, :1]))[..., None]
        return roots * left.mT, roots * right

    @property
    def _strengths(self) -> Array:
        """The mean singular value of each edge's matrix."""
        return inner(self._factors[0], self._factors[0]) / self.dimension

    def _residuals(self, point: Array) -> Array:
        left, right = self._factors
        misfit = left @ point[self.ends[:, 0]] - right @ point[self.ends[:, 1]]
        return inner(misfit, misfit) + self.offsets


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A rotation for each node, and what is proved about them.

    Attributes:
        problem: the problem that they solve.
        rotations: an array of shape (nodes, n, n), in the order of `problem.nodes`.
        residuals: each edge's share of the cost, in the order of `problem.edges`.
        bound: no rotations cost less than this.
        certified: whether `cost − bound` is at most 10⁻⁷ of the cost, plus a misfit of about 10⁻¹⁰
            on each edge. Rotations that are not certified may still be optimal.
    """

    problem: Problem
    rotations: Array
    _: KW_ONLY
    residuals: Array
    bound: float
    certified: bool

    @property
    def cost(self) -> float:
        """The misfit of these rotations: the sum of `residuals`."""
        return float(self.residuals.sum())

    @property
    def objective(self) -> float:
        """The objective of these rotations, as in `Problem.objective`."""
        return self.problem.objective(self.rotations)

    @property
    def objective_bound(self) -> float:
        """No choice of matrices has a larger objective."""
        return self.objective + (self.cost - self.bound) / 2

    def by_node(self) -> dict[Hashable, Array]:
        """The rotations under the names of their nodes.

        Returns:
            A dictionary from each name to its n × n matrix.
        """
        return dict(zip(self.problem.nodes, self.rotations, strict=True))

    def __repr__(self) -> str:
        proof = "certified optimal" if self.certified else f"not certified, bound {self.bound:.9g}"
        return f"<Solution on {self.problem.n_nodes:,} nodes: cost {self.cost:.9g}, {proof}>"


def as_problem(value: object) -> Problem:
    if not isinstance(value, Problem):
        raise FermiscopeError(
            f"Expected a Problem, but received {type(value).__name__}. Read files with read_g2o."
        )
    return value


def checked_matrices(name: str, value: ArrayLike) -> Array:
    matrices = as_matrices(name, value)
    if matrices.ndim == 1:
        matrices = matrices.reshape(-1, 1, 1)
    if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2]:
        raise FermiscopeError(f"{name} must have shape (edges, n, n), but it is {matrices.shape}.")
    if (largest := np.abs(matrices).max(initial=0)) > _LARGEST_ENTRY:
        raise FermiscopeError(f"An entry of {name} is {largest:.3g}. Scale them to below 1e150.")
    return matrices


def for_each_edge(name: str, value: ArrayLike, n_edges: int) -> Array:
    numbers = finite_array(name, value, float)
    if numbers.shape not in ((), (n_edges,)):
        raise FermiscopeError(
            f"{name} must hold one number for each of {n_edges:,} edges, but its shape is "
            f"{numbers.shape}."
        )
    return np.broadcast_to(numbers, n_edges)


def _number_nodes(
    edges: Any, nodes: Sequence[Hashable] | None
) -> tuple[tuple[Hashable, ...], Array]:
    is_table = isinstance(edges, np.ndarray) and edges.shape[1:] == (2,) and edges.size > 0
    if is_table and nodes is None and edges.dtype.kind in "iu":
        ids, ends = np.unique(edges, return_inverse=True)
        return tuple(ids.tolist()), ends.reshape(-1, 2)
    try:
        pairs = edges.tolist() if isinstance(edges, np.ndarray) else edges
        names = [name for u, v in pairs for name in (u, v)]
        order = tuple(sorted(set(names)) if nodes is None else nodes)
        positions = {name: position for position, name in enumerate(order)}
    except (TypeError, ValueError) as error:
        raise FermiscopeError(
            f"edges must be pairs of node names, all integers or all strings ({error})."
        ) from error
    if not names:
        raise FermiscopeError("The graph has no edges, so there is nothing to solve.")
    if len(positions) < len(order):
        raise FermiscopeError("nodes names a node twice. Name each once.")
    try:
        return order, np.array([positions[name] for name in names]).reshape(-1, 2)
    except KeyError as error:
        raise FermiscopeError(f"An edge names the node {error}, which is not in nodes.") from error
