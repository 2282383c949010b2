"""JSON parsed a member at a time, so that long tables of counts never become Python objects."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fermiscope._formats.text._digit_rows import digit_rows
from fermiscope._formats.text._json import skip_space, value_at
from fermiscope._formats.text._text import Text
from fermiscope._support.bits import pack_words
from fermiscope._support.checks import Array

_LONG = 4000
"""Characters. Python's own parser is faster on anything shorter."""
_FLAT = re.compile(r'\{\s*+"[0-9][^"]{0,2000}+"\s*+:\s*+[^\s\[{]')
_ENTRY = re.compile(r'"(?P<bits>[0-9]+)" ?: ?(?P<count>[0-9]+)')
_COMMA = re.compile(r",\s*")


@dataclass(frozen=True, repr=False)
class CountTable:
    """An object such as {"0110": 2, "1001": 5}, as ASCII digits (entries, bits) and counts."""

    digits: Array
    counts: Array

    def to_dict(self) -> dict[str, int]:
        keys = (row.tobytes().decode() for row in self.digits)
        return dict(zip(keys, self.counts.tolist(), strict=True))

    def __repr__(self) -> str:
        return "{...}"


@dataclass
class Walker:
    """`position` is where the next value starts."""

    text: Text
    position: int

    def value(self) -> Any:
        content, start = self.text.content, self.position
        if content.find("}", start, start + _LONG) < 0:
            if _FLAT.match(content, start):
                if (table := self._count_table()) is not None:
                    return table
            elif content.startswith("{", start) and self._follows(start, '"'):
                return {key: value for key, value, _ in self.members()}
            elif content.startswith("[", start) and self._follows(start, "{"):
                return [self.value() for _ in self._steps("]")]
        value, self.position = value_at(self.text, start)
        return value

    def members(self) -> Iterator[tuple[str, Any, int]]:
        """(key, value, position of the value) for the object that starts here."""
        start, keys = self.position, set()
        for _ in self._steps("}"):
            key, after = value_at(self.text, self.position)
            if type(key) is not str or key in keys or not self.text.content.startswith(":", after):
                raise self._fault(start)
            keys.add(key)
            self.position = place = skip_space(self.text, after + 1)
            yield key, self.value(), place

    def _follows(self, position: int, character: str) -> bool:
        return self.text.content.startswith(character, skip_space(self.text, position + 1))

    def _steps(self, closing: str) -> Iterator[None]:
        """Stops before each item of a list or object that is not empty."""
        start, mark = self.position, ","
        while mark == ",":
            self.position = skip_space(self.text, self.position + 1)
            yield
            mark = self.text.content[self.position : self.position + 1]
        if mark != closing:
            raise self._fault(start)
        self.position = skip_space(self.text, self.position + 1)

    def _fault(self, start: int) -> Exception:
        value_at(self.text, start)  # The full parser says what is wrong.
        return self.text.error("This is not valid JSON.", self.text.line_at(self.position))

    def _count_table(self) -> CountTable | None:
        """None unless all entries are written alike, and no key comes twice."""
        stop = self.text.content.find("}", self.position)
        body = self.text.content[self.position + 1 : max(stop, 0)].strip()
        if (comma := _COMMA.search(body)) is None:
            return None
        rows = digit_rows(body, _entry, comma[0])
        if rows is None:
            return None
        digits, counts = rows.characters("bits"), rows.integers("count")
        if digits is None or counts is None:
            return None
        words = pack_words(digits == ord("1"))
        ordered = np.sort(words, axis=0) if words.shape[1] == 1 else words[np.lexsort(words.T)]
        if (ordered[1:] == ordered[:-1]).all(axis=1).any():
            return None
        self.position = skip_space(self.text, stop + 1)
        return CountTable(digits, counts)


def _entry(line: str) -> dict[str, str] | None:
    match = _ENTRY.fullmatch(line)
    return match.groupdict() if match else None
