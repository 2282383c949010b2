"""Means of terms from a tally, with the residuals that carry their errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fermiscope._estimate._uncertain import Linearized
from fermiscope._support.checks import Array
from fermiscope._support.kernels import in_threads, kernel
from fermiscope._support.streams import random_word

_PRIOR_GROUPS = 4
"""The variance of independent coin flips counts as much as the scatter of this many groups."""


@dataclass(frozen=True, eq=False)
class Moments:
    """`counts[t]` shots saw term t. One that none saw has the mean 0, which must not be used."""

    means: Linearized
    counts: Array


def moments(table: Array, *, is_binary: bool) -> Moments:
    n_groups, n_terms, _ = table.shape
    values, counts = np.zeros((2, n_terms))
    residuals = np.zeros((n_terms, n_groups), np.float32)

    def work(first: int, last: int) -> None:
        _fill(table, is_binary, first, last, values, counts, residuals)

    in_threads(work, n_terms - 1, grain=1 + 2**17 // n_groups)
    values[0], counts[0] = 1, np.inf
    return Moments(Linearized(values, residuals), counts)


@kernel
def _fill(
    table: Array,
    is_binary: bool,
    first: int,
    last: int,
    values: Array,
    counts: Array,
    residuals: Array,
) -> None:
    n_groups = len(table)
    for term in range(first + 1, last + 1):
        total, count, seen_in = 0.0, 0.0, 0
        for group in range(n_groups):
            total += table[group, term, 0]
            count += table[group, term, 1]
            seen_in += table[group, term, 1] > 0
        if count == 0:
            continue
        mean, scatter = total / count, 0.0
        values[term], counts[term] = mean, count
        for group in range(n_groups):
            # A group pulls the mean toward itself, and this divisor undoes that (HC2).
            share = table[group, term, 1]
            divisor = np.sqrt(count * (count - share))
            residual = (table[group, term, 0] - mean * share) / divisor if divisor > 0 else 0.0
            residuals[term, group] = residual
            scatter += residual * residual
        if not is_binary:
            continue
        # Few groups can agree by luck, and an outcome may not have shown up yet. What the scatter
        # lacks for those is added with random signs, so that it is independent of all other terms.
        flips = (1 - mean * mean) / count
        trust = _PRIOR_GROUPS / (_PRIOR_GROUPS + seen_in - 1)
        lacking = max(trust * (flips - scatter), 4 / (count + 1) ** 2 - scatter)
        if lacking > 0:
            size, word = np.sqrt(lacking / n_groups), np.uint64(0)
            for group in range(n_groups):
                if group & 63 == 0:
                    word = random_word(np.uint64(term), group)
                is_negative = np.int64((word >> np.uint64(group & 63)) & np.uint64(1))
                residuals[term, group] += size * (1 - 2 * is_negative)
