"""The error bar of a sum of means, with an allowance for outcomes that have hardly been seen."""

from __future__ import annotations

import numpy as np

from fermiscope._estimate.readout._weighers import Kept
from fermiscope._estimate.tallies._score_tally import Sums
from fermiscope._support.bits import pack_words
from fermiscope._support.checks import Array
from fermiscope.plans._core._plan import Plan

UNSEEN = 2
"""Outcomes of a kind that none of the shots has shown, which an error bar allows for."""
AGAIN = 1.5
"""How many more times the most extreme outcome that was seen might have come."""


def any_outcomes(n_qubits: int, kept: Kept, count: int) -> Array:
    """Packed strings, uniformly random among those that fit `kept`. They are always the same."""
    rng, bits = np.random.default_rng(0), np.zeros((count, n_qubits), bool)
    for modes, ones in kept:
        bits[:, modes] = rng.random((count, len(modes))).argsort(axis=1) < ones
    return pack_words(bits if kept else rng.random(bits.shape) < 0.5)


def spreads(plan: Plan, kept: Kept) -> Array:
    """The variance of each setting's function over all outcomes that fit `kept`, equally likely."""
    assert plan.score is not None
    n_settings, draws = len(plan.settings), 256
    if not kept:
        varying = plan.score.masks.any(axis=1)
        return np.bincount(plan.score.settings, varying * plan.score.weights**2, n_settings)
    words = np.tile(any_outcomes(plan.n_qubits, kept, draws), (n_settings, 1))
    values = plan.score.values(np.repeat(np.arange(n_settings), draws), words)
    return values.reshape(n_settings, draws).var(axis=1)


def variance_of_total(sums: Sums, spread: Array) -> float:
    """Of the sum of all settings' means, each of which has a shot.

    The sample variance is too small while rare outcomes have hardly been seen. What is added for
    them falls as 1 / shots², so a large experiment pays nothing.
    """
    from scipy.special import stdtrit

    n, u, (uu, ug, gg), (below, above) = (
        sums.counts,
        sums.totals[:, 1],
        sums.squares.T,
        sums.reach.T,
    )
    means, freedom = sums.means[:, 0], (n - 1).clip(min=1)
    scatter = (gg - 2 * means * ug + means**2 * uu).clip(min=0) / u**2 * n / freedom
    variance = scatter.sum()
    if variance > 0:
        # Student's factor, with the degrees of freedom of Welch and Satterthwaite.
        effective = 1 / ((scatter / variance) ** 2 / freedom).sum()
        variance *= (stdtrit(effective, 0.975) / stdtrit(np.inf, 0.975)) ** 2
    again = AGAIN * (np.maximum(below + means, above - means) / n).max(initial=0) ** 2
    anywhere = UNSEEN * (spread / n).sum() / max(n.sum(), 1)
    # After n equal outcomes, others may still have a chance of 3 / n.
    is_quiet = (below + above) ** 2 <= 1e-18 * spread
    in_quiet = (is_quiet * 9 * spread / (n + 2) ** 2).max(initial=0)
    return float(variance + again + max(anywhere, in_quiet, spread[n == 1].sum()))
