"""The shots that a sampler is asked for, and the chunks that a plan is cut into."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.kernels import in_threads, n_threads

_SHOTS_A_CHUNK = 2**20
_SETTINGS_A_CHUNK = 2**16
_LONG_RUN = 2**14
"""Shots that are worth a thread of their own."""


class Runs(NamedTuple):
    """Run r is shots firsts[r] to firsts[r] + counts[r] − 1 of setting settings[r].

    Its rows of bits start at starts[r]. The randomness of a shot depends on the key, its setting
    and its number alone, which makes the bits independent of threads and chunks.
    """

    settings: Array
    firsts: Array
    counts: Array
    starts: Array

    @property
    def shots(self) -> int:
        return int(self.counts.sum())

    def empty_bits(self, n_qubits: int) -> Array:
        return np.zeros((self.shots, -(-n_qubits // 8)), np.uint8)

    def in_threads(self, work: Callable[[Runs], None], *, grain: int = 8) -> None:
        """Call `work` on parts that keep their `starts`, and so fill one array together."""
        are_long = self.shots >= _LONG_RUN * len(self.settings)
        runs = self._cut(n_threads()) if are_long else self
        in_threads(
            lambda start, stop: work(Runs(*(array[start:stop] for array in runs))),
            len(runs.settings),
            grain=1 if are_long else grain,
        )

    def _cut(self, n_parts: int) -> Runs:
        """The same shots, with a new run wherever one of `n_parts` equal parts begins."""
        starts = np.union1d(self.starts, self.shots * np.arange(n_parts) // n_parts)
        old = np.searchsorted(self.starts, starts, side="right") - 1
        firsts = self.firsts[old] + starts - self.starts[old]
        return Runs(self.settings[old], firsts, np.diff(starts, append=self.shots), starts)


Sampler = Callable[[Runs, np.uint64], Array]
"""From runs and a key to packed rows of bits. One is made for a state and a plan."""


def chunks(shares: Array) -> Iterator[Runs]:
    """Cuts that depend on the plan alone. Folders resume by them, so they must never change."""
    ends = np.cumsum(shares)
    start = 0
    while start < ends[-1]:
        low = int(np.searchsorted(ends, start, side="right"))
        stop = min(start + _SHOTS_A_CHUNK, int(ends[min(low + _SETTINGS_A_CHUNK, len(ends)) - 1]))
        settings = np.arange(low, np.searchsorted(ends, stop) + 1)
        begins = ends[settings] - shares[settings]
        first, last = np.maximum(begins, start), np.minimum(ends[settings], stop)
        yield Runs(settings, first - begins, last - first, first - start)
        start = stop
