"""Regression on training circuits, on numbers from anywhere."""

from __future__ import annotations

from typing import Any

import numpy as np

from fermiscope._estimate.statistics._compose import concatenate, stack
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope.mitigate._fits._numbers import SIGNIFICANT, real_estimate, student, with_biases

FEWEST_ROWS = 3


def regress(value: Any, training: Any, twin: Any = None) -> Estimate:
    """Correct a measured value with circuits whose noiseless values are known.

    The line ideal = a × measured + b is fitted to the training circuits by least squares, as in
    Clifford data regression and in training with fermionic linear optics, and the result is
    a × value + b. A twin is the training circuit that is most like the real one. The line is moved
    to pass through it: the result is then ideal(twin) + a × (value − measured(twin)).

    The systematic error is the scatter of the training circuits about the line, with the error of
    the line itself at `value`. It holds if the real circuit is as much like them as they are like
    each other. On real devices it is usually far larger than the noise of the shots.

    Args:
        value: what was measured on the real circuit: a number or an Estimate, or an array of them
            to be corrected with the one line.
        training: rows of (ideal, measured), each a number or an Estimate.
        twin: one more such row.

    Returns:
        An Estimate, whose `.stderr` follows from those of the inputs. If the measured values do not
        rise with the ideal ones, a warning says so, and `value` is returned with an error as wide
        as all the numbers given.

    Raises:
        FermiscopeError: if there are fewer than three rows, or their ideal values are all equal, or
            the numbers are not finite and real.

    Example:
        >>> import fermiscope as fs
        >>> training = [(-2.0, -0.93), (-1.0, -0.38), (0.0, 0.09), (1.0, 0.61), (2.0, 1.09)]
        >>> print(f"{fs.mitigate.regress(-1.2, training, twin=(-2.2, -1.0)):.2f}")
        -2.60 ± 0.05
    """
    measured, rows = real_estimate("value", value), real_estimate("training", training)
    if rows.shape[1:] != (2,) or 0 in measured.shape:
        raise FermiscopeError(
            f"Expected a value and training rows of (ideal, measured), but their shapes are "
            f"{measured.shape} and {rows.shape}."
        )
    if twin is not None:
        if (last := real_estimate("twin", twin)).shape != (2,):
            raise FermiscopeError(f"twin must be one row (ideal, measured), not {last.shape}.")
        rows = concatenate([rows, last[None]])
    if (n := rows.shape[0]) < FEWEST_ROWS or not np.ptp(rows.value[:, 0]):
        raise FermiscopeError(
            f"A line and its error need at least {FEWEST_ROWS} rows whose ideal values are not all "
            f"equal, but the ideal values are {rows.value[:, 0].tolist()}. Add training circuits."
        )
    centre, entries = rows.sum(0) / n, measured.reshape(-1)
    ideal, seen = (rows - centre).T[0], (rows - centre).T[1]
    spread = float(seen.value @ seen.value) or np.inf
    slope = ideal @ seen / (seen @ seen if spread < np.inf else spread)
    scatter = np.linalg.norm(ideal.value - slope.value * seen.value) / np.sqrt(n - 2)
    of_slope = scatter / np.sqrt(spread)
    if slope.value <= SIGNIFICANT * max(of_slope, slope.stderr):
        warn(
            "The measured values of the training circuits do not clearly rise with their ideal "
            "ones, so the value is not corrected. Check that each row is (ideal, measured). Use "
            "more circuits, with ideal values further apart, or more shots."
        )
        width = np.ptp(np.append(rows.value, entries.value))
        found = [with_biases(entries[k], width) for k in range(entries.shape[0])]
        return stack(found).reshape(measured.shape)
    anchor, widened = centre if twin is None else rows[-1], student(n - 2)
    scatter *= np.sqrt(1 + (twin is None) / n)
    gaps = (entries[k] - anchor[1] for k in range(entries.shape[0]))
    found = [
        with_biases(anchor[0] + slope * gap, widened * scatter, widened * of_slope * gap.value)
        for gap in gaps
    ]
    return stack(found).reshape(measured.shape)
