"""The shots that a target error needs, predicted from a pilot simulation."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from fermiscope._estimate._choice import estimate
from fermiscope._simulate._ground_state import ground_state
from fermiscope._simulate._simulation import simulate
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import MAX_SHOTS
from fermiscope.noise._channels import Noise
from fermiscope.operators._operator import Operator
from fermiscope.plans._plan import Plan
from fermiscope.plans._shares import weighted_shares

_PILOT_SHOTS = 1_000_000
_EXACT_UP_TO = 18
"""Modes. Above, the pilot measures a mean-field state."""
_MARGIN = 1.15
"""The pilot's variance, and later the experiment's, are themselves uncertain by a few per cent."""


def plan_for_error(
    sized: Callable[..., Plan],
    hamiltonian: Operator,
    error: float,
    noise: Noise | None,
    settings: int | None,
) -> Plan:
    """`sized(shots=...)` makes the plan at any size."""
    pilot, state = sized(shots=max(_PILOT_SHOTS, settings or 0)), proxy_state(hamiltonian)
    n_settings = len(pilot.settings)

    def squared_error(plan: Plan) -> float:
        data = simulate(plan, state, noise=noise, seed=(plan.seed or 0) + 1)
        return _MARGIN * estimate(data).expectation(hamiltonian).stderr ** 2

    # error² = variance / shots + floor, where the floor is from drawing the settings.
    pilot_shots, total, floor = int(pilot.shots_per_setting.sum()), squared_error(pilot), 0.0
    if pilot.random and noise is not None and len(set(noise.misreads(pilot.n_qubits).flat)) > 1:
        larger = squared_error(_resized(pilot, 4 * pilot_shots))
        floor = min(max(0.0, (4 * larger - total) / 3), larger)
    variance, more = (total - floor) * pilot_shots, {}
    if floor > error**2 / 4:
        enough = math.ceil(4 * n_settings * floor / error**2)
        if settings is None:
            floor, n_settings, more = error**2 / 4, enough, {"settings": enough}
        elif floor > 0.8 * error**2:
            raise FermiscopeError(
                f"Under this noise {settings:,} settings leave an error near {math.sqrt(floor):.2g}"
                f" however many shots they get. Use about {enough:,} settings."
            )
    shots = variance / (error**2 - floor) if error**2 > floor else math.inf
    if shots > MAX_SHOTS:
        raise FermiscopeError(
            f"An error of {error:g} needs about {shots:.1g} shots, and the limit is "
            f"{MAX_SHOTS:.0g}. Ask for a larger error."
        )
    shots = max(math.ceil(shots), n_settings * (1 if pilot.random else 2))
    return sized(shots=shots, **more) if more else _resized(pilot, shots)


def _resized(plan: Plan, shots: int) -> Plan:
    """The same settings and shares. A design is not worked out twice."""
    shares = weighted_shares(shots, plan.shots_per_setting, least=1 if plan.random else 2)
    return replace(plan, shots_per_setting=shares)


def proxy_state(hamiltonian: Operator) -> object:
    """A state like the ground state that is cheap to sample."""
    if hamiltonian.n_modes <= _EXACT_UP_TO or hamiltonian.sector is None:
        return ground_state(hamiltonian)
    from fermiscope.gaussian import hartree_fock

    return hartree_fock(hamiltonian, starts=1).state
