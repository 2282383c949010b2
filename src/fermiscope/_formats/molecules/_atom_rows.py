"""The line of one atom in a geometry: its label, and which of its numbers are the position."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from fermiscope._formats.molecules._basis import Atom
from fermiscope._formats.text._text import Text, parse_number, quoted
from fermiscope._support.errors import warn
from fermiscope._support.optional import require

Line = tuple[int, str]

_ELEMENT = r"(?:([a-z]{1,2})(?:_?[0-9]{1,4})?|([0-9]{1,3}))(?:\((?:iso|fragment)=[0-9.]+\))?"
_REAL = re.compile(_ELEMENT, re.IGNORECASE)
# An atom with basis functions but no nucleus, as PySCF, Psi4, Gaussian and ORCA write it.
_GHOST = re.compile(r"(?:ghost[-_:]?|x[-_:]|@)(.+)|gh\((.+)\)|(.+?)(?:-bq|:)", re.IGNORECASE)
_DUMMIES = ("X", "Xx", "Bq", "Da")
_ISOTOPES = {"D": "H", "T": "H"}
_FLAG = re.compile("[A-Za-z]")
"""Such as an ONIOM layer, or T and F for an atom that may move or is fixed."""


class Row(NamedTuple):
    line: int
    label: str
    rest: list[str]


def words_of(line: str) -> list[str]:
    line = line.replace('"', " ").replace("*^", "e")  # Mathematica's exponent, as in QM9.
    if "." not in line and len(re.split(r"[\s;]+", line.strip("; \t"))) >= 4 and ", " not in line:
        line = line.replace(",", ".")
    return re.sub("[,;]", " ", line.replace(" : ", ": ")).split()


def is_atom(line: str) -> bool:
    words = words_of(line[:500])
    return _has_atom(words) or (_has_atom(words[1:]) and bool(re.fullmatch("[0-9]+", words[0])))


def read_atoms(text: Text, lines: list[Line], title: str) -> tuple[list[Atom], list[int]]:
    """The atoms in the file's unit of length, without dummy atoms, and the line of each."""
    table = [(number, words_of(line)) for number, line in lines]
    for (number, line), (_, words) in zip(lines, table, strict=True):
        if len(words) < 4:
            raise text.error(
                f"Expected an element and three coordinates, but found {quoted(line)}. "
                "Complete it.",
                number,
            )
    rows = _declared_columns(text, table, title) or _plain_columns(text, table)
    found = [(row.line, _label(text, row), _position(text, row)) for row in rows]
    found = [(line, label, position) for line, label, position in found if label]
    if all(label.startswith("ghost") for _, label, _ in found):
        raise text.error("There are only dummy and ghost atoms. Add a real one.", lines[0][0])
    return [(label, position) for _, label, position in found], [line for line, _, _ in found]


def _has_atom(words: list[str]) -> bool:
    has_label = len(words) >= 4 and _REAL.fullmatch(_without_ghost(words[0]))
    return bool(has_label) and all(parse_number(word) is not None for word in words[1:4])


def _without_ghost(label: str) -> str:
    return next(filter(None, match.groups())) if (match := _GHOST.fullmatch(label)) else label


def _is_whole(word: str) -> bool:
    return bool(re.fullmatch("[+-]?[0-9]{1,9}", word))


def _declared_columns(text: Text, table: list[tuple[int, list[str]]], title: str) -> list[Row]:
    """Extended XYZ names its columns, as in Properties=species:S:1:pos:R:3."""
    match = re.search(r'(?i)\bProperties="?((?:\w+:[SRIL]:[0-9]{1,3}:?)+)', title)
    if match is None:
        return []
    columns, width = {}, 0
    for name, count in re.findall(r"(\w+):[a-z]:([0-9]+)", match[1].lower()):
        columns[name], width = slice(width, width + int(count)), width + int(count)
    label, position = columns.get("species", columns.get("z")), columns.get("pos")
    if label is None or position is None or position.stop - position.start != 3:
        raise text.error("Properties= must name the columns species:S:1 and pos:R:3. Add them.")
    for number, words in table:
        if len(words) < max(label.start + 1, position.stop):
            raise text.error(f"Properties= announces {width} columns. Complete the line.", number)
    for name in ("initial_charges", "initial_magmoms"):
        values = [word for _, words in table for word in words[columns.get(name, slice(0))]]
        if abs(total := sum(parse_number(word) or 0 for word in values)) > 0.5:
            warn(
                f"{text.name}: The column {name} adds up to {total:.3g}, and is not used. Give "
                "--charge and --spin (in Python, charge= and spin=) if they are not the default."
            )
    return [Row(number, words[label.start], words[position]) for number, words in table]


def _plain_columns(text: Text, table: list[tuple[int, list[str]]]) -> list[Row]:
    """A running number may stand before the element, and Gaussian's freeze code after it."""
    firsts = [words[0] for _, words in table]
    is_numbered = all(map(_is_whole, firsts)) and all(_has_atom(words[1:]) for _, words in table)
    if is_numbered and all(_is_whole(words[1]) for _, words in table):
        counted = np.array(firsts, int) - np.arange(len(table))
        is_numbered = set(counted) in ({0}, {1}) and all(int(words[1]) for _, words in table)
    rows = [Row(number, words[is_numbered], words[is_numbered + 1 :]) for number, words in table]
    wide = [row for row in rows if _is_wide(row)]
    if wide and _has_freeze_codes(text, rows, wide):
        for row in rows:
            if not _is_wide(row) and row.rest[0] in ("0", "-1"):
                raise text.error(
                    "Expected three coordinates after the freeze code. Complete the line.", row.line
                )
        rows = [row._replace(rest=row.rest[_is_wide(row) :]) for row in rows]
    elif all(_n_numbers(row) == 4 for row in rows):
        _report_fourth_number(text, rows)
    for row in rows:
        if odd := [w for w in row.rest[3:] if parse_number(w) is None and not _FLAG.fullmatch(w)]:
            warn(
                f"{text.name}, line {row.line}: {quoted(odd[0])} after the coordinates is not "
                "understood, and is skipped. If it changes the atom, build the molecule in PySCF."
            )
            break
    return rows


def _report_fourth_number(text: Text, rows: list[Row]) -> None:
    """Partial charges that add up to 0 are harmless. Others may be an ion's, or coordinates."""
    first, *_, last = np.array(
        [[parse_number(word) for word in row.rest[:4]] for row in rows], float
    ).T
    total = last.sum()
    is_ion = abs(total - round(total)) < 0.02 < abs(total) and np.abs(last).max() < 3
    may_be_code = not first.any() and abs(total) > 0.02 and not _is_whole(rows[0].rest[0])
    if is_ion or may_be_code:
        warn(
            f"{text.name}, line {rows[0].line}: The fourth number of each atom is skipped. They "
            f"add up to {total:.3g}. Keep the element and x, y and z alone, and give any charge "
            "with --charge (in Python, charge=)."
        )


def _n_numbers(row: Row) -> int:
    return next((n for n, w in enumerate(row.rest) if parse_number(w) is None), len(row.rest))


def _is_wide(row: Row) -> bool:
    """Six numbers are a position and a force, a velocity or a displacement."""
    return _n_numbers(row) > 3 and _n_numbers(row) != 6


def _has_freeze_codes(text: Text, rows: list[Row], wide: list[Row]) -> bool:
    """Whether the position follows the first number, where an atom has four numbers or more."""
    firsts = [text.number(row.rest[0], row.line) for row in wide]
    is_whole = all(_is_whole(row.rest[0]) for row in wide)
    is_code = set(firsts) <= {0, -1} and (is_whole or -1 in firsts)
    # Gaussian requires a decimal point in every coordinate.
    stands_out = is_whole and not any(_is_whole(word) for row in wide for word in row.rest[1:4])
    last = sum(text.number(row.rest[3], row.line) for row in wide)
    may_be_charges = -1 not in firsts and abs(last - round(last)) < 0.02
    if is_code and stands_out and not may_be_charges and max(map(_n_numbers, wide)) == 4:
        return True
    protons = [_protons(row.label) for row in wide]
    is_other_column = len(wide) == len(rows) and firsts in (protons, [*range(1, len(rows) + 1)])
    if not (is_code or stands_out or is_other_column):
        return False
    plain, shifted = (_distances(text, rows, shift) for shift in (0, 1))
    if is_code and np.allclose(plain, shifted):
        return False
    if is_code and (plain < 0.3).any() != (shifted < 0.3).any():
        return bool((plain < 0.3).any())
    raise text.error(
        "The atom has four numbers or more, and the first seems to be no coordinate. Keep the "
        "element and x, y and z alone.",
        wide[0].line,
    )


def _distances(text: Text, rows: list[Row], shift: int) -> np.ndarray:
    moved = [row._replace(rest=row.rest[shift * _is_wide(row) :]) for row in rows]
    positions = np.array([_position(text, row) for row in moved])
    return np.linalg.norm(positions[:, None] - positions, axis=2)[np.triu_indices(len(rows), 1)]


def _position(text: Text, row: Row) -> list[float]:
    position = [text.number(word, row.line) for word in row.rest[:3]]
    if max(map(abs, position)) > 1e5:
        raise text.error("A coordinate is above 100,000. Correct it.", row.line)
    return position


def _symbols() -> list[str]:
    return require("pyscf.data.elements", purpose="An XYZ geometry").ELEMENTS


def _symbol(label: str) -> str:
    if (match := _REAL.fullmatch(_without_ghost(label))) is None:
        return ""
    symbol = match[1].capitalize() if match[1] else "".join(_symbols()[int(match[2]) :][:1])
    return _ISOTOPES.get(symbol, symbol)


def _protons(label: str) -> int:
    return _symbols().index(symbol) if (symbol := _symbol(label)) in _symbols() else -1


def _label(text: Text, row: Row) -> str:
    """PySCF's label, or "" for a dummy atom, which has neither a nucleus nor basis functions."""
    symbol = _symbol(row.label)
    if symbol in _DUMMIES and row.label[0].isalpha() and not _GHOST.fullmatch(row.label):
        return ""
    if symbol not in _symbols()[1:]:
        raise text.error(
            f"{quoted(row.label)} is no element. Give its symbol, such as Li, or ghost-Li for its "
            "basis functions alone.",
            row.line,
        )
    return f"ghost-{symbol}" if _GHOST.fullmatch(row.label) else symbol
