"""A method's plan as `measure` wants it, and the arms that a gate mitigation makes of it."""

from __future__ import annotations

import inspect
import math
from dataclasses import replace
from typing import Any

from fermiscope import plans
from fermiscope._support.errors import FermiscopeError
from fermiscope._workflows._planning import make_plan
from fermiscope._workflows.measuring._request import Request
from fermiscope.circuits.rewrites._twin import Preparation
from fermiscope.mitigate._mitigation import Design, Task
from fermiscope.noise._device import Device
from fermiscope.operators._operator import Operator
from fermiscope.operators._sector import Sector
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._molecular.design._state import design_obstacle
from fermiscope.plans._readout import kept_counts

_NEEDS_SECTOR = ("tailored",)
_PLANNED_SHOTS = 10**6
"""A plan's settings are designed for this many shots. Its shares are then scaled."""


def planned(request: Request, hamiltonian: Operator, method: str, **given: Any) -> Plan:
    if method in _NEEDS_SECTOR and hamiltonian.sector is None:
        raise _needs_sector(method)
    options = default_options(request, hamiltonian, method) | dict(request.options) | given
    if options.get("max_depth") == "auto":
        options.setdefault("noise", Device(pair=request.gate_error))
    shots = max(_PLANNED_SHOTS, 10 * (options.get("settings") or 0))
    if isinstance(options.get("noise"), Device):
        build = getattr(plans, method.replace("-", "_"))
        plan = build(hamiltonian, shots=shots, seed=request.seed, **options)
    else:
        plan = make_plan(hamiltonian, method=method, shots=shots, seed=request.seed, **options)
    # With no post-selection, noise leads to the mixed state of all sectors.
    is_unselected = plan.score is not None and not kept_counts(plan)
    return replace(plan, calibration=None, sector=None if is_unselected else plan.sector)


def default_options(request: Request, hamiltonian: Operator, method: str) -> dict[str, Any]:
    n, shots = hamiltonian.n_modes, request.shots or 100 * _PLANNED_SHOTS
    accepted = inspect.signature(getattr(plans, method.replace("-", "_"))).parameters
    options: dict[str, Any] = {}
    if "hedge" in accepted:
        body, ending = request.longest.staged(absorb=True)
        gates = body.two_qubit_count + n * n / 2
        if n <= 28:  # Each setting costs circuits, and a noisy state gains little from more.
            options["settings"] = tailored_settings(n)
        # Settings that merge into no rotation pay for each of their gates.
        is_usual = hasattr(hamiltonian, "two_body") and not design_obstacle(hamiltonian)  # type: ignore[arg-type]
        if ending is None and is_usual and "noise" not in request.options:
            options["max_depth"] = "auto"
        if (options | dict(request.options)).get("max_depth") == "auto":
            gates = body.two_qubit_count  # The design then hedges for its own gates.
        options["hedge"] = 1 - math.exp(-0.5 * request.gate_error * gates)
    elif "settings" in accepted and "n_modes" in accepted:
        options["settings"] = min(max(30 * n * n, 1000), max(shots // 40, 1))
    elif "line" in accepted and request.hardware.has_couplers:
        options["line"] = True
    return options


def tailored_settings(n_modes: int) -> int:
    if n_modes > 28:
        return n_modes * (n_modes + 2) // 8 + 1
    return min(n_modes * (n_modes + 2) // 4, 100 + n_modes**2 // 8)


def arms_of(
    request: Request, hamiltonian: Operator, preparation: Preparation, plan: Plan, point: int = 0
) -> Design:
    """With weights that add up to 1."""
    shots = request.shots and request.shots // len(request.preparations)
    task = Task(
        hamiltonian, preparation, plan, request.gate_error, request.device, shots, request.seed
    )
    design, arms = request.mitigation._design(task), []
    total = sum(arm.notes["weight"] for arm in design.arms)
    for arm in design.arms:
        notes = {"of": arm.name, "point": point, "weight": arm.notes["weight"] / total}
        arms.append(replace(arm, notes={**arm.notes, **notes}))
    return design._replace(arms=arms)


def given_plan(plan: Plan, hamiltonian: Operator) -> Plan:
    if plan.n_modes != hamiltonian.n_modes:
        raise FermiscopeError(
            f"The plan has {plan.n_modes} modes, but the Hamiltonian has {hamiltonian.n_modes}."
        )
    proven = hamiltonian.sector
    is_kept = proven and plan.sector in (proven, Sector(particles=proven.particles))
    if plan.sector and not is_kept:
        raise _needs_sector(plan.method)
    return replace(plan, calibration=None)


def _needs_sector(method: str) -> FermiscopeError:
    return FermiscopeError(
        f"This {method} plan holds only for states of one sector, and the gates of the preparation "
        "do not show that it keeps that. Leave method out, or use basis-rotation."
    )
