"""The search for rotations and shares. At each step the weights are the best for them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.progress import progress
from fermiscope.plans._molecular._proxy import Proxy
from fermiscope.plans._molecular.design._weights import Constraints, Weights

EXACT = 1e-10
"""The largest defect of weights that count as unbiased."""
_RATE = 0.03
"""About the largest angle of a step, in radians."""
_IDLE = 0.1
"""A setting with less than this part of an equal share may be dropped."""
_RIDGE = 1e-3
"""Of the hedge. Some features are constant in the sector, and would make C_k singular."""


@dataclass(frozen=True, eq=False)
class Design:
    rotations: Array
    shares: Array
    solved: Weights

    @property
    def variance(self) -> float:
        return self.solved.variance if self.solved.defect < EXACT else math.inf


@dataclass(frozen=True, eq=False)
class Search:
    """The variance to lower is that of `proxy` with a share `hedge` of the mixed state.

    `seen[k]` holds earlier outcomes of setting k as (strings up, strings down). They correct the
    proxy, and tie the search to their rotations.
    """

    constraints: Constraints
    proxy: Proxy
    hedge: float
    seen: list[tuple[Array, Array]] | None = None

    def design(self, rotations: Array, shares: Array) -> Design:
        covariances = self._covariances(self.proxy.rotated(rotations))
        return Design(rotations, shares, self.constraints.solve(rotations, shares, covariances))

    def cost(self, n_settings: int) -> float:
        """About the floating-point operations of one step."""
        size, n_features = len(self.constraints.target), self.constraints.features.shape[1]
        outcomes = len(self.proxy.up) * len(self.proxy.down)
        return size**3 / 3 + n_settings * (size**2 * n_features + 600 * outcomes)

    def run(self, rotations: Array, least_share: float) -> Design:
        """Adam on the angles, and w ← w √gain on the shares. Larger problems take fewer steps."""
        steps = int(np.clip(80 * (2e9 / self.cost(len(rotations))) ** (1 / 3), 16, 80))
        shares = np.full(len(rotations), 1 / len(rotations))
        mean, square = np.zeros((2, *rotations.shape))
        best, rate = None, _RATE * min(1, 8 / rotations.shape[1])
        with progress("Designing", steps) as advance:
            for step in range(1, steps + 1):
                factors = self.proxy.rotated(rotations)
                solved = self.constraints.solve(rotations, shares, self._covariances(factors))
                design = Design(rotations, shares, solved)
                if best is None or design.variance < best.variance:
                    best = design
                if design.variance in (0, math.inf):
                    break
                shares = shares * np.sqrt(solved.gains / solved.variance)
                shares = np.maximum(shares / shares.sum(), least_share)
                shares /= shares.sum()
                if self.seen is None and step < steps:
                    slopes = self._slopes(design, factors)
                    mean, square = 0.8 * mean + 0.2 * slopes, 0.95 * square + 0.05 * slopes**2
                    move = mean / (1 - 0.8**step) / np.sqrt(square / (1 - 0.95**step) + 1e-12)
                    rotations = rotations @ _cayley(-rate * (1 - step / steps) * move)
                if self.seen is None and step == 2 * steps // 3:
                    kept = self._busy(rotations, shares, design.variance)
                    rotations, mean, square = rotations[kept], mean[kept], square[kept]
                    shares = shares[kept] / shares[kept].sum()
                advance(1)
        assert best is not None
        return best

    def _covariances(self, factors: tuple[Array, Array]) -> Array:
        features = self.constraints.features
        if self.seen is None:
            pure = self.proxy.covariances(factors, features)
        else:
            each = zip(*factors, self.seen, strict=True)
            pure = np.concatenate([self.proxy.covariance_of(_updated(*e), features) for e in each])
        mixed = self.proxy.mixed_covariance(features) + _RIDGE * np.eye(features.shape[1])
        return (1 - self.hedge) * pure + self.hedge * mixed

    def _slopes(self, design: Design, factors: tuple[Array, Array]) -> Array:
        """Of the variance, for a unit share, so that idle settings too move to where they gain.

        Angles are between the Hamiltonian's own orbitals, where the stiff ones stand apart.
        """
        rotations, shares = design.rotations, design.shares[:, None, None]
        own = np.zeros(rotations.shape)
        self.proxy.variances(
            factors, design.solved.weights @ self.constraints.features.T, slopes=own
        )
        slopes = (1 - self.hedge) * own / shares - 2 * self.constraints.slopes(
            rotations, design.solved
        )
        slopes = rotations.mT @ slopes @ rotations / (shares * design.variance)
        return slopes - slopes.mT

    def _busy(self, rotations: Array, shares: Array, variance: float) -> Array:
        """The settings to keep: the idle ones go if that costs next to nothing."""
        idle = np.argsort(shares)[
            : np.count_nonzero(shares < _IDLE / len(shares) + 2 * shares.min())
        ]
        for count in (len(idle), len(idle) // 2):
            kept = np.delete(np.arange(len(shares)), idle[:count])
            if 0 < len(kept) < len(shares):
                fewer = self.design(rotations[kept], shares[kept] / shares[kept].sum())
                if fewer.variance < 1.03 * variance:
                    return kept
        return np.arange(len(shares))


def starting_rotations(factorized: Array, count: int, rng: np.random.Generator) -> Array:
    """Those of the double factorization, and scattered copies to fill up.

    With little room for copies all are scattered a little, since their symmetry wastes settings.
    """
    exact, scatter = (factorized, 0.1) if 2 * len(factorized) <= count else (factorized[:0], 0.02)
    copies = factorized[np.arange(count - len(exact)) % len(factorized)]
    angles = scatter * rng.normal(size=copies.shape)
    return np.concatenate([exact, _cayley(angles - angles.mT) @ copies])


def _cayley(angles: Array) -> Array:
    identity = np.eye(angles.shape[-1])
    return np.linalg.solve(identity - angles / 2, identity + angles / 2)


def _updated(up: Array, down: Array, seen: tuple[Array, Array]) -> Array:
    """The frequencies of the outcomes, where the proxy counts as 200 more shots."""
    counts = 200 * np.abs(up @ down.T) ** 2
    np.add.at(counts, seen, 1)
    return counts[None] / counts.sum()
