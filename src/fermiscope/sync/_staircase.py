"""The certified solver: the Riemannian staircase of SE-Sync (Rosen, Carlone, Bandeira, Leonard)."""

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.progress import progress
from fermiscope.sync._certificate import Certificate, allowed_gap
from fermiscope.sync._groups import nearest
from fermiscope.sync._laplacian import Laplacian, stacked
from fermiscope.sync._refine import move_single_nodes, refine

_MAX_STAIRS = 8


def certified(laplacian: Laplacian, rng: np.random.Generator, trials: int) -> tuple[Array, float]:
    return climb(laplacian, laplacian.spectral_start(), rng)


def climb(laplacian: Laplacian, point: Array, rng: np.random.Generator) -> tuple[Array, float]:
    """(best point, bound). Where a local minimum fails its certificate, more columns give a way
    down, and in the end a solution of the semidefinite relaxation.
    """
    best = point = refine(laplacian, point)
    certificate = Certificate(laplacian, point)
    least, bound = certificate.cost, certificate.bound
    if certificate.is_tight:
        return best, bound
    with progress("Raising the rank", _MAX_STAIRS) as advance:
        for _ in range(_MAX_STAIRS):
            lifted = _lift(laplacian, point, certificate.escapes(max(point.shape[1], 2), rng))
            point = refine(laplacian, lifted, products=400)
            certificate = Certificate(laplacian, point)
            bound = max(bound, certificate.bound)
            rounded = _polish(laplacian, _principal_part(point, laplacian.problem.group))
            if (cost := laplacian.cost(rounded)) < least * (1 - 1e-12):
                best, least = rounded, cost
                bound = max(bound, Certificate(laplacian, best).bound)
            if least - bound <= allowed_gap(laplacian, least):
                return best, bound
            # The relaxation is solved well enough to show that it is not tight.
            if certificate.cost - bound <= 0.01 * (least - certificate.cost):
                break
            advance(1)
    for _ in range(int(np.clip(2000 // len(point), 1, 20))):
        rounded = _polish(laplacian, round_randomly(laplacian, point, 5, rng))
        if (cost := laplacian.cost(rounded)) < least:
            best, least = rounded, cost
    return best, bound


def round_randomly(
    laplacian: Laplacian, point: Array, trials: int, rng: np.random.Generator
) -> Array:
    """The best of `trials` projections of Y Z, for Gaussian Z (Bandeira, Kennedy and Singer)."""
    _, n, rank = point.shape
    group = laplacian.problem.group
    draws = (nearest(point @ rng.normal(size=(rank, n)), group) for _ in range(trials))
    return min(draws, key=laplacian.cost)


def _lift(laplacian: Laplacian, point: Array, escapes: Array) -> Array:
    if not escapes.size:
        return point
    best, least = point, laplacian.cost(point)
    for length in 4 * 0.5 ** np.arange(16) / np.abs(escapes).max():
        candidate = nearest(np.concatenate([point, length * escapes], axis=-1))
        if (cost := laplacian.cost(candidate)) < least:
            best, least = candidate, cost
        elif best is not point:
            break
    return best


def _principal_part(point: Array, group: str) -> Array:
    _, axes = np.linalg.eigh(stacked(point).T @ stacked(point))
    blocks = point @ axes[:, -point.shape[1] :]
    if np.linalg.det(blocks).sum() < 0:
        blocks[..., 0] *= -1
    return nearest(blocks, group)


def _polish(laplacian: Laplacian, point: Array) -> Array:
    return refine(laplacian, move_single_nodes(laplacian, point), products=400)
