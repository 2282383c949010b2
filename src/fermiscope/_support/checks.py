"""Checks of arguments, made once, when a value is built."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from fermiscope._support.errors import FermiscopeError

Array = NDArray[Any]


def whole_number(name: str, value: object, *, least: int = 0, most: int | None = None) -> int:
    """`value` as an int. A float such as 1e7 is accepted when it is whole."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise FermiscopeError(f"{name} must be a whole number, but it is {value!r}.")
    if not isinstance(value, numbers.Integral) and not float(value).is_integer():
        raise FermiscopeError(f"{name} must be a whole number, but it is {value}.")
    number = int(value)  # type: ignore[call-overload]
    if number < least:
        raise FermiscopeError(f"{name} must be at least {least:,}, but it is {number:,}.")
    if most is not None and number > most:
        raise FermiscopeError(f"{name} must be at most {most:,}, but it is {number:,}.")
    return number


def positive_number(name: str, value: object) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise FermiscopeError(f"{name} must be a number above 0, but it is {value!r}.")
    return float(value)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise FermiscopeError(f"{name} must be one of {', '.join(choices)}, but it is {value!r}.")
    return value


def require_switches(**switches: object) -> None:
    """Python takes "no" and (False, False) for true, so only plain truth values pass, and None."""
    for name, value in switches.items():
        is_plain = isinstance(value, numbers.Integral | np.bool_) and value in (0, 1)
        if not is_plain and value is not None:
            raise FermiscopeError(f"{name} must be true or false, but it is {value!r}.")


def finite_array(name: str, value: ArrayLike, dtype: DTypeLike | None = None) -> Array:
    """A read-only copy of `value`. With no `dtype` it is complex only where `value` needs that."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise FermiscopeError(f"{name} must be a rectangular array of numbers.") from error
    if array.dtype.kind not in "biufc":
        found = "text" if array.dtype.kind in "US" else "other objects"
        raise FermiscopeError(f"{name} must hold numbers, but it holds {found}.")
    if not np.isfinite(array).all():
        place = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0]) if array.ndim else ()
        raise FermiscopeError(f"{name} must be finite, but entry {place} is {array[place]}.")
    is_complex = array.dtype.kind == "c" and bool(array.imag.any())
    if dtype is None:
        dtype = np.complex128 if is_complex else np.float64
    if np.dtype(dtype).kind != "c":
        if is_complex:
            raise FermiscopeError(f"{name} must be real, but it has imaginary parts.")
        array = array.real
    return read_only(np.array(array, dtype=dtype, order="C"))


def read_only(array: Array) -> Array:
    """A view that cannot be written to. The caller's own array keeps its flags."""
    view = array.view()
    view.flags.writeable = False
    return view


def set_fields(value: object, **fields: object) -> None:
    """Store checked fields on a frozen dataclass, from its `__post_init__`."""
    for name, field in fields.items():
        object.__setattr__(value, name, field)
