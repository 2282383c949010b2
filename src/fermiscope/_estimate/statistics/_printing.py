"""Estimates as text and as HTML, rounded to two digits of their error."""

from __future__ import annotations

import math
from html import escape
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from fermiscope._estimate.statistics._uncertain import Estimate

_NO_BIAS = "bias not included"
_ROUNDING = 1e-14
"""What is smaller, with its error, is a zero that arithmetic has rounded."""
_MOST_IN_TEXT, _MOST_IN_A_TABLE = 64, 400


def text(estimate: Estimate) -> str:
    notes = [_NO_BIAS] * estimate._lacks_bias
    if not estimate.shape:
        shown = _rounded(estimate.value, estimate.error)
        if estimate.systematic is not None and estimate.error:
            spec = _spec(estimate.error)
            notes[:0] = [f"shots {estimate.stderr:{spec}}, systematic {estimate.systematic:{spec}}"]
    elif np.size(estimate.value) <= _MOST_IN_TEXT:
        shown = np.array2string(_cells(estimate), 100, separator=", ", formatter={"all": str})
    else:
        shown = f"<Estimate of shape {estimate.shape}>"
    return f"{shown} ({'; '.join(notes)})" if notes else shown


def html(estimate: Estimate) -> str:
    if len(estimate.shape) not in (1, 2) or np.size(estimate.value) > _MOST_IN_A_TABLE:
        return f"<pre>{escape(text(estimate))}</pre>"
    cells = _cells(estimate)
    rows = (
        f"<tr><th>{number}</th>{''.join(f'<td>{cell}</td>' for cell in np.atleast_1d(row))}</tr>"
        for number, row in enumerate(cells)
    )
    caption = f"<caption>{_NO_BIAS}</caption>" * estimate._lacks_bias
    return f"<table>{caption}{''.join(rows)}</table>"


def _cells(estimate: Estimate) -> np.ndarray:
    return np.frompyfunc(_rounded, 2, 1)(estimate.value, estimate.error)


def _rounded(value: complex, error: float) -> str:
    if max(abs(value), error) < _ROUNDING:
        return "0 ± 0"
    if not error:
        return f"{value + 0:.12g} ± 0"
    return f"{value:z{_spec(error)}} ± {error:{_spec(error)}}"


def _spec(error: float) -> str:
    return (
        f".{max(0, 1 - math.floor(math.log10(abs(error) * 1.005)))}f"
        if math.isfinite(error)
        else "g"
    )
