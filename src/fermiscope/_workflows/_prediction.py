"""The shots that a target error needs, from the plan's variance or a pilot simulation."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.limits import MAX_SHOTS
from fermiscope._workflows._variances import (
    reference_state,
    sampled,
    shots_for,
    variances,
)
from fermiscope.noise._channels import Noise
from fermiscope.operators._operator import Operator
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shares import LEAST_SHOTS, weighted_shares
from fermiscope.plans._readout import kept_counts, readout_calibration

_PILOT_SHOTS = 1_000_000
_PAULI_PILOT_SHOTS = 200_000
_PILOT_ROTATIONS, _SHOTS_A_ROTATION = 3000, 32
_TRIED_SHOTS, _TRIED_SETTINGS = 50_000, 10_000
_FULL_PILOT_MODES = 32
"""A shot of a mean-field state costs modes³, so past this size the pilot has fewer."""
_LONG_PILOT = 5e11
"""Shots × modes³ that take over a minute of one core."""
_MARGIN = 1.25
"""The pilot's variance, and later the experiment's, are themselves uncertain by a few per cent."""
_MARGIN_OF_RARE_VALUES = 1.5
"""They are far more uncertain where a few settings carry much of the variance."""


def plan_for_error(
    sized: Callable[..., Plan],
    hamiltonian: Operator,
    error: float,
    noise: Noise | None,
    settings: int | None,
    *,
    calibrate: bool,
) -> Plan:
    """`sized(shots=...)` makes the plan at any size. `calibrate` sizes its calibration too."""
    pilot = sized(shots=max(_PILOT_SHOTS, settings or 0))
    state, is_proxy = reference_state(hamiltonian)

    def tried(at: Callable[[int], Plan], shots: int) -> Plan:
        """A short run's error bar allows for more than its variance, so it is run and enlarged."""
        predicted = shots
        while (plan := at(shots)).shots <= _PILOT_SHOTS and not is_proxy:
            if plan.n_settings > _TRIED_SETTINGS or shots == predicted > _TRIED_SHOTS:
                break
            try:
                reached = math.sqrt(sampled(plan, hamiltonian, state, noise).value / plan.shots)
            except FermiscopeError:  # Too few to see every term, or to tell the damping.
                reached = 2 * error
            if reached <= error:
                break
            shots = math.ceil(max(shots, plan.shots) * _MARGIN * reached / error)
        return plan

    if pilot.score is not None:
        variance = _MARGIN * variances(pilot, hamiltonian, state, is_proxy, noise)[0].value
        shots = _within_limit(shots_for(pilot, variance, error) * error**2, error)
        return tried(partial(_with_score, pilot, calibrate=calibrate), shots)
    n_settings = len(pilot.settings)
    has_rare_words = pilot.random and pilot.settings.kind == "pauli" and not pilot.twirled
    has_rotations = pilot.random and pilot.settings.kind == "rotation"
    if has_rotations and settings is None:
        # Much of the error comes from drawing the settings, so they grow with the shots.
        pilot = sized(shots=_SHOTS_A_ROTATION * _PILOT_ROTATIONS, settings=_PILOT_ROTATIONS)
        variance = _MARGIN_OF_RARE_VALUES * sampled(pilot, hamiltonian, state, noise).value
        count = max(math.ceil(_within_limit(variance, error) / _SHOTS_A_ROTATION), 200)
        return sized(shots=_SHOTS_A_ROTATION * count, settings=count)
    if has_rare_words and settings is None:
        # More shots of the same bases show no new word, so each shot gets its own.
        pilot = sized(shots=_PAULI_PILOT_SHOTS, settings=_PAULI_PILOT_SHOTS)
        # A sample misses the rarest words, which the exact variance without noise has.
        channels = [None] if noise is None else [None, noise]
        variance = max(variances(pilot, hamiltonian, state, is_proxy, c)[0].value for c in channels)
        shots = max(_within_limit(_MARGIN_OF_RARE_VALUES * variance, error), 1000)
        return sized(shots=shots, settings=shots)

    def squared_error(plan: Plan) -> float:
        return _MARGIN * sampled(plan, hamiltonian, state, noise).value / plan.shots

    if is_proxy and pilot.random:
        pilot = _affordable(pilot)
    # error² = variance / shots + floor, where the floor is from drawing the settings.
    pilot_shots, total, floor = int(pilot.shares.sum()), squared_error(pilot), 0.0
    is_uneven = noise is not None and len(set(noise._misread_chances(pilot.n_qubits).flat)) > 1
    if pilot.random and (is_uneven or has_rare_words or has_rotations):
        larger = squared_error(_resized(pilot, 4 * pilot_shots))
        floor = min(max(0.0, (4 * larger - total) / 3), larger)
    variance, more = (total - floor) * pilot_shots, {}
    if floor > error**2 / 4:
        enough = math.ceil(4 * n_settings * floor / error**2)
        if settings is None:
            floor, n_settings, more = error**2 / 4, enough, {"settings": enough}
        elif floor > 0.8 * error**2:
            raise FermiscopeError(
                f"{settings:,} settings leave an error near {math.sqrt(floor):.2g}"
                f" however many shots they get. Use about {enough:,} settings."
            )
    least = 1 if pilot.random else 2
    shots = max(_within_limit(variance, error, floor), n_settings * least)
    return sized(shots=shots, **more) if more else tried(partial(_resized, pilot), shots)


def _affordable(pilot: Plan) -> Plan:
    """The same settings with fewer shots, but one each, which are enough to tell the variance."""
    n = pilot.n_modes
    shots = max(len(pilot.settings), int(_PILOT_SHOTS * (_FULL_PILOT_MODES / n) ** 3))
    shots = min(shots, int(pilot.shares.sum()))
    if shots * n**3 > _LONG_PILOT:
        warn(
            f"Finding the shots for this error means simulating {shots:,} of them on {n} modes, "
            "which takes minutes or more. To skip that, give shots (--shots) in place of an "
            "error, or choose a method that is designed for the Hamiltonian."
        )
    return pilot if shots == pilot.shares.sum() else _resized(pilot, shots)


def _resized(plan: Plan, shots: int) -> Plan:
    shares = weighted_shares(shots, plan.shares, least=1 if plan.random else 2)
    return replace(plan, shares=shares)


def _with_score(pilot: Plan, total: int, *, calibrate: bool) -> Plan:
    """The same settings and shares at another size. A design is not worked out twice."""
    counts, n = pilot.shares, pilot.n_qubits
    on_state = counts.sum() / pilot.shots
    least = LEAST_SHOTS if kept_counts(pilot) else 2
    # Shots that only lift a setting to the floor come on top of those that the error needs.
    shares = np.maximum(np.ceil(counts * (total / pilot.shots)).astype(np.int64), least)
    calibration = pilot.calibration
    if calibration is not None and calibrate:
        extra = max(math.ceil(total * (1 - on_state)), 2 * LEAST_SHOTS)
        calibration = readout_calibration(pilot.n_modes, n, extra)
    return replace(pilot, shares=shares, calibration=calibration)


def _within_limit(variance: float, error: float, floor: float = 0.0) -> int:
    """The shots that make variance / shots + floor equal to error²."""
    shots = variance / (error**2 - floor) if error**2 > floor else math.inf
    if shots > MAX_SHOTS:
        raise FermiscopeError(
            f"An error of {error:g} needs about {shots:.1g} shots, and the limit is "
            f"{MAX_SHOTS:.0g}. Ask for a larger error."
        )
    return math.ceil(shots)
