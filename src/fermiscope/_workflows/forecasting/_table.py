"""The forecasts of all methods on one machine, as `compare` returns them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from fermiscope._devices._execute import machine_of
from fermiscope._devices._machine import Machine, comes_from
from fermiscope._simulate.states._accepted import as_state
from fermiscope._simulate.states._state_vector import StateVector
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import MAX_SHOTS
from fermiscope._support.progress import progress
from fermiscope._workflows._comparison import (
    LOAD_TIME,
    SAMPLING_RATE,
    Comparison,
    Cost,
    duration,
    names_gates,
)
from fermiscope._workflows._mitigation_comparison import MitigationComparison, compare_mitigations
from fermiscope._workflows.forecasting._forecaster import (
    CHEMICAL_ACCURACY,
    MOST_GROUPED,
    Forecaster,
    Trial,
    proxy_state,
)
from fermiscope._workflows.forecasting._outlook import FORECAST
from fermiscope._workflows.measuring._request import Request, as_mitigation, with_proven_sector
from fermiscope._workflows.measuring._rounds import in_rounds
from fermiscope.circuits._circuit import Circuit
from fermiscope.gaussian._state import GaussianState
from fermiscope.mitigate._mitigation import GateMitigation
from fermiscope.noise._channels import as_noise
from fermiscope.noise._device import Device
from fermiscope.noise._device_text import as_device
from fermiscope.operators._operator import Operator
from fermiscope.plans._core._plan import Plan

_BY_TERMS = (
    "commuting",
    "qubitwise",
    "termwise",
    "derandomized-pauli",
    "biased-pauli",
    "unitary-partition",
    "majorana-partition",
)


@dataclass(frozen=True, kw_only=True)
class Forecast(Cost):
    """What `measure` is expected to need with one method, on one machine.

    Attributes:
        variance: the squared standard error after mitigation, times the shots of all arms.
        source: the state in which it is worked out: the circuit's "twin", or another "proxy". For
            "basis-rotation" it is scaled from that method's, since this one takes long to design.
        shots: those that reach the target error, or the budget if one was given. If none would
            reach it, those past which more would hardly help.
        settings: of the plan, in each arm.
        cz, depth: the mean number and depth of the two-qubit gates in a whole circuit, after
            merging and routing and before folding.
        kept: the share of its shots that stay in the sector. It is 1 with no post-selection.
        systematic: the error that no number of shots removes.
        error: what `shots` leave, √(variance / shots + systematic²).
        reaches: whether that is within the target.
        circuits: all that run, counting each twirled copy.
        jobs: within the machine's limits.
        seconds: shots / sampling_rate + circuits × load_time.
    """

    depth: float
    kept: float
    systematic: float
    error: float
    reaches: bool
    circuits: int
    jobs: int

    def _rows(self) -> list[tuple[str, str]]:
        gates = f"{self.cz:,.0f} two-qubit gates at depth {self.depth:,.0f}"
        return [
            ("Each circuit", f"{gates}, with {self.kept:.0%} of the shots kept"),
            ("Forecast error", f"{self.error:.2g}, of which {self.systematic:.2g} is systematic"),
            ("Forecast cost", f"{self.jobs:,} jobs, {duration(self.seconds)}"),
        ]


@dataclass(frozen=True, repr=False)
class Forecasts(Comparison):
    """Made by `compare` for a machine. `methods` holds a `Forecast` for each, the best first.

    Attributes:
        mitigations: the rehearsal of gate mitigations side by side, if it was asked for.
    """

    methods: dict[str, Forecast]
    mitigations: MitigationComparison | None = field(default=None, compare=False)
    _ALIGN = "<>>>>>>>>"

    def to_dict(self) -> dict[str, Any]:
        """The forecasts as plain values, as `fermiscope compare --json` prints them.

        Returns:
            Its attributes by name, with each `Forecast` as a dictionary too.
        """
        record = Comparison.to_dict(replace(self, mitigations=None))
        if (found := self.mitigations) is not None:
            rows = {
                name: {"off_by": row.bias, "shots": row.shots, "warnings": list(row.warnings)}
                | {key: getattr(row.energy, key) for key in ("value", "stderr", "systematic")}
                for name, row in found.rows.items()
            }
            record["mitigations"] = {"exact": found.exact, "rows": rows}
            record["mitigations"]["left_out"] = dict(found.left_out)
        return record

    def _table(self) -> list[list[str]]:
        table = [["Method", "CZ", "Depth", "Kept", "Shots", "Error", "Systematic", "Jobs", "Time"]]
        for name, each in self.methods.items():
            kept = f"{each.kept:.0%}" if each.kept >= 0.01 else f"{each.kept:.0e}"
            errors = f"{each.error:.2g}", f"{each.systematic:.2g}"
            gates, time = (f"{each.cz:,.0f}", f"{each.depth:,.0f}"), duration(each.seconds)
            table.append([name, *gates, kept, f"{each.shots:.2g}", *errors, f"{each.jobs:,}", time])
        return table

    def _notes(self) -> list[str]:
        *refused, rates, recommended = super()._notes()
        best = self.methods[self.recommended]
        rates = rates.replace("a standard error", "an error")
        notes = [*refused, f"{rates} Gate mitigation: {best.mitigation}."]
        if not any(each.reaches for each in self.methods.values()):
            notes.append(shortfall(best, self.error))
        return [*notes, recommended]

    def __repr__(self) -> str:
        return super().__repr__() + (f"\n\n{self.mitigations}" if self.mitigations else "")


def shortfall(best: Forecast, error: float) -> str:
    """Why the best method does not reach this error."""
    if best.systematic >= 0.94 * error:
        return (
            f"No budget would reach an error of {error:g}: the noise of {best.cz:,.0f} two-qubit "
            f"gates leaves a systematic error of about {best.systematic:.2g}. Use a shorter "
            "circuit or better qubits, or ask for a larger error."
        )
    needed = best.variance / (error**2 - best.systematic**2)
    if needed > MAX_SHOTS:
        return (
            f"No budget would reach an error of {error:g}: it needs about {needed:.0e} shots, and "
            f"the limit is {MAX_SHOTS:.0e}. Ask for a larger error."
        )
    return f"These shots do not reach an error of {error:g}. About {needed:.1e} would."


def machine_for(noise: object) -> tuple[Machine | None, Device | None]:
    """Noise of the readout alone is a device with perfect gates."""
    if (device := as_device(noise)) is not None:
        return None, device
    if comes_from(noise, "cirq_google", "AbstractProcessor") or hasattr(noise, "gate_pauli_errors"):
        return None, Device.from_cirq(noise)
    if not names_gates(noise):
        channel = as_noise(noise)  # type: ignore[arg-type]
        return None, Device() if channel is None else Device(readout=channel)
    return machine_of(noise), None


def forecasts(
    hamiltonian: Operator,
    state: object,
    preparation: object,
    noise: object,
    names: Sequence[str],
    *,
    is_named: bool,
    error: float,
    shots: int | None,
    gate_mitigation: object,
    qubits: Any,
    rate: float,
    load_time: float,
    seed: int,
) -> Forecasts:
    """Methods that take minutes to design are left out, unless they are named."""
    if state is not None and preparation is not None:
        raise FermiscopeError("Give either a state or the circuit that prepares it, not both.")
    machine, device = machine_for(noise)
    if (rehearsed := _to_rehearse(gate_mitigation)) is not None:
        gate_mitigation = "auto"
        if preparation is None or device is None:
            raise FermiscopeError(
                f"Only the gate mitigations {', '.join(FORECAST)} have a forecast, one at a time. "
                "Others are rehearsed, which needs a preparation (--preparation) and a "
                "noise.Device, such as gates:0.003. Device.from_qiskit makes one from a backend."
            )
    circuit = _stand_in(hamiltonian) if preparation is None else preparation
    request = Request.checked(
        hamiltonian,
        [circuit],
        shots=shots,
        error=None if shots else error,
        gate_mitigation=gate_mitigation,
        machine=machine,
        device=device,
        qubits=qubits,
        seed=seed,
    )
    if preparation is None:
        forecaster = Forecaster(request, hamiltonian, _known(hamiltonian, state))
    else:
        forecaster = Forecaster(request, with_proven_sector(hamiltonian, request.preparations))
    trials, refused = {}, {}
    with progress("Forecasting", len(names)) as advance:
        for name in names:
            try:
                if name in _BY_TERMS and not is_named and forecaster.n_terms > MOST_GROUPED:
                    raise FermiscopeError(
                        f"Its design for {forecaster.n_terms:,} terms is slow: ask for it by name."
                    )
                trials[name] = forecaster.trial(name)
            except FermiscopeError as refusal:
                if is_named or name != "lattice":
                    refused[name] = str(refusal)
            advance(1)
    if not trials:
        raise FermiscopeError(" ".join(f"{name}: {reason}" for name, reason in refused.items()))
    order = sorted(trials, key=lambda name: forecaster.rank(trials[name]))
    rows = {name: _forecast(forecaster, trials[name], error, rate, load_time) for name in order}
    table = Forecasts(rows, refused, order[0], error, rate, load_time)
    if rehearsed is None or device is None:
        return table
    asked = None if "all" in rehearsed else rehearsed
    given: dict[str, Any] = {"shots": shots or 10**6, "method": order[0], "seed": seed}
    found = compare_mitigations(hamiltonian, preparation, device, mitigations=asked, **given)
    return replace(table, mitigations=found)


def forecast_of(request: Request, plan: Plan) -> Forecast | None:
    """For a plan that is made. It refuses an error that is out of reach."""
    if request.mitigation.name not in FORECAST:
        if request.error is None:
            return None
        raise FermiscopeError(
            f"There is no forecast for the gate mitigation {request.mitigation.name}, only for "
            f"{', '.join(FORECAST)}. Give --shots in place of --error."
        )
    forecaster = Forecaster(request, replace(request.hamiltonian, sector=plan.sector))
    error = request.error or CHEMICAL_ACCURACY
    found = _forecast(forecaster, forecaster.of_plan(plan), error, SAMPLING_RATE, LOAD_TIME)
    if request.error is not None and not found.reaches:
        raise FermiscopeError(shortfall(found, error))
    return found


def _to_rehearse(given: object) -> list[object] | None:
    """The gate mitigations that were asked for, unless it is one that has a formula."""
    if isinstance(given, str | GateMitigation) or not isinstance(given, Iterable):
        return None if given != "all" and as_mitigation(given).name in FORECAST else [given]
    return list(given)


def _forecast(
    forecaster: Forecaster, trial: Trial, error: float, rate: float, load_time: float
) -> Forecast:
    (mitigation, templates, facts), load, outlook = trial.design, trial.load, trial.outlook
    plan, limits = templates[0].plan, forecaster.request.hardware.limits
    shots = max(forecaster.request.shots or trial.shots_for(error)[0], trial.least_shots)
    arms = in_rounds(templates, shots, 0)
    rounds, block = arms[-1].round + 1, arms[0].block or 1
    circuits = sum(arm.plan.shots for arm in arms) / block
    if plan.random:
        circuits = max(circuits, min(trial.settings * len(templates), shots))
    elif trial.settings != len(plan.settings):
        circuits *= trial.settings / len(plan.settings)
    circuits = math.ceil(circuits) * math.ceil(shots / circuits / limits.shots)
    jobs = max(circuits / limits.circuits, shots / limits.job_shots) / rounds
    reached = outlook.error(shots)
    return Forecast(
        outlook.variance,
        trial.source,
        shots,
        trial.settings,
        float(load.gates.mean()),
        shots / rate + circuits * load_time,
        "count-normalized" if plan.score is None else "weighted",
        facts.get("label", mitigation),
        depth=float(load.depths.mean()),
        kept=outlook.kept,
        systematic=outlook.systematic,
        error=reached,
        reaches=reached <= error * (1 + 1e-9),
        circuits=circuits,
        jobs=rounds * math.ceil(jobs),
    )


def _stand_in(hamiltonian: Operator) -> Circuit:
    """With no preparation only the settings' gates count, so any state of the sector will do."""
    n, sector = hamiltonian.n_modes, hamiltonian.sector
    blocks = sector._conserved(n) if sector else []
    gates = [("x", mode) for modes, count in blocks for mode in modes[:count]]
    return Circuit.from_gates(gates, n_qubits=n)


def _known(hamiltonian: Operator, state: object) -> GaussianState | StateVector:
    if state is None:
        return proxy_state(hamiltonian)
    known = as_state(state, n_modes=hamiltonian.n_modes)
    if not isinstance(known, GaussianState | StateVector):
        raise FermiscopeError(
            "A forecast for a device takes a StateVector or a GaussianState. Leave the state out "
            "to use a mean-field one."
        )
    return known
