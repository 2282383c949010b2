"""Angles that depend on parameters.

They add and multiply like numbers, so a table of angles may hold them as objects, and the code that
moves, inverts or lowers gates need not know.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError

OPERATORS: dict[str, Callable[..., Any]] = {
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
}
FUNCTIONS = ("sin", "cos", "tan", "asin", "acos", "atan", "exp", "log")
MAX_SIZE = 500
"""The most parameters and operations in the formula of one angle."""

Term = str | tuple[Any, ...]
"""A parameter's name, or (an operator or function, its arguments…)."""


class Angle:
    """constant + Σ slopes[term] × term. Arithmetic gives a plain float once no term is left."""

    def __init__(self, slopes: dict[Term, float], constant: float = 0.0) -> None:
        self.slopes, self.constant = slopes, constant
        self.size: int = sum(
            1 if isinstance(term, str) else sum(getattr(part, "size", 1) for part in term)
            for term in slopes
        )
        if self.size > MAX_SIZE:
            raise FermiscopeError(
                f"The formula of an angle has over {MAX_SIZE} parts. Bind its parameters first."
            )

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, Angle):
            return Angle(self.slopes, self.constant + float(other))
        sums = self.slopes | {t: s + self.slopes.get(t, 0) for t, s in other.slopes.items()}
        slopes, constant = {t: s for t, s in sums.items() if s}, self.constant + other.constant
        return Angle(slopes, constant) if slopes else constant

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Angle):
            return call("*", self, other)
        if not (factor := float(other)):
            return 0.0
        return Angle({t: s * factor for t, s in self.slopes.items()}, self.constant * factor)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Any:
        return self * -1

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, other: Any) -> Any:
        return call("/", self, other) if isinstance(other, Angle) else self * (1 / other)

    def __rtruediv__(self, other: Any) -> Any:
        return call("/", other, self)

    def __pow__(self, other: Any) -> Any:
        return call("**", self, other)

    def __rpow__(self, other: Any) -> Any:
        return call("**", other, self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Angle) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((frozenset(self.slopes.items()), self.constant))

    def __repr__(self) -> str:
        return formula(self, str, "{:g}".format)


def parameter(name: str) -> Angle:
    return Angle({name: 1.0})


def call(name: str, *arguments: Any) -> Any:
    """One of `OPERATORS` or `FUNCTIONS`, of numbers or angles."""
    if any(isinstance(argument, Angle) for argument in arguments):
        return Angle({(name, *arguments): 1.0})
    return (OPERATORS.get(name) or getattr(math, name))(*arguments)


def is_finite(value: Any) -> bool:
    if isinstance(value, Angle):
        return all(map(math.isfinite, (value.constant, *value.slopes.values())))
    return isinstance(value, int | float) and math.isfinite(value)


def names_in(value: Any) -> list[str]:
    """The parameters that an angle depends on, with repeats."""
    names = []
    for term in getattr(value, "slopes", ()):
        names += [term] if isinstance(term, str) else [n for part in term for n in names_in(part)]
    return names


def evaluate(value: Any, symbols: Mapping[str, Any], function: Callable[[str], Any]) -> Any:
    """An angle with `symbols` for its parameters: arrays, or another library's own symbols."""
    if not isinstance(value, Angle):
        return value
    total = value.constant
    for term, slope in value.slopes.items():
        if isinstance(term, str):
            part = symbols[term]
        else:
            arguments = (evaluate(argument, symbols, function) for argument in term[1:])
            part = (OPERATORS.get(term[0]) or function(term[0]))(*arguments)
        total = (part if slope == 1 else slope * part) + total
    return total


def formula(value: Any, word: Callable[[str], str], number: Callable[[float], str]) -> str:
    """An angle as text. `word` spells its parameters and functions."""
    if not isinstance(value, Angle):
        return number(float(value))
    parts = []
    for term, slope in value.slopes.items():
        if isinstance(term, str):
            text = word(term)
        else:
            inner = [f"({formula(argument, word, number)})" for argument in term[1:]]
            text = f"({term[0].join(inner)})" if term[0] in OPERATORS else word(term[0]) + inner[0]
        parts.append({1: "", -1: "-"}.get(slope, f"{number(slope)}*") + text)  # type: ignore[call-overload]
    return "+".join(parts + [number(value.constant)] * bool(value.constant)).replace("+-", "-")


def angle_table(rows: Any) -> Array:
    """Shape (gates, 3), of floats unless an angle depends on a parameter."""
    try:
        return np.array(rows, float).reshape(-1, 3)
    except TypeError:
        return np.array(rows, object).reshape(-1, 3)


def is_symbolic(table: Array) -> Array:
    if table.dtype != object:
        return np.zeros(table.shape, bool)
    return np.array([isinstance(entry, Angle) for entry in table.flat], bool).reshape(table.shape)


class Binder:
    """A table of angles as one sparse matrix, so that binding many rows is a single product."""

    def __init__(self, table: Array, names: Sequence[str]) -> None:
        from scipy.sparse import csr_array

        terms: dict[Term, int] = {name: column for column, name in enumerate(names)}
        constants, places, columns, slopes = [], [], [], []
        for place, entry in enumerate(table.flat):
            constants.append(getattr(entry, "constant", entry))
            for term, slope in getattr(entry, "slopes", {}).items():
                places.append(place)
                columns.append(terms.setdefault(term, len(terms)))
                slopes.append(slope)
        self._names, self._constants = names, np.array(constants, float)
        self._curved = [Angle({term: 1.0}) for term in list(terms)[len(names) :]]
        self._slopes = csr_array((slopes, (places, columns)), (table.size, len(terms)), float)

    def __call__(self, rows: Array) -> Array:
        """[row, gate, 3] from [row, parameter]."""
        symbols = dict(zip(self._names, rows.T, strict=True)) if self._curved else {}
        with np.errstate(all="ignore"):
            curved = [evaluate(term, symbols, np.__dict__.__getitem__) for term in self._curved]
            tables = (self._slopes @ np.vstack([rows.T, *curved])).T + self._constants
        if not np.isfinite(tables).all():
            row, place = np.argwhere(~np.isfinite(tables))[0]
            raise FermiscopeError(
                f"An angle of gate {place // 3} is not a finite real number at the parameter "
                f"values {rows[row].tolist()}."
            )
        return np.ascontiguousarray(tables).reshape(len(rows), len(self._constants) // 3, 3)
