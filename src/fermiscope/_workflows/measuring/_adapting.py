"""Correcting the shares and the weights of later rounds from the shots of earlier ones.

A round is mitigated by itself, and counts by the shots that were planned for it. So whatever
earlier rounds decide about it, its mean is unbiased.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fermiscope._estimate.estimators._estimator import Estimator
from fermiscope._estimate.statistics._compose import exact
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope._workflows.measuring._methods import planned
from fermiscope._workflows.measuring._reading import Round
from fermiscope._workflows.measuring._request import Request
from fermiscope.mitigate._mitigation import CIRCUIT, mitigation_named
from fermiscope.plans._core._arm import Arm
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shares import weighted_shares
from fermiscope.plans._core._shots import Shots, loaded
from fermiscope.plans._molecular._proxy import proxy_obstacle

_LINEAR = ("none", "twin", "zne")
"""The mitigations whose value is a weighted sum of arms that share one plan."""
_KEPT = 0.15
"""Of the old shares, for rare outcomes that have not shown, and arms that only judge the error."""
_REDESIGNED_UP_TO = 20
"""Modes. Past them a new design takes longer than most rounds."""


def can_adapt(templates: Sequence[Arm], mitigations: Sequence[str]) -> bool:
    return templates[0].plan.score is not None and all(name in _LINEAR for name in mitigations)


def reshared(
    templates: Sequence[Arm], rounds: Sequence[Round], mitigation: str
) -> tuple[list[Arm], float]:
    """(one preparation's arms with shots in proportion to each setting's part in the standard
    deviation, the factor by which that is expected to change the variance)."""
    names = [arm.notes["of"] for arm in templates]
    try:
        variances = np.mean([[_variances(each, name) for name in names] for each in rounds], axis=0)
        factors = np.abs(_factors(rounds[-1], names, mitigation))
    except FermiscopeError:  # Post-selection has left a setting without shots.
        return list(templates), 1.0
    old = np.array([arm.notes["weight"] * arm.plan.shares / arm.plan.shots for arm in templates])
    parts = factors[:, None] * np.sqrt(variances)
    if not factors.all() or not parts.any():  # Some arm lacks a signal, and needs its shots.
        return list(templates), 1.0
    new = _KEPT * old + (1 - _KEPT) * parts * (old.sum() / parts.sum())
    arms = [
        replace(
            arm,
            plan=replace(arm.plan, shares=weighted_shares(1000 * len(row), row, least=1)),
            notes={**arm.notes, "weight": float(row.sum())},
        )
        for arm, row in zip(templates, new, strict=True)
    ]
    return arms, float((parts**2 / new).sum() / (parts**2 / old).sum())


def _variances(taken: Round, name: str) -> Array:
    """Of one shot of each setting, with what post-selection drops counted in."""
    means = taken.readings.measured[name].setting_means()  # type: ignore[attr-defined]
    return means.stderr**2 * taken.readings.shots[name].shots_per_setting


def _factors(taken: Round, names: Sequence[str], mitigation: str) -> Array:
    """Of each arm's value in the mitigated one. The formula is asked for them."""
    formula, arms = mitigation_named(mitigation)._formula(taken.readings), taken.readings.measured

    def value(chosen: Estimator | None) -> float:
        return float(formula(lambda arm: exact(float(arm is chosen))).value)

    return np.array([value(arms[name]) for name in names]) - value(None)


def redesigned(request: Request, rounds: Sequence[Round]) -> Plan | None:
    """A tailored plan for the state that these rounds have shown, if `measure` made theirs."""
    plan = rounds[0].readings.plan
    if plan.method != "tailored" or isinstance(request.method, Plan):
        return None
    hamiltonian = replace(request.hamiltonian, sector=plan.sector)
    if plan.n_modes > _REDESIGNED_UP_TO or proxy_obstacle(hamiltonian):  # type: ignore[arg-type]
        return None
    shots = Shots(
        plan, [batch for each in rounds for batch in loaded(each.readings.shots[CIRCUIT])]
    )
    try:
        found = planned(request, hamiltonian, "tailored", proxy=shots)
    except FermiscopeError:
        return None
    # The arms' circuits were staged for settings that do or do not absorb their last rotation.
    return found if found.settings.absorbs == plan.settings.absorbs else None
