"""Sharing shots among rounds, arms, settings and twirled copies.

Every circuit of an experiment gets one number of shots, its block, since providers want that within
a job. A setting that deserves more shots gets more copies, each with its own twirl.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.streams import stream_key
from fermiscope.circuits._circuit import Circuit
from fermiscope.circuits.rewrites._twirl import BALANCED
from fermiscope.plans._core._arm import Arm
from fermiscope.plans._core._shares import weighted_shares
from fermiscope.plans._readout import readout_calibration

CALIBRATION = "calibration"
ROUNDS = 4
"""Their scatter shows drift and what is left of coherent errors."""

_CALIBRATION_SHARE = 0.06
_LEAST_IN_A_SETTING = 40
"""Enough to survive post-selection."""
_PLENTY_IN_A_SETTING = 1000
_SPARE_COPIES = 1.4
"""So many times the fewest copies leave room to follow the settings' shares."""
_FEWEST_CIRCUITS = 160
"""In a round, so that the twirls average out also for a plan of few settings."""
_LARGEST_BLOCK = 100_000


def least_shots(templates: Sequence[Arm]) -> int:
    return sum(len(arm.plan.settings) * _least(arm) for arm in _with_calibration(templates))


def require_enough(templates: Sequence[Arm], shots: int) -> None:
    if shots < (least := least_shots(templates)):
        n_settings = len(templates[0].plan.settings)
        raise FermiscopeError(
            f"{shots:,} shots are too few for {len(templates):,} arms of {n_settings:,} settings. "
            f"Use at least {least:,}."
        )


def in_rounds(
    templates: Sequence[Arm], shots: int, seed: int, *, first: int = 0, most: int = ROUNDS
) -> list[Arm]:
    """Arms of rounds `first` and later, with nearly `shots` in all and never more."""
    require_enough(templates, shots)
    arms = _with_calibration(templates)
    sizes = [len(arm.plan.settings) for arm in arms]
    # A random plan's settings are its twirls, and its error bars already hold their scatter.
    is_random = templates[0].plan.random
    n_rounds = (
        1 if is_random else int(np.clip(shots // (_PLENTY_IN_A_SETTING * sum(sizes)), 1, most))
    )
    each, unit = shots // n_rounds, 1 if is_random else BALANCED
    units = sum(sizes) if is_random else math.ceil(_SPARE_COPIES * sum(sizes))
    wanted = sum(arm.notes.get("circuits", 0) for arm in templates) // n_rounds
    units = max(units, wanted // unit)
    units = max(units, _FEWEST_CIRCUITS // unit, math.ceil(each / (unit * _LARGEST_BLOCK)))
    block = max(each // (unit * units), _least(templates[0]) // unit)
    weights = np.concatenate([arm.notes["weight"] * _fractions(arm) for arm in arms])
    counts = weighted_shares(each // (unit * block), weights, least=1) * unit * block
    shared = [
        replace(arm, plan=replace(arm.plan, shares=shares), block=block)
        for arm, shares in zip(arms, np.split(counts, np.cumsum(sizes)[:-1]), strict=True)
    ]
    return [_in_round(arm, first + k, seed) for k in range(n_rounds) for arm in shared]


def least_in_a_job(template: Arm, count: int) -> int:
    """The fewest shots of `in_one_job`, for so many arms like this one."""
    return _least(template) * _few_circuits(template) * (count + 1)


def in_one_job(templates: Sequence[Arm], shots: int, seed: int) -> list[Arm]:
    """One round of few circuits. The arms share their twirls, whose luck cancels in their gaps."""
    whole, count, arms = _with_calibration(templates), _few_circuits(templates[0]), list[Arm]()
    block = shots // (count * len(whole))
    for template in whole:
        shares = block * weighted_shares(count, template.plan.shares * 1.0, least=1)
        arm = _in_round(replace(template, plan=replace(template.plan, shares=shares)), 0, seed)
        twirl = arms[0].twirl_seed if arms and arm.twirl_seed else arm.twirl_seed
        arms.append(replace(arm, block=block, twirl_seed=twirl))
    return arms


def templates_of(arms: Sequence[Arm]) -> list[Arm]:
    """Those of the last round, from which more rounds can be made."""
    return [arm for arm in arms if arm.round == arms[-1].round and arm.role != CALIBRATION]


def _least(arm: Arm) -> int:
    return 1 if arm.plan.random else _LEAST_IN_A_SETTING


def _few_circuits(arm: Arm) -> int:
    """With some to spare, so that the shots can follow the plan's shares."""
    return math.ceil(len(arm.plan.settings) * (1 if arm.plan.random else 1.5))


def _fractions(arm: Arm) -> Array:
    return arm.plan.shares / arm.plan.shots


def _with_calibration(templates: Sequence[Arm]) -> list[Arm]:
    plan = templates[0].plan
    if plan.score is None:
        return list(templates)
    readout = readout_calibration(plan.n_modes, plan.n_qubits, 2)
    assert readout is not None
    weight = _CALIBRATION_SHARE * sum(arm.notes["weight"] for arm in templates)
    nothing, notes = Circuit.from_gates([], n_qubits=plan.n_modes), {"weight": weight}
    return [*templates, Arm(CALIBRATION, readout, nothing, role=CALIBRATION, notes=notes)]


def _in_round(arm: Arm, number: int, seed: int) -> Arm:
    if arm.role == CALIBRATION:
        return replace(arm, name=f"{CALIBRATION}, round {number}", round=number)
    point = f", point {arm.notes['point']}" if arm.notes["point"] else ""
    name = f"{arm.notes['of']}{point}, round {number}"
    return replace(arm, name=name, round=number, twirl_seed=int(stream_key(seed, name)) >> 16)
