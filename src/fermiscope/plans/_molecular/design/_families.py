"""The rotations that a search may choose from: any at all, or a few layers of Givens rotations.

Each family has a point for each setting. slopes[k,p,q] is always a derivative as rotation k is
followed by 1 + t a†p aq.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.plans._kinds._layers import layer_matrices, layer_product


@dataclass(frozen=True)
class Dense:
    """A point is the rotation itself. `rate` is about the largest angle of a step, in radians."""

    m: int
    iterations = 12
    """Toward the weights, in each step of a search that does not solve for them exactly."""

    @property
    def rate(self) -> float:
        return 0.03 * min(1, 8 / self.m) ** 0.5

    @property
    def n_gates(self) -> int:
        """The two-qubit gates of both spins."""
        return 2 * self.m * (self.m - 1)

    def start(self, factorized: Array, count: int, rng: np.random.Generator) -> Array:
        """Those of the double factorization, and scattered copies to fill up.

        With little room for copies all are scattered a little, as their symmetry wastes settings.
        """
        has_room = 2 * len(factorized) <= count
        exact, scatter = (factorized, 0.1) if has_room else (factorized[:0], 0.02)
        copies = factorized[np.arange(count - len(exact)) % len(factorized)]
        angles = scatter * rng.normal(size=copies.shape)
        return np.concatenate([exact, _cayley(angles - angles.mT) @ copies])

    def rotations(self, points: Array) -> Array:
        return points

    def gradient(self, points: Array, slopes: Array) -> Array:
        """By angles between the Hamiltonian's own orbitals, where the stiff ones stand apart."""
        turned = points.mT @ slopes @ points
        return turned - turned.mT

    def moved(self, points: Array, step: Array) -> Array:
        return points @ _cayley(step)


@dataclass(frozen=True)
class Layered:
    """points[k, layer, p] is the angle between the orbitals p and p + 1, or 0 for no gate.

    The layers take even and odd p in turn, like bricks, and each is two CZ gates deep.
    """

    m: int
    n_layers: int
    rate = 0.12
    iterations = 60

    @property
    def n_gates(self) -> int:
        return 2 * self.n_layers * (self.m - 1)

    def start(self, factorized: Array, count: int, rng: np.random.Generator) -> Array:
        """Many gates are nearly swaps, without which distant orbitals would hardly meet."""
        k, layer, p = np.ogrid[:count, : self.n_layers, : self.m - 1]
        shape = count, self.n_layers, self.m - 1
        swaps = rng.random(shape) < rng.uniform(0.3, 0.9, (count, 1, 1))
        return (np.pi / 2 * swaps + 0.4 * rng.normal(size=shape)) * ((k + layer + p) % 2 == 0)

    def rotations(self, points: Array) -> Array:
        return layer_product(points)

    def gradient(self, points: Array, slopes: Array) -> Array:
        gradient = np.empty(points.shape)
        for layer in reversed(range(self.n_layers)):
            gradient[:, layer] = slopes.diagonal(-1, 1, 2) - slopes.diagonal(1, 1, 2)
            turn = layer_matrices(points[:, layer])
            slopes = turn.mT @ slopes @ turn
        return gradient * (points != 0)

    def moved(self, points: Array, step: Array) -> Array:
        return points + step


def _cayley(angles: Array) -> Array:
    identity = np.eye(angles.shape[-1])
    return np.linalg.solve(identity - angles / 2, identity + angles / 2)
