"""Pooling the outcomes of monomials that the sector makes equal, for plans that count on it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fermiscope._estimate.statistics._moments import Moments
from fermiscope._estimate.tallies._tally import Tally
from fermiscope._estimate.tallies._terms import ChosenTerms, Terms
from fermiscope._support.bits import words_from_indices
from fermiscope._support.checks import Array
from fermiscope.plans._core._details import details_of
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._covers._quarter_turns import twins


def with_twins(plan: Plan, terms: ChosenTerms) -> ChosenTerms:
    for block in _folded_blocks(plan):
        indices, _ = twins(terms.indices, block, plan.n_qubits)
        masks = words_from_indices(indices, 2 * plan.n_qubits)
        terms = ChosenTerms(plan.n_qubits, terms.masks, masks)
    return terms


def pool(plan: Plan, terms: Terms, tally: Tally) -> None:
    """Give each term the outcomes of its twins too."""
    for firsts, seconds, signs in _pairs(plan, terms):
        factors = np.column_stack([signs, np.ones_like(signs)]).astype(tally.table.dtype)
        for part in np.array_split(tally.table, 1 + tally.table.size // 2**22):
            pooled = np.take(part, firsts, axis=1) + factors * np.take(part, seconds, axis=1)
            part[:, firsts], part[:, seconds] = pooled, factors * pooled


def tie(plan: Plan, terms: Terms, moments: Moments) -> None:
    """Twins have one error, also in the part that `moments` adds to each term by itself."""
    residuals = moments.means.residuals
    for firsts, seconds, signs in _pairs(plan, terms):
        residuals[seconds] = signs.astype(residuals.dtype)[:, None] * residuals[firsts]


def _folded_blocks(plan: Plan) -> tuple[tuple[int, ...], ...]:
    return plan.blocks if details_of(plan).folded else ()


def _pairs(plan: Plan, terms: Terms) -> Iterator[tuple[Array, Array, Array]]:
    """For each block: the positions of terms, those of their later twins, and the signs."""
    for block in _folded_blocks(plan):
        indices, signs = twins(terms.indices, block, plan.n_qubits)
        positions = terms.find_indices(indices)
        firsts = np.flatnonzero(positions > np.arange(len(terms)))
        yield firsts, positions[firsts], signs[firsts]
