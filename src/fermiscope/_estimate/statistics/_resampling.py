"""The median of means, over the independent groups of shots."""

from __future__ import annotations

import math

import numpy as np

from fermiscope._estimate.statistics._linearized import Linearized
from fermiscope._support.errors import FermiscopeError


def median_of_means(values: Linearized, parts: int) -> Linearized:
    """The mean of a part is the whole mean, moved by what the part's groups add to it.

    For the plain estimator and equal groups that is exactly the part's own mean. For the others it
    is that to first order, and it exists even where a part alone would not have seen every term.
    """
    n_groups = values.residuals.shape[-1]
    if parts > n_groups:
        raise FermiscopeError(
            f"These shots are dealt into {n_groups:,} independent groups, too few for {parts:,} "
            "parts. Use fewer parts."
        )
    edges = n_groups * np.arange(parts + 1) // parts
    centered = values.residuals - values.residuals.mean(axis=-1, keepdims=True)
    shifts = np.add.reduceat(centered, edges[:-1], axis=-1) / np.diff(edges)
    shifts *= math.sqrt(n_groups * (n_groups - 1))
    median = np.median(shifts.real, axis=-1) + 1j * np.median(shifts.imag, axis=-1)
    residuals = values.residuals * _median_scatter(parts)
    return Linearized(values.value + median, residuals, values.unseen)


def _median_scatter(parts: int) -> float:
    """How much more the median of normal values scatters than their mean, to within 3 %."""
    if parts < 3:
        return 1.0
    return math.sqrt(math.pi / 2 * parts / (parts + (0.5 if parts % 2 else 1.3)))
