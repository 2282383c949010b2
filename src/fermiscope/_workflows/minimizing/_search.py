"""A damped Newton descent on noisy energies, which knows nothing of circuits.

A step measures the centre x and n pairs x ± δ, along the axes of the curvature. Their energies give
the gradient. Their bits give much more: how alike any two moves change the state. Near a minimum
that is the whole matrix of curvatures, up to a factor that the energies supply (the natural
gradient). Soft axes then get wide moves, and stiff ones, which raise the variance, narrow moves.
The constants were chosen on LUCJ for H4 at 0.8 and 1.25 Å.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.streams import generator

CENTRES = 2
"""The first points of a step are all the centre, which every curvature needs."""

_JITTER = 0.035
"""It breaks the symmetries of the start, and keeps gates of angle 0 from being left out."""
_FIRST_WIDTH, _WIDEST, _LONGEST_STEP = 0.25, 0.5, 0.65
"""In radians."""
_RISE = 0.16
"""What a move should add to the energy, in standard deviations of one shot."""
_FEW_SHOTS = 1000
"""At a point. With more the moves narrow as the sixth root, which keeps their bias below noise."""
_RATE, _LAST_RATE, _MOMENTUM = 0.5, 0.35, 0.2
_BOLD, _CAUTIOUS = 0.6, 0.12
"""The energy that one axis is thought to have left to give, in error bars: at first and at last."""
_RENEWED = 0.25
"""The share of the curvatures that a step replaces."""
_UNBLURRED = 0.2
"""The share of the shot noise that is taken out of them. The rest damps axes that are uncertain."""
_RARE = 0.1
"""Added to the variance of a parity, so that one rare outcome does not count as a large change."""
_FIRST_SHOTS = 0.8
"""Of an even share of the budget."""
_AVERAGED = 0.3
"""The share of the steps, at the end, whose mean is the answer."""


class Measured(NamedTuple):
    """At the points of one step."""

    energies: Array
    errors: Array
    parities: Array
    """[point, setting, j] is the mean of some product of ±1, the same one at every point."""
    counts: Array
    """The shots of each of those settings, at one point."""
    shots: int
    """Of the whole step."""

    @property
    def centre(self) -> tuple[float, float]:
        """(the energy there, its standard error)."""
        error = np.linalg.norm(self.errors[:CENTRES]) / CENTRES
        return float(self.energies[:CENTRES].mean()), float(error)


class Search:
    def __init__(self, start: Array, shots: int, steps: int, least: int, seed: int) -> None:
        """`shots` is for all steps, and `least` is the fewest that one can take."""
        n = len(start)
        self.centre = start + generator(seed, "search").normal(0, _JITTER, n)
        self.left, self.steps, self.path = shots, steps, list[Array]()
        self._wanted = max(least, _FIRST_SHOTS * shots / steps)
        self._axes, self._curvatures = np.eye(n), np.zeros(n)
        self._widths, self._velocity = np.full(n, _FIRST_WIDTH), np.zeros(n)
        self._fit, self._trust, self._last = np.zeros(2), 1.0, (np.inf, 0.0)

    @property
    def answer(self) -> Array:
        return np.mean(self.path[-max(1, int(_AVERAGED * self.steps)) :], axis=0)

    def ask(self) -> tuple[Array, int]:
        """(the points of the next step, the shots for all of them)."""
        moves, taken = self._widths[:, None] * self._axes, len(self.path)
        even = self.left // (self.steps - taken)
        shots = even if taken >= (1 - _AVERAGED) * self.steps else min(even, int(self._wanted))
        return self.centre + np.vstack([np.zeros((CENTRES, len(moves))), moves, -moves]), shots

    def tell(self, found: Measured) -> None:
        """Move, given what was measured at the points of `ask`."""
        self.left -= found.shots
        errors, done = found.errors.clip(min=1e-150), len(self.path) / self.steps
        energy, error = found.centre
        ahead, behind = _sides(found.energies)
        slopes, variances = (ahead - behind) / 2, sum(_sides(errors**2)) / 4
        bends = ahead + behind - 2 * energy
        # All of this is in units of the moves.
        curvature = np.diag(self._curvatures * self._widths**2)
        seen = self._seen_curvature(found, bends, 2 * np.sqrt(variances + error**2))
        curvature += max(_RENEWED, 1 / (1 + len(self.path))) * (seen - curvature)
        values, turn = np.linalg.eigh(curvature / np.outer(self._widths, self._widths))
        values, typical = values.clip(min=0), float(np.median(errors))

        # A slope counts as far as it stands out from its error bar.
        damping = variances / self._widths**2 / (typical * _BOLD * (_CAUTIOUS / _BOLD) ** done)
        newton = np.linalg.solve((turn * values) @ turn.T + np.diag(damping), slopes / self._widths)
        if energy - self._last[0] > 5 * np.hypot(error, self._last[1]):  # The last step overshot.
            self._trust, self._velocity = self._trust / 2, 0 * self._velocity
        self._trust, self._last = min(1.0, 1.25 * self._trust), (energy, error)
        rate = self._trust * _RATE * (_LAST_RATE / _RATE) ** done
        self._velocity = _MOMENTUM * self._velocity - rate * newton @ self._axes
        self._velocity /= max(1.0, float(np.linalg.norm(self._velocity)) / _LONGEST_STEP)
        self.centre = self.centre + self._velocity
        self.path.append(self.centre)
        if (slopes**2 / variances).mean() < 2:  # The gradient is mostly noise.
            self._wanted *= 1.03

        # With fixed signs a resumed search asks for the same points on any computer.
        turn *= np.sign(np.sqrt(np.arange(2, len(turn) + 2)) @ turn)
        self._axes, self._curvatures, each = turn.T @ self._axes, values, found.shots / len(errors)
        widths = (values / (2 * _RISE * typical * np.sqrt(each)) + _WIDEST**-2) ** -0.5
        self._widths = widths * min(1.0, _FEW_SHOTS / each) ** (1 / 6)

    def _seen_curvature(self, found: Measured, bends: Array, doubts: Array) -> Array:
        """By this step alone. `bends` is its diagonal as the energies show it, ± `doubts`."""
        weights = found.counts[:, None] / (1 + _RARE - found.parities.mean(axis=0) ** 2)
        weights /= found.counts.sum()
        changes = np.subtract(*_sides(found.parities * np.sqrt(weights))).reshape(len(bends), -1)
        noise = ((1 - found.parities**2) * weights / found.counts[:, None]).sum(axis=(1, 2))
        overlaps = changes @ changes.T - _UNBLURRED * np.diag(sum(_sides(noise)))
        self._fit = 0.7 * self._fit + np.array([bends, overlaps.diagonal()]) @ overlaps.diagonal()
        seen = overlaps * abs(self._fit[0]) / (self._fit[1] + 1e-300)
        # A move may be steep and yet look the same both ways, as from a basis state.
        return seen + np.diag((bends - 2 * doubts - seen.diagonal()).clip(min=0))


def _sides(values: Array) -> list[Array]:
    """Those of the points x + δ, and those of x − δ."""
    return np.split(values[CENTRES:], 2)
