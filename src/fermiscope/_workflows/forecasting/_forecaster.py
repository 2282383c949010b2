"""The forecast of each method for one request, and the choice among them."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np

from fermiscope._simulate.states._state_vector import StateVector
from fermiscope._support.errors import FermiscopeError, FermiscopeWarning
from fermiscope._support.limits import MAX_SHOTS
from fermiscope._workflows._variances import reference_state
from fermiscope._workflows.forecasting._hardware import Load
from fermiscope._workflows.forecasting._outlook import FORECAST, Outlook, outlook
from fermiscope._workflows.forecasting._scatter import Proxy
from fermiscope._workflows.measuring._methods import (
    arms_of,
    default_options,
    planned,
    tailored_settings,
)
from fermiscope._workflows.measuring._request import Request, as_mitigation
from fermiscope._workflows.measuring._rounds import in_rounds, least_shots
from fermiscope.gaussian._state import GaussianState
from fermiscope.mitigate._mitigation import Design
from fermiscope.operators._molecular import MolecularHamiltonian
from fermiscope.operators._operator import Operator
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._molecular.design._state import design_obstacle

CHEMICAL_ACCURACY = 0.0016
DESIGNED_UP_TO = 16
"""Modes. Past them a tailored plan is designed only to be used, and is forecast by its rival's."""
MOST_GROUPED = 20_000
"""Terms. Grouping more takes minutes."""

_GAIN_OF_TAILORED = 4
"""Over basis-rotation, for a molecule in a noisy state."""
_SAMPLED_SETTINGS = 300
_SMALL_LATTICE = 12
_GROUPS, _FAINT = ("qubitwise", "commuting"), 0.2
_FEW_KEPT = 0.2, 0.7
"""Of the shots free of errors. Below this Pauli groups may win, for a molecule and a lattice."""


class Trial(NamedTuple):
    """A method, worked out as far as its forecast needs."""

    design: Design
    load: Load
    outlook: Outlook
    settings: int
    """Of the whole plan. The design may hold a sample, or the settings of another method."""
    source: str

    @property
    def least_shots(self) -> int:
        arms = self.design.arms
        if arms[0].plan.random:
            return least_shots(arms) * -(-self.settings // len(arms[0].plan.settings))
        return least_shots(arms)

    def shots_for(self, error: float) -> tuple[int, bool]:
        """(the shots, whether they reach the error). If none do, those worth spending."""
        variance, systematic, *_ = self.outlook
        goal = stderr_goal(error, systematic)
        shots = max(math.ceil(min(variance / goal**2, MAX_SHOTS)), self.least_shots)
        return shots, self.outlook.error(shots) <= error * (1 + 1e-9)


def stderr_goal(error: float, systematic: float) -> float:
    """The standard error to aim for. Past a third of the systematic error, shots are wasted."""
    return max(math.sqrt(max(error**2 - systematic**2, 0)), systematic / 3)


@dataclass(frozen=True, eq=False)
class Forecaster:
    request: Request
    hamiltonian: Operator
    """With the sector that the preparations keep."""
    state: GaussianState | StateVector | None = None
    """In place of the preparation's twin."""
    _plans: dict[str, Plan] = field(default_factory=dict)
    _trials: dict[str, Trial] = field(default_factory=dict)

    def plan(self, method: str) -> Plan:
        if method not in self._plans:
            found = planned(self.request, self.hamiltonian, method)
            if found.details.get("line") and "line" not in self.request.options:
                direct = planned(self.request, self.hamiltonian, method, line=False)
                found = min(found, direct, key=self._routed_gates)
            self._plans[method] = found
        return self._plans[method]

    def choice(self) -> str:
        """The method of `measure`. One that cannot win is never designed."""
        molecular = self._molecular
        if set(self.request.options) - {"line"}:  # They are those of the most general design.
            return molecular or "qubitwise"
        if self.request.options:
            return "lattice"
        rivals = ["lattice"] * self._is_lattice + ([molecular] if molecular else [])
        if self.request.mitigation.name not in FORECAST:
            usual = replace(self.request, mitigation=as_mitigation("auto"))
            return replace(self, request=usual, _trials={}).choice()
        if rivals[1:]:  # Dense rotations pay on a lattice only while it is small.
            is_small = self.hamiltonian.n_modes <= _SMALL_LATTICE
            rivals = list(dict.fromkeys([*rivals, "basis-rotation"])) if is_small else rivals[:1]
        if not any(map(self._is_safe, rivals)) and self.n_terms <= MOST_GROUPED:
            rivals += _GROUPS
        if len(rivals) == 1:
            return rivals[0]
        trials: dict[str, Trial] = {}
        for method in rivals:
            # The design that follows gives the reason, if no method is left.
            with contextlib.suppress(FermiscopeError):
                trial = self.trial(method)
                # With so little signal the forecast is too rough to overturn the usual method.
                if method not in _GROUPS or not trials or trial.outlook.signal > _FAINT:
                    trials[method] = trial
        return min(trials, key=lambda m: self.rank(trials[m]), default=[*rivals, "qubitwise"][0])

    def rank(self, trial: Trial) -> tuple[bool, float]:
        """The least is best: fewest shots to the error, or else the least error at the budget."""
        error, shots = self.request.error, self.request.shots
        if error is not None or shots is None:
            needed, reaches = trial.shots_for(error or CHEMICAL_ACCURACY)
            if reaches and needed <= (shots or needed):
                return False, needed
        each = shots / len(self.request.preparations) if shots else 10**9
        return True, trial.outlook.error(each)

    def trial(self, method: str) -> Trial:
        if method not in self._trials:
            self._trials[method] = self._tried(method)
        return self._trials[method]

    def _tried(self, method: str) -> Trial:
        request, n = self.request, self.hamiltonian.n_modes
        if method == "tailored" == self._molecular and n > DESIGNED_UP_TO:
            return self._like_tailored(1 if self._is_lattice else _GAIN_OF_TAILORED)
        options = default_options(request, self.hamiltonian, method) | dict(request.options)
        if method != "tailored" and options.get("settings", 0) > _SAMPLED_SETTINGS:
            sample = planned(request, self.hamiltonian, method, settings=_SAMPLED_SETTINGS)
            return self.of_plan(sample)._replace(settings=options["settings"])
        return self.of_plan(self.plan(method))

    def of_plan(self, plan: Plan) -> Trial:
        with _silence():
            design = arms_of(self.request, self.hamiltonian, self.request.longest, plan)
            load = self.request.hardware.load(design.arms[0])
            proxy, source = self._proxy
            shared = in_rounds(design.arms, 1000 * least_shots(design.arms), 0, most=1)
            at = partial(outlook, design, shared, load, proxy.scatter(plan, load.misreads), proxy)
        error, shots = self.request.error, self.request.shots or MAX_SHOTS
        trial = Trial(design, load, at(shots), len(plan.settings), source)
        for _ in range(3 if error else 0):  # The variance and the shots depend on each other.
            trial = trial._replace(outlook=at(min(trial.shots_for(error or 0)[0], shots)))
        return trial

    def _like_tailored(self, gain: float) -> Trial:
        rival = self.trial("basis-rotation")
        if design_obstacle(self.hamiltonian):  # type: ignore[arg-type]
            return rival
        found = rival.outlook._replace(variance=rival.outlook.variance / gain)
        settings = tailored_settings(self.hamiltonian.n_modes)
        return rival._replace(outlook=found, settings=settings, source="basis-rotation")

    def _is_safe(self, method: str) -> bool:
        """Whether it is sure to beat Pauli groups, which have no gates but cannot post-select."""
        if self.hamiltonian.sector is None:
            return False
        request, n = self.request, self.hamiltonian.n_modes
        own = 2 * n if method == "lattice" else n * n / 2
        gates = request.longest.staged(absorb=method != "lattice").body.two_qubit_count + own
        misreads = n * request.hardware.usual_misread
        return math.exp(-request.gate_error * gates - misreads) > _FEW_KEPT[method == "lattice"]

    def _routed_gates(self, plan: Plan) -> float:
        plain = replace(self.request, mitigation=as_mitigation("none"))
        arm = arms_of(plain, self.hamiltonian, self.request.longest, plan).arms[0]
        try:
            with _silence():
                return float(self.request.hardware.load(arm).gates.mean())
        except FermiscopeError:
            return math.inf

    @cached_property
    def _molecular(self) -> str | None:
        if not isinstance(self.hamiltonian, MolecularHamiltonian):
            return None
        sector = self.hamiltonian.sector
        return "tailored" if sector is not None and sector.has_spin else "basis-rotation"

    @cached_property
    def _is_lattice(self) -> bool:
        try:
            return bool(self.plan("lattice"))
        except FermiscopeError:
            return False

    @cached_property
    def n_terms(self) -> int:
        return len(self.hamiltonian.to_majorana())

    @cached_property
    def _proxy(self) -> tuple[Proxy, str]:
        if self.state is not None:
            return Proxy(self.hamiltonian, self.state, 0.0), "proxy"
        n, twin = self.hamiltonian.n_modes, self.request.longest.gaussian_twin(absorb=True)
        if twin is not None and twin.state is not None:
            # An interaction of angle θ moves about θ²/16 of the state of the qubits near it.
            return Proxy(self.hamiltonian, twin.state, -math.expm1(-twin.dropped / 4 / n)), "twin"
        return Proxy(self.hamiltonian, proxy_state(self.hamiltonian), 0.2), "proxy"


def proxy_state(hamiltonian: Operator) -> GaussianState | StateVector:
    """The ground state, a mean-field one, or where neither is within reach the empty one."""
    try:
        return cast(GaussianState | StateVector, reference_state(hamiltonian)[0])
    except FermiscopeError:
        return GaussianState.from_rdm(np.zeros((hamiltonian.n_modes,) * 2))


@contextlib.contextmanager
def _silence() -> Iterator[None]:
    """Warnings would be about a run that may never be made."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FermiscopeWarning)
        yield
