"""Means of terms from a tally, with the residuals that carry their errors.

The variance of a term's mean m is taken from the scatter S of the groups of shots. Few groups can
agree by luck: a term that five settings show may never meet the one bad qubit. So outcomes ±1 get

    variance = S + K / (K + g − 1) × max(0, M − S),
    M = (1 − m²) / N + (a + m² Σ_b k_b β_b) / s,

and at least 4 / (N + 1)², for an outcome that has not shown yet. The term was seen by N shots, in s
settings and g groups, on k_b qubits of block b. The first part of M is that of coin flips. The
second is what the shots of a setting share: an offset of variance a, and a damping whose relative
variance is β_b for each qubit. Those few numbers are fitted to the scatter of all terms together.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from fermiscope._estimate.statistics._linearized import Linearized
from fermiscope._support.checks import Array
from fermiscope._support.kernels import in_threads, kernel
from fermiscope._support.streams import random_word

_PRIOR_GROUPS = 6
"""K: the model counts as much as the scatter of so many groups."""
_MOST_WEIGHT = 8
_MANY_REPEATS = 4000
"""With so many shots a setting, misreads of 0 and 1 that differ by 0.8 % make a term rough."""
_TERMS_AT_ONCE = 2**15


@dataclass(frozen=True, eq=False)
class Moments:
    """`counts[t]` shots saw term t. One that none saw has the mean 0, which must not be used.

    `is_rough[t]` says that few groups saw it, and that much of its error is what their shots share.
    The fit can miss that by luck, so `may_be_rough[t]` says that ordinary noise would make it so.
    """

    means: Linearized
    counts: Array
    is_rough: Array
    may_be_rough: Array


class Flips(NamedTuple):
    """What the model needs to know of terms whose outcomes are ±1."""

    indices: Array
    """Those of each term's Majoranas, which name it in every question."""
    classes: Array
    """[t, b] is k_b of term t."""
    repeats: float
    """The shots of a setting, or 1 if settings are not kept whole."""
    salt: int = 0
    """Other shots whose groups share columns with these need another."""


def moments(table: Array, flips: Flips | None = None) -> Moments:
    n_groups, n_terms, _ = table.shape
    values, counts = np.zeros((2, n_terms))
    residuals = np.zeros((n_terms, n_groups), np.float32)
    spreads, grain = np.zeros((3, n_terms), np.float32), 1 + 2**17 // n_groups
    fill = partial(_fill, table, flips is not None, values, counts, residuals, spreads)
    in_threads(fill, n_terms - 1, grain=grain)
    is_rough, may_be_rough = np.zeros((2, n_terms), bool)
    if flips is not None:
        lacking = np.empty(n_terms)
        fitted = _fitted(_parts(values, counts, spreads, flips))
        for part in _parts(values, counts, spreads, flips):
            shared, is_seen = fitted @ part.design, counts[part.terms] > 0
            trust = _PRIOR_GROUPS / (_PRIOR_GROUPS + part.groups - 1)
            least = 4 / (part.shots + 1) ** 2 - part.scatter
            lacking[part.terms] = np.maximum(trust * (shared - part.excess), least) * is_seen
            is_scarce = is_seen & (part.groups <= _PRIOR_GROUPS)
            is_rough[part.terms] = is_scarce & (4 * shared * part.shots > 1)
            may_be_rough[part.terms] = is_scarce & (flips.repeats > _MANY_REPEATS)
        pad = partial(_pad, flips.indices, np.uint64(flips.salt), lacking, residuals)
        in_threads(pad, n_terms - 1, grain=grain)
    values[0], counts[0] = 1, np.inf
    return Moments(Linearized(values, residuals), counts, is_rough, may_be_rough)


class _Part(NamedTuple):
    """Some of the terms. With all at once, these arrays would add a tenth to an RDM's memory."""

    terms: slice
    shots: Array
    groups: Array
    scatter: Array
    excess: Array
    """The scatter beyond that of coin flips."""
    design: Array
    """The factors of a and of each β_b in M, as rows."""


def _parts(values: Array, counts: Array, spreads: Array, flips: Flips) -> Iterator[_Part]:
    for start in range(0, len(values), _TERMS_AT_ONCE):
        terms = slice(start, start + _TERMS_AT_ONCE)
        groups, evenness, scatter = spreads[:, terms]
        shots, squares = counts[terms] + (counts[terms] == 0), values[terms] ** 2
        # 1 / s, less the part that coin flips already count.
        rarity = np.minimum(evenness, (flips.repeats - 1) / shots)
        design = np.vstack([rarity, flips.classes[terms].T.clip(min=0) * (squares * rarity)])
        yield _Part(terms, shots, groups, scatter, scatter - (1 - squares) / shots, design)


def _fitted(parts: Iterable[_Part]) -> Array:
    """a and the β_b, by least squares with none below 0."""
    grams, products = [], []
    for part in parts:
        # A scatter is about as uncertain as it is large, and terms with many groups must not rule.
        size = 1 / part.shots + 0.01 * part.design[0]
        weighted = part.design * (np.clip(part.groups - 1, 0, _MOST_WEIGHT) / size**2)
        grams.append(weighted @ part.design.T)
        products.append(weighted @ part.excess)
    gram, sums = np.sum(grams, axis=0), np.sum(products, axis=0)
    free = np.ones(len(sums))
    while True:
        fitted = free * np.linalg.lstsq(gram * np.outer(free, free), sums * free)[0]
        if fitted.min() >= 0:
            return fitted
        free[fitted.argmin()] = 0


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
def _pad(
    indices: Array, salt: np.uint64, lacking: Array, residuals: Array, first: int, last: int
) -> None:
    """Add variance with random signs, so that it is independent of all other terms."""
    n_groups = residuals.shape[1]
    for term in range(first + 1, last + 1):
        if lacking[term] > 0:
            size, key, word = np.sqrt(lacking[term] / n_groups), salt, salt
            for index in indices[term]:
                key = random_word(key, int(index)) if index >= 0 else key
            for group in range(n_groups):
                if group & 63 == 0:
                    word = random_word(key, group)
                is_negative = np.int64((word >> np.uint64(group & 63)) & np.uint64(1))
                residuals[term, group] += size * (1 - 2 * is_negative)
