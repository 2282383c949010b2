"""From a Hamiltonian and preparations to the arms of one round, before any shot is shared out."""

from __future__ import annotations

from typing import Any

from fermiscope._support.checks import one_of
from fermiscope._workflows._planning import METHODS
from fermiscope._workflows.forecasting._forecaster import Forecaster
from fermiscope._workflows.measuring._methods import arms_of, given_plan
from fermiscope._workflows.measuring._request import Request, with_proven_sector
from fermiscope.plans._core._arm import Arm


def designed(request: Request) -> tuple[list[Arm], list[dict[str, Any]]]:
    """(the arms of every preparation, what reading each preparation's arms needs)."""
    hamiltonian = with_proven_sector(request.hamiltonian, request.preparations)
    forecaster, method = Forecaster(request, hamiltonian), request.method
    if method is None or isinstance(method, str):
        name = forecaster.choice() if method is None else one_of("method", method, METHODS)
        plan = forecaster.plan(name)
    else:
        plan = given_plan(method, hamiltonian)
    arms, points = list[Arm](), []
    for point, preparation in enumerate(request.preparations):
        design = arms_of(request, hamiltonian, preparation, plan, point)
        arms += design.arms
        points.append({"mitigation": design.mitigation, "facts": design.facts})
    return arms, points
