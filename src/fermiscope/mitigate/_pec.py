"""Probabilistic error cancellation: errors are inserted at random, and subtracted."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fermiscope._estimate.estimators._combined import Formula
from fermiscope._estimate.statistics._compose import exact
from fermiscope._support.checks import set_fields, whole_number
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope.mitigate._mitigation import CIRCUIT, Design, GateMitigation, Readings, Task
from fermiscope.mitigate._parts._own_plans import energy_formula
from fermiscope.mitigate._parts._pauli_learning import learned_rates, learning_arms, repeats_for
from fermiscope.mitigate._parts._pauli_model import PauliModel, checked_chances, gate_pairs
from fermiscope.mitigate._parts._pec_reading import WITH_ERRORS, cancelled
from fermiscope.mitigate._signal import lost
from fermiscope.noise._device import Device

_FEWEST_SAMPLES = 10
"""What the overhead must leave of the circuits, and of the shots of each setting."""
_LEAST_ERROR = 1e-5
_UNMODELLED = 0.05


@dataclass(frozen=True, kw_only=True)
class Pec(GateMitigation):
    """Probabilistic error cancellation (Temme, Bravyi and Gambetta, 2017), for the energy.

    Twirling makes the noise of each CZ gate a Pauli channel. Its inverse is a signed sum of Pauli
    errors, so the circuit is run as it is, and many times with errors drawn from that sum. If Λ
    errors are expected in one shot, the variance grows by up to the overhead e^(4Λ), which a
    warning states before any shot. Post-selection is applied to the signed sum.

    The statistical error includes the scatter among the drawn circuits, which usually dominates.
    The systematic error is 5 % of the correction, for noise outside the model, joined with what
    the model fails to explain of the shots that leave the sector. The circuits must fit the device
    without routing, so transpile the preparation first.

    Args:
        model: by default it is learned on the device, with a fifth of the shots. Otherwise a
            `noise.Device`, whose `pair` and `single` errors are taken as depolarizing; or the
            chances of the errors after every CZ gate, as {"XX": 0.001, "ZI": 0.002}, with the lower
            qubit first; or a dict of those for each pair, as {(0, 1): {...}}. Qubit j is the one on
            which mode j ends.
        circuits: about how many different circuits to run.

    Raises:
        FermiscopeError: before any shot, if the overhead is past what the shots or the circuits can
            pay for, if the method is not one for a single Hamiltonian, or if routing is needed.
    """

    name = "pec"
    model: Device | Mapping[Any, Any] | None = None
    circuits: int = 10_000

    def __post_init__(self) -> None:
        set_fields(self, circuits=whole_number("circuits", self.circuits, least=100, most=10**7))
        if self.model is not None and not isinstance(self.model, Device):
            entries = list(self.model.values()) if isinstance(self.model, Mapping) else []
            for errors in entries if any(isinstance(e, Mapping) for e in entries) else [self.model]:
                checked_chances(errors)

    def _design(self, task: Task) -> Design:
        if task.plan.score is None:
            raise FermiscopeError(
                f"pec gives only the energy, so it needs a plan for one Hamiltonian, not "
                f"{task.plan.method}. Leave method out."
            )
        own = task.arm(CIRCUIT, task.staged, weight=0.3)
        gates = gate_pairs(own)
        if not min(map(len, gates)):
            raise FermiscopeError(
                'A circuit has no CZ gate to correct. Use gate_mitigation="none".'
            )
        pairs = np.unique(np.sort(np.vstack(gates)), axis=0)
        expected = max(task.gate_error, _LEAST_ERROR)
        model = PauliModel.of(expected if self.model is None else self.model, pairs)
        drawn = PauliModel(pairs, np.abs(model.rates) + 1e-12 * (np.arange(16) > 0))
        faults = max(drawn.rates[drawn.rows(each)].sum() for each in gates)
        overhead = self._stated_overhead(task, faults)
        notes = {"weight": 0.5, "errors": drawn.record(), "circuits": self.circuits}
        arms = [own, replace(own, name=WITH_ERRORS, role="cancelling", notes=notes)]
        if self.model is not None:
            return Design(self.name, arms, {"overhead": overhead, "rates": model.rates.tolist()})
        repeats, width = repeats_for(expected), max(task.staged.body.n_qubits, task.plan.n_qubits)
        arms += learning_arms(pairs, width, repeats, 0.2)
        return Design(self.name, arms, {"overhead": overhead, "repeats": repeats})

    def _stated_overhead(self, task: Task, faults: float) -> float:
        overhead = math.exp(min(4 * faults, 200))
        stated = (
            f"pec expects {faults:.2g} errors in a shot, so its overhead is {overhead:.3g}: it may "
            "need so many times the shots of a noiseless machine."
        )
        budgets = {"circuits": (self.circuits, 1), "shots": (task.shots, len(task.plan.settings))}
        for name, (budget, count) in budgets.items():
            if budget is not None and budget < (needed := _FEWEST_SAMPLES * count * overhead):
                raise FermiscopeError(
                    f"{stated} That is past the budget of {budget:,} {name}. Allow at least "
                    f"{needed:.2g}, or use a shorter circuit or another gate_mitigation."
                )
        warn(stated)
        return overhead

    @staticmethod
    def _formula(readings: Readings) -> Formula:
        facts, notes = readings.facts, readings.arms[WITH_ERRORS].notes
        drawn = PauliModel.from_record(notes["errors"])
        rates = (
            exact(np.array(facts["rates"]))
            if "rates" in facts
            else learned_rates(readings, drawn.pairs, facts["repeats"])
        )
        if rates is None or (found := cancelled(readings, drawn, rates)) is None:
            return lost(readings, exact(0.05))
        energy, removed, unexplained = found
        energy = readings.doubted(energy, _UNMODELLED * removed, unexplained * removed)
        return energy_formula(readings, Pec.name, energy)
