"""The circuits of an arm on one placement, made when their job is."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fermiscope._devices._machine import Program
from fermiscope._devices._routing import Layout
from fermiscope._experiment._jobs import Part
from fermiscope._experiment._whole_circuits import WholeCircuits
from fermiscope._support.checks import Array
from fermiscope.circuits._skeleton import Skeleton
from fermiscope.plans._core._arm import Arm
from fermiscope.plans._core._plan import parts_of
from fermiscope.plans._core._settings import Settings
from fermiscope.plans._kinds._permutations import Permutations

_FEWEST_TO_BIND = 16
_TURNS = 8
"""The arms of a job take so many turns."""


class Track(NamedTuple):
    """An arm on one of the experiment's placements."""

    arm: Arm
    part: Part
    programs: Callable[[Array, Array], Iterator[Program]]
    """For these copies of these settings."""
    line: int = 0
    n_lines: int = 1


def whole(arm: Arm, layout: Layout) -> Callable[[Array, Array], Iterator[Program]]:
    """Routed, then folded and twirled, with the same pulses in every slot.

    Every mode is read at its home, in each arm and setting, so that one calibration holds for all.
    """

    def route(circuits: Skeleton, starts: Array | None) -> tuple[Skeleton, Array]:
        return layout.skeleton(circuits, "prepare" if starts is None else "return")

    circuits = WholeCircuits(arm, route)
    return lambda settings, copies: (
        Program(None, found.circuits, layout.wires, found.wires, found.places, is_rigid=True)
        for found in circuits.programs(settings, copies)
    )


class Appended:
    """A preparation, compiled once, and then each measuring circuit with no needless gate."""

    def __init__(self, arm: Arm, start: Any, layout: Layout, gates: str, *, short: bool) -> None:
        self.arm, self.start, self.layout, self.gates, self.short = arm, start, layout, gates, short
        # A calibration holds only for the qubits that it reads.
        self.how = "leave" if arm.plan.calibration is None else "return"

    def __call__(self, numbers: Array, copies: Array) -> Iterator[Program]:
        for plan, span, is_calibration in parts_of(self.arm.plan):
            if not len(places := np.flatnonzero((numbers >= span.start) & (numbers < span.stop))):
                continue
            rows = numbers[places] - span.start
            if not is_calibration and self._shares_gates:
                yield self._bound(rows, places)
            else:
                start = None if is_calibration else self.start
                yield from self._each(start, plan.settings, rows, places)

    def _each(
        self, start: Any, settings: Settings, rows: Array, places: Array
    ) -> Iterator[Program]:
        distinct, counts = np.unique(rows, return_counts=True)
        asked = np.split(places[np.argsort(rows, kind="stable")], np.cumsum(counts)[:-1])
        if self.short and isinstance(settings, Permutations):
            settings, distinct = settings.shortened(distinct)[0], np.arange(len(distinct))
        circuits, layout = settings.circuits(distinct, self.gates), self.layout
        is_ready = len(layout.wires) == circuits.n_qubits and layout.joins(circuits.qubits)
        for own, circuit in zip(asked, circuits, strict=True):
            ends = np.arange(circuits.n_qubits)
            if not is_ready:
                circuit, ends = layout.circuit(circuit, self.how, self.gates)
            yield Program(start, circuit, layout.wires, ends[: circuits.n_qubits], own)

    def _bound(self, rows: Array, places: Array) -> Program:
        distinct, inverse = np.unique(rows, return_inverse=True)
        routed, ends = self.layout.skeleton(self._skeleton(distinct), self.how)
        reads = ends[: self.arm.plan.n_qubits]
        return Program(self.start, routed[inverse], self.layout.wires, reads, places)

    def _skeleton(self, rows: Array) -> Skeleton:
        settings = self.arm.plan.settings
        some = settings.from_arrays({name: a[rows] for name, a in settings.arrays().items()})
        found = some.skeleton(np.eye(1) if self.arm.ending is None else self.arm.ending)
        assert found is not None
        return found

    @cached_property
    def _shares_gates(self) -> bool:
        """Whether one circuit with parameters is the cheaper way, and adds no gates."""
        settings = self.arm.plan.settings
        if self.arm.ending is not None:
            return True
        if self.gates != "cz" or len(settings) < _FEWEST_TO_BIND or not settings.absorbs:
            return False
        rows = np.arange(len(settings))[:: len(settings) // 8]
        needed = settings.circuits(rows, "cz").two_qubit_counts.mean()
        return bool(len(self._skeleton(rows).pairs) <= 1.05 * needed)


def job_programs(tracks: Sequence[Track], runs: Array) -> Iterator[Program]:
    """For rows (track, setting, copy, shots), in about their order, with `places` among them.

    Rows that share their two-qubit gates, such as a circuit's and its twin's, make one program.
    """
    n_turns = _TURNS if np.ptp(runs[:, 0]) else 1
    for turn, rows in enumerate(np.array_split(np.arange(len(runs)), min(n_turns, len(runs)))):
        alike: dict[Any, list[Program]] = {}
        for track, shots in np.unique(runs[rows][:, [0, 3]], axis=0).tolist():
            own = rows[(runs[rows, 0] == track) & (runs[rows, 3] == shots)]
            for program in tracks[track].programs(runs[own, 1], runs[own, 2]):
                key: Any = len(alike)
                if isinstance(program.body, Skeleton):
                    shape = program.body.pairs.tobytes(), program.reads.tobytes()
                    key = id(program.start), program.wires, shots, shape
                placed = replace(program, places=own[program.places], shots=shots)
                alike.setdefault(key, []).append(placed)
        programs = list(map(_joined, alike.values()))
        if len(programs) > len(tracks):  # One for each setting, so they can keep their order.
            programs.sort(key=lambda program: program.places.min())
        elif turn % 2:  # Backward, so that a steady drift favours no arm.
            programs.reverse()
        yield from programs


def _joined(programs: list[Program]) -> Program:
    if len(programs) == 1:
        return programs[0]
    skeletons: list[Any] = [program.body for program in programs]
    places = np.concatenate([program.places for program in programs])
    order = np.argsort(places)
    body = replace(skeletons[0], turns=np.concatenate([s.turns for s in skeletons])[order])
    return replace(programs[0], body=body, places=places[order])
