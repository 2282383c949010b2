"""Every solver behind one function."""

import numpy as np
from threadpoolctl import threadpool_limits

from fermiscope._support.checks import Array, one_of, whole_number
from fermiscope._support.streams import resolve_seed
from fermiscope._support.tables import load
from fermiscope.sync._certificate import Certificate
from fermiscope.sync._laplacian import Laplacian
from fermiscope.sync._parts import solve_parts
from fermiscope.sync._problem import Problem, Solution, as_problem

METHODS = {
    "certified": "sync._staircase:certified",
    "sdp": "sync._methods:sdp",
    "conv-sdp": "sync._methods:conv_sdp",
    "quantum-gram": "sync._methods:gram",
    "quantum-vertex": "sync._methods:vertex",
    "adiabatic": "sync._methods:adiabatic",
}
_ONE_THREAD_UP_TO = 20_000
"""Nodes. On small blocks the idle BLAS threads of NumPy and SciPy fight, and triple the time."""


def solve(
    problem: Problem, *, method: str = "certified", trials: int = 1000, seed: int | None = 0
) -> Solution:
    """Find the rotations of least cost, and prove them optimal where that is possible.

    A disconnected graph is solved part by part, with a warning. "certified" is the solver for real
    sizes. The other methods return the rounding of a relaxation, unrefined:

    - "sdp": the O(n) semidefinite program, and the best of `trials` random roundings. It needs
      n × nodes ≤ 1,000;
    - "conv-sdp": that program with each block in the group's convex hull, rounded from its first
      block column. It takes up to 158 nodes for SO(3), and 79 for SO(4);
    - "quantum-gram", "quantum-vertex": the two roundings of the top state of a `Relaxation`, the
      second with anchor=1. They take up to 24 qubits;
    - "adiabatic": Gram rounding after an evolution for a time 1 from the result of "sdp", on up to
      24 qubits. If that reverses a node and raises the cost, the time doubles, up to 32.

    The limits hold for each connected part. Its matrices are first scaled to a mean size of 1, so
    that the time and the anchor do not depend on units.

    Args:
        problem: the graph and its matrices.
        method: one of the above. "sdp", "conv-sdp" and "adiabatic" need the extra `sdp`.
        trials: the number of random roundings of "sdp".
        seed: fixes the random roundings.

    Returns:
        The solution, with the first node of each connected part at the identity. Every method's
        result is put to the same test of optimality.

    Raises:
        FermiscopeError: if the problem is past the method's limit.

    Example:
        >>> import fermiscope as fs
        >>> problem, _ = fs.sync.random_synchronization(10, noise=0.1, seed=1)
        >>> solution = fs.sync.solve(problem)
        >>> solution.rotations.shape, bool(solution.certified)
        ((10, 3, 3), True)
    """
    m, n = as_problem(problem).n_nodes, problem.dimension
    solver = load(METHODS[one_of("method", method, METHODS)])
    trials = whole_number("trials", trials, least=1, most=10**7)
    rng = np.random.default_rng(resolve_seed(seed))

    def solve_part(laplacian: Laplacian, nodes: Array) -> tuple[Array, float]:
        point, bound = solver(laplacian, rng, trials)
        point = point @ point[0].T
        point[0] = np.eye(n)
        if method != "certified":
            bound = max(bound, Certificate(laplacian, point).bound)
        return point, bound

    is_small = method == "certified" and m <= _ONE_THREAD_UP_TO
    with threadpool_limits(1 if is_small else None, user_api="blas"):
        return solve_parts(problem, solve_part, np.tile(np.eye(n), (m, 1, 1)))
