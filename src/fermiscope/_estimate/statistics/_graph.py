"""How an estimate depends on independent sources of error, as a graph of linear steps.

To first order an estimate is off by Σ_g shifts[:, g] ξ_g, where the ξ_g are independent and have
the variance 1. Arithmetic only records its steps. To find an error bar, weights on the wanted
entries are pulled back through the steps to the stored shifts. So a sum over an RDM never needs
the shifts of the whole tensor.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.kernels import kernel

ENTRIES_AT_ONCE = 2**20


class Source(NamedTuple):
    """A set of the ξ_g. Sources with one name are the same, unless they list `batches`.

    Column g of those is group g of some batches of shots, and they are joined where they have a
    batch in common. A "bound" has no distribution, so its columns add up in absolute value.
    """

    name: Hashable
    kind: Literal["statistical", "systematic", "bound"] = "statistical"
    batches: frozenset[int] = frozenset()


class Stored(NamedTuple):
    """`shifts` has a row for each entry. If it is None, entry g moves by ξ_g alone.

    With `starts`, row i is zero but for the columns from starts[i] on, and only those are kept.
    """

    source: Source
    width: int
    shifts: Array | None
    starts: Array = np.zeros(0, np.int64)


class Weights(NamedTuple):
    """The real number rows[i] is off by the sum of Re(values[i] × the error of entries[i])."""

    rows: Array
    entries: Array
    values: Array

    def merged(self) -> Weights:
        """With each pair of a row and an entry once, so that what cancels is exactly gone."""
        size = self.entries.max(initial=0) + 1
        codes, which = np.unique(self.rows * size + self.entries, return_inverse=True)
        values = np.zeros(len(codes), complex)
        np.add.at(values, which, self.values)
        rows, entries = np.divmod(codes[values != 0], size)
        return Weights(rows, entries, values[values != 0])


Pull = Callable[[Weights], Weights]
"""From weights on the result of a step to those on one of its inputs."""

_ages = itertools.count()


class Node:
    """The errors of a flat array: the sum of its stored shifts, and of steps from other nodes."""

    __slots__ = ("age", "steps", "stored")

    def __init__(
        self, steps: Iterable[tuple[Node, Pull]] = (), stored: Iterable[Stored] = ()
    ) -> None:
        self.steps, self.stored, self.age = tuple(steps), tuple(stored), next(_ages)


def fan(entries: Array, factors: Array | complex = 1) -> Pull:
    """The step out[...] = Σ_k factors[..., k] × in[entries[..., k]]. Both may be broadcast."""
    places, scales = (x[None] for x in np.broadcast_arrays(entries, factors))

    def pull(weights: Weights) -> Weights:
        at = np.unravel_index(weights.entries, places.shape[:-1])
        values = (weights.values[:, None] * scales[at]).ravel()
        found = Weights(weights.rows.repeat(places.shape[-1]), places[at].ravel(), values)
        return found if values.all() else Weights(*(x[values != 0] for x in found))

    return pull


class Errors:
    """The shifts of a node, found source by source. Entry i of a complex array is rows 2i, 2i + 1.

    `widths` has the number of columns of each source. Where questions dealt the same shots into
    different numbers of groups, group g of the finer lies in group g mod width of the coarser.
    """

    def __init__(self, node: Node, size: int, *, is_complex: bool) -> None:
        self.node, self.size, self.parts = node, size, 1 + is_complex
        seen, waiting, self.stored = {node}, [node], list(node.stored)
        while waiting:
            for parent, _ in waiting.pop().steps:
                if parent not in seen:
                    seen.add(parent)
                    waiting.append(parent)
                    self.stored += parent.stored
        self._joined = _joined({stored.source: None for stored in self.stored})
        self.widths: dict[Source, int] = {}
        for source, width, *_ in self.stored:
            joined = self._joined[source]
            self.widths[joined] = min(width, self.widths.get(joined, width))

    def variances(self) -> tuple[Array, Array]:
        """(statistical, systematic), of each entry. A bound counts with the first."""
        sums = np.zeros((3, self.size * self.parts))
        for rows, reached in self._in_chunks():
            for source, found in reached.items():
                row = ("statistical", "systematic", "bound").index(source.kind)
                power, count = 1 if source.kind == "bound" else 2, rows.stop - rows.start
                if all(stored.shifts is None for stored, _ in found):
                    weights = _together([weights for _, weights in found], merge=True)
                    sizes = np.abs(weights.values.real) ** power
                    sums[row, rows] += np.bincount(weights.rows, sizes, count)
                else:
                    shifts = _shifts(found, count, self.widths[source])
                    sums[row, rows] += np.vecdot(shifts, shifts if power == 2 else np.sign(shifts))
        variances = np.stack([sums[0] + sums[2] ** 2, sums[1]])
        statistical, systematic = variances.reshape(2, self.size, self.parts).sum(axis=2)
        return statistical, systematic

    def settled(self) -> Node:
        """The same errors with no steps left, in single precision if that is what was stored."""
        is_single = all(
            s.shifts is not None and s.shifts.real.dtype == np.float32 for s in self.stored
        )
        dtype = np.result_type(np.float32 if is_single else float, 1j if self.parts == 2 else 1)
        tables = {source: np.zeros((self.size, n), dtype) for source, n in self.widths.items()}
        for rows, reached in self._in_chunks():
            for source, found in reached.items():
                shifts = _shifts(found, rows.stop - rows.start, self.widths[source])
                table = tables[source][rows.start // self.parts : rows.stop // self.parts]
                table.real = shifts[:: self.parts]
                if self.parts == 2:
                    table.imag = shifts[1::2]
        return Node(stored=[Stored(s, table.shape[1], table) for s, table in tables.items()])

    def reached(self, first: int, last: int) -> dict[Source, list[tuple[Stored, Weights]]]:
        """The weights that the entries first to last − 1 put on all stored shifts."""
        rows = np.arange((last - first) * self.parts)
        start = Weights(rows, first + rows // self.parts, np.array([1, -1j])[rows % self.parts])
        waiting, arrived = [(-self.node.age, self.node)], {self.node: [start]}
        reached: dict[Source, list[tuple[Stored, Weights]]] = {}
        while waiting:  # The youngest first, so that a node has all its weights when it is met.
            node = heapq.heappop(waiting)[1]
            parts = arrived.pop(node)
            weights = _together(parts, merge=len(parts) > 1 and bool(node.steps))
            for stored in node.stored:
                reached.setdefault(self._joined[stored.source], []).append((stored, weights))
            for parent, pull in node.steps if len(weights.rows) else ():
                if parent not in arrived:
                    heapq.heappush(waiting, (-parent.age, parent))
                arrived.setdefault(parent, []).append(pull(weights))
        return reached

    def columns(self) -> Iterator[tuple[Source, Array]]:
        """The shifts of all rows, for a few columns of one source after another."""
        reached, n_rows = self.reached(0, self.size), self.size * self.parts
        step = max(1, 4 * ENTRIES_AT_ONCE // max(n_rows, 1))
        for source, width in self.widths.items():
            for first in range(0, width, step):
                span = range(first, min(first + step, width))
                yield source, _shifts(reached.get(source, []), n_rows, width, span)

    def _in_chunks(self) -> Iterator[tuple[slice, dict[Source, list[tuple[Stored, Weights]]]]]:
        widest = max(
            [32, *(s.width + 4 * len(s.starts) for s in self.stored if s.shifts is not None)]
        )
        step = max(1, ENTRIES_AT_ONCE // (widest * self.parts))
        for first in range(0, self.size, step):
            last = min(first + step, self.size)
            yield slice(first * self.parts, last * self.parts), self.reached(first, last)


def _joined(sources: Iterable[Source]) -> dict[Source, Source]:
    """For each source, its union with all that share a batch with it, or with one of those."""
    unions: list[list[Source]] = []
    found, homes = dict[Source, Source](), dict[tuple[Hashable, int], int]()
    for source in sources:
        members, keys = [source], [(source.name, batch) for batch in source.batches]
        for number in {homes[key] for key in keys if key in homes}:
            members += unions[number]
            unions[number] = []
        homes |= {(s.name, batch): len(unions) for s in members for batch in s.batches}
        unions.append(members)
    for members in filter(None, unions):
        batches = frozenset().union(*(source.batches for source in members))
        found |= dict.fromkeys(members, members[0]._replace(batches=batches))
    return found


def _together(parts: list[Weights], *, merge: bool) -> Weights:
    weights = Weights(*map(np.concatenate, zip(*parts, strict=True))) if parts[1:] else parts[0]
    return weights.merged() if merge else weights


def _shifts(
    found: list[tuple[Stored, Weights]], n_rows: int, width: int, span: range | None = None
) -> Array:
    span, parts = span or range(width), list[Array]()
    for stored, (rows, entries, values) in found:
        # Each is summed by itself, so that equal ones cancel without rounding.
        part = np.zeros((n_rows, len(span)))
        if stored.shifts is None:
            inside = (entries >= span.start) & (entries < span.stop)
            np.add.at(part, (rows[inside], entries[inside] - span.start), values.real[inside])
        else:
            _add_rows(
                rows, entries, values + 0j, stored.shifts, stored.starts, span.start, width, part
            )
        parts = [np.add(parts[0], part, out=part) if parts else part]
    return parts[0] if parts else np.zeros((n_rows, len(span)))


@kernel
def _add_rows(
    rows: Array,
    entries: Array,
    values: Array,
    shifts: Array,
    starts: Array,
    first: int,
    width: int,
    sums: Array,
) -> None:
    for i in range(len(rows)):
        real, imag, start = values[i].real, values[i].imag, starts[entries[i]] if len(starts) else 0
        for fold in range(first - start, shifts.shape[1], width):
            total = sums[rows[i], max(-fold, 0) :]
            row = shifts[entries[i], max(fold, 0) :]
            for group in range(min(len(row), len(total))):
                total[group] += real * row[group].real - imag * row[group].imag
