"""Extrapolation to zero noise, on numbers from anywhere."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._estimate.statistics._compose import stack, with_value
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._support.checks import Array, finite_array, one_of
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope.mitigate._fits._numbers import (
    SIGNIFICANT,
    polynomial_weights,
    real_estimate,
    student,
    with_biases,
)

FITS = "linear", "richardson", "exponential"
MOST_AMPLIFIED = 100
"""A fit that multiplies the errors of its points by more than this is ill-conditioned."""


class _Curve(NamedTuple):
    at_zero: float
    weights: Array
    """The derivatives of `at_zero` by the values."""
    residuals: Array
    n_parameters: int


def extrapolate(
    scales: ArrayLike, values: Any, *, fit: str = "richardson", limit: ArrayLike | None = None
) -> Estimate:
    """The value at zero noise, from values y that were measured with the noise scaled by s.

    "linear" fits y = a + b s, "richardson" passes a polynomial through all points, and
    "exponential" fits y = limit + a exp(−b s). Points are weighted by their standard errors.

    The systematic error is the gap to the polynomial of the next higher degree, or of the next
    lower one if the points allow no higher (for "exponential", with its decay divided out or, with
    no `limit`, to a parabola), joined with any scatter that the standard errors do not explain.
    Noise that the scaling does not amplify is in neither the value nor its error.

    Args:
        scales: the factors of the noise, above 0. 1 is the circuit as it is. They may repeat.
        values: one number, array or Estimate for each scale. Arrays are fitted entry by entry.
        fit: "linear", "richardson" or "exponential".
        limit: for "exponential", the value under endless noise. If it is not given it is fitted,
            which takes three scales and far more precise values.

    Returns:
        An Estimate, whose `.stderr` follows from those of `values`. If an exponential does not fit,
        a warning says so, and the result is a polynomial's with the whole correction as its error.

    Raises:
        FermiscopeError: if there are too few different scales, or the numbers are not finite and
            real, or there is not one value for each scale.

    Example:
        >>> import fermiscope as fs
        >>> values = [fs.Estimate(y, 0.002) for y in (0.905, 0.819, 0.741)]
        >>> found = fs.mitigate.extrapolate([1, 2, 3], values, fit="exponential", limit=0)
        >>> print(f"{found:.3f}")
        1.000 ± 0.004
    """
    one_of("fit", fit, FITS)
    if limit is not None and fit != "exponential":
        raise FermiscopeError(f'A {fit} fit has no limit. Leave it out, or use fit="exponential".')
    factors = checked_scales(scales, least=3 if fit == "exponential" and limit is None else 2)
    found = real_estimate("values", values)
    if found.shape[:1] != factors.shape or 0 in found.shape:
        raise FermiscopeError(
            f"Expected a value for each of the {len(factors)} scales, but the shape of the values "
            f"is {found.shape}."
        )
    shape, columns = found.shape[1:], found.reshape(len(factors), -1)
    ends: Any = None if limit is None else finite_array("limit", limit, float)
    if np.shape(ends) not in ((), shape):
        raise FermiscopeError(f"limit must be one number, or have the shape {shape} of a value.")
    flaws: list[str] = []
    entries = [
        _entry(factors, columns[:, k], fit, end, flaws)
        for k, end in enumerate(np.broadcast_to(ends, shape).ravel())
    ]
    for flaw in dict.fromkeys(flaws):
        warn(flaw)
    return stack(entries).reshape(shape)


def checked_scales(scales: ArrayLike, *, least: int) -> Array:
    factors = finite_array("scales", scales, float)
    if factors.ndim != 1 or (factors <= 0).any():
        raise FermiscopeError(f"scales must be a list of numbers above 0, but it is {scales!r}.")
    if (count := len(np.unique(factors))) < least:
        raise FermiscopeError(
            f"This fit needs at least {least} different scales, but there are {count}. Add scales."
        )
    return factors


def _entry(scales: Array, values: Estimate, fit: str, limit: Any, flaws: list[str]) -> Estimate:
    y, stderr, most = values.value, values.stderr, len(np.unique(scales)) - 1
    spreads, nearest = stderr if stderr.all() else np.ones(len(y)), y[scales.argmin()]

    def at_zero(degree: int, numbers: Array = y) -> float:
        return float(polynomial_weights(scales, degree, spreads) @ numbers if degree else nearest)

    curve = _exponential(scales, values, spreads, limit) if fit == "exponential" else None
    is_flawed = fit == "exponential" and curve is None
    if is_flawed:
        flaws.append(
            "The values show no clear exponential decay, so a polynomial is fitted instead, with "
            "a large systematic error. Give limit, or use more shots or other scales."
        )
    if curve is None:
        degree = {"linear": 1, "richardson": most}.get(fit, min(most, 2))
        curve = _polynomial(scales, y, spreads, degree)
        gap = curve.at_zero - at_zero(degree + 1 if degree < most else degree - 1)
    elif limit is None or most == 1:
        gap = curve.at_zero - at_zero(min(most, 2))
    else:
        gap = (curve.at_zero - limit) * at_zero(2, curve.residuals / (y - curve.residuals - limit))
    if (amplified := np.abs(curve.weights).sum()) > MOST_AMPLIFIED:
        is_flawed = True
        flaws.append(
            f"The fit is ill-conditioned: it multiplies errors of the values by over "
            f"{MOST_AMPLIFIED}. Use fewer scales, further apart, or a linear fit."
        )
    scatter = 0.0
    if freedom := len(y) - curve.n_parameters:
        excess = ((curve.residuals / spreads) ** 2).sum() / freedom - stderr.all()
        scatter = np.sqrt(max(excess, 0)) * np.linalg.norm(curve.weights * spreads)
        scatter *= 1 if stderr.all() else student(freedom)
    doubt = abs(curve.at_zero - nearest) + np.ptp(y) * max(1, amplified / MOST_AMPLIFIED)
    found = with_value(curve.weights @ values, curve.at_zero)
    return with_biases(found, gap, scatter, is_flawed * doubt)


def _polynomial(scales: Array, y: Array, spreads: Array, degree: int) -> _Curve:
    weights = polynomial_weights(scales, degree, spreads)
    powers = np.vander(scales / scales.max(), degree + 1)
    fitted = powers @ np.linalg.lstsq(powers / spreads[:, None], y / spreads)[0]
    return _Curve(float(weights @ y), weights, y - fitted, degree + 1)


def _exponential(scales: Array, values: Estimate, spreads: Array, limit: Any) -> _Curve | None:
    """None unless a decay shows. For each rate the fit is linear, so only the rate is searched."""
    from scipy.optimize import minimize_scalar

    y, s = values.value - (limit or 0), scales / scales.max()

    def solved(log_rate: float) -> tuple[Array, Array, Array]:
        basis = np.exp(-np.exp(log_rate) * np.outer(s, [1, 0][: 1 + (limit is None)]))
        amounts = np.linalg.lstsq(basis / spreads[:, None], y / spreads)[0]
        return basis, amounts, y - basis @ amounts

    def misfit(log_rate: float) -> float:
        return float(((solved(log_rate)[2] / spreads) ** 2).sum())

    grid = np.linspace(np.log(1e-4), np.log(20), 30)
    if (best := int(np.argmin([misfit(point) for point in grid]))) in (0, len(grid) - 1):
        return None
    found = minimize_scalar(misfit, bounds=grid[[best - 1, best + 1]], options={"xatol": 1e-10})
    basis, amounts, residuals = solved(found.x)
    slopes = np.column_stack([basis, -amounts[0] * s * basis[:, 0]])
    *of_amounts, of_rate = np.linalg.pinv(slopes / spreads[:, None]) / spreads
    # With a known limit a slow decay is harmless, and only the first point must stand out from it.
    size, error = (
        (np.exp(found.x), (of_rate @ values).stderr)
        if limit is None
        else (abs(amounts[0]), (of_amounts[0] @ values).stderr)
    )
    if size <= SIGNIFICANT * error or np.abs(residuals).max() > np.ptp(y) / 4:
        return None
    return _Curve(amounts.sum() + (limit or 0), np.sum(of_amounts, 0), residuals, len(amounts) + 1)
