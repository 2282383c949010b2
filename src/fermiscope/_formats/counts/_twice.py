"""Telling a copy of some shots from shots that agree by chance."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fermiscope._support.checks import Array

BEYOND_CHANCE = 20.0
"""−ln of a probability."""


def mixed(columns: Sequence[Array]) -> Array:
    """A 64-bit hash of each row."""
    hashes = np.ones(len(columns[0]), np.uint64)
    for column in columns:
        hashes += column.astype(np.uint64, copy=False)
        for _ in range(3):
            hashes *= np.uint64(0x9E3779B97F4A7C15)
            hashes ^= hashes >> np.uint64(32)
    return hashes


def surprise(groups: Array, hashes: Array, counts: Array) -> Array:
    """For each group of shots, −ln of the most that the chance of its counts can be.

    Entry e is counts[e] shots of the outcome hashes[e] in groups[e]. The chance is largest for
    the distribution p = n / N of the counts n themselves, where it is N! Π (pⁿ / n!).
    """
    from scipy.special import gammaln

    def stirling_rest(n: Array) -> Array:
        return gammaln(n + 1) - n * np.log(np.maximum(n, 1))

    _, firsts, which = np.unique(mixed([groups, hashes]), return_index=True, return_inverse=True)
    each = np.bincount(groups[firsts], stirling_rest(np.bincount(which, counts)))
    return each - stirling_rest(np.bincount(groups, counts))


def copied_setting(
    settings: Array, words: Array, counts: Array, tables: Array | None = None
) -> int | None:
    """Where a part of a file repeats an earlier part beyond chance, the setting that it starts in.

    The entries are in the file's order. They are cut into stretches of one setting, or of one of
    `tables`, and a copy is a chain of stretches that equal consecutive earlier ones.
    """
    labels = settings if tables is None else tables
    is_start = np.append(True, labels[1:] != labels[:-1])
    if is_start.sum() == 1:  # A copy would begin with the first entry again.
        is_start = (words == words[0]).all(axis=1) & (counts == counts[0])
    starts, hashes = np.flatnonzero(is_start), mixed([settings, *words.T])
    # Single shots in no order make stretches too short to tell, but a whole copy still shows.
    half = len(hashes) // 2
    is_doubled = all(np.array_equal(part[:half], part[half:]) for part in (hashes, counts))
    if is_doubled and surprise(settings[:half], hashes[:half], counts[:half]).sum() > BEYOND_CHANCE:
        return int(settings[0])
    marks = np.add.reduceat(hashes * counts.astype(np.uint64), starts)
    _, firsts, which = np.unique(marks, return_index=True, return_inverse=True)
    is_again = firsts[which] < np.arange(len(marks))
    if not is_again.any():
        return None
    follows = np.append(False, is_again[:-1] & (np.diff(firsts[which]) == 1))
    chains, stretches = np.cumsum(~(is_again & follows)) - 1, np.cumsum(is_start) - 1
    kept = is_again[stretches]
    each = surprise(stretches[kept], hashes[kept], counts[kept])
    totals = np.bincount(chains[: len(each)], each)
    if totals.max() <= BEYOND_CHANCE + 2 * np.log(len(marks)):
        return None
    return int(settings[starts[np.searchsorted(chains, totals.argmax())]])
