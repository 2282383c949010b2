"""The signal of a state: how far an observable lies from its value in pure noise."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from fermiscope._estimate.estimators._combined import Formula, Question
from fermiscope._estimate.estimators._estimator import Estimator
from fermiscope._estimate.estimators._exact import Widest
from fermiscope._estimate.estimators._setting_means import SettingMeans
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._support.errors import FermiscopeError
from fermiscope.mitigate._mitigation import CIRCUIT, Readings
from fermiscope.operators._operator import Operator
from fermiscope.operators._sector import Sector
from fermiscope.operators._sums import MajoranaSum, PauliSum
from fermiscope.plans._core._plan import Plan

LEAST_SIGNAL = 0.03
"""The least share of a signal from which anything is inferred."""
_SIGNIFICANT = 4


def signal(state: Estimator, noise: Estimator, operator: Operator) -> Estimate:
    return (state.expectations([operator]) - noise.expectations([operator]))[0].real


def probe(hamiltonian: Operator, state: Estimator, noise: Estimator, arm: Estimator) -> Operator:
    """The observable whose decay measures the noise.

    It is the Hamiltonian. But where the signals of its diagonal terms and of the others cancel in
    `state`, it is their difference, if `arm` can measure that.
    """
    opposed = diagonal_less_rest(hamiltonian)
    with contextlib.suppress(FermiscopeError):
        plain, other = (abs(signal(state, noise, each).value) for each in (hamiltonian, opposed))
        if other > 3 * plain:
            arm.expectations([opposed])
            return opposed
    return hamiltonian


def diagonal_less_rest(hamiltonian: Operator) -> PauliSum:
    """The Hamiltonian's diagonal terms minus its other terms."""
    terms = hamiltonian.to_pauli()
    signs = np.where(terms.x.any(axis=1), -1, 1)
    return PauliSum(terms.n_modes, terms.masks, signs * terms.coefficients)


def term_signals(arm: Any, noise: Estimator) -> Estimate:
    """The signal of each term of the Score of an arm, with its weight."""
    score, n = arm.plan.score, arm.plan.n_modes
    slots = np.arange(len(score.weights)) - np.searchsorted(score.settings, score.settings)
    means = SettingMeans(arm.prepared, arm.readout.weigher(score, slots))
    means.require_shots("The energy")
    masks, places = np.unique(score.masks, axis=0, return_inverse=True)
    words = [PauliSum(n, np.append(0 * mask, mask)[None], np.ones(1)) for mask in masks]
    limits = score.weights * noise.expectations(words).value.real[places]
    return (means.estimate[means.rows[score.settings], slots] - limits)[score.weights != 0]


def weighted(weights: Iterable[float], answers: Iterable[Estimate]) -> Estimate:
    first, *rest = (weight * answer for weight, answer in zip(weights, answers, strict=True))
    return sum(rest, first)


def keeps_sector(plan: Plan, state: Estimator) -> bool:
    """Whether a state with exact answers lies in the plan's sector, if there is one."""
    return (
        not plan.sector
        or abs(state.expectations([_excess(plan.sector, plan.n_modes)]).value[0]) < 1e-6
    )


@functools.cache
def _excess(sector: Sector, n_modes: int) -> MajoranaSum:
    """Σ (N − η)² over the numbers that the sector fixes."""
    first, *rest = (
        MajoranaSum.from_ladder({f"{p}^ {p}": 1 for p in modes}, n_modes=n_modes) - count
        for modes, count in sector._conserved(n_modes)
    )
    return sum((part * part for part in rest), first * first)


def is_seen(share: Estimate) -> bool:
    """Whether this share of a signal stands out from its error."""
    return bool(share.value > max(LEAST_SIGNAL, _SIGNIFICANT * share.stderr))


def spread_of_shots(faults: float) -> float:
    """How the scatter of one shot grows with the faults in it, up to a common factor.

    Post-selection keeps about e^(−0.7 faults) of the shots. Their signal is about e^(−0.3 faults)
    of the whole, and most of their variance comes from the rest.
    """
    faults = min(faults, 20.0)
    return math.sqrt(1.05 - math.exp(-0.3 * faults)) * math.exp(0.65 * faults)


def lost(readings: Readings, share: Estimate) -> Formula:
    """With no signal left, the answers stay as measured, and any value is within their errors."""
    readings.warn(
        f"The noise is too strong to correct: at most {_ceiling(share):.0%} of the signal is left. "
        "The values are as measured, and their errors span all possible values. Use a shorter "
        "circuit or better qubits."
    )

    def formula(question: Question) -> Estimate:
        measured, widest = question(readings.measured[CIRCUIT]), question(Widest(readings.plan))
        # Biases of unknown sign must not cancel in sums of entries.
        signs = np.random.default_rng(0).choice([-0.25, 0.25], (16, *measured.shape))
        return readings.doubted(measured, *(signs * widest.value))

    return formula


def _ceiling(share: Estimate) -> float:
    return float(np.clip(share.value + 2 * share.stderr, 0.01, 1))
