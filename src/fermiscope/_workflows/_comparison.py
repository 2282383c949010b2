"""What each method costs for one energy."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from fermiscope._simulate.states._accepted import State, as_state
from fermiscope._simulate.states._state_vector import StateVector
from fermiscope._support.checks import one_of, positive_number
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.progress import progress
from fermiscope._support.streams import resolve_seed
from fermiscope._workflows._planning import METHODS, make_plan
from fermiscope._workflows._variances import (
    Variance,
    reference_state,
    shots_for,
    variances,
)
from fermiscope.noise._channels import Noise, as_noise
from fermiscope.noise._device_text import as_device
from fermiscope.operators._operator import Operator, as_hamiltonian
from fermiscope.plans._core._plan import Plan

DEFAULT_METHODS = (
    "lattice",
    "tailored",
    "basis-rotation",
    "commuting",
    "qubitwise",
    "termwise",
    "derandomized-pauli",
    "biased-pauli",
    "pauli",
    "matchgate",
)
SAMPLING_RATE, LOAD_TIME = 5000.0, 0.1
_PLANNED_SHOTS = 1_000_000
_RANDOM_ROTATIONS = 10_000
_COMPILED = 100
"""The circuits whose gates are counted."""


@dataclass(frozen=True)
class Cost:
    """What one method needs to reach the target error.

    Attributes:
        variance: squared error times shots.
        source: "exact" for a state vector with no noise, where the plan allows it. "sampled" from
            one simulated run of a million shots otherwise. "proxy" above 20 modes with no state
            given: the design's own prediction, or a run on the mean-field state.
        shots: variance / error², and for a design a few more, since its error bar allows for rare
            outcomes.
        settings: the number of circuits.
        seconds: shots / sampling_rate + settings × load_time.
        cz: the mean number of two-qubit gates, over up to 100 circuits.
        estimator: how the shots are read. For Pauli shadows it is the plain one, as in papers.
        mitigation: under noise, the method's default. `shots` then include any calibration.
        refined: the same with a better estimator than the method's usual one, if there is one.
    """

    variance: float
    source: str
    shots: int
    settings: int
    cz: float
    seconds: float
    estimator: str
    mitigation: str
    refined: Cost | None = None

    @property
    def _least_seconds(self) -> float:
        return min(self.seconds, (self.refined or self).seconds)


@dataclass(frozen=True, repr=False)
class Comparison:
    """Made by `compare`. `methods` is sorted by time, and `refused` gives a reason for the rest."""

    methods: Mapping[str, Cost]
    refused: Mapping[str, str]
    recommended: str
    error: float
    sampling_rate: float
    load_time: float
    _ALIGN: ClassVar[str] = "<>>>>><<"

    def to_dict(self) -> dict[str, Any]:
        """The comparison as plain values, as `fermiscope compare --json` prints it.

        Returns:
            Its attributes by name, with each `Cost` as a dictionary too.
        """
        return asdict(self)

    def _rows(self) -> list[tuple[str, Cost]]:
        rows = []
        for name, cost in self.methods.items():
            rows.append((name, cost))
            if cost.refined is not None:
                rows.append((f"{name}, {cost.refined.estimator}", cost.refined))
        return rows

    def _table(self) -> list[list[str]]:
        is_mitigated = any(cost.mitigation != "none" for cost in self.methods.values())
        table = [["Method", "Variance", "Shots", "Settings", "CZ", "Time", "Source", "Mitigation"]]
        for name, cost in self._rows():
            variance = f"{cost.variance:,.0f}" if cost.variance >= 999.5 else f"{cost.variance:.3g}"
            counts = (f"{count:,.0f}" for count in (cost.shots, cost.settings, cost.cz))
            time = duration(cost.seconds)
            table.append([name, variance, *counts, time, cost.source, cost.mitigation])
        return [row[: 7 + is_mitigated] for row in table]

    def _notes(self) -> list[str]:
        return [
            *(f"{name} is left out. {reason}" for name, reason in self.refused.items()),
            f"For a standard error of {self.error:g}, at {self.sampling_rate:,g} shots a second "
            f"and {self.load_time:g} s to load a circuit.",
            f"Recommended: {self.recommended}",
        ]

    def __repr__(self) -> str:
        table = self._table()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        formats = [f"{align}{width}" for align, width in zip(self._ALIGN, widths, strict=False)]
        lines = ["  ".join(map(format, row, formats)).rstrip() for row in table]
        return "\n".join([*lines, "", *self._notes()])


def compare(
    hamiltonian: object,
    state: object = None,
    *,
    methods: Iterable[str] | None = None,
    error: float = 0.0016,
    noise: object = None,
    preparation: object = None,
    gate_mitigation: object = "auto",
    qubits: Any = None,
    shots: int | None = None,
    sampling_rate: float = SAMPLING_RATE,
    load_time: float = LOAD_TIME,
    seed: int | None = 0,
) -> Comparison:
    """The variance, shots, circuits and time that each method needs for an energy.

    Given a `preparation`, or a machine as `noise`, it is the forecast of `fs.measure` with the same
    arguments, and spends no shot. That counts the gates after merging and routing, and gives the
    shots to `error` after the gate mitigation, with its systematic error included. It comes from
    formulas and the circuit's Gaussian twin, so it works at any size. Expect its shots to be right
    within a factor of 2.

    Args:
        hamiltonian: the operator whose mean is wanted.
        state: by default the ground state, or above 20 modes a proxy. No method's design sees it.
        methods: names as `make_plan` takes them, or "all". By default ten that suit energies.
        error: the standard error to reach. The default is chemical accuracy, in hartrees.
        noise: the misreads to plan for and simulate. Variances are then sampled, after the default
            mitigation, and a method that has none is recommended only if no method has one.
            Or a machine: an `fs.noise.Device`, "gates:P", a device's JSON file, a backend, a
            sampler, or one of Google's processors.
        preparation: the circuit that makes the state, as for `measure`. With a machine and no
            circuit, only the gates of the settings count.
        gate_mitigation: "auto", "twin", "zne" or "none", or such an object of `fs.mitigate`.
            Any other, a list of them, or "all" is rehearsed side by side, with the recommended
            method and `shots` each (1e6 by default). That simulates the circuit, may take minutes,
            and is found in `.mitigations`. The forecast is then for "auto".
        qubits: the physical qubits, as for `measure`.
        shots: a budget. The forecast is then of the error that it leaves.
        sampling_rate: the shots that the device takes in a second.
        load_time: the seconds that it needs to change circuits.
        seed: of the plans and simulations.

    Returns:
        A table of each method's `Cost`, and the one to use. For a machine each is a `Forecast`,
        and the table says so if no budget would reach the error.

    Raises:
        FermiscopeError: if no method applies, or an option needs a circuit or machine that is not
            given.

    Example:
        >>> import fermiscope as fs
        >>> methods = ["lattice", "matchgate"]
        >>> fs.compare(fs.hubbard(4), noise="gates:0.003", error=0.05, methods=methods).recommended
        'lattice'
    """
    operator, seed = as_hamiltonian(hamiltonian), resolve_seed(seed)
    names = [methods] if isinstance(methods, str) else list(methods or DEFAULT_METHODS)
    names = [one_of("method", name, [*METHODS, "all"]) for name in names]
    is_named = bool(methods) and "all" not in names
    names = METHODS if "all" in names else list(dict.fromkeys(names))
    error, rate = positive_number("error", error), positive_number("sampling_rate", sampling_rate)
    if not 1e-30 < error < 1e30:
        raise FermiscopeError(f"error must lie between 1e-30 and 1e30, but it is {error:g}.")
    if not isinstance(load_time, numbers.Real) or not 0 <= load_time < math.inf:
        raise FermiscopeError(f"load_time must be 0 seconds or more, but it is {load_time!r}.")
    if preparation is not None or names_gates(noise):
        from fermiscope._workflows.forecasting._table import forecasts

        return forecasts(
            *(operator, state, preparation, noise, names),
            is_named=is_named,
            error=error,
            shots=shots,
            gate_mitigation=gate_mitigation,
            qubits=qubits,
            rate=rate,
            load_time=float(load_time),
            seed=seed,
        )
    unused = {"qubits": qubits, "shots": shots}
    unused["gate_mitigation"] = None if gate_mitigation == "auto" else gate_mitigation
    if given := [name for name, value in unused.items() if value is not None]:
        raise FermiscopeError(
            f"{given[0]} is for the forecast on a machine. Give a preparation (--preparation), or "
            "a device as the noise, such as gates:0.003."
        )
    channel = as_noise(noise)  # type: ignore[arg-type]
    if state is None:
        known, is_proxy = reference_state(operator)
    else:
        known, is_proxy = as_state(state, n_modes=operator.n_modes), False
        operator = _without_wrong_sector(operator, known)

    def planned(name: str) -> Plan:
        make = partial(make_plan, operator, method=name, noise=channel, seed=seed)
        plan = make(shots=_PLANNED_SHOTS)
        if plan.random and plan.settings.kind == "rotation":
            # Their error falls with the settings, so further shots of one would be wasted.
            return make(shots=_RANDOM_ROTATIONS, settings=_RANDOM_ROTATIONS)
        return plan

    def cost_of(plan: Plan, variance: Variance, cz: float) -> Cost:
        least = 2 * (1 if plan.random else plan.n_settings)
        shots = max(math.ceil(shots_for(plan, variance.value, error)), least)
        settings = shots if variance.is_one_shot_a_setting else min(shots, plan.n_settings)
        seconds = shots / rate + settings * load_time
        how = variance.estimator, variance.mitigation
        return Cost(variance.value, variance.source, shots, settings, cz, seconds, *how)

    costs, refused = {}, {}
    with progress("Comparing", len(names)) as advance:
        for name in names:
            try:
                plan = planned(name)
                found, cz = variances(plan, operator, known, is_proxy, channel), _mean_gates(plan)
                first, *second = (cost_of(plan, variance, cz) for variance in found)
                costs[name] = replace(first, refined=next(iter(second), None))
            except FermiscopeError as refusal:
                if is_named or name != "lattice":  # Most Hamiltonians are no lattice.
                    refused[name] = str(refusal)
            advance(1)
    if not costs:
        raise FermiscopeError(" ".join(f"{name}: {reason}" for name, reason in refused.items()))
    costs = dict(sorted(costs.items(), key=lambda item: item[1]._least_seconds))
    best = min(costs, key=lambda name: channel is not None and costs[name].mitigation == "none")
    return Comparison(costs, refused, best, error, rate, float(load_time))


def names_gates(noise: object) -> bool:
    """Whether it stands for a machine, and not for misreads alone."""
    if isinstance(noise, str | os.PathLike):
        return as_device(noise) is not None
    return not isinstance(noise, Noise | numbers.Number | None)


def _without_wrong_sector(operator: Operator, state: State) -> Operator:
    """What rests on the sector would have a low variance about a wrong value."""
    if operator.sector is None or not isinstance(state, StateVector):
        return operator
    basis = operator.sector._states_among(np.flatnonzero(state.amplitudes), operator.n_modes)
    if (weight := np.linalg.norm(state.amplitudes[basis]) ** 2) > 0.999:
        return operator
    warn(
        f"Only {weight:.1%} of the state lies in the Hamiltonian's sector ({operator.sector}), so "
        "no method uses the sector. Check the electrons, and that all spin-up modes come first."
    )
    return replace(operator, sector=None)


def _mean_gates(plan: Plan) -> float:
    rows = np.unique(np.linspace(0, len(plan.settings) - 1, _COMPILED).astype(int))
    return float(plan.settings.circuits(rows, "cz").two_qubit_counts.mean())


def duration(seconds: float) -> str:
    for unit, size in (("years", 31_557_600), ("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"
