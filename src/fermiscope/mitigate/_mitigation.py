"""What a gate mitigation is: the arms that it needs, and a formula for their answers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fermiscope._estimate.estimators._combined import Formula
from fermiscope._estimate.estimators._estimator import Estimator
from fermiscope._estimate.estimators._exact import of_noise_alone
from fermiscope._estimate.statistics._compose import with_systematic
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._support.tables import load
from fermiscope.circuits.rewrites._absorb import Staged
from fermiscope.circuits.rewrites._twin import Preparation
from fermiscope.noise._device import Device
from fermiscope.operators._operator import Operator
from fermiscope.plans._core._arm import Arm
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import Shots

MITIGATIONS = {
    "auto": "mitigate._auto:Auto",
    "none": "mitigate._none:Unmitigated",
    "twin": "mitigate._twin:Twin",
    "zne": "mitigate._zne:Zne",
    "tflo": "mitigate._tflo:Tflo",
    "cdr": "mitigate._cdr:Cdr",
    "pec": "mitigate._pec:Pec",
    "echo": "mitigate._echo:Echo",
    "distillation": "mitigate._distillation:Distillation",
}
"""A new gate mitigation is one file, and one line here."""

CIRCUIT = "circuit"
"""The name of the arm that runs the user's circuit as it is. Every design has one."""


@dataclass(frozen=True, eq=False)
class Task:
    """All that a mitigation may know before the shots."""

    hamiltonian: Operator
    preparation: Preparation
    plan: Plan
    """It has a sector only if the preparation is sure to keep that."""
    gate_error: float
    """The expected error of a CZ gate. It shares out shots, and never enters a result."""
    device: Device | None
    """The machine's calibration, if the user gave one."""
    shots: int | None
    seed: int

    @cached_property
    def staged(self) -> Staged:
        return self.preparation.staged(absorb=self.plan.settings.absorbs)

    @cached_property
    def measuring_gates(self) -> float:
        """The mean number of CZ gates in a setting."""
        rows = np.arange(len(self.plan.settings))[:: 1 + len(self.plan.settings) // 8]
        return float(self.plan.settings.circuits(rows, "cz").two_qubit_counts.mean())

    def faults(self, staged: Staged) -> float:
        """How many gates are expected to fail in one shot, the measuring circuit included."""
        return self.gate_error * (staged.body.two_qubit_count + self.measuring_gates)

    def arm(
        self, name: str, staged: Staged, *, weight: float, role: str = "state", scale: float = 1.0
    ) -> Arm:
        """An arm for every round. The shots are shared in proportion to `weight`."""
        # Symmetry takes the noise of a random measuring circuit out within each arm.
        is_adjusted = self.plan.score is None and self.plan.twirled and bool(self.plan.sector)
        return Arm(
            name,
            self.plan,
            staged.body,
            role=role,
            ending=staged.ending,
            scale=scale,
            folds_measuring=not is_adjusted,
            notes={"weight": weight},
        )


class Design(NamedTuple):
    mitigation: str
    """The entry of MITIGATIONS that reads these arms."""
    arms: Sequence[Arm]
    facts: Mapping[str, Any]
    """What else reading them needs, as JSON values. "label" names the result's last step."""


@dataclass(frozen=True, eq=False)
class Readings:
    """One round of the arms of a Design, by their names, with readout errors removed."""

    hamiltonian: Operator
    arms: Mapping[str, Arm]
    shots: Mapping[str, Shots]
    measured: Mapping[str, Estimator]
    facts: Mapping[str, Any]
    key: str
    """Names the experiment. Its rounds share their biases, and other experiments do not."""
    warn: Callable[[str], None]
    known: dict[str, Any] = field(default_factory=dict)
    """What the rounds of an experiment compute only once."""

    @property
    def plan(self) -> Plan:
        return self.arms[CIRCUIT].plan

    @cached_property
    def noise_alone(self) -> Estimator:
        return of_noise_alone(self.plan)

    def doubted(self, estimate: Estimate, *biases: Any) -> Estimate:
        """With these independent biases, each signed and of the estimate's shape."""
        return with_systematic(estimate, self.key, np.stack(np.broadcast_arrays(*biases), axis=-1))


class GateMitigation(ABC):
    """A value of `gate_mitigation`, with its options."""

    name: ClassVar[str]

    def _options(self) -> dict[str, str]:
        """Those that were changed, as text, so that a folder is resumed with the same ones."""
        plain = int, float, str, tuple, dict, Device
        changed = ((name, x) for name, x in vars(self).items() if isinstance(x, plain))
        return {name: repr(x) for name, x in changed if x != getattr(type(self), name, None)}

    @abstractmethod
    def _design(self, task: Task) -> Design:
        """Raises FermiscopeError if it does not apply. No shot has been spent."""

    @staticmethod
    def _formula(readings: Readings) -> Formula:
        """By default the circuit's own answers."""
        return lambda question: question(readings.measured[CIRCUIT])


def mitigation_named(name: str) -> type[GateMitigation]:
    return load(MITIGATIONS[name])
