"""What the fits on users' own numbers share."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from fermiscope._estimate.statistics._compose import digest, exact, stack, with_systematic
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._support.checks import Array, finite_array
from fermiscope._support.errors import FermiscopeError

SIGNIFICANT = 3
"""A fitted rate or slope is trusted if it is so many times its error."""


def real_estimate(name: str, value: Any) -> Estimate:
    """From a number, an array or an Estimate, or from nested lists of those."""
    if isinstance(value, Estimate):
        finite_array(name, value.value, float)
        return value.real
    if isinstance(value, np.ndarray) and value.dtype != object:
        return exact(finite_array(name, value, float))
    if isinstance(value, str | bytes | dict | set) or not isinstance(value, Iterable):
        return exact(finite_array(name, np.asarray(value), float))
    parts = [real_estimate(name, part) for part in value]
    if len({part.shape for part in parts}) > 1:
        raise FermiscopeError(f"The entries of {name} must have one shape, but they differ.")
    return stack(parts) if parts else exact(np.zeros(0))


def polynomial_weights(scales: Array, degree: int, spreads: Array | float = 1.0) -> Array:
    """w such that w · y is the value at 0 of the least-squares polynomial through (scales, y)."""
    powers = np.vander(scales / scales.max(), degree + 1, increasing=True)
    return np.linalg.pinv(powers / np.reshape(spreads, (-1, 1)), 1e-14)[0] / spreads


def student(freedom: int) -> float:
    """How much a scatter from so few residuals must be widened, for two errors to cover 95 %."""
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 0.975) / stdtrit(np.inf, 0.975))


def with_biases(estimate: Estimate, *biases: float) -> Estimate:
    """They belong to this one fit, and are independent of those of any other."""
    key = "fit", digest(np.array([estimate.value, *biases]))
    return with_systematic(estimate, key, np.array(biases))
