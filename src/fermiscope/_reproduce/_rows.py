"""Listing the points of an experiment, and picking from their rows."""

from __future__ import annotations

import importlib.util
import itertools
import zlib
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.errors import warn

Row = dict[str, Any]
Rows = list[Row]
Point = partial[Row]


def grid(measure: Callable[..., Row], **axes: Any) -> list[Point]:
    """A call for every combination of keywords. A list or a range is an axis, the rest is fixed."""
    lists = [axis if isinstance(axis, list | range) else [axis] for axis in axes.values()]
    return [
        partial(measure, **dict(zip(axes, at, strict=True))) for at in itertools.product(*lists)
    ]


def seed_for(*labels: object) -> int:
    """Each point draws from its own stream, whatever was run before it."""
    return zlib.crc32(repr(labels).encode())


def has_openfermion(baseline: str) -> bool:
    if importlib.util.find_spec("openfermion") is None:
        warn(f"{baseline} is left out. To see it, run: pip install openfermion")
        return False
    return True


def where(rows: Rows, **wanted: object) -> Rows:
    return [row for row in rows if all(row.get(key) == value for key, value in wanted.items())]


def distinct(rows: Rows, key: str) -> list[Any]:
    """The values of `key`, in the order of the rows."""
    return list(dict.fromkeys(row[key] for row in rows if key in row))


def column(rows: Iterable[Row], key: str) -> Array:
    """None becomes NaN."""
    return np.array([row[key] for row in rows], float)


def grouped(rows: Rows, x: str, y: str) -> tuple[list[Any], list[Array]]:
    """(the ascending values of x, the values of y at each)."""
    places = sorted(distinct(rows, x))
    return places, [column(where(rows, **{x: place}), y) for place in places]
