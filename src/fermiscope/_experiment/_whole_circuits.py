"""The circuits that a device runs for an arm: prepared, measured, routed, folded and twirled."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.streams import stream_key
from fermiscope.circuits._skeleton import Skeleton
from fermiscope.circuits.rewrites._fold import folded
from fermiscope.circuits.rewrites._twirl import twirl_codes, twirled
from fermiscope.mitigate._parts._pauli_model import PauliModel, gate_pairs
from fermiscope.plans._core._arm import Arm

Router = Callable[[Skeleton, Array | None], tuple[Skeleton, Array]]
"""(circuits, the wires that their qubits start on, if fixed) → (them on wires, where those end).

It must depend on the CZ gates alone, so that a twin gets the same swaps as its circuit.
"""


class Program(NamedTuple):
    """Row r of `circuits` answers request places[r]. Bit j of a shot is read on wire wires[j]."""

    circuits: Skeleton
    wires: Array
    places: Array


def unrouted(circuits: Skeleton, starts: Array | None) -> tuple[Skeleton, Array]:
    """The router of a machine that can join any two qubits."""
    return circuits, np.arange(circuits.n_qubits)


class WholeCircuits:
    def __init__(self, arm: Arm, route: Router = unrouted) -> None:
        self.arm, self._route = arm, route

    def programs(self, settings: Array, copies: Array) -> Iterator[Program]:
        """Request r is for copy copies[r] of setting settings[r]."""
        arm, n = self.arm, self.arm.plan.n_qubits
        prepared, starts = self._prepared
        for places, measuring in self._measuring(settings):
            measuring, wires = self._route(measuring, starts[:n])
            whole = prepared.then(folded(measuring, arm.scale if arm.folds_measuring else 1))
            if arm.twirl_seed is not None:
                key = stream_key(arm.twirl_seed, "twirl")
                codes = twirl_codes(key, settings[places], copies[places], len(whole.pairs))
                whole = twirled(whole, codes, self._errors(whole, settings[places], copies[places]))
            yield Program(whole, wires[:n], places)

    def _errors(self, whole: Skeleton, settings: Array, copies: Array) -> Array | int:
        """The Pauli errors that the arm asks to have inserted, as `twirled` takes them."""
        if "errors" not in self.arm.notes:
            return 0
        pairs = self._pairs[settings[0]]
        if not np.array_equal(whole.pairs, pairs):
            raise FermiscopeError(
                f"pec must know every gate before the shots, but routing takes a circuit from "
                f"{len(pairs):,} CZ gates to {len(whole.pairs):,}. Transpile the preparation for "
                "the device first, so that each spin ends on a chain of qubits, or use another "
                "gate_mitigation."
            )
        assert self.arm.twirl_seed is not None
        model = PauliModel.from_record(self.arm.notes["errors"])
        return model.drawn(pairs, self.arm.twirl_seed, settings, copies).table(len(pairs))

    @cached_property
    def _pairs(self) -> list[Array]:
        return gate_pairs(self.arm)

    @cached_property
    def _prepared(self) -> tuple[Skeleton, Array]:
        assert self.arm.preparation is not None
        width = max(self.arm.preparation.n_qubits, self.arm.plan.n_qubits)
        circuit = self.arm.preparation.on(range(self.arm.preparation.n_qubits), n_qubits=width)
        routed, ends = self._route(Skeleton.from_circuit(circuit), None)
        return folded(routed, self.arm.scale), ends

    @cached_property
    def _shared(self) -> Skeleton | None:
        return self.arm.plan.settings.skeleton(self.arm.ending)

    def _measuring(self, settings: Array) -> Iterator[tuple[Array, Skeleton]]:
        if self._shared is not None:
            yield np.arange(len(settings)), self._shared[settings]
            return
        distinct, counts = np.unique(settings, return_counts=True)
        requests = np.split(np.argsort(settings, kind="stable"), np.cumsum(counts)[:-1])
        circuits = self.arm.plan.settings.circuits(distinct, "cz")
        for places, circuit in zip(requests, circuits, strict=True):
            yield places, Skeleton.from_circuit(circuit)[np.zeros_like(places)]
