"""JSON, with limits, and with errors that name the line."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fermiscope._formats.text._text import Text, quoted
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import require_memory

MAX_NESTING = 32

_START = re.compile(r'\s*(?:\{|\[\s*(?:[\[{"\]]|\Z))')
_SPACE = re.compile(r"\s*")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_CHUNK = 2**22


def looks_like_json(text: Text) -> bool:
    return _START.match(text.content) is not None


def load_json(text: Text) -> Any:
    """The one value in `text`. Several in a row, as in JSON Lines, are returned as a list."""
    require_shallow(text)
    require_memory(20 * len(text.content), f"Reading {text.name}", "Split the file.")
    values, position = [], skip_space(text, 0)
    while position < len(text.content):
        value, position = value_at(text, position)
        values.append(value)
    return values[0] if len(values) == 1 else values


def value_at(text: Text, position: int) -> tuple[Any, int]:
    """The value that starts at `position`, and where the next thing after it starts."""
    with _json_errors(text, position):
        value, stop = _DECODER.raw_decode(text.content, position)
    return value, skip_space(text, stop)


def skip_space(text: Text, position: int) -> int:
    return _SPACE.match(text.content, position).end()  # type: ignore[union-attr]


@contextmanager
def _json_errors(text: Text, position: int) -> Iterator[None]:
    try:
        yield
    except json.JSONDecodeError as error:
        raise text.error(
            f"This is not valid JSON at column {error.colno} ({error.msg}). The file may be cut "
            "short or damaged: write it again.",
            error.lineno,
        ) from None
    except FermiscopeError as error:
        raise text.error(str(error), text.line_at(position)) from None
    except ValueError:
        raise text.error("A number is too long. Correct it.", text.line_at(position)) from None


def require_shallow(text: Text, start: int = 0) -> None:
    """Refuse deep nesting before the parser recurses into it."""
    content, depth, in_string = text.content[start:], 0, 0
    if "\\" in content:
        content = content.replace("\\\\", "").replace('\\"', "")
    for first in range(0, len(content), _CHUNK):
        chunk = content[first : first + _CHUNK].encode("ascii", "ignore")
        marks = np.frombuffer(chunk.translate(None, _NOT_STRUCTURE).replace(b'""', b""), np.uint8)
        if not len(marks):
            continue
        is_quote = marks == ord('"')
        inside = (np.cumsum(is_quote) + in_string) % 2
        steps = np.where((marks == ord("[")) | (marks == ord("{")), 1, -1)
        depths = depth + np.cumsum(steps * (~is_quote & (inside == 0)))
        if depths.max() > MAX_NESTING:
            raise text.error(
                f"The JSON is nested deeper than the limit of {MAX_NESTING} levels. Flatten it."
            )
        depth, in_string = depths[-1], inside[-1]


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    value = dict(pairs)
    if len(value) < len(pairs):
        keys = sorted(key for key, _ in pairs)
        twice = next(key for key, following in itertools.pairwise(keys) if key == following)
        raise FermiscopeError(f"An object has the key {quoted(twice)} twice. Keep one.")
    return value


_DECODER = json.JSONDecoder(object_pairs_hook=_object)
