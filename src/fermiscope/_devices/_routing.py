"""Bringing the qubits of each gate together. A route depends on the two-qubit gates alone.

So circuits that differ only in their angles, such as a preparation and its twin, get the same
extra gates in the same places.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from fermiscope._devices._chip import Chip, Line
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits import Circuit
from fermiscope.circuits import _su2 as su2
from fermiscope.circuits._gates import CX
from fermiscope.circuits._skeleton import Skeleton

Step = tuple[int, int, int]
"""(the number of a gate or ADDED, its two wires)."""
ADDED = -1
Swapper = Callable[[list[tuple[int, int]], list[tuple[int, int]], int], list[Step] | None]
"""A library's router: (gates, couplers, width) → steps, among which ADDED is a swap."""


class Layout:
    """Qubit j of a circuit ends on the physical qubit homes[j].

    Its `wires` are the homes, and then the free qubits that join them. Those start and end in |0⟩.
    """

    def __init__(
        self, chip: Chip | None, homes: Line, pairs: Iterable[tuple[int, int]], swapper: Swapper
    ) -> None:
        self.homes, self._swapper = homes, swapper
        self.wires = homes if chip is None else _region(chip, homes, pairs)
        self._chip = None
        if chip is not None:
            couplers = {
                (i, j): chip.couplers[a, b]
                for (i, a), (j, b) in itertools.permutations(enumerate(self.wires), 2)
                if (a, b) in chip.couplers
            }
            self._chip = Chip(dict.fromkeys(range(len(self.wires)), 0.0), couplers)
        self._steps = lru_cache(maxsize=1024)(self._cheapest)

    def joins(self, qubits: Array) -> bool:
        """Whether these gates need no routing."""
        if self._chip is None:
            return True
        codes = np.unique(qubits[:, 0].astype(np.int64) << 16 | qubits[:, 1]).tolist()
        pairs = (divmod(code, 1 << 16) for code in codes)
        return all(p == q or (p, q) in self._chip.couplers for p, q in pairs)

    def routed(self, qubits: Array, how: str) -> tuple[Array, Array, Array]:
        """Gate k acts on qubits[k], which are equal for a single-qubit gate.

        `how` is "prepare" (from |0…0⟩, so they may start anywhere), "return" (from their homes and
        back) or "leave" (from their homes to anywhere).

        Returns:
            The number of each gate of the routed circuit, or ADDED for a CX; its wires; and the
            wire on which each qubit ends.
        """
        if self.joins(qubits):
            return np.arange(len(qubits)), qubits, np.arange(len(self.wires))
        waiting, before, numbers = defaultdict(list), [], []
        for number, (p, q) in enumerate(qubits.tolist()):
            if p == q:
                waiting[p].append(number)
            else:
                before.append((waiting.pop(p, []), waiting.pop(q, [])))
                numbers.append(number)
        steps, ends = self._steps(tuple(map(tuple, qubits[numbers].tolist())), how)
        rows: list[Step] = []
        for gate, p, q in steps:
            if gate != ADDED:
                rows += [(k, p, p) for k in before[gate][0]] + [(k, q, q) for k in before[gate][1]]
            rows.append((ADDED if gate == ADDED else numbers[gate], p, q))
        rows += [(k, ends[p], ends[p]) for p, last in waiting.items() for k in last]
        table = np.array(rows)
        return table[:, 0], table[:, 1:], np.array(ends)

    def circuit(self, circuit: Circuit, how: str, gates: str) -> tuple[Circuit, Array]:
        """(the circuit on the wires, where its qubits end)."""
        source, wires, ends = self.routed(circuit.qubits, how)
        is_added = source == ADDED
        kinds = np.where(is_added, CX, circuit.kinds[source])
        angles = np.where(is_added[:, None], 0.0, circuit.angles[source])
        placed = Circuit._trusted(len(self.wires), kinds, wires, angles)
        return placed.rewritten(gates) if is_added.any() else placed, ends

    def skeleton(self, skeleton: Skeleton, how: str) -> tuple[Skeleton, Array]:
        """(the circuits on the wires, where their qubits end)."""
        width = len(self.wires)
        if skeleton.n_qubits == width and self.joins(skeleton.pairs):
            return skeleton, np.arange(width)
        qubits, gates = skeleton.gates()
        source, wires, ends = self.routed(qubits, how)
        # A CX is a CZ between two Hadamard gates on its target.
        lengths = np.where(source == ADDED, 3, 1)
        firsts = (np.cumsum(lengths) - lengths)[source == ADDED]
        turns = np.concatenate([firsts, firsts + 2])
        wires, gates = np.repeat(wires, lengths, axis=0), gates[:, np.repeat(source, lengths)]
        wires[turns, 0], gates[:, turns] = wires[turns, 1], su2.H
        return Skeleton.from_gates(width, wires, gates), ends

    def _cheapest(self, pairs: tuple[Any, ...], how: str) -> tuple[list[Step], list[int]]:
        assert self._chip
        width, order = len(self.wires), -1 if how == "prepare" else 1
        best, ends = self._there_and_back(pairs), list(range(width))
        # Routed backward from the homes, a preparation needs no swaps to get there at its end.
        found = self._swapper(list(pairs[::order]), sorted(self._chip.couplers), width)
        if found is None:
            return best, ends
        swaps = [step for step in found if step[0] == ADDED]
        if how == "prepare":
            found = [(g if g == ADDED else len(pairs) - 1 - g, p, q) for g, p, q in found[::-1]]
        elif how == "return":
            found = found + swaps[::-1]
        steps = [s for step in found for s in (_swap(*step[1:]) if step[0] == ADDED else [step])]
        if len(steps) >= len(best):
            return best, ends
        for _, p, q in swaps if how == "leave" else []:
            ends = [q if wire == p else p if wire == q else wire for wire in ends]
        return steps, ends

    def _there_and_back(self, pairs: tuple[Any, ...]) -> list[Step]:
        """One qubit goes to the other, for all their gates in a row, and returns the same way."""
        assert self._chip
        runs: list[list[int]] = []
        latest: dict[int, list[int]] = {}
        for gate, (p, q) in enumerate(pairs):
            if p not in latest or latest[p] is not latest.get(q):
                runs.append([])
                latest[p] = latest[q] = runs[-1]
            latest[p].append(gate)
        steps, free = [], range(len(self.homes), len(self.wires))
        for run in runs:
            p, q = pairs[run[0]]
            way = (p, q) if (p, q) in self._chip.couplers else self._chip.path(p, q, cheap=free)
            if way is None:
                raise _not_joined(self.wires[p], self.wires[q])
            # Moving into |0⟩ takes two of a swap's three gates.
            there = [s for a, b in itertools.pairwise(way[:-1]) for s in _swap(a, b)[b in free :]]
            moved = {p: way[-2], q: q}
            steps += there + [(g, moved[pairs[g][0]], moved[pairs[g][1]]) for g in run]
            steps += there[::-1]
        return steps


def _swap(p: int, q: int) -> list[Step]:
    return [(ADDED, q, p), (ADDED, p, q), (ADDED, q, p)]


def _region(chip: Chip, homes: Line, pairs: Iterable[tuple[int, int]]) -> Line:
    """Homes that hang together are left to themselves. Others get the shortest ways between."""
    reached = [homes[0]]
    for qubit in reached:
        reached += [q for q in homes if q not in reached and (qubit, q) in chip.couplers]
    if len(reached) == len(homes):
        return homes
    wires, free = dict.fromkeys(homes), set(chip.qubits) - set(homes)
    for p, q in sorted(pairs):
        if (way := chip.path(homes[p], homes[q], cheap=free)) is None:
            raise _not_joined(homes[p], homes[q])
        wires |= dict.fromkeys(way)
    return tuple(wires)


def _not_joined(a: Any, b: Any) -> FermiscopeError:
    return FermiscopeError(
        f"The device does not couple the qubits {a} and {b}, even through others. Give other "
        "qubits, or leave qubits out to have them chosen."
    )
