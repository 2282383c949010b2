"""The shots that a sampler is asked for, and the chunks that a plan is cut into."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.kernels import in_threads

_SHOTS_A_CHUNK = 2**20
_SETTINGS_A_CHUNK = 2**16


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
        in_threads(
            lambda start, stop: work(Runs(*(array[start:stop] for array in self))),
            len(self.settings),
            grain=grain,
        )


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
