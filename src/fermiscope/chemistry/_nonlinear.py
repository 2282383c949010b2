"""The bias that shot noise gains in a function of RDMs that is not linear.

First order gives the error bar. What lies beyond it is found by a parametric bootstrap: for noise δ
drawn from the errors of x, the even part (f(x + δ) + f(x − δ))/2 − f(x) has the bias as its mean.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._estimate.statistics import _compose
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._support.checks import Array

_DRAWS = 8


def draws(estimate: Estimate) -> Array:
    """Samples δ of the shot noise, along a new first axis: always the same, and none if it is 0."""
    noise = _compose.draws(estimate, _DRAWS, np.random.default_rng(0)) - estimate.value
    return noise if noise.any() else noise[:0]


def unbiased(first_order: Estimate, ends: ArrayLike, source: Estimate) -> Estimate:
    """Take the mean of the even part off the value, and add its scatter to the error.

    Args:
        ends: (f(x + δ), f(x − δ)) for each δ of `draws(source)`.
    """
    if not np.size(ends):
        return first_order
    even = np.asarray(ends).mean(axis=1) - first_order.value
    bias = even.mean(axis=0)
    scatter = np.moveaxis(even - bias, 0, -1) / np.sqrt(len(even) - 1)
    return _compose.with_statistical(first_order - bias, _compose.digest(source.value), scatter)
