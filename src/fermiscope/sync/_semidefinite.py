"""The semidefinite relaxations, through CVXPY."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array

from fermiscope._support.checks import Array, read_only, require_switches
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.optional import require
from fermiscope.sync._groups import inner, nearest
from fermiscope.sync._pin import operator_matrices
from fermiscope.sync._problem import Problem, as_problem

_NEGLIGIBLE = 1e-6
_MAX_ROWS = 1000
_MAX_HULL_ENTRIES = 200_000


@dataclass(frozen=True, eq=False, repr=False)
class SemidefiniteResult:
    """The solution of a semidefinite relaxation.

    Attributes:
        gram: the optimal matrix, whose block (u, v) stands for R_u R_vᵀ.
        objective_bound: no rotations have a larger objective. It is rebuilt from the dual solution,
            so it holds even if the solver stopped early.
    """

    gram: Array
    objective_bound: float

    @property
    def rank(self) -> int:
        """The number of eigenvalues above 10⁻⁶ of the largest. An exact relaxation has rank n."""
        values = np.linalg.eigvalsh(self.gram)
        return int(np.count_nonzero(values > _NEGLIGIBLE * values[-1]))

    def _root(self) -> Array:
        """Symmetric, so that a seeded rounding does not depend on the signs of eigenvectors."""
        values, vectors = np.linalg.eigh(self.gram)
        return vectors * np.sqrt(values * (values > _NEGLIGIBLE * values[-1])) @ vectors.T

    def __repr__(self) -> str:
        return f"<SemidefiniteResult of rank {self.rank}: objective ≤ {self.objective_bound:.9g}>"


def semidefinite(problem: Problem, *, hull: bool = False) -> SemidefiniteResult:
    """Solve the relaxation max Σ_e ⟨C_e, M_uv⟩ over positive semidefinite M with M_vv = I.

    C are the problem's matrices, and block M_uv stands for R_u R_vᵀ. The solver is SCS, through
    CVXPY, which the extra `sdp` installs.

    Args:
        problem: the graph and its matrices.
        hull: also keep every M_uv in the convex hull of the group (Saunderson, Parrilo and
            Willsky). That adds nothing for O(n), and for SO(n) a matrix of 2^(n−1) rows for each
            pair of nodes.

    Returns:
        The matrix `gram`, its `rank`, and an `objective_bound`.

    Raises:
        FermiscopeError: if the problem is past the limits in `solve`, or SCS finds no solution.
    """
    m, n = as_problem(problem).n_nodes, problem.dimension
    require_switches(hull=hull)
    hull = hull and problem.group == "SO" and m > 1
    _check_size(m, n, hull)
    cvxpy = require("cvxpy", purpose="A semidefinite program", extra="sdp")
    scale = problem._strengths.mean() or 1.0
    weights = np.zeros((m, m, n, n))
    np.add.at(weights, tuple(problem.ends.T), problem.matrices / scale)

    gram = cvxpy.Variable((m * n, m * n), PSD=True)
    entries = cvxpy.vec(gram, order="C")
    places = np.arange((m * n) ** 2).reshape(m, n, m, n).swapaxes(1, 2)
    nodes, pairs, upper = np.arange(m), np.triu_indices(m, 1), np.triu_indices(n)
    diagonal = places[nodes, nodes][:, *upper].ravel()
    constraints = [entries[diagonal] == np.tile(np.eye(n)[upper], m)]
    if hull:
        # The hull is the set of tr(P_ij ρ) over density matrices ρ.
        operators = operator_matrices(n, "SO").reshape(n * n, -1)
        densities = [cvxpy.Variable((2 ** (n - 1),) * 2, PSD=True) for _ in pairs[0]]
        flat = cvxpy.vstack([cvxpy.vec(density, order="C") for density in densities])
        images = cvxpy.vec(flat @ coo_array(operators.T).tocsc(), order="C")
        constraints.append(entries[places[pairs].ravel()] == images)
        constraints.append(flat @ np.eye(2 ** (n - 1)).ravel() == 1)
    program = cvxpy.Problem(cvxpy.Maximize(_joined(weights).ravel() @ entries), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # A rough solution only loosens the bound.
        program.solve(solver="SCS", eps_abs=1e-12, eps_rel=1e-12, max_iters=10_000)
    if gram.value is None:
        raise FermiscopeError(
            f"SCS ended with the status {program.status}. Use the method certified."
        )

    # Split the weights in three, and bound the share of each: multipliers, hull and remainder.
    multipliers = np.zeros((m, n, n))
    multipliers[:, *upper] = constraints[0].dual_value.reshape(m, -1)
    weights[nodes, nodes] -= multipliers
    bound = np.einsum("vii->", multipliers)
    if hull:
        shares = constraints[1].dual_value.reshape(-1, n, n)
        weights[pairs] -= shares
        bound += inner(shares, nearest(shares, "SO")).sum()
    remainder = _joined(weights)
    bound += m * n * np.linalg.eigvalsh(remainder + remainder.T)[-1] / 2
    return SemidefiniteResult(read_only(gram.value), float(scale * bound))


def _check_size(m: int, n: int, hull: bool) -> None:
    if m * n > _MAX_ROWS:
        raise FermiscopeError(
            f"The semidefinite program for {m:,} nodes has {m * n:,} rows, and the limit is "
            f"{_MAX_ROWS:,}. The method certified solves the same relaxation at any size."
        )
    if hull and m * (m - 1) // 2 * 4 ** (n - 1) > _MAX_HULL_ENTRIES:
        raise FermiscopeError(
            f"The hull of SO({n}) takes a matrix of 2^{n - 1} rows for each pair of {m:,} nodes, "
            f"and the limit is {_MAX_HULL_ENTRIES:,} entries in all. Use the method certified."
        )


def _joined(blocks: Array) -> Array:
    m, _, n, _ = blocks.shape
    return blocks.swapaxes(1, 2).reshape(m * n, m * n)
