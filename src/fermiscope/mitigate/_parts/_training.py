"""What the mitigations with training circuits share: choosing those, and the line through them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fermiscope._estimate.estimators._combined import Formula, Question
from fermiscope._estimate.estimators._estimator import Estimator
from fermiscope._estimate.estimators._exact import of_noise_alone
from fermiscope._estimate.statistics._compose import stack
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._support.checks import Array, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits.rewrites._absorb import Staged
from fermiscope.mitigate._fits._numbers import student
from fermiscope.mitigate._fits._regress import FEWEST_ROWS
from fermiscope.mitigate._mitigation import CIRCUIT, Readings, Task
from fermiscope.mitigate._signal import is_seen, lost, signal, weighted
from fermiscope.plans._core._arm import Arm

CANDIDATES = 4
"""So many circuits are drawn for each one that is run."""
_LEAST_RANGE = 0.05
"""Of the energies, over the root of the sum of the Hamiltonian's squared coefficients."""


def checked_circuits(circuits: object) -> int:
    return whole_number("circuits", circuits, least=FEWEST_ROWS, most=200)


def spread_out(task: Task, known: Sequence[Estimator], count: int, *, name: str) -> list[int]:
    """Which of the `known` states to run: the first, and then ever the furthest in energy."""
    terms, noise = task.hamiltonian.to_majorana(), of_noise_alone(task.plan)
    limit = noise.expectations([terms]).value[0].real
    energies = np.array([state.expectations([terms]).value[0].real - limit for state in known])
    size = np.linalg.norm((terms - terms.constant).coefficients)
    if len(known) < count or np.ptp(energies) <= _LEAST_RANGE * size:
        raise FermiscopeError(
            f"The training circuits that {name} finds for this preparation are too few, or have "
            'nearly one energy, so no line can be fitted. Use gate_mitigation="auto" or "zne".'
        )
    chosen = [0]
    while len(chosen) < count:
        distances = np.abs(energies[:, None] - energies[chosen]).min(axis=1)
        distances[chosen] = -1
        chosen.append(int(distances.argmax()))
    return chosen


def training_arms(task: Task, own: Staged, others: Sequence[Staged], anchor: Array) -> list[Arm]:
    shares = anchor + 0.5 / len(others)
    return [task.arm(CIRCUIT, own, weight=1.0)] + [
        task.arm(_name(k), other, weight=float(share), role="training")
        for k, (other, share) in enumerate(zip(others, shares, strict=True))
    ]


def trained_arms(readings: Readings) -> list[Arm]:
    return [readings.arms[_name(k)] for k in range(len(readings.arms) - 1)]


def regression(
    readings: Readings, known: Sequence[Estimator], anchor: Array, unshared: float
) -> Formula:
    """X₀ = T₀ + (X − T) / g, where T is the mean of the training circuits with weights `anchor`.

    One slope g, from the energies, serves all questions. `unshared` is the share of the correction
    that is doubted because the circuit is unlike all of them.
    """
    arms = [readings.measured[_name(k)] for k in range(len(known))]
    ideal, seen = (
        stack(signal(state, readings.noise_alone, readings.hamiltonian) for state in states)
        for states in (known, arms)
    )
    centred, freedom = ideal.value - ideal.value.mean(), len(arms) - 2
    # The ideal values are exact, so the noise of the shots does not flatten this slope.
    slope = centred @ seen / (centred @ centred)
    if not is_seen(slope):
        return lost(readings, slope)
    misses = seen - slope * ideal.value
    misses = misses - anchor @ misses
    # What the shots explain of the misses is in the statistical error already.
    unexplained = 1 - (misses.stderr**2).sum() / max((misses.value**2).sum(), 1e-300)
    size = np.sqrt(max(unexplained, 0.1) / freedom) * student(freedom + 2)

    def formula(question: Question) -> Estimate:
        pairs = zip(known, arms, strict=True)
        offsets = [question(truth) - question(arm) / slope for truth, arm in pairs]
        own, offset = question(readings.measured[CIRCUIT]), weighted(anchor, offsets)
        value = offset + own / slope
        scatter = (size * (other.value - offset.value) for other in offsets)
        return readings.doubted(value, unshared * (value.value - own.value), *scatter)

    return formula


def _name(number: int) -> str:
    return f"training {number}"
