"""The lines of an FCIDUMP file below its header, as arrays."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from fermiscope._formats.text._text import Text, filled_lines, quoted
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError

_COMMENTS = "!#"
_LARGEST = 1e100
"""Sums of squares of anything larger could overflow."""


@dataclass(frozen=True)
class IntegralLines:
    """Line `lines[t]` of `text` holds `values[t]` and the four numbers `indices[:, t]`."""

    text: Text
    values: Array
    indices: Array
    lines: Array

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Array | slice) -> IntegralLines:
        return IntegralLines(self.text, self.values[rows], self.indices[:, rows], self.lines[rows])

    def error(self, message: str, row: int | np.integer) -> FermiscopeError:
        return self.text.error(message, int(self.lines[row]))

    def refuse(self, wrong: Array, message: str) -> None:
        """Raise for the first row that is `wrong`. `{}` in `message` stands for its indices."""
        if wrong.any():
            row = wrong.argmax()
            raise self.error(message.format(" ".join(map(str, self.indices[:, row]))), row)


def read_integral_lines(text: Text, start: int) -> IntegralLines:
    first = next(text.lines(comments=_COMMENTS, start=start), None)
    if first is None:
        raise text.error("There are no integrals below the header. The file may be cut short.")
    decimal_comma = text.content.find(".", start) < 0 and bool(
        re.compile(r"^[ \t\"]*[+-]?[0-9]*,[0-9][0-9EeDd+-]*\"?[ \t;]", re.M).search(
            text.content, start
        )
    )
    is_complex = len(_plain(first[1], decimal_comma).split()) == 6
    dtype = np.dtype([("value", float, (1 + is_complex,)), ("indices", np.int32, (4,))])
    tables, numbers = [], []
    for line, block in text.blocks(start):
        stripped = block.lstrip()
        line += block.count("\n", 0, len(block) - len(stripped))
        plain = _plain(stripped.rstrip(), decimal_comma)
        table, lines = _read_quickly(plain, line, dtype) or _read_slowly(
            text, stripped, line, dtype, decimal_comma
        )
        tables.append(table)
        numbers.append(lines)
    parts, lines = np.concatenate([table["value"] for table in tables]), np.concatenate(numbers)
    values = parts.view(complex if is_complex else float).ravel()
    indices = np.empty((4, len(lines)), np.int32)
    np.concatenate([table["indices"].T for table in tables], axis=1, out=indices)
    rows = IntegralLines(text, values, indices, lines)
    rows.refuse(np.abs(values) > _LARGEST, "The integral {} is above 1e100. Correct it.")
    return rows


def _plain(block: str, decimal_comma: bool) -> str:
    """With spaces between numbers, and E before exponents."""
    for old, new in zip(',;()"Dd', ("." if decimal_comma else " ") + "    EE", strict=True):
        if old in block:
            block = block.replace(old, new)
    return block


def _read_quickly(plain: str, first: int, dtype: np.dtype) -> tuple[Array, Array] | None:
    """NumPy's parser, for a block that is nothing but integrals."""
    if not plain or plain.isspace():
        return None
    lines = plain.split("\n")
    try:
        table = np.loadtxt(lines, dtype, comments=None, ndmin=1)
    except (ValueError, DeprecationWarning):
        return None
    if len(table) != len(lines) or not np.isfinite(table["value"]).all():
        return None
    return table, np.arange(first, first + len(lines), dtype=np.int32)


def _read_slowly(
    text: Text, block: str, first: int, dtype: np.dtype, decimal_comma: bool
) -> tuple[Array, Array]:
    """Line by line: allows comments and rare spellings, and names the line that is wrong."""
    n_parts = dtype["value"].shape[0]
    rows, lines = [], []
    for number, line in filled_lines(block, first, _COMMENTS):
        words = _plain(line, decimal_comma).split()
        if n_parts == 2 and len(words) == 5 and words[1].isdigit() and words[2:] == ["0"] * 3:
            words.insert(1, "0")  # Energies may be real in a complex file.
        if len(words) != n_parts + 4:
            value = "a real and an imaginary part" if n_parts == 2 else "a value"
            raise text.error(
                f"Expected {value} and four indices, but found {quoted(line)}. The line may be "
                "cut short or damaged: write the file again.",
                number,
            )
        parts = [text.number(word, number) for word in words[:n_parts]]
        indices = [text.integer(word, number) for word in words[n_parts:]]
        if max(map(abs, indices)) >= 2**31:
            raise text.error(f"An index is out of range in {quoted(line)}. Correct it.", number)
        rows.append((parts, indices))
        lines.append(number)
    return np.array(rows, dtype), np.array(lines, np.int32)
