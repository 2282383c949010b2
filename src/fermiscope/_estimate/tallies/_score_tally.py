"""Sums over the shots of each setting of a Score, from the distinct outcomes of each batch."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fermiscope._estimate.readout._weighers import Weigher
from fermiscope._estimate.statistics._groups import fingerprint
from fermiscope._support.bits import n_words
from fermiscope._support.checks import Array
from fermiscope._support.kernels import kernel
from fermiscope._support.streams import random_word
from fermiscope.plans._core._shots import Batch

_VALUES_AT_ONCE = 2**19


class Outcomes(NamedTuple):
    """counts[i] shots gave the packed bits words[i] in setting settings[i]."""

    settings: Array
    words: Array
    counts: Array
    names: Array
    """Different within a batch, and the same whenever it is read."""

    def only(self, rows: Array | slice) -> Outcomes:
        return Outcomes(*(column[rows] for column in self))

    def counted_by(self, weigher: Weigher) -> Iterator[Outcomes]:
        """Those that it does not drop, a few at a time."""
        drops = weigher.drops_the_rest and weigher.kept
        kept = self.only(weigher.fits(self.words)) if drops else self
        step = 1 + _VALUES_AT_ONCE // (weigher.width + 3)
        return (kept.only(slice(i, i + step)) for i in range(0, len(kept.counts), step))


def outcomes(batches: Iterable[Batch], n_qubits: int) -> Iterator[tuple[int, Outcomes]]:
    """Each batch's fingerprint and outcomes. Equal ones are merged if they fit one word."""
    for batch in (batch for batch in batches if len(batch.bits)):
        padded = np.zeros((len(batch.bits), 8 * n_words(n_qubits)), np.uint8)
        padded[:, : batch.bits.shape[1]] = batch.bits
        words, settings = padded.view("<u8"), np.repeat(batch.settings, batch.counts)
        counts = np.ones(len(words), np.int64)
        if (size := n_qubits + int(batch.settings.max()).bit_length()) < 64:
            keys = settings << n_qubits | words[:, 0].view(np.int64)
            keys, counts = np.unique(
                keys.astype(np.int32) if size < 32 else keys, return_counts=True
            )
            settings, bits = np.divmod(keys.astype(np.int64), 1 << n_qubits)
            words = bits.view(np.uint64)[:, None]
        yield min(fingerprint(batch)), Outcomes(settings, words, counts, np.arange(len(counts)))


@dataclass(frozen=True, eq=False)
class Sums:
    """For each setting, sums over its shots of the (g[0], g[1], …, u) that a Weigher gives.

    Their scatter is kept as a count sketch. An outcome that came c times adds ±√c (g, u) to one
    column of `sketch`, with the sign and the column drawn from its name and its batch. Products of
    two columns' entries then add up to the sample covariance on average, as those of groups do.
    """

    totals: Array
    sketch: Array
    counts: Array
    """The shots that fit the sector."""
    squares: Array
    """The sums of u², u g[0] and g[0]²."""
    reach: Array
    """The greatest −g[0] / u and g[0] / u."""
    batches: set[int] = field(default_factory=set)

    @classmethod
    def empty(cls, n_settings: int, width: int, n_columns: int) -> Sums:
        shapes = (width + 1,), (n_columns, width + 1), (), (3,)
        totals, sketch, counts, squares = (np.zeros((n_settings, *shape)) for shape in shapes)
        return cls(totals, sketch, counts, squares, np.full((n_settings, 2), -np.inf))

    def add(self, weigher: Weigher, batch: int, found: Outcomes, rows: Array) -> None:
        """Setting s is summed in row rows[s]."""
        self.batches.add(batch)
        tables = self.totals, self.sketch, self.counts, self.squares, self.reach
        for part in found.counted_by(weigher):
            values = *weigher.values(part.settings, part.words), weigher.fits(part.words)
            _add(np.uint64(batch), rows, part.settings, part.counts, part.names, *values, *tables)

    def __add__(self, other: Sums) -> Sums:
        names = "totals", "sketch", "counts", "squares"
        totals, sketch, counts, squares = (getattr(self, x) + getattr(other, x) for x in names)
        reach = np.maximum(self.reach, other.reach)
        return Sums(totals, sketch, counts, squares, reach, self.batches | other.batches)

    @property
    def means(self) -> Array:
        return self.totals[:, :-1] / self.totals[:, -1:]


@kernel
def _add(
    batch: np.uint64,
    rows: Array,
    settings: Array,
    counts: Array,
    names: Array,
    values: Array,
    units: Array,
    fits: Array,
    totals: Array,
    sketch: Array,
    kept: Array,
    squares: Array,
    reach: Array,
) -> None:
    for i in range(len(counts)):
        row, count, g, u = rows[settings[i]], counts[i], values[i, 0], units[i]
        draw = random_word(batch, names[i])
        size = np.sqrt(count) * (1 - 2 * np.int64(draw & np.uint64(1)))
        column = sketch[row, np.int64(draw >> np.uint64(1)) % sketch.shape[1]]
        total, own = totals[row], values[i]
        for f in range(len(own)):
            total[f] += count * own[f]
            column[f] += size * own[f]
        total[-1] += count * u
        column[-1] += size * u
        squares[row, 0] += count * u * u
        squares[row, 1] += count * u * g
        squares[row, 2] += count * g * g
        if fits[i]:
            kept[row] += count
            reach[row, 0], reach[row, 1] = max(reach[row, 0], -g / u), max(reach[row, 1], g / u)
