"""A device's qubits and couplers, and the search for the best place of a graph on them."""

from __future__ import annotations

import heapq
import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from fermiscope._support.errors import FermiscopeError

Line = tuple[Any, ...]
"""Physical qubits, in the order of the modes. They need not be neighbours."""

_GATES_A_BOND = 4
BROKEN = 0.4
"""A qubit or a coupler with this much error is never chosen."""


@dataclass(frozen=True)
class Chip:
    """The readout error of each qubit, and the gate error of each coupler, in both directions."""

    qubits: Mapping[Any, float]
    couplers: Mapping[tuple[Any, Any], float]

    @classmethod
    def of_pairs(cls, pairs: Iterable[tuple[Any, Any]]) -> Chip:
        """One with no calibration."""
        couplers = {pair: 0.0 for a, b in pairs for pair in ((a, b), (b, a))}
        return cls({qubit: 0.0 for qubit, _ in sorted(couplers)}, couplers)

    @cached_property
    def _working(self) -> dict[Any, dict[Any, float]]:
        """[a][b] is the error of the coupler from a to b, if it and b work."""
        steps: dict[Any, dict[Any, float]] = {qubit: {} for qubit in self.qubits}
        for (a, b), error in sorted(self.couplers.items()):
            if max(error, self.qubits[b]) < BROKEN:
                steps[a][b] = error
        return steps

    def path(self, start: Any, end: Any, *, cheap: Collection[Any] = ()) -> Line | None:
        """The shortest way, by working couplers if possible, and rather through `cheap` qubits."""
        queue, seen = [(0.0, (start,))], set()
        while queue:
            length, way = heapq.heappop(queue)
            if (last := way[-1]) == end:
                return way
            if last not in seen:
                seen.add(last)
                for qubit in self._coupled[last]:
                    step = (2 if qubit in cheap else 3) if qubit in self._working[last] else 100
                    heapq.heappush(queue, (length + step, (*way, qubit)))
        return None

    @cached_property
    def _coupled(self) -> dict[Any, list[Any]]:
        coupled = defaultdict(list)
        for a, b in sorted(self.couplers):
            coupled[a].append(b)
        return coupled

    def extended(self, line: Line, length: int) -> Line:
        """With the nearest free qubits after its end."""
        while len(line) < length:
            ways = (self.path(line[-1], qubit) for qubit in self.qubits if qubit not in line)
            nearest = min(filter(None, ways), key=len, default=None)
            if nearest is None:
                raise FermiscopeError("The device has no free qubit left for the plan's ancillas.")
            line = (*line, nearest[-1])
        return line

    def best_line(self, length: int) -> Line:
        found = self.embedding(length, itertools.pairwise(range(length)))
        if found is None:
            raise FermiscopeError(
                f"The plan needs a line of {length} working qubits, ancillas included, and none "
                f"was found among the device's {len(self.qubits)}. Give a placement as qubits, or "
                "use a larger device."
            )
        return found

    def embedding(self, n_nodes: int, edges: Iterable[tuple[int, int]]) -> Line | None:
        """A qubit for each node, with a coupler on each edge: a beam search for the least error."""
        key = n_nodes, frozenset(edges)
        if key not in self._embeddings:
            self._embeddings[key] = self._searched(*key)
        return self._embeddings[key]

    @cached_property
    def _embeddings(self) -> dict[Any, Line | None]:
        return {}

    def _searched(self, n_nodes: int, edges: Iterable[tuple[int, int]]) -> Line | None:
        neighbours: list[set[int]] = [set() for _ in range(n_nodes)]
        for a, b in edges:
            neighbours[a].add(b)
            neighbours[b].add(a)
        # A loop rules out most candidates only when it closes, so many more must be kept till then.
        has_loops = sum(map(len, neighbours)) >= 2 * n_nodes
        width, same_end = (6000, 200) if has_loops else (400, 12)
        order = _breadth_first(neighbours)
        usable = [qubit for qubit, error in self.qubits.items() if error < BROKEN]
        beam: list[tuple[float, Line]] = [(0.0, ())]
        for place, node in enumerate(order):
            links = [i for i in range(place) if order[i] in neighbours[node]]
            by_end = defaultdict(list)
            for cost, placed in beam if links else beam[:same_end]:
                steps = [self._working[placed[i]] for i in links]
                for qubit in steps[0] if links else usable:
                    if qubit not in placed and all(qubit in step for step in steps):
                        more = _GATES_A_BOND * sum(step[qubit] for step in steps)
                        by_end[qubit].append((cost + more + self.qubits[qubit], (*placed, qubit)))
            varied = (heapq.nsmallest(same_end, found) for found in by_end.values())
            if not (beam := heapq.nsmallest(width, itertools.chain.from_iterable(varied))):
                return None
        return tuple(qubit for _, qubit in sorted(zip(order, beam[0][1], strict=True)))


def _breadth_first(neighbours: list[set[int]]) -> list[int]:
    order: list[int] = []
    for root in range(len(neighbours)):
        part = [] if root in order else [root]
        for node in part:
            part += sorted(neighbours[node] - set(part))
        order += part
    return order
