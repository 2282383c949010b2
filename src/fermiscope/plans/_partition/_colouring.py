"""Better colourings, by Culberson's iterated greedy method.

First-fit that takes the terms set by set never makes more sets, whatever the order of the sets. If
the heaviest go first, it never raises Σ‖set‖₂ either. A search is limited by counted steps and has
a fixed random stream, so its result depends on the terms alone.
"""

import math
import numbers
from collections.abc import Callable

import numpy as np

from fermiscope._support.checks import Array, one_of
from fermiscope._support.errors import FermiscopeError
from fermiscope.plans._partition._conflicts import Conflicts

GOALS = ("norm", "sets")
_MOST_PASSES = 400
_MOST_STEPS = 2e8
_STEPS_A_TERM = 50
"""What sorting and scoring cost in each pass, in the steps of first-fit."""

Cost = Callable[[Array], float]


def checked_search(minimize: object, effort: object) -> tuple[str, float]:
    is_number = isinstance(effort, numbers.Real) and not isinstance(effort, bool)
    if not is_number or not 0 <= (amount := float(effort)) <= 1e4:  # type: ignore[arg-type]
        raise FermiscopeError(f"effort must be a number from 0 to 10,000, but it is {effort!r}.")
    return one_of("minimize", minimize, GOALS), amount


def set_norms(labels: Array, coefficients: Array) -> Array:
    largest = np.abs(coefficients).max(initial=0)
    norms = largest * np.sqrt(np.bincount(labels, (coefficients / largest) ** 2))
    tiny = norms < 1e-140 * largest  # Their squares underflow.
    for label in np.flatnonzero(tiny):
        norms[label] = math.hypot(*coefficients[labels == label])
    return norms


def heaviest_first(labels: Array, coefficients: Array) -> Array:
    """The same sets, numbered by falling norm."""
    return _ranks(-set_norms(labels, coefficients))[labels]


def colour(
    conflicts: Conflicts,
    coefficients: Array,
    minimize: str,
    effort: float,
    *,
    cost: Cost | None = None,
    cost_steps: int = 0,
    start: Array | None = None,
) -> Array:
    """The set of each term. With no effort this is first-fit by falling |coefficient|.

    `cost(labels)` stands in for Σ‖set‖₂, and takes `cost_steps` for each term. Given the labels
    `start`, no more sets are made than it has.
    """
    if not len(coefficients):
        return np.zeros(0, np.int64)
    by_size = np.argsort(-np.abs(coefficients), kind="stable")
    rng = np.random.default_rng(0)

    def recoloured(labels: Array, keys: Array) -> Array:
        # NumPy's stable sort is a fast radix sort for small integer types.
        ranks = _ranks(keys).astype(np.min_scalar_type(len(keys)))
        return conflicts.first_fit(by_size[np.argsort(ranks[labels[by_size]], kind="stable")])[0]

    labels, steps = conflicts.first_fit(by_size)
    if start is not None:
        labels = recoloured(start, -set_norms(start, coefficients))
    steps += (_STEPS_A_TERM + cost_steps * (minimize == "norm")) * len(labels)
    passes = min(_MOST_PASSES, _MOST_STEPS / steps)
    if minimize == "sets":
        # A small Hamiltonian stops improving early, so it gets fewer passes.
        for turn in range(int(effort * min(passes, 30 + len(labels) / 5))):
            sizes = np.bincount(labels)
            # The largest sets go first, with ties at random, and every third time the last sets.
            keys = -np.arange(len(sizes)) if turn % 3 == 2 else rng.random(len(sizes)) - sizes
            labels = recoloured(labels, keys)
    elif trials := int(effort * passes / 2):
        cost = cost or (lambda labels: set_norms(labels, coefficients).sum())
        least = cost(labels)
        for _ in range(trials):
            norms = set_norms(labels, coefficients)
            shaken = norms * np.exp(1.5 * rng.random() * rng.normal(size=len(norms)))
            trial = recoloured(labels, -shaken)
            trial = recoloured(trial, -set_norms(trial, coefficients))
            if (value := cost(trial)) <= least:
                labels, least = trial, value
    return heaviest_first(labels, coefficients)


def _ranks(keys: Array) -> Array:
    return np.argsort(np.argsort(keys, kind="stable"))
