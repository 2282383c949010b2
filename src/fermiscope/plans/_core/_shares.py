"""Whole numbers of shots for each setting."""

import numpy as np

from fermiscope._support.checks import Array, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import MAX_SHOTS

LEAST_SHOTS = 20
"""Enough for a setting to show its own scatter, and to survive post-selection."""


def checked_shots(shots: object, name: str = "shots") -> int:
    return whole_number(name, shots, least=1, most=MAX_SHOTS)


def checked_settings(settings: object, shots: int) -> int:
    n_settings = whole_number("settings", settings, least=1)
    if n_settings > shots:
        raise FermiscopeError(
            f"Every setting needs a shot, but there are {n_settings:,} settings and {shots:,} "
            "shots. Use more shots, which are the total, or fewer settings."
        )
    return n_settings


def equal_shares(shots: int, n_settings: int) -> Array:
    """The first settings take what is left over."""
    return shots // n_settings + (np.arange(n_settings) < shots % n_settings)


def least_shots(shots: int, n_settings: int) -> int:
    """What each setting of a design gets at least. It takes a quarter of the shots or less."""
    return min(LEAST_SHOTS, max(2, shots // (4 * n_settings)))


def weighted_shares(shots: int, weights: Array, *, least: int = 2) -> Array:
    """Counts in proportion to `weights`, none below `least`, that add up to `shots`."""
    if shots < least * len(weights):
        raise FermiscopeError(
            f"This plan has {len(weights):,} settings and needs {least} shots in each, but there "
            f"are {shots:,} shots. Use at least {least * len(weights):,}."
        )
    weights = weights if weights.any() else np.ones(len(weights))
    descending = np.sort(weights)[::-1]
    # With the k heaviest above the floor, each unit of weight gets scales[k − 1] shots.
    scales = (shots - least * np.arange(len(weights))[::-1]) / np.cumsum(descending)
    ideal = np.maximum(scales.min() * weights, least)
    counts = np.floor(ideal).astype(np.int64)
    counts[np.argsort(counts - ideal, kind="stable")[: shots - counts.sum()]] += 1
    return counts
