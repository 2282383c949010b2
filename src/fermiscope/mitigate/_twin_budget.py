"""How far the twin's step is trusted, and the biases that it may leave.

The mitigation puts measured values into these formulas, and the forecast expected ones.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

FASTER = 0.4
"""Correlations are taken to decay up to this much faster than the twin's signal."""
LONGEST_STEP = 4
"""Times that of a straight line, if all noise were amplified."""


def distance_of(dropped: float) -> float:
    """Of the twin from the circuit, given the sum of the squares of the angles that it drops."""
    return min(math.sqrt(dropped), 1)


def trust_in_step(distance: float, shift: complex, variance: float, seen: float = 0.0) -> float:
    """The share of the step to take. Near the twin, a whole one would be mostly shot noise.

    `shift` is what noise does to the twin's energy. `variance` is that of the extrapolation, and
    `seen` what stands out from that of its square.
    """
    expected = max(abs(0.5 * distance * shift) ** 2, seen)
    return expected / (expected + variance + 1e-300)


class Budget(NamedTuple):
    decay: float
    """−ln of the share of the signal that is left."""
    distance: float
    trust: float

    def biases(self, *, gap: Any, further: Any, shift: Any, correction: Any) -> list[Any]:
        """Independent ones, for numbers or arrays.

        `gap` is the circuit's from the twin, and `further` the whole extrapolation. `shift` and
        `correction` are what noise does to the twin and to the circuit.
        """
        decay, distance, trust = self
        unshared = 0.003 + 0.025 * distance + trust * decay * min(distance, 0.1)
        unshared = math.hypot(unshared, (1 - trust) * 0.3 * distance) / math.sqrt(2)
        # The next orders of the extrapolation, what the part of the step that is not taken would
        # have removed, and the noise that the two circuits do not share.
        return [
            (0.1 + decay) * trust * further,
            0.15 * decay**2 * trust * (gap + further),
            (1 - trust) * math.expm1(FASTER * decay) * gap,
            unshared * shift,
            unshared * correction,
        ]
