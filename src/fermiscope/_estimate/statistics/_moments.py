"""Means of terms from a tally, with the residuals that carry their errors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from fermiscope._estimate.statistics._linearized import Linearized
from fermiscope._support.checks import Array
from fermiscope._support.kernels import in_threads, kernel
from fermiscope._support.streams import random_word

_PRIOR_GROUPS = 4
"""The variance that a term is expected to have counts as much as the scatter of so many groups."""


@dataclass(frozen=True, eq=False)
class Moments:
    """`counts[t]` shots saw term t. One that none saw has the mean 0, which must not be used.

    `is_rough[t]` says that few groups saw it, and that much of its error is what their shots share.
    """

    means: Linearized
    counts: Array
    is_rough: Array


def moments(table: Array, *, is_binary: bool) -> Moments:
    n_groups, n_terms, _ = table.shape
    values, counts = np.zeros((2, n_terms))
    residuals = np.zeros((n_terms, n_groups), np.float32)
    spreads, grain = np.zeros((3, n_terms), np.float32), 1 + 2**17 // n_groups
    found = values, counts, residuals, spreads
    in_threads(partial(_fill, table, is_binary, *found), n_terms - 1, grain=grain)
    shared = _shared_variance(values, counts, spreads) if is_binary else 0.0
    if is_binary:
        in_threads(partial(_pad, shared, *found), n_terms - 1, grain=grain)
    is_rough = (spreads[0] <= _PRIOR_GROUPS) & (4 * shared * spreads[1] * counts > 1)
    values[0], counts[0] = 1, np.inf
    return Moments(Linearized(values, residuals), counts, is_rough)


@kernel
def _fill(
    table: Array,
    is_binary: bool,
    values: Array,
    counts: Array,
    residuals: Array,
    spreads: Array,
    first: int,
    last: int,
) -> None:
    """spreads[:, t] is (the groups that saw t, Σ (their part of its shots)², Σ residuals²)."""
    n_groups = len(table)
    for term in range(first + 1, last + 1):
        total, count, squares, seen_in = 0.0, 0.0, 0.0, 0
        for group in range(n_groups):
            share = float(table[group, term, 1])
            total, count = total + table[group, term, 0], count + share
            squares, seen_in = squares + share * share, seen_in + (share > 0)
        if count == 0:
            continue
        mean, scatter, jackknife = total / count, 0.0, np.sqrt(seen_in / (seen_in - 1))
        values[term], counts[term] = mean, count
        for group in range(n_groups):
            # A group pulls the mean toward itself, and the divisor undoes that. Coin flips vary
            # less the more shots they have (HC2). What comes of drawing a setting does not.
            share = table[group, term, 1]
            rest = count - share
            divisor = np.sqrt(count * rest) if is_binary else rest * jackknife
            residual = (table[group, term, 0] - mean * share) / divisor if rest > 0 else 0.0
            residuals[term, group] = residual
            scatter += residual * residual
        spreads[0, term], spreads[1, term], spreads[2, term] = seen_in, squares / count**2, scatter


@kernel
def _shared_variance(values: Array, counts: Array, spreads: Array) -> float:
    """Of a term's mean in one group, beyond coin flips: the noise that a setting's shots share.

    It is pooled over all terms, since one that few groups saw cannot show it.
    """
    excess, weights = 0.0, 0.0
    for term in range(1, len(values)):
        if spreads[0, term] > 1:
            flips = (1 - values[term] ** 2) / counts[term]
            # Terms with few shots in a group say little about it.
            weight = min(spreads[0, term] - 1, 2 * _PRIOR_GROUPS) * counts[term] * spreads[1, term]
            excess += weight * (spreads[2, term] - flips) / spreads[1, term]
            weights += weight
    return max(excess / weights, 0.0) if weights else 0.0


@kernel
def _pad(
    shared: float,
    values: Array,
    counts: Array,
    residuals: Array,
    spreads: Array,
    first: int,
    last: int,
) -> None:
    """Few groups can agree by luck, and an outcome may not have shown up yet.

    What the scatter lacks for those is added with random signs, so that it is independent of all
    other terms.
    """
    n_groups = residuals.shape[1]
    for term in range(first + 1, last + 1):
        seen_in, count, scatter = spreads[0, term], counts[term], spreads[2, term]
        expected = (1 - values[term] ** 2) / count + shared * spreads[1, term]
        trust = _PRIOR_GROUPS / (_PRIOR_GROUPS + seen_in - 1)
        lacking = max(trust * (expected - scatter), 4 / (count + 1) ** 2 - scatter)
        if count and lacking > 0:
            size, word = np.sqrt(lacking / n_groups), np.uint64(0)
            for group in range(n_groups):
                if group & 63 == 0:
                    word = random_word(np.uint64(term), group)
                is_negative = np.int64((word >> np.uint64(group & 63)) & np.uint64(1))
                residuals[term, group] += size * (1 - 2 * is_negative)
