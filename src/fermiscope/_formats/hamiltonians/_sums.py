"""Pauli and fermion sums as lines of text or as a table."""

from __future__ import annotations

import re

from fermiscope._formats.hamiltonians._printed import plain_line, printed_as_json
from fermiscope._formats.hamiltonians._sums_json import read_json_terms
from fermiscope._formats.hamiltonians._terms import (
    FACTOR,
    MAX_TERMS,
    PARTS,
    REAL,
    ROLES,
    Terms,
    too_many_terms,
)
from fermiscope._formats.text._json import load_json, looks_like_json
from fermiscope._formats.text._tables import Table, find_table
from fermiscope._formats.text._text import Text, quoted

_NUMBER = rf"(?:\([^()\n]{{1,200}}\)|[+-]?{REAL}(?:J|[+-]{REAL}J)?)"
_SPARSE = rf"{FACTOR}(?:[ \t*@]*+{FACTOR})*+"
_WORD = rf"(?:\[[^\[\]]*+\]|\(?{_SPARSE}\)?|I\(\)|[IXYZ_]++(?: [IXYZ](?!\w))*+)(?![\w(])"
_LABEL_FIRST = re.compile(
    rf"(?P<label>{_WORD})[\s,;:=]++(?P<real>{_NUMBER})(?:[\s,;]++(?P<imaginary>[+-]?{REAL}))?"
)
_LABEL_LAST = re.compile(
    rf"(?P<real>[+-]?{REAL})[\s,;]++(?P<imaginary>[+-]?0(?:\.0*+)?(?:E[+-]?0+)?)[\s,;]++"
    rf"(?P<label>{_WORD})"
)
_NUMBERED_ROW = re.compile(rf"[0-9]++[\s,;]++{_WORD}[\s,;]++{_NUMBER}")
_SUMMAND = re.compile(
    rf"\s*+(?P<sign>[+-]?)\s*+(?:(?P<real>{_NUMBER})(?![0-9.])[\s,;*]*+)?(?P<label>{_WORD})?\s*+"
)
_ONE_WORD, _ONE_NUMBER = re.compile(_WORD), re.compile(_NUMBER)


def announces_sum(text: Text) -> bool:
    """Whether the file is JSON or has the header of a table of terms."""
    return looks_like_json(text) or _table(text) is not None


def parse_sum(text: Text) -> Terms:
    terms = Terms(text)
    if text.content.count("\n") > 2 * MAX_TERMS + 1000:
        raise too_many_terms(text)
    if printed := printed_as_json(text):
        read_json_terms(terms, load_json(printed))
    elif looks_like_json(text):
        read_json_terms(terms, load_json(text))
    elif table := _table(text):
        _read_table(terms, table)
    else:
        _read_lines(terms)
    return terms


def _table(text: Text) -> Table | None:
    return find_table(text, ROLES, ["label"], ["real"])


def _has_decimal_commas(text: Text, start: int) -> bool:
    """Commas stand between digits, and no line of data has a decimal point."""
    numbers = re.compile(r"^[^#\n]*?[0-9]\.[0-9]", re.MULTILINE)
    return "," in text.content and not numbers.search(text.content, start)


def _read_table(terms: Terms, table: Table) -> None:
    decimal_comma = _has_decimal_commas(terms.text, table.start)
    for line, cells in table.rows():
        real, imaginary = (
            terms.coefficient(word.replace(",", ".") if decimal_comma else word, line)
            for word in (cells["real"], cells.get("imaginary") or "0")
        )
        label = cells["label"]
        if "qubits" in cells:
            label = terms.placed(label, re.findall(r"[^\s,;()\[\]]+", cells["qubits"]), line)
        terms.add(label, real + 1j * imaginary, line)


def _read_lines(terms: Terms) -> None:
    text = terms.text
    decimal_comma: bool | None = None
    label: tuple[int, str] | None = None  # One that waits for its coefficient on the next line.
    number, line, is_open = 0, "", False
    for number, original in text.lines():
        line = re.sub("['\"]", "", original.upper()).strip(",; \t")
        if decimal_comma is None:
            if line in ("BOSONOPERATOR:", "QUADOPERATOR:"):
                raise text.error("This is an operator on bosons. Give qubits or fermions.", number)
            if line == "(":  # PennyLane prints a long sum in brackets.
                is_open = True
                continue
            if _is_title(plain_line(original)):
                if re.search("[0-9]", line):
                    terms.note_constant(original, number)
                continue
            decimal_comma = _has_decimal_commas(text, text.content.find(original))
        if is_open and line == ")":
            is_open = False
            continue
        line = plain_line(line, pairs=not decimal_comma)
        if decimal_comma and not re.search("[IXYZ][0-9]*,", line):
            line = re.sub(r"(?<=[0-9]),(?=[0-9])", ".", line)
        if label is not None:
            if not _ONE_NUMBER.fullmatch(line):
                break
            terms.add(label[1], terms.coefficient(line, number), label[0])
            label = None
        elif _ONE_WORD.fullmatch(line):
            label = number, line
        elif match := _LABEL_FIRST.fullmatch(line) or _LABEL_LAST.fullmatch(line):
            real, imaginary = (terms.coefficient(match[part] or "0", number) for part in PARTS)
            terms.add(_unwrapped(match["label"]), real + 1j * imaginary, number)
        elif _NUMBERED_ROW.fullmatch(line):
            raise text.error(
                f"In {quoted(original)}, the first number may count the rows or be the "
                "coefficient. Add a header that names the columns, such as: row pauli coefficient",
                number,
            )
        else:
            _read_summands(terms, line.removesuffix("+").rstrip(), original, number)
    if label is not None:
        raise text.error(f"The term {quoted(label[1])} has no coefficient. Add one.", label[0])
    if is_open or line.endswith("+"):
        ending = "with an open bracket" if is_open else "in +"
        raise text.error(
            f"The sum ends {ending}, so the file is cut short. Write it again.", number
        )


def _read_summands(terms: Terms, line: str, original: str, number: int) -> None:
    """One or more of "± coefficient word". Only in a longer sum may either part be left out."""
    # Programs put brackets around a number for no reason, but tables may mean a minus by them.
    position, brackets = 0, "" if re.search("[,;\t]", line) else "()"
    while position < len(line):
        match = _SUMMAND.match(line, position)
        assert match is not None  # Every part of the pattern is optional.
        n_parts = bool(match["real"]) + bool(match["label"])
        is_alone = position == 0 and match.end() == len(line)
        if n_parts < 1 + is_alone or (position > 0 and not match["sign"]):
            expected = (
                "a finite coefficient and a term, such as 0.5 X0 Z3. The line may be cut short "
                "or damaged"
                if terms.labels
                else "an FCIDUMP header, an XYZ geometry, or a term such as 0.5 X0 Z3"
            )
            raise terms.text.error(f"Cannot read {quoted(original)}. Expected {expected}.", number)
        coefficient = terms.coefficient((match["real"] or "1").strip(brackets), number)
        sign = -1 if match["sign"] == "-" else 1
        terms.add(_unwrapped(match["label"] or "I"), sign * coefficient, number)
        position = match.end()


def _unwrapped(label: str) -> str:
    return label[1:].removesuffix(")") if label.startswith("(") else label


def _is_title(line: str) -> bool:
    """Whether a line is words, such as "QubitOperator:", and cannot be a damaged term."""
    words = re.split(r"[\s,;]+", line[:1000].strip(",;"))
    has_prose = re.search(
        r"[^\W\d_IXYZixyz]{2}", re.sub("(?i)nan|inf(inity)?|pauli", "", line[:1000])
    )
    has_coefficient = any(re.fullmatch(r"[(+-]*[0-9]*\.[0-9]\S*", words[i]) for i in (0, -1))
    return bool(has_prose) and not has_coefficient and "[" not in line
