"""Lines of physical qubits: checking those that are given, and finding a good one."""

from __future__ import annotations

import heapq
import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from fermiscope._support.errors import FermiscopeError

Line = tuple[Any, ...]

_BEAM = 400
"""Lines kept at each length. At most `_SAME_END` of them end at one qubit, for variety."""
_SAME_END = 12
_GATES_A_BOND = 4
BROKEN = 0.4
"""A qubit or a coupler with this much error is never chosen."""


@dataclass(frozen=True)
class Chip:
    """The readout error of each qubit, and the gate error of each coupler, in both directions."""

    qubits: Mapping[Any, float]
    couplers: Mapping[tuple[Any, Any], float]

    def require_line(self, line: Line) -> None:
        for qubit in line:
            if qubit not in self.qubits:
                raise FermiscopeError(f"The device has no qubit {qubit!r}. Check qubits.")
        for pair in itertools.pairwise(line):
            if pair not in self.couplers:
                raise FermiscopeError(
                    f"The device does not couple the qubits {pair[0]} and {pair[1]}. Give qubits "
                    "that form a line, or leave qubits out to have one chosen."
                )

    def best_line(self, length: int) -> Line:
        """A beam search for the least sum of errors."""
        steps = defaultdict(list)
        for (a, b), error in sorted(self.couplers.items()):
            if max(error, self.qubits[b]) < BROKEN:
                steps[a].append((b, _GATES_A_BOND * error + self.qubits[b]))
        beam: list[tuple[float, Line]]
        beam = [(error, (qubit,)) for qubit, error in self.qubits.items() if error < BROKEN]
        for _ in range(length - 1):
            by_end = defaultdict(list)
            for cost, line in beam:
                for qubit, more in steps[line[-1]]:
                    if qubit not in line:
                        by_end[qubit].append((cost + more, (*line, qubit)))
            varied = (heapq.nsmallest(_SAME_END, lines) for lines in by_end.values())
            beam = heapq.nsmallest(_BEAM, itertools.chain.from_iterable(varied))
        if not beam:
            raise FermiscopeError(
                f"The plan needs a line of {length} working qubits, ancillas included, and none "
                f"was found among the device's {len(self.qubits)}. Give one as qubits, or use a "
                "larger device."
            )
        return min(beam)[1]


def given_lines(qubits: Any, length: int) -> list[Line]:
    """From one line or a list of lines."""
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
                f"The plan needs a line of {length} different qubits, its modes and then its "
                f"ancillas, but qubits has {list(line)}."
            )
    return lines
