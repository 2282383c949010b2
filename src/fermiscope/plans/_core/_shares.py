"""Whole numbers of shots for each setting, and variances to share them by."""

import math

import numpy as np

from fermiscope._support.bits import unpack_words
from fermiscope._support.checks import Array, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import MAX_SHOTS
from fermiscope.plans._core._score import Score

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


def uniform_variances(score: Score, n_settings: int, kept: list[tuple[range, int]]) -> Array:
    """Of the function of each setting, if all outcomes with the `kept` counts are equally likely.

    `kept` lists sets of qubits that tile the register, each with its number of ones, or is empty.
    """
    if not kept:
        return np.bincount(score.settings, score.masks.any(axis=1) * score.weights**2, n_settings)
    masks, columns = np.unique(score.masks, axis=0, return_inverse=True)
    weights = np.zeros((n_settings, len(masks)))
    np.add.at(weights, (score.settings, columns.ravel()), score.weights)
    bits = unpack_words(masks, kept[-1][0].stop).astype(np.float32)
    tables = [(modes, _parity_means(len(modes), count)) for modes, count in kept]
    squares = np.zeros(n_settings)
    for rows in np.array_split(np.arange(len(masks)), 1 + len(masks) ** 2 // 2**21):
        products = np.ones((len(rows), len(masks)))
        for modes, table in tables:
            inside = bits[:, modes]
            apart = inside[rows].sum(1)[:, None] + inside.sum(1) - 2 * inside[rows] @ inside.T
            products *= table[apart.astype(int)]
        squares += np.vecdot(weights[:, rows] @ products, weights)
    return (squares - (weights @ uniform_means(masks, kept)) ** 2).clip(min=0)


def uniform_means(masks: Array, kept: list[tuple[range, int]]) -> Array:
    """The mean of each product of Z over the same outcomes."""
    means = np.ones(len(masks)) if kept else np.where(masks.any(axis=1), 0.0, 1.0)
    for modes, count in kept:
        means *= _parity_means(len(modes), count)[unpack_words(masks, modes.stop)[:, modes].sum(1)]
    return means


def _parity_means(n_qubits: int, count: int) -> Array:
    """[k] is the mean of a product of k distinct Z, over all strings with `count` ones."""
    # Krawtchouk polynomials, by their recurrence in whole numbers.
    sums = [1, n_qubits - 2 * count]
    for k in range(1, n_qubits):
        sums.append((sums[1] * sums[k] - (n_qubits - k + 1) * sums[k - 1]) // (k + 1))
    return np.array([total / math.comb(n_qubits, k) for k, total in enumerate(sums)])
