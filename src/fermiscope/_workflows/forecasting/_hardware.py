"""The gates that an arm runs on a machine once it is placed and routed, and how often they fail."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fermiscope._devices._execute import limits_of
from fermiscope._devices._machine import Machine
from fermiscope._devices._placement import Needs, given_lines, layouts, two_qubit
from fermiscope._devices._rehearsal import Rehearsal
from fermiscope._devices._routing import Layout
from fermiscope._devices._schedule import Limits
from fermiscope._support.checks import Array
from fermiscope.circuits._skeleton import Skeleton
from fermiscope.noise._device import Device
from fermiscope.plans._core._arm import Arm

USUAL = Device(pair=0.003, single=0.0005, readout=0.01)
"""Stands for a machine that gives no calibration."""
_SAMPLE = 12
"""The most settings that are compiled and routed. Each stands for those that follow it."""


class Load(NamedTuple):
    """For each setting, of the whole circuit with no gate folded."""

    gates: Array
    depths: Array
    faults: Array
    """How many gates and waiting qubits are expected to fail in a shot."""
    preparing: float
    """Those of `faults` that come before the measuring circuit."""
    misreads: Array
    """The chance for each qubit that is read."""


@dataclass(frozen=True, eq=False)
class Hardware:
    given: Machine | None
    device: Device | None
    qubits: Any = None
    _bonds: dict[tuple[Any, Any], Array] = field(default_factory=dict)

    @cached_property
    def machine(self) -> Machine:
        return self.given or Rehearsal(self.device or USUAL)

    @property
    def has_couplers(self) -> bool:
        return self.machine._chip is not None

    @property
    def limits(self) -> Limits:
        return limits_of(self.machine, None, None)

    @cached_property
    def usual_error(self) -> float:
        """The median over the couplers, since a placement avoids the worst."""
        couplers = sorted(self.machine._chip.couplers) if self.machine._chip else [(0, 1)]
        if self.machine._chip is None and self.device is None:
            return float(_numbers(USUAL._along(2), USUAL.gates, USUAL.schedule)[0])
        some = couplers[:: 1 + len(couplers) // 32]
        return float(np.median([self._bond(*pair)[0] for pair in some]))

    @property
    def usual_misread(self) -> float:
        chip = self.machine._chip
        return float(np.median([self._misread(qubit) for qubit in (chip.qubits if chip else [0])]))

    def load(self, arm: Arm) -> Load:
        assert arm.preparation is not None
        settings, prepared = arm.plan.settings, Skeleton.from_circuit(arm.preparation).pairs
        step = -(-len(settings) // _SAMPLE)
        if settings.absorbs:
            step, first = len(settings), {k: v[:1] for k, v in settings.arrays().items()}
            shared = settings.from_arrays(first).skeleton(arm.ending)
            measuring = [(shared or settings.skeleton(arm.ending)).pairs]  # type: ignore[union-attr]
        else:
            circuits = settings.circuits(np.arange(len(settings))[::step], "cz")
            measuring = [two_qubit(circuit.qubits) for circuit in circuits]
        layout = self._layout(arm, prepared, measuring)
        start = layout.routed(prepared, "prepare")[1]
        wholes = (np.vstack([start, layout.routed(pairs, "return")[1]]) for pairs in measuring)
        rows = np.array([self._counted(layout, pairs) for pairs in wholes])
        homes = layout.homes[: arm.plan.n_qubits]
        gates, depths, faults = rows[np.arange(len(settings)) // step].T
        return Load(
            gates,
            depths,
            faults,
            self._counted(layout, start)[2],
            np.array([self._misread(qubit) for qubit in homes]),
        )

    def _layout(self, arm: Arm, prepared: Array, measuring: list[Array]) -> Layout:
        assert arm.preparation is not None
        circuit, qubits = arm.preparation, self.qubits
        width = max(circuit.n_qubits, arm.plan.n_qubits)
        if hasattr(qubits, "run"):
            widened = circuit.on(range(circuit.n_qubits), n_qubits=width)
            qubits = self.machine._placement_by(qubits, widened)
        needs = Needs(width, arm.plan.n_modes, [prepared], measuring)
        return layouts(self.machine, needs, given_lines(qubits, width)[:1])[0]

    def _counted(self, layout: Layout, pairs: Array) -> tuple[int, int, float]:
        """(gates, depth, faults)."""
        if not len(pairs):
            return 0, 0, 0.0
        levels, firsts = [0] * len(layout.wires), dict[int, int]()
        for p, q in pairs.tolist():
            levels[p] = levels[q] = max(levels[p], levels[q]) + 1
            firsts.setdefault(p, levels[p])
            firsts.setdefault(q, levels[p])
        depth = max(levels)
        waits = sum(depth + 1 - first for first in firsts.values()) - 2 * len(pairs)
        if not self.has_couplers and (self.device is None or self.device._n_qubits is None):
            pairs, counts = pairs[:1], np.array([len(pairs)])  # All bonds are alike.
        else:
            pairs, counts = np.unique(pairs, axis=0, return_counts=True)
        each = [self._bond(layout.wires[p], layout.wires[q]) for p, q in pairs.tolist()]
        of_gates, of_waiting = counts @ np.array(each)
        return counts.sum(), depth, of_gates + of_waiting * waits / counts.sum()

    def _bond(self, a: Any, b: Any) -> Array:
        if (a, b) not in self._bonds:
            if (device := self.device) is not None:
                numbers = device._at(np.array([a, b]), np.array([[a, b]]))
            else:
                device = (self.has_couplers and self.machine._device((a, b))) or USUAL
                numbers = device._along(2)
            self._bonds[a, b] = _numbers(numbers, device.gates, device.schedule)
        return self._bonds[a, b]

    def _misread(self, qubit: Any) -> float:
        if self.device is not None:
            return float(self.device._at(np.array([qubit]), np.zeros((0, 2), int))["readout"][0])
        chip = self.machine._chip
        return (chip and chip.qubits[qubit]) or float(np.asarray(USUAL.readout))


def _numbers(bond: dict[str, Array], gates: str, schedule: str) -> Array:
    """The Pauli errors of a CZ with the gates before it, and of a qubit that waits as long."""
    runs, time = 2 if gates == "sqrt-iswap" else 1, bond["pair_time"][0] + bond["single_time"][0]
    decay = np.mean(0.25 / bond["t1"] + 0.5 / bond["t2"]) * (schedule != "none")
    return np.array([runs * bond["pair"][0] + bond["single"].sum(), runs * time * decay])
