"""Sums over the shots of each setting of a Score, and the error bar that they support."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from fermiscope._support.bits import count_bits, n_words, pack_words
from fermiscope._support.checks import Array
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import Batch, Shots

N_PARTS = 7
"""Parts 0 to j hold a share 2^(j − 6) of the shots of every setting."""
UNSEEN = 2
"""Outcomes of a kind that none of the shots has shown, which an error bar allows for."""
_LEAST_IN_A_PART = 16


def outcomes(
    prepared: Shots, kept: list[tuple[range, int]], batches: Iterable[Batch], first: int
) -> Iterator[tuple[Array, Array, Array, Array]]:
    """(parts, settings, words, counts) of the distinct outcomes that fit `kept`, batch by batch.

    `batches` are those of `prepared` from number `first` on.
    """
    n, ends = prepared.plan.n_qubits, part_ends(prepared)
    taken = np.zeros(len(ends), np.int64)
    for earlier in prepared._batches[:first]:
        np.add.at(taken, *earlier.runs())
    for batch in batches:
        firsts = np.empty_like(batch.counts)
        for run, (setting, count) in enumerate(zip(batch.settings, batch.counts, strict=True)):
            firsts[run], taken[setting] = taken[setting], taken[setting] + count
        inside = (ends[batch.settings] - firsts[:, None]).clip(0, batch.counts[:, None])
        cells = (batch.settings[:, None] * N_PARTS + np.arange(N_PARTS)).ravel()
        cells = np.repeat(cells, np.diff(inside, prepend=0).ravel())
        # Counts arrive sorted by outcome, so the first shots of a run are no fair sample.
        rng = np.random.default_rng(zlib.crc32(batch.source.encode()))
        for of_run in np.split(cells, np.cumsum(batch.counts)[:-1]):
            rng.shuffle(of_run)
        words = np.pad(batch.bits, [(0, 0), (0, 8 * n_words(n) - batch.bits.shape[1])]).view("<u8")
        counts = np.ones(len(cells), np.int64)
        if n + ends.size.bit_length() < 64:
            keys, counts = np.unique(cells << n | words[:, 0].view(np.int64), return_counts=True)
            cells, words = keys >> n, (keys & (1 << n) - 1).view(np.uint64)[:, None]
        fits = np.ones(len(cells), bool)
        for modes, count in kept:
            fits &= count_bits(words & pack_words(np.isin(np.arange(n), modes))) == count
        yield cells[fits] % N_PARTS, cells[fits] // N_PARTS, words[fits], counts[fits]


def part_ends(data: Shots) -> Array:
    totals = data.shots_per_setting[: len(data.plan.settings), None]
    ends = -(-totals // 2 ** np.arange(N_PARTS)[::-1])
    return np.minimum(ends.clip(min=_LEAST_IN_A_PART), totals)


def spreads(plan: Plan, kept: list[tuple[range, int]]) -> Array:
    """The variance of each setting's function over all outcomes that fit `kept`, equally likely."""
    assert plan.score is not None
    n_settings, draws = len(plan.settings), 256
    if not kept:
        varying = plan.score.masks.any(axis=1)
        return np.bincount(plan.score.settings, varying * plan.score.weights**2, n_settings)
    rng, bits = np.random.default_rng(0), np.zeros((draws, plan.n_qubits), bool)
    for modes, count in kept:
        bits[:, modes] = rng.random((draws, len(modes))).argsort(axis=1) < count
    settings = np.repeat(np.arange(n_settings), draws)
    values = plan.score.values(settings, np.tile(pack_words(bits), (n_settings, 1)))
    return values.reshape(n_settings, draws).var(axis=1)


@dataclass(frozen=True, eq=False)
class Sums:
    """A setting's mean is Σ g / Σ u over its shots, where u is 1 unless misreads are undone.

    `moments` holds the sums of 1, u, g, u², ug and g², by part and setting. `reach` holds the
    greatest −g/u and g/u.
    """

    moments: Array
    reach: Array

    @classmethod
    def empty(cls, n_settings: int) -> Sums:
        return cls(np.zeros((6, N_PARTS, n_settings)), np.full((2, N_PARTS, n_settings), -np.inf))

    def add(self, parts: Array, settings: Array, counts: Array, g: Array, u: Array) -> None:
        cells = parts * self.moments.shape[2] + settings
        for total, values in zip(self.moments, (1, u, g, u * u, u * g, g * g), strict=True):
            total += np.bincount(cells, counts * values, total.size).reshape(total.shape)
        for greatest, values in zip(self.reach, (-g / u, g / u), strict=True):
            np.maximum.at(greatest.reshape(-1), cells, values)

    def __add__(self, other: Sums) -> Sums:
        return Sums(self.moments + other.moments, np.maximum(self.reach, other.reach))

    def up_to(self, part: int) -> Array:
        return self.moments[:, : part + 1].sum(axis=1)

    def mean_and_variance(self, part: int, needed: Array, spread: Array) -> tuple[float, float]:
        """Of the sum of the means of the `needed` settings, each of which has a shot.

        The sample variance is too small while rare outcomes have hardly been seen. What is added
        for them falls as 1 / shots², so a large experiment pays nothing.
        """
        from scipy.special import stdtrit

        if not needed.any():
            return 0.0, 0.0
        n, u, g, uu, ug, gg = self.up_to(part)[:, needed]
        (below, above), spread = self.reach[:, : part + 1, needed].max(axis=1), spread[needed]
        means, freedom = g / u, (n - 1).clip(min=1)
        scatter = (gg - 2 * means * ug + means**2 * uu).clip(min=0) / u**2 * n / freedom
        variance = scatter.sum()
        if variance > 0:
            # Student's factor, with the degrees of freedom of Welch and Satterthwaite.
            effective = 1 / ((scatter / variance) ** 2 / freedom).sum()
            variance *= (stdtrit(effective, 0.975) / stdtrit(np.inf, 0.975)) ** 2
        # A rare outcome that was seen may be more frequent than it has been so far.
        again = 1.5 * (np.maximum(below + means, above - means) / n).max() ** 2
        anywhere = UNSEEN * (spread / n).sum() / n.sum()
        # After n equal outcomes, others may still have a chance of 3 / n.
        is_quiet = (below + above) ** 2 <= 1e-18 * spread
        in_quiet = (is_quiet * 9 * spread / (n + 2) ** 2).max()
        alone = spread[n == 1].sum()
        return float(means.sum()), float(variance + again + max(anywhere, in_quiet, alone))
