"""Splits sets of anticommuting terms until their circuits are within a limit on gates."""

from collections.abc import Callable, Iterator

import numpy as np

from fermiscope._support.checks import Array

Fits = Callable[[Array], bool]


def pieces(terms: Array, letters: Array, weights: Array, fits: Fits) -> Iterator[Array]:
    """Cut one set into pieces that each fit. A single term always does.

    Σ‖piece‖₂ is least when heavy terms stay together, and circuits are shortest when like words do.
    So each piece is the heaviest term left with as many of the next heaviest, or of the nearest, as
    will fit: whichever holds more weight.
    """
    if fits(terms):
        yield terms
        return
    while len(terms):
        heavy = terms[np.argsort(-np.abs(weights[terms]), kind="stable")]
        near = heavy[np.argsort((letters[heavy] != letters[heavy[0]]).sum(axis=1), kind="stable")]
        choices = [_longest_start(order, fits) for order in (heavy, near)]
        piece = max(choices, key=lambda piece: np.linalg.norm(weights[piece] / weights[heavy[0]]))
        yield piece
        terms = np.setdiff1d(terms, piece)


def _longest_start(order: Array, fits: Fits) -> Array:
    """By doubling, then bisection."""
    good, bad = 1, len(order) + 1
    while bad - good > 1:
        size = min(2 * good, (good + bad) // 2)
        good, bad = (size, bad) if fits(np.sort(order[:size])) else (good, size)
    return np.sort(order[:good])
