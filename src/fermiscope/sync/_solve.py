"""Every solver behind one function."""

from collections.abc import Callable

import numpy as np

from fermiscope._support.checks import Array, one_of, whole_number
from fermiscope._support.streams import resolve_seed
from fermiscope.sync._certificate import Certificate
from fermiscope.sync._groups import nearest
from fermiscope.sync._laplacian import Laplacian
from fermiscope.sync._parts import round_gram, solve_parts
from fermiscope.sync._problem import Problem, Solution, as_problem
from fermiscope.sync._relaxation import Relaxation
from fermiscope.sync._semidefinite import semidefinite
from fermiscope.sync._staircase import climb, round_randomly

Method = Callable[[Laplacian, np.random.Generator, int], tuple[Array, float]]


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
    solver = METHODS[one_of("method", method, METHODS)]
    trials = whole_number("trials", trials, least=1, most=10**7)
    rng = np.random.default_rng(resolve_seed(seed))

    def solve_part(laplacian: Laplacian, nodes: Array) -> tuple[Array, float]:
        point, bound = solver(laplacian, rng, trials)
        point = point @ point[0].T
        point[0] = np.eye(n)
        if solver is not _certified:
            bound = max(bound, Certificate(laplacian, point).bound)
        return point, bound

    return solve_parts(problem, solve_part, np.tile(np.eye(n), (m, 1, 1)))


def _certified(laplacian: Laplacian, rng: np.random.Generator, trials: int) -> tuple[Array, float]:
    return climb(laplacian, laplacian.spectral_start(), rng)


def _sdp(laplacian: Laplacian, rng: np.random.Generator, trials: int) -> tuple[Array, float]:
    result = semidefinite(problem := laplacian.problem)
    factor = result._factor().reshape(problem.n_nodes, problem.dimension, -1)
    point = round_randomly(laplacian, factor, trials, rng)
    return point, _cost_at(laplacian, result.objective_bound)


def _conv_sdp(laplacian: Laplacian, rng: np.random.Generator, trials: int) -> tuple[Array, float]:
    result = semidefinite(laplacian.problem, hull=True)
    return round_gram(laplacian.problem, result.gram), _cost_at(laplacian, result.objective_bound)


def _gram(laplacian: Laplacian, rng: np.random.Generator, trials: int) -> tuple[Array, float]:
    relaxation = Relaxation(laplacian.problem)
    return round_gram(laplacian.problem, relaxation.gram(relaxation.top_state())), 0.0


def _vertex(laplacian: Laplacian, rng: np.random.Generator, trials: int) -> tuple[Array, float]:
    relaxation = Relaxation(laplacian.problem)
    marginals = relaxation.marginals(relaxation.top_state(anchor=1.0))
    return nearest(marginals, laplacian.problem.group), 0.0


def _adiabatic(laplacian: Laplacian, rng: np.random.Generator, trials: int) -> tuple[Array, float]:
    relaxation = Relaxation(laplacian.problem)
    relaxation._checked_encoding()
    start, bound = _sdp(laplacian, rng, trials)
    return round_gram(laplacian.problem, relaxation.gram(relaxation.anneal(start))), bound


def _cost_at(laplacian: Laplacian, objective: float) -> float:
    return laplacian.diagonal.sum() - 2 * objective


METHODS: dict[str, Method] = {
    "certified": _certified,
    "sdp": _sdp,
    "conv-sdp": _conv_sdp,
    "quantum-gram": _gram,
    "quantum-vertex": _vertex,
    "adiabatic": _adiabatic,
}
