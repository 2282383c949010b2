"""Tables with a header row, as spreadsheets and data frames save them."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from fermiscope._formats.text._text import COMMENT, Text, filled_lines, quoted

Roles = Mapping[str, Collection[str]]
"""What each column is for, with the names that people give it, as `plain_name` spells them."""

_DELIMITERS = ("\t", ";", ",", "|", " ")
_TITLE_LINES = 30


@dataclass(frozen=True)
class Table:
    """`columns[role]` is a position in each row. The rows begin at character `start`."""

    text: Text
    delimiter: str
    header: list[str]
    columns: dict[str, int]
    start: int

    def rows(self) -> Iterator[tuple[int, dict[str, str]]]:
        for first, block in self.text.blocks(self.start):
            yield from self.rows_in(block, first)

    def rows_in(self, block: str, first: int) -> Iterator[tuple[int, dict[str, str]]]:
        """(line, cell of each role) for a block of lines."""
        lines, width = block.split("\n"), len(self.header)
        for number, line in filled_lines(block, first, ""):
            # Trimming would shift the cells of a row that begins with an empty one.
            cells = split_cells(lines[number - first], self.delimiter)
            if re.match(COMMENT, line) or not any(cells) or cells[:width] == self.header:
                continue
            if len(cells) <= max(self.columns.values()) or any(cells[width:]):
                raise self.text.error(
                    f"Expected {width} cells, as in the header, but found {quoted(line)}. The "
                    "line may be cut short, or hold a decimal comma without quotes.",
                    number,
                )
            yield number, {role: cells[column] for role, column in self.columns.items()}


def find_table(text: Text, roles: Roles, *required: Collection[str]) -> Table | None:
    """The table whose header names a role from each of `required`. A title above it is skipped."""
    start = 0
    for number, line in enumerate(_first_lines(text), 1):
        start += len(line) + 1
        for delimiter in _DELIMITERS:
            header = split_cells(line.removeprefix("#"), delimiter)
            found = match_roles(header, roles)
            if not all(found.keys() & set(choices) for choices in required):
                continue
            # Words parted by spaces may be a sentence that happens to mention the columns.
            if delimiter == " " and len(found) < len(header) - 1:
                continue
            if twice := [role for role, places in found.items() if len(places) > 1]:
                names = " and ".join(quoted(header[place]) for place in found[twice[0]])
                raise text.error(f"The columns {names} mean the same. Keep one.", number)
            while not header[-1]:
                header.pop()
            return Table(
                text, delimiter, header, {role: at[0] for role, at in found.items()}, start
            )
    return None


def match_roles(names: Collection[str], roles: Roles) -> dict[str, list[int]]:
    plain = [plain_name(name) for name in names]
    found = {role: [i for i, name in enumerate(plain) if name in roles[role]] for role in roles}
    return {role: places for role, places in found.items() if places}


def plain_name(name: str) -> str:
    """ "Bit string" and "bit_string" are one name, and a unit in brackets is no part of it."""
    return re.sub(r"[(\[].*|[^a-z0-9]", "", name[:100].lower())


def split_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # A cell too long to be anything that we read.
        return [line]
    # Spreadsheets keep digits as text when they are written '0011 or ="0011".
    return [cell.strip().removeprefix("=").strip("'\"").strip() for cell in cells]


def _first_lines(text: Text) -> list[str]:
    _, block = next(text.blocks())
    return list(itertools.islice(block.split("\n", _TITLE_LINES), _TITLE_LINES))
