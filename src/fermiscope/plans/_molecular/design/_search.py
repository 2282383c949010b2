"""The search for rotations and shares. At each step the weights are the best for them.

Past a few orbitals, most steps are taken on one determinant with weights that are only nearly
solved for. They cost a small part of an exact step on a correlated proxy, which needs few after it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.progress import progress
from fermiscope.plans._molecular._determinant import DOUBT, Determinant
from fermiscope.plans._molecular.design._families import Dense, Layered
from fermiscope.plans._molecular.design._iteration import FACTORIZED_UP_TO, Iterated, solver
from fermiscope.plans._molecular.design._state import Hedged, Rotated
from fermiscope.plans._molecular.design._weights import EXACT, Constraints, Weights

_EXACT_STEPS_UP_TO, _EXACT_END_UP_TO = 8, 10
"""Orbitals, up to which the whole matrix is factorized in every step, and in the last."""
_IDLE = 0.1
"""A setting with less than this part of an equal share may be dropped."""


@dataclass(frozen=True, eq=False)
class Design:
    points: Array
    shares: Array
    solved: Weights
    is_exact: bool

    @property
    def gains(self) -> Array:
        """The variance of z_k / w_k, summed over the targets. The best shares make them equal."""
        return self.solved.variances.sum(0).clip(min=0) / self.shares**2

    @property
    def variance(self) -> float:
        return float(self.shares @ self.gains) if self.is_exact else math.inf


@dataclass(frozen=True, eq=False)
class Search:
    """Lowers the summed variance, in `state`, of two-body `tensors` over pairs of orbitals."""

    constraints: Constraints
    tensors: Array
    state: Hedged
    family: Dense | Layered
    least_share: float = 0.0

    def design(self, points: Array, shares: Array) -> Design:
        """With exact weights, if there are any."""
        return self._solved(points, shares, None)[0]

    def run(self, points: Array, mean_field: Determinant, effort: float = 1.0) -> Design:
        """The best design that is found from these points. `effort` scales the number of steps."""
        m, shares, state = self.constraints.m, np.full(len(points), 1 / len(points)), self.state
        rate = self.family.rate
        if m <= _EXACT_STEPS_UP_TO or state.seen is not None:
            steps = np.clip(80 * (2e9 / self._cost(len(points))) ** (1 / 3), 8, 80)
            return self._descended(points, shares, max(3, int(effort * steps)), rate, None)
        mean_field = state.proxy if isinstance(state.proxy, Determinant) else mean_field
        doubting = replace(self, state=Hedged(mean_field, max(state.hedge, DOUBT), state.mixed))
        steps = max(3, int(effort * np.clip(900 / m, 40, 100)))
        design = doubting._descended(points, shares, steps, rate, self.family.iterations)
        if not isinstance(state.proxy, Determinant):
            # In a mixed state, correlation matters less.
            effort /= 1 if state.hedge < 2 * DOUBT else 2
            steps = 1 + int(
                effort * min(30, 1500 / (len(state.proxy.up) * len(state.proxy.down)) ** 0.42)
            )
            design = self._descended(design.points, design.shares, steps + 1, rate / 2.5, 60)
        if m > _EXACT_END_UP_TO:
            design = self._solved(design.points, design.shares, design)[0]
        if not design.is_exact and m <= FACTORIZED_UP_TO:
            design = self.design(design.points, design.shares)
        return design

    def spans(self, points: Array, tensors: Array) -> bool:
        """Whether these tensors have exact weights. If a random one has, then all have."""
        constraints, ones = self.constraints, np.ones(len(points))
        unit = np.eye(constraints.features.shape[1])
        units, targets = (
            np.broadcast_to(unit, (len(ones), *unit.shape)),
            constraints.targets(tensors),
        )
        solved = solver(constraints, self.family.rotations(points), ones, units).solve(targets)
        return bool((solved.defects <= EXACT * np.abs(targets).max(1)).all())

    def _cost(self, n_settings: int) -> float:
        """About the floating-point operations of an exact step."""
        size, n_features = self.constraints.size, self.constraints.features.shape[1]
        outcomes = len(self.state.proxy.up) * len(self.state.proxy.down)
        return size**3 / 3 + n_settings * (size**2 * n_features + 600 * outcomes)

    def _solved(
        self, points: Array, shares: Array, earlier: Design | None, iterations: int | None = None
    ) -> tuple[Design, Rotated]:
        """Exactly, or roughly with some `iterations`. Those start from an `earlier` design."""
        rotations, targets = self.family.rotations(points), self.constraints.targets(self.tensors)
        start = None if earlier is None else earlier.solved.multipliers
        is_rough = iterations is not None or earlier is not None
        state = self.state.after(rotations, self.constraints.features, rough=is_rough)
        system = self.constraints, rotations, shares, state.covariances
        if iterations is not None:
            solved = Iterated(*system).approach(targets, iterations * (1 if earlier else 4), start)
        elif earlier is not None:
            solved = Iterated(*system).solve(targets, start)
        else:
            solved = solver(*system).solve(targets)
        is_exact = (solved.defects <= EXACT * np.abs(targets).max(1)).all()
        return Design(points, shares, solved, bool(is_exact)), state

    def _descended(
        self, points: Array, shares: Array, steps: int, rate: float, iterations: int | None
    ) -> Design:
        """Adam on the angles, and w ← w √gain on the shares. Earlier outcomes fix the rotations.

        With exact weights it returns the best design. With some `iterations` toward them it returns
        the last points and shares, whose weights are still to be solved for.
        """
        mean, square = np.zeros((2, *points.shape))
        best = design = None
        with progress("Designing", steps) as advance:
            for step in range(1, steps + 1):
                design, state = self._solved(
                    points, shares, design if iterations else None, iterations
                )
                if best is None or design.variance < best.variance:
                    best = design
                variance = float(shares @ design.gains)
                if not variance > 0 or (iterations is None and not design.is_exact):
                    break
                if self.state.seen is None:
                    slopes = self._slopes(design, state) / variance
                    mean, square = 0.8 * mean + 0.2 * slopes, 0.95 * square + 0.05 * slopes**2
                    move = mean / (1 - 0.8**step) / np.sqrt(square / (1 - 0.95**step) + 1e-12)
                    points = self.family.moved(points, -rate * (1 - (step - 1) / steps) * move)
                del state  # Its covariances are the largest array of a design.
                shares = shares * np.sqrt(design.gains / variance)
                shares = np.maximum(shares / shares.sum(), self.least_share)
                shares /= shares.sum()
                if iterations is None and self.state.seen is None and step == 2 * steps // 3:
                    kept = self._busy(points, shares, variance)
                    points, mean, square = points[kept], mean[kept], square[kept]
                    shares = shares[kept] / shares[kept].sum()
                advance(1)
        assert best is not None and design is not None
        return best if iterations is None else replace(design, points=points, shares=shares)

    def _slopes(self, design: Design, state: Rotated) -> Array:
        """Of the variance, for a unit share, so that idle settings too move to where they gain."""
        rotations, shares = self.family.rotations(design.points), design.shares[:, None, None]
        slopes = state.slopes(design.solved.weights) / shares
        slopes -= 2 * self.constraints.slopes(rotations, design.solved)
        return self.family.gradient(design.points, slopes / shares)

    def _busy(self, points: Array, shares: Array, variance: float) -> Array:
        """The settings to keep: idle ones go if that costs next to nothing, and no RDM element."""
        idle = np.argsort(shares)[
            : np.count_nonzero(shares < _IDLE / len(shares) + 2 * shares.min())
        ]
        probe = np.random.default_rng(0).normal(size=self.tensors[:1].shape)
        is_whole = self.spans(points, probe)
        for count in (len(idle), len(idle) // 2):
            kept = np.delete(np.arange(len(shares)), idle[:count])
            if 0 < len(kept) < len(shares) and (not is_whole or self.spans(points[kept], probe)):
                fewer = self.design(points[kept], shares[kept] / shares[kept].sum())
                if fewer.variance < 1.03 * variance:
                    return kept
        return np.arange(len(shares))
