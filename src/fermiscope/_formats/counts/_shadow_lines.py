"""Pauli shadows with one shot on each line, as (bases, bits) with one row a shot."""

from __future__ import annotations

import itertools
import re

import numpy as np

from fermiscope._formats.text._text import Text, quoted
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import MAX_MODES

_SEPARATORS = str.maketrans("xyz", "XYZ", ' \t,;"')
_WHOLE = re.compile(r"(?<![0-9.])([0-5])(?:[.]0*)?(?:[eE][+]?0+)?(?![0-9])")
"""A digit as `np.savetxt` writes it."""
_GAP = re.compile(r"[0-9][,;\t] *[,;\t]++ *[0-9]")


def from_lines(text: Text) -> tuple[Array, Array]:
    n_qubits, shots = None, []
    for number, line in text.lines():
        packed = line.translate(_SEPARATORS)
        if n_qubits is None:
            if re.fullmatch("[0-9]{1,9}", packed):
                n_qubits = int(packed)
            elif re.match("[XYZ][+-]?[0-9]", packed):
                n_qubits = len(re.findall("[XYZ]", packed))
            else:
                continue  # A title.
            if not 1 <= n_qubits <= MAX_MODES:
                raise text.error(f"The qubits must number from 1 to {MAX_MODES:,}.", number)
            shot = re.compile(f"(?:[XYZ][+-]?1){{{n_qubits}}}")
            if packed.isdigit():
                continue
        if not shot.fullmatch(packed):
            raise text.error(
                f"Expected {n_qubits} pairs of a basis (X, Y or Z) and an outcome (1 or -1), but "
                f"found {quoted(line)}. The line may be cut short or damaged.",
                number,
            )
        shots.append(packed.replace("-1", "-").replace("+", ""))
    if not shots:
        raise text.error(
            "There are no shots. Expected the number of qubits and lines such as X 1 Z -1, or JSON "
            'such as {"XZ": {"01": 12}}.'
        )
    table = character_codes(shots)
    return table[:, ::2] - ord("X"), table[:, 1::2] == ord("-")


def _digit_row(line: str) -> str:
    return (_WHOLE.sub(r"\1", line) if re.search("[.eE]", line) else line).translate(_SEPARATORS)


def _is_title(line: str) -> bool:
    """A line that is mostly numbers is a shot, and must not be skipped even if it is damaged."""
    cells = [_digit_row(cell) for cell in re.split("[ \t,;]+", line) if cell]
    parts = cells[0] if len(cells) == 1 else cells
    return 2 * sum(map(str.isdigit, parts)) <= len(parts)


def first_digit_row(text: Text) -> int | None:
    """Its line, if the file is rows of digits. A lone number may be that of the qubits instead."""
    lines = list(itertools.islice(text.lines(), 32))
    if any(re.match("[XYZ][+-]?[0-9]", _digit_row(line)) for _, line in lines):
        return None
    rows = [(number, _digit_row(line)) for number, line in lines if not _is_title(line)]
    if len(rows) < 2:
        return None
    (number, first), (following, second) = rows[:2]
    # A data frame heads its columns 0, 1, 2, ..., and some programs start with the qubits.
    is_count = len(first) != len(second) and first == str(len(second))
    is_heading = len(second) > 6 and first == "".join(map(str, range(len(second))))
    return following if is_count or is_heading else number


def from_digits(text: Text, first: int, digits: str | None) -> tuple[Array, Array]:
    if digits is None:
        raise text.error(
            "The file does not say what its digits 0 to 5 mean, and programs differ. Give them in "
            "order, such as --digits Z+Z-X+X-Y+Y- (in Python, digits=)."
        )
    legend = str(digits).translate(_SEPARATORS)
    if len(legend) == 3:
        legend = "".join(f"{letter}+{letter}-" for letter in legend)
    meanings = [legend[k : k + 2] for k in range(0, len(legend), 2)]
    if sorted(meanings) != ["X+", "X-", "Y+", "Y-", "Z+", "Z-"]:
        raise FermiscopeError(
            f"digits must name the six outcomes once each, as Z+Z-X+X-Y+Y- does, not {digits!r}."
        )
    shots: list[str] = []
    for number, line in text.lines():
        if number < first:
            continue
        row = _digit_row(line)
        n_qubits = len(shots[0] if shots else row)
        if row.strip("012345") or len(row) != n_qubits or _GAP.search(line):
            raise text.error(
                f"Expected a digit from 0 to 5 for each of {n_qubits} qubits, but found "
                f"{quoted(line)}. The line may be cut short, or have a column of row numbers.",
                number,
            )
        if len(row) > MAX_MODES:
            raise text.error(f"The qubits must number from 1 to {MAX_MODES:,}.", number)
        shots.append(row)
    table, (letters, signs) = character_codes(shots) - ord("0"), character_codes(meanings).T
    return (letters - ord("X"))[table], (signs == ord("-"))[table]


def character_codes(strings: list[str]) -> Array:
    return np.frombuffer("".join(strings).encode(), np.uint8).reshape(len(strings), -1)
