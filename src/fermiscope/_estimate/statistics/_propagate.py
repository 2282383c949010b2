"""Error bars for any smooth function of estimates, by numerical derivatives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fermiscope._estimate.statistics._compose import concatenate, exact, linear
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError

_STEP, _LEAST_STEP = 1e-3, 1e-8
"""Of an entry's error, and of its value."""
_MOST_DECOMPOSED = 4096


def propagate(function: Callable[..., Any], *estimates: Any) -> Any:
    """Apply any smooth function to estimates, and carry their errors through it.

    The covariance of the result is J C Jᵀ, where C is that of the inputs and J is the derivative
    of `function`, from central differences. The result stays correlated with its inputs. This is
    first order: it holds where `function` is nearly linear over a few error bars.

    `function` is called twice for each independent way in which the inputs can be off. Those are
    at most their entries, and at most the groups of shots (32 to a few thousand for each set of
    shots). Inputs move only as their errors can, so a Hermitian RDM stays Hermitian.

    Args:
        function: takes the values of `estimates`, and returns a number, an array or a tuple of
            those, real or complex.
        estimates: its arguments. Any that is not an Estimate is passed on as it is.

    Returns:
        An Estimate, or a tuple of them if `function` returns a tuple.

    Raises:
        FermiscopeError: if `function` does not return finite numbers of one shape near the values.

    Example:
        >>> import numpy as np
        >>> import fermiscope as fs
        >>> print(fs.propagate(np.hypot, fs.Estimate(3.0, 0.1), fs.Estimate(4.0, 0.1)))
        5.00 ± 0.10
    """
    if not callable(function):
        raise FermiscopeError(
            f"Expected a function first, but received {type(function).__name__}. Write "
            "propagate(function, estimate, ...)."
        )
    arguments = [_gathered(x) for x in estimates]
    inputs = [x.reshape(-1) for x in arguments if isinstance(x, Estimate)]
    reals = [(x.real, x.imag) if np.iscomplexobj(x.value) else (x,) for x in inputs]
    flat = concatenate([np.zeros(0), *(part for parts in reals for part in parts)])
    returned = function(*_unpacked(flat.value, arguments))
    values = _outputs(returned)
    centre = np.concatenate([value.ravel() for value in values])
    steps = np.maximum(_STEP * flat.error, _LEAST_STEP * np.abs(flat.value)) + 1e-300

    def slope(move: Array) -> Array:
        if not (size := np.abs(move / steps).max(initial=0)):
            return np.zeros_like(centre)
        ends = []
        for point in (flat.value + move / size, flat.value - move / size):
            near = _outputs(function(*_unpacked(point, arguments)), like=values)
            ends.append(np.concatenate([value.ravel() for value in near]))
        return (ends[0] - ends[1]) * (size / 2)

    def slopes(moves: Array) -> Array:
        return np.array([*map(slope, moves)]).reshape(len(moves), len(centre))

    errors = flat._errors()
    if errors.size < min(sum(errors.widths.values()), _MOST_DECOMPOSED):
        # Fewer directions than groups span all errors: the eigenvectors of their correlations.
        scales = np.where(flat.error > 0, flat.error, np.inf)[:, None]
        scaled = (columns / scales for _, columns in errors.columns())
        sizes, axes = np.linalg.eigh(sum(x @ x.T for x in scaled))
        axes = axes[:, sizes > 1e-13 * sizes.max(initial=0)]
        jacobian = (axes / scales) @ slopes(axes.T * flat.error)
        found = linear(lambda moves: moves @ jacobian, flat, centre)
    else:
        found = linear(slopes, flat, centre)
    edges, results = np.cumsum([0, *(value.size for value in values)]), []
    for value, first, last in zip(values, edges, edges[1:], strict=False):
        part = found[first:last].reshape(value.shape)
        results.append(part if np.iscomplexobj(value) else part.real)
    return tuple(results) if isinstance(returned, tuple) else results[0]


def _gathered(argument: Any) -> Any:
    """A list that holds estimates becomes one array of them."""
    if isinstance(argument, list | tuple):
        parts = [_gathered(part) for part in argument]
        if any(isinstance(part, Estimate) for part in parts):
            return concatenate(exact(part)[None] for part in parts)
    return argument


def _unpacked(reals: Array, arguments: Sequence[Any]) -> list[Any]:
    values, start = [], 0
    for x in arguments:
        if isinstance(x, Estimate):
            size, parts = np.size(x.value), 1 + np.iscomplexobj(x.value)
            rows, start = reals[start : start + parts * size], start + parts * size
            value = rows[:size] + 1j * rows[size:] if parts == 2 else rows.copy()
            values.append(value.reshape(x.shape)[()])
        else:
            values.append(x)
    return values


def _outputs(returned: Any, like: Sequence[Array] | None = None) -> list[Array]:
    values = [np.array(x) for x in (returned if isinstance(returned, tuple) else [returned])]
    if not values or any(value.dtype.kind not in "iufc" for value in values):
        raise FermiscopeError(
            f"The function must return numbers or arrays, but it returned {returned!r:.60}."
        )
    is_alike = like is None or [x.shape for x in like] == [x.shape for x in values]
    if not is_alike or not all(np.isfinite(value).all() for value in values):
        raise FermiscopeError(
            "The function is not finite and smooth at the values of these estimates, so errors "
            "cannot be carried through it. A value may be at the edge of the function's domain, "
            "as 0 is for a root: take more shots, or use another function."
        )
    return [value * 1.0 for value in values]
