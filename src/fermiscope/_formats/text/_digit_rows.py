"""Lines that differ only in their digits, as programs write them, read with whole-array calls."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fermiscope._support.checks import Array

_DIGITS = b"0123456789"
_ZEROED = bytes.maketrans(_DIGITS, b"0" * 10)
_FIRST_MARK = 7001


@dataclass(frozen=True)
class DigitRows:
    """In each line, the digits of `role` are data[starts[role]:stops[role]]."""

    data: Array
    starts: dict[str, Array]
    stops: dict[str, Array]

    def integers(self, role: str) -> Array | None:
        starts, stops = self.starts[role], self.stops[role]
        if (longest := int((stops - starts).max())) > 15:
            return None
        values = np.zeros(len(starts), np.int64)
        lengths, place = stops - starts, stops - longest
        for remaining in range(longest, 0, -1):
            values *= 10
            values += (self.data.take(place) - ord("0")) * (lengths >= remaining)
            place += 1
        return values

    def characters(self, role: str) -> Array | None:
        """(lines, length), if the field is equally long in all lines."""
        lengths = self.stops[role] - self.starts[role]
        if lengths.min() != lengths.max():
            return None
        return sliding_window_view(self.data, int(lengths[0]))[self.starts[role]]


def digit_rows(
    block: str, cells: Callable[[str], Mapping[str, str] | None], end: str = "\n"
) -> DigitRows | None:
    """None unless all lines are alike. `cells` is the full parser, which is shown just one line.

    That line has a mark in place of each run of digits, which tells where each role stands.
    `end` stands between lines, and not after the last.
    """
    if not block.isascii() or len(first := block[:5001].partition(end)[0]) > 5000:
        return None
    marks = itertools.count(_FIRST_MARK)
    found = cells(re.sub("[0-9]+", lambda _: str(next(marks)), first))
    gaps = re.split("[0-9]+", first + end)
    fields = {str(_FIRST_MARK + field): field for field in range(len(gaps) - 1)}
    if not found or not all(word in fields for word in found.values()):
        return None
    raw = (block + end).encode()
    runs = _aligned_runs(raw, (first + end).encode()) or _runs(raw, gaps)
    if runs is None:
        return None
    starts, stops = ({role: x[:, fields[word]] for role, word in found.items()} for x in runs)
    return DigitRows(np.frombuffer(raw, np.uint8), starts, stops)


def _runs(raw: bytes, gaps: list[str]) -> tuple[Array, Array] | None:
    """(starts, stops) of each line's runs of digits, if `gaps` lie around them in every line."""
    skeleton, pattern = raw.translate(None, _DIGITS), "".join(gaps).encode()
    n_lines = len(skeleton) // len(pattern)
    is_digit = np.zeros(len(raw) + 1, bool)
    np.less(np.frombuffer(raw, np.uint8) - np.uint8(ord("0")), 10, out=is_digit[1:])
    edges = np.flatnonzero(is_digit[1:] != is_digit[:-1])
    if skeleton != pattern * n_lines or len(edges) != 2 * (len(gaps) - 1) * n_lines:
        return None
    starts, stops = edges[::2], edges[1::2]
    between = np.tile([*map(len, gaps[1:-1]), len(gaps[-1] + gaps[0])], n_lines)
    if (starts[1:] - stops[:-1] != between[:-1]).any():
        return None
    return starts.reshape(n_lines, -1), stops.reshape(n_lines, -1)


def _aligned_runs(raw: bytes, first: bytes) -> tuple[Array, Array] | None:
    """The same, faster, if all lines have their digits just where the first has."""
    n_lines, rest = divmod(len(raw), len(first))
    if rest or raw.translate(_ZEROED) != first.translate(_ZEROED) * n_lines:
        return None
    starts, stops = np.array([run.span() for run in re.finditer(b"[0-9]+", first)]).T
    lines = np.arange(0, len(raw), len(first))
    return (starts[:, None] + lines).T, (stops[:, None] + lines).T
