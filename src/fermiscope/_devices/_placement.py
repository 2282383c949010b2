"""Which physical qubits hold the modes: the user's, or the placement with the fewest gates."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fermiscope._devices._chip import Chip, Line
from fermiscope._devices._machine import Machine
from fermiscope._devices._routing import Layout
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._kinds._gate_lists import GateLists

_SAMPLE = 16
_MANY = 1.5, 20
"""Routing is worth a warning if it multiplies the gates by the first and adds the second."""


class Needs(NamedTuple):
    """The pairs of qubits of the two-qubit gates that an experiment runs."""

    width: int
    n_modes: int
    preparations: list[Array]
    measuring: list[Array]
    """Those of a sample of the settings."""

    @classmethod
    def of(cls, plans: Sequence[Plan], preparations: Iterable[Array], width: int) -> Needs:
        measuring = []
        for settings in {id(plan.settings): plan.settings for plan in plans}.values():
            # Rotations all have one shape, but each list of gates may join other qubits.
            step = 1 if isinstance(settings, GateLists) else 1 + len(settings) // _SAMPLE
            rows = np.arange(len(settings))[::step]
            measuring += [two_qubit(circuit.qubits) for circuit in settings.circuits(rows, "cz")]
        distinct = {pairs.tobytes(): pairs for pairs in map(two_qubit, preparations)}
        return cls(width, plans[0].n_modes, list(distinct.values()), measuring)

    def edges(self) -> set[tuple[int, int]]:
        return _edges(self.preparations + self.measuring)

    def gates(self, layout: Layout | None) -> float:
        """The mean number of two-qubit gates in a whole circuit, with routing or without."""
        sample = self.measuring[:: 1 + len(self.measuring) // _SAMPLE]
        return sum(
            np.mean([len(layout.routed(p, how)[0] if layout else p) for p in circuits], dtype=float)
            for circuits, how in ((self.preparations, "prepare"), (sample, "leave"))
            if circuits
        )


def two_qubit(qubits: Array) -> Array:
    return qubits[qubits[:, 0] != qubits[:, 1]].astype(np.int64)


def _edges(circuits: list[Array]) -> set[tuple[int, int]]:
    return set(map(tuple, np.unique(np.sort(np.concatenate(circuits)), axis=0).tolist()))


def given_lines(qubits: Any, length: int) -> list[Line]:
    """From one placement or a list of them."""
    if qubits is None:
        return []
    entries = list(qubits) if isinstance(qubits, Iterable) else [qubits]
    is_nested = entries and all(isinstance(entry, Iterable) for entry in entries)
    lines = [tuple(line) for line in (entries if is_nested else [entries])]
    for line in lines:
        if (
            not all(isinstance(q, Hashable) for q in line)
            or not len({*line}) == len(line) == length
        ):
            raise FermiscopeError(
                f"The plan needs {length} different qubits, its modes and then its ancillas, but "
                f"qubits has {list(line)}."
            )
    return lines


def layouts(machine: Machine, needs: Needs, lines: Sequence[Line]) -> list[Layout]:
    """One for each of `lines`, or else the best that was found."""
    chip = machine._chip
    if lines or chip is None:
        lines = [machine._checked_qubits(line) for line in lines or [machine._first(needs.width)]]
        found = [_layout(machine, needs, line) for line in lines]
    else:
        candidates = (_layout(machine, needs, line) for line in _candidates(chip, needs))
        found = [min(candidates, key=needs.gates)]
    bare, routed = needs.gates(None), max(map(needs.gates, found))
    if routed > max(_MANY[0] * bare, bare + _MANY[1]):
        warn(
            f"Routing on {machine.name} takes a circuit from {bare:,.0f} two-qubit gates to "
            f"{routed:,.0f}, and its noise grows alike. Choose an ansatz whose gates follow the "
            "device's couplers, or give a better placement as qubits."
        )
    return found


def _layout(machine: Machine, needs: Needs, line: Line) -> Layout:
    edges = frozenset(needs.edges() | _chains(needs.width, needs.n_modes // 2))
    if (line, edges) not in machine._layouts:
        machine._layouts[line, edges] = Layout(machine._chip, line, edges, machine._swaps)
    return machine._layouts[line, edges]


def _chains(width: int, cut: int) -> set[tuple[int, int]]:
    """The bonds of a line, but for the one that ends at `cut`."""
    return {bond for bond in itertools.pairwise(range(width)) if bond[1] != cut}


def _candidates(chip: Chip, needs: Needs) -> Iterator[Line]:
    """The circuit's own graph if it fits; else one chain a spin with rungs between, or a line."""
    width, edges, n_found = needs.width, needs.edges(), 0
    if edges <= _chains(width, 0) and (found := chip.embedding(width, _chains(width, 0))):
        yield found
        return
    chains = _chains(width, needs.n_modes // 2)
    rungs = sorted(edges - chains)
    for stride, is_direct in itertools.product((1, 2, 4), (True, False)):
        kept = rungs[::stride]
        if len(rungs) > width or (stride > 1 and len(rungs) < stride):
            break
        if not is_direct:  # A free qubit in the middle of each rung.
            kept = [(end, width + i) for i, rung in enumerate(kept) for end in rung]
        if found := chip.embedding(width + (0 if is_direct else len(kept) // 2), [*chains, *kept]):
            n_found += 1
            yield found[:width]
            if stride == 1 and is_direct:
                return
    if found := chip.embedding(width, _chains(width, 0)):
        yield found
    elif not n_found:
        yield chip.best_line(width)  # It says what is missing.
