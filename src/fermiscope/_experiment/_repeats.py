"""Finding a job inside other shots, as when a file of all results so far follows its parts."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import Batch, BatchSource

_UNNAMED = re.compile(r"(counts|bits) [0-9a-f]+")
"""Sources that are a hash of the shots. Any other names a job, and is trusted."""
_BEYOND_CHANCE = 20.0
"""−ln of a probability."""


def repeated_settings(
    plan: Plan, stored: Sequence[BatchSource], new: Sequence[BatchSource]
) -> dict[str, Array]:
    """For each new source that repeats earlier batches, the settings in which it does.

    A few shots can agree by chance. They count only if every setting that could agree does, and
    together they are improbable or more than the plan asks for.
    """
    if not any(_UNNAMED.fullmatch(batch.source) for batch in new):
        return {}
    batches = [*stored, *new]
    runs = [batch.runs() for batch in batches]
    settings, counts = map(np.concatenate, zip(*runs, strict=True))
    if np.bincount(settings).max(initial=0) < 2:
        return {}
    edges = np.cumsum([0, *(len(some) for some, _ in runs)])
    owners = np.repeat(np.arange(len(batches)), np.diff(edges))
    alike = _first_equal(_mixed([settings, counts]))
    could_agree = (owners >= len(stored)) & (owners[alike] < owners)
    marks = np.zeros(len(settings), np.uint64)
    for number in np.unique(owners[np.isin(alike, alike[could_agree])]):
        batch = batches[number].load()
        starts = np.cumsum(batch.counts) - batch.counts
        marks[edges[number] : edges[number + 1]] = np.add.reduceat(_shot_marks(batch), starts)
    agrees = could_agree & (owners[_first_equal(marks)] < owners)
    is_surplus = np.bincount(settings, counts, plan.n_settings) > plan.shots_per_setting
    found = {}
    for number in np.unique(owners[agrees]):
        source, span = batches[number].source, slice(edges[number], edges[number + 1])
        if not _UNNAMED.fullmatch(source):
            continue
        same, surprise = settings[span][agrees[span]], _surprise(batches[number].load())
        surprise = surprise[agrees[span]]
        if surprise.max() > _BEYOND_CHANCE or (
            len(same) == could_agree[span].sum()
            and (surprise.sum() > _BEYOND_CHANCE or is_surplus[same].all())
        ):
            found[source] = same
    return found


def _surprise(batch: Batch) -> Array:
    """For each run, −ln of the most that the chance of its counts can be."""
    from scipy.special import gammaln

    def stirling_rest(n: Array) -> Array:
        return gammaln(n + 1) - n * np.log(n)

    _, rows, repeats = np.unique(_shot_marks(batch), return_index=True, return_counts=True)
    runs = np.searchsorted(np.cumsum(batch.counts), rows, side="right")
    return np.bincount(runs, stirling_rest(repeats)) - stirling_rest(batch.counts)


def _shot_marks(batch: Batch) -> Array:
    words = np.pad(batch.bits, [(0, 0), (0, -batch.bits.shape[1] % 8)]).view(np.uint64)
    return _mixed([np.repeat(batch.settings, batch.counts), *words.T])


def _mixed(columns: Sequence[Array]) -> Array:
    """A 64-bit hash of each row."""
    hashes = np.ones(len(columns[0]), np.uint64)
    for column in columns:
        hashes += column.view(np.uint64)
        for _ in range(3):
            hashes *= np.uint64(0x9E3779B97F4A7C15)
            hashes ^= hashes >> np.uint64(32)
    return hashes


def _first_equal(values: Array) -> Array:
    _, firsts, which = np.unique(values, return_index=True, return_inverse=True)
    return firsts[which]
