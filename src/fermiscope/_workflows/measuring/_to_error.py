"""Adding rounds until the energy has the error that was asked for."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from fermiscope._estimate._result import Result
from fermiscope._estimate.statistics._compose import stack
from fermiscope._support.errors import warn
from fermiscope._workflows.forecasting._forecaster import stderr_goal
from fermiscope._workflows.measuring._adapting import can_adapt, redesigned, reshared
from fermiscope._workflows.measuring._campaign import Campaign
from fermiscope._workflows.measuring._reading import rounds_of
from fermiscope._workflows.measuring._request import Request
from fermiscope._workflows.measuring._rounds import least_shots

MOST_SHOTS = 10**9
"""Unless `shots` gives another limit."""

_PILOT = 50
"""Times the fewest shots that the arms need."""
_MARGIN = 1.05
_GROWTH = 1.1, 30
"""The least and the greatest factor by which one step raises the shots."""


def run_to_error(
    campaign: Campaign,
    sampler: Any,
    qubits: Any,
    error: float,
    most: int | None,
    request: Request | None = None,
) -> None:
    """A pilot, and then steps of rounds. With `request`, the pilot may change a tailored plan."""
    most, first, stride = most or MOST_SHOTS, 0, _GROWTH[0] - 1
    if campaign.arms:
        first, request = campaign.arms[-1].round, None
    else:
        campaign.add_rounds(min(_PILOT * least_shots(campaign.templates), most), most=2)
    while True:
        campaign.run(sampler, qubits)
        results = campaign.results(quiet=True)
        energies = [result.expectation(campaign.hamiltonian) for result in results]
        point = max(range(len(results)), key=lambda number: energies[number].error)
        if (worst := energies[point]).error <= error:
            return
        goal, spent = stderr_goal(error, worst.systematic or 0.0), campaign.planned
        if worst.stderr <= goal:
            warn(
                f"The error is {worst.error:.2g}, not {error:.2g}. More shots would not help: "
                f"the noise of the gates leaves a systematic error of {worst.systematic:.2g}. Use "
                "a shorter circuit or better qubits."
            )
            return
        latest = campaign.arms[-1].round + 1 - first
        of_shots, rate = _shot_variance(campaign, results[point], latest)
        change = _adapt(campaign, results, latest, request)
        if of_shots > goal**2:
            needed = _MARGIN * spent * _growth(goal**2 / of_shots, rate * (change or 1))
        else:  # The scatter of a few rounds is often chance, which a few more rounds will show.
            needed, stride = spent * min((worst.stderr / goal) ** 2, 1 + stride), 2 * stride
        # What a new design gains is known only once it has run.
        wanted = needed if change else min(needed, max(2 * spent, needed / 8))
        more = min(max(wanted, _GROWTH[0] * spent), _GROWTH[1] * spent, most) - spent
        if more < (least := least_shots(campaign.templates)) and most - spent < least:
            warn(
                f"The error is {worst.error:.2g} after {spent:,} shots, which is the limit. About "
                f"{needed:.1e} would reach {error:.2g}: allow those with shots=."
            )
            return
        first, request = campaign.arms[-1].round + 1, None
        campaign.add_rounds(int(max(more, least)), most=2)


def _growth(wanted: float, rate: float) -> float:
    """The factor x on the shots that changes the variance by `wanted` = (1 + rate (x − 1)) / x²."""
    return (rate + math.sqrt(rate**2 + 4 * wanted * max(1 - rate, 0))) / (2 * wanted)


def _shot_variance(campaign: Campaign, result: Result, latest: int) -> tuple[float, float]:
    """(the energy's variance from shots alone, that of a shot in the latest rounds over all)."""
    rounds = rounds_of(result)
    energies = stack(rounds.by_round(lambda arm: arm.expectations([campaign.hamiltonian])[0].real))
    each = rounds.weights**2 * energies.stderr**2
    total, later = each.sum(), each[-latest:].sum() / rounds.weights[-latest:].sum()
    return float(total), float(later / (total or 1))


def _adapt(
    campaign: Campaign, results: list[Result], latest: int, request: Request | None
) -> float | None:
    """Correct the templates. It gives the expected change of the variance, or None if unknown."""
    mitigations = [point["mitigation"] for point in campaign.recipe["points"]]
    if not can_adapt(campaign.templates, mitigations):
        return 1.0
    rounds, templates, changes = [rounds_of(r).rounds[-latest:] for r in results], [], []
    for point, mitigation in enumerate(mitigations):
        own = [arm for arm in campaign.templates if arm.notes["point"] == point]
        arms, change = reshared(own, rounds[point], mitigation)
        templates += arms
        changes.append(change)
    campaign.templates = templates
    # Preparations that share one plan would each want another.
    if request is None or len(results) > 1 or not (plan := redesigned(request, rounds[0])):
        return max(changes)
    campaign.templates = [replace(arm, plan=plan) for arm in templates]
    return None
