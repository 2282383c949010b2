"""The variance and the systematic error of an energy after a gate mitigation.

A fault is a Pauli error. Most flip a bit, and post-selection drops those shots unless another flip
undoes it. A fault in a shot that is kept wipes out a part of the signal, which is smaller the more
qubits there are. The state that is measured is the proxy, mixed with pure noise to that degree.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._workflows.forecasting._hardware import Load
from fermiscope._workflows.forecasting._scatter import Proxy, Scatter
from fermiscope.mitigate._fits._numbers import polynomial_weights
from fermiscope.mitigate._mitigation import Design
from fermiscope.mitigate._signal import LEAST_SIGNAL
from fermiscope.mitigate._twin_budget import (
    FASTER,
    LONGEST_STEP,
    Budget,
    distance_of,
    trust_in_step,
)
from fermiscope.plans._core._arm import Arm
from fermiscope.plans._readout import kept_counts

FORECAST = ("auto", "twin", "zne", "none")
"""The gate mitigations that have a formula here."""

_FLIPS = 0.7
"""The share of the faults that change a number of particles."""
_BITS = 2.0
"""How many bits are flipped in the end by one fault, on average."""
_REACH = 4.5
"""The qubits whose signal one fault wipes out, in a shallow circuit."""
_MOST_DAMAGE = 0.65
_FEWEST_KEPT = 1e-30
_STRAIGHT = ("linear", "exponential")


class Outlook(NamedTuple):
    variance: float
    """The squared standard error times all shots."""
    systematic: float
    kept: float
    """The share of the shots of the unfolded circuit that post-selection keeps."""
    signal: float
    """The share of its signal that is left in those."""

    def error(self, shots: float) -> float:
        return math.sqrt(self.variance / shots + self.systematic**2)


class _Noisy(NamedTuple):
    variance: float
    kept: float
    signal: float


def outlook(
    design: Design, shared: Sequence[Arm], load: Load, scatter: Scatter, proxy: Proxy, shots: float
) -> Outlook:
    """`shared` are the design's arms with the shots of one round, and then any calibration.

    The twin's step, and so its variance, depends on the `shots` of the whole experiment.
    """
    total = sum(arm.plan.shots for arm in shared)
    arms = [_noisy(arm, load, scatter, proxy.doubt, total) for arm in shared[: len(design.arms)]]
    first, signals = arms[0], np.array([arm.signal for arm in arms]).clip(min=1e-9)
    size, decay = proxy.size(shared[0].plan), -math.log(signals[0])
    shift = (1 - first.signal) * proxy.signal(shared[0].plan)
    if design.mitigation == "none":
        factors, systematic = np.ones(1), shift
    elif first.signal < LEAST_SIGNAL:
        factors, systematic = 1 / signals, size
    elif design.mitigation == "twin":
        gap, dropped = proxy.doubt * size, design.facts["dropped"]
        factors, systematic = _twin(arms, shared[2].scale, dropped, shift, gap, shots)
    else:
        scales, is_straight = design.facts["reached"], design.facts["fit"] in _STRAIGHT
        factors = polynomial_weights(np.array(scales), 1 if is_straight else len(scales) - 1)
        factors = factors / signals ** (design.facts["fit"] in ("auto", "exponential"))
        systematic = math.hypot(0.1, 0.3 * decay) * shift
        systematic = size if signals[-1] / signals[0] < LEAST_SIGNAL else systematic
    variance = factors**2 @ [arm.variance for arm in arms]
    if design.mitigation != "twin":  # There an error of the calibration is the twin's too.
        for calibration in shared[len(arms) :]:
            variance += scatter.misread.sum() * total / calibration.plan.shots
    return Outlook(float(variance), float(systematic), first.kept, first.signal)


def _twin(
    arms: Sequence[_Noisy], scale: float, dropped: float, shift: float, gap: float, shots: float
) -> tuple[Array, float]:
    """(the factor of each arm, the systematic error), by the formulas of `mitigate.Twin`.

    `shift` is what noise does to the twin's energy, and `gap` the circuit's distance from that.
    """
    signals = np.array([arm.signal for arm in arms]).clip(min=1e-9)
    near, far, plain = signals[0], signals[2], 1 / (scale - 1)
    decay, distance, drop = -math.log(near), distance_of(dropped), near**FASTER - far**FASTER
    step = min((1 - near**FASTER) / drop, LONGEST_STEP * plain) if drop > 1e-9 else plain
    scatter = step**2 * (signals**-2.0 @ [arm.variance for arm in arms]) / shots
    trust = trust_in_step(distance, shift, scatter) * (far >= LEAST_SIGNAL)
    biases = Budget(decay, distance, trust).biases(
        gap=gap, further=0.3 * decay * gap, shift=shift, correction=shift
    )
    step *= trust
    return np.array([1 + step, 1 + step, step, step]) / signals, math.hypot(*biases)


def _noisy(arm: Arm, load: Load, scatter: Scatter, doubt: float, total: int) -> _Noisy:
    plan, shares = arm.plan, arm.plan.shares / total
    faults = load.faults + (arm.scale - 1) * (
        load.faults if arm.folds_measuring else load.preparing
    )
    if plan.score is None:
        faults, shares = faults.mean(keepdims=True), shares.sum(keepdims=True)
    n, kept, unseen = plan.n_modes, np.ones(len(faults)), faults
    damage = min(_MOST_DAMAGE, _REACH / n)
    if blocks := kept_counts(plan):
        flips = _FLIPS * faults
        unseen = faults + np.log(staying(blocks, flips))
        kept = staying(blocks, flips + load.misreads.sum())
    else:  # In a deep circuit the string of a flipped fermion comes to cross many terms.
        damage = min(_MOST_DAMAGE, (_REACH + load.depths.mean() / 8) / n)
    signal = np.exp(-damage * unseen)
    alike = 1 - (0 if arm.role == "twin" else doubt)
    variances = signal * alike * (scatter.pure - scatter.mixed) + scatter.mixed
    variances += signal**2 * np.expm1((damage**2 * unseen).clip(max=100)) * scatter.apart
    left = alike * np.exp(-4 * _BITS * faults / n)
    of_bits = left * (scatter.pure + (1 - left) * scatter.flipped) + (1 - left) ** 2 * scatter.mixed
    variances = np.where(scatter.flipped, of_bits, variances) + scatter.misread
    weights = np.sqrt(scatter.apart) if scatter.apart.sum() > 1e-18 else shares
    return _Noisy(
        float((variances / (shares * kept)).sum()),
        float(np.average(kept, weights=shares)),
        float(np.average(signal, weights=weights)),
    )


def staying(blocks: Sequence[tuple[range, int]], flips: Array) -> Array:
    """The chance that each block keeps its number of ones, if so many random bits flip on average.

    As many ones as zeros must flip. With ever more flips it tends to the sector's share of strings.
    """
    chance = -np.expm1(-2 * flips / blocks[-1][0].stop)[:, None] / 2
    found = np.ones(len(flips))
    for modes, ones in blocks:
        pairs = np.arange(min(ones, len(modes) - ones) + 1)
        ways = [float(math.comb(ones, k) * math.comb(len(modes) - ones, k)) for k in pairs.tolist()]
        found *= (chance ** (2 * pairs) * (1 - chance) ** (len(modes) - 2 * pairs)) @ ways
    return found.clip(min=_FEWEST_KEPT)
