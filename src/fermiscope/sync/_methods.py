"""The relaxations as methods of `solve`: each gives a point and a bound for one connected part."""

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.sync._groups import inner, nearest
from fermiscope.sync._laplacian import Laplacian
from fermiscope.sync._parts import round_gram
from fermiscope.sync._relaxation import Relaxation
from fermiscope.sync._semidefinite import semidefinite
from fermiscope.sync._staircase import round_randomly


def sdp(laplacian: Laplacian, rng: np.random.Generator, trials: int) -> tuple[Array, float]:
    result = semidefinite(problem := laplacian.problem)
    factor = result._root().reshape(problem.n_nodes, problem.dimension, -1)
    point = round_randomly(laplacian, factor, trials, rng)
    return point, _cost_at(laplacian, result.objective_bound)


def conv_sdp(laplacian: Laplacian, rng: np.random.Generator, trials: int) -> tuple[Array, float]:
    result = semidefinite(laplacian.problem, hull=True)
    return round_gram(laplacian.problem, result.gram), _cost_at(laplacian, result.objective_bound)


def gram(laplacian: Laplacian, rng: np.random.Generator, trials: int) -> tuple[Array, float]:
    relaxation = Relaxation(laplacian.problem)
    return round_gram(laplacian.problem, relaxation.gram(relaxation.top_state())), 0.0


def vertex(laplacian: Laplacian, rng: np.random.Generator, trials: int) -> tuple[Array, float]:
    relaxation = Relaxation(laplacian.problem)
    marginals = relaxation.marginals(relaxation.top_state(anchor=1.0))
    return nearest(marginals, laplacian.problem.group), 0.0


def adiabatic(laplacian: Laplacian, rng: np.random.Generator, trials: int) -> tuple[Array, float]:
    relaxation = Relaxation(laplacian.problem)
    relaxation._checked_encoding()
    start, bound = sdp(laplacian, rng, trials)
    # Too fast an evolution can reverse a correlation, and so turn a node right around.
    for time in (1, 2, 4, 8, 16, 32):
        point = round_gram(laplacian.problem, relaxation.gram(relaxation.anneal(start, time=time)))
        is_reversed = inner(point, start @ start[0].T).min() < 0
        if not is_reversed or laplacian.cost(point) <= laplacian.cost(start):
            break
    return point, bound


def _cost_at(laplacian: Laplacian, objective: float) -> float:
    return laplacian.diagonal.sum() - 2 * objective
