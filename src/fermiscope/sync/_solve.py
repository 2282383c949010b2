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
    """Rotations for `problem`, with the first node of each connected part at the identity.

    "certified" is the solver for real sizes. The rest return a relaxation's rounding, unrefined:

    - "sdp": the O(n) semidefinite program, and the best of `trials` random roundings;
    - "conv-sdp": the one with each block in the group's hull, rounded from its first column;
    - "quantum-gram", "quantum-vertex": the two roundings of the quantum relaxation's top state;
    - "adiabatic": the Gram rounding after a quasi-adiabatic evolution from the result of "sdp".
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
