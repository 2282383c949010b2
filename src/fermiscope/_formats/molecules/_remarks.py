"""What a geometry says in words, in its title, its comments and its last lines.

A statement, such as "charge=1" or "units bohr", is obeyed. Prose, such as "triplet", is obeyed
with a warning. What may bear on the molecule but has no one meaning is reported.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import TypeVar

from fermiscope._formats.molecules._atom_rows import Line
from fermiscope._formats.text._text import Text, quoted
from fermiscope._support.errors import warn

Number = TypeVar("Number", int, float)

BOHR = 0.52917721092
"""In ångström, as PySCF has it."""

_UNITS = {
    r"bohrs?|a\.?u\.?|a_?0|atomic units|atomic$": BOHR,
    r"[aå]ngstr(?:o|oe|ö)ms?|angs?|å": 1.0,
    r"nm|nanomet(?:er|re)s?": 10.0,
    r"pm|picomet(?:er|re)s?": 0.01,
}
_ANY_UNIT = rf"({'|'.join(_UNITS)})(?![\w/^])"
_UNIT = re.compile(
    r"(?:(?<!energy )(?<!atomic )\b(?:length_)?units?|\b(?:coord(?:inate)?s?|geometry|positions))"
    rf"(?: (?:are|is|given|in|(?<=units )of))*[ =:\"'(\[]+{_ANY_UNIT}"
    rf"|^[ (\[$!]*(?!a_?0|atomic$|[np]m\b){_ANY_UNIT}[ )\]]*$"
)
_OTHER_UNIT = re.compile(
    rf"(?<!/)\bbohrs?\b|\batomic units|(?:\bin |[(\[])(?!a|å){_ANY_UNIT}"
    r"|(?<!energy )(?<![0-9] )(?<![0-9])(?:\bin |[(\[])a\.?u\b"
)
_VALUE = r"[ =:\"']+(?:is |of )?([+-]?[0-9]{1,3})(?:\.0*)?([+-]?)(?![\w/]|\.[0-9])"
_OF_A_PART = "".join(
    f"(?<!{word} )" for word in ("point", "partial", "atomic", "nuclear", "mulliken")
)
_CHARGE = re.compile(rf"{_OF_A_PART}\b(?:(?:total|net|molecular)_?)?(?:charge|chrg|chg){_VALUE}")
_MULTIPLICITY = re.compile(rf"\b(?:(?:spin_?)?mult(?:iplicity)?|2s ?\+ ?1(?= ?=)){_VALUE}")
_UNPAIRED = re.compile(rf"\b(?:unpaired(?:[ _]electrons)?|nopen|(?:uhf|2s|ms2)(?= ?[=:])){_VALUE}")
_SPIN = re.compile(r"\b(?:(?:total_)?spin[ =:]+|s ?= ?)([0-9](?:/2|\.[05]0*)?)(?![0-9]|\.[0-9])")
_CHARGE_AND_MULTIPLICITY = re.compile(r"([+-]?[0-9])[\s,]+([1-9])")
_MULTIPLETS = "singlet doublet triplet quartet quintet sextet septet octet"
_SPIN_WORDS = {word: unpaired for unpaired, word in enumerate(_MULTIPLETS.split())}
_CHARGE_WORDS = {"neutral": 0} | {
    prefix + ion + ending: sign * size
    for prefix, size in (("", 1), ("mono", 1), ("di", 2), ("tri", 3))
    for ion, sign in (("cation", 1), ("anion", -1))
    for ending in ("", "ic")
}
_CHARGE_HINT = re.compile(
    r"(?i:\bcharged?\b|\bions?\b|protonated|\bq ?= ?[+-]?[1-9])"
    r"|(?<!\S)[(\[]?[A-Z][A-Za-z0-9()\[\]_^{]{0,40}[+⁺⁻-]{1,3}[0-9]?[)}]?(?![^\s,;])"
)
_SPIN_HINT = re.compile(r"\bmultiplicity|\bunpaired|high.spin|open.shell|[db]iradical")
_PERIODIC = re.compile(
    r'\blattice ?=(?!.*pbc ?= ?"f\w* f\w* f)|\bpbc ?= ?"[^"]*t|^(?:tv|vec[123]) '
)
_OPTIONS = "--charge and --spin (in Python, charge= and spin=)"


def is_statement(line: str) -> bool:
    """Whether the line says something of the unit, the charge or the spin."""
    patterns = (_UNIT, _CHARGE, _MULTIPLICITY, _UNPAIRED, _SPIN)
    line = _plain(line)
    is_word = line in _SPIN_WORDS or line in _CHARGE_WORDS
    return is_word or any(p.search(line) for p in patterns) or bool(_pair(line))


def length_unit(text: Text, remarks: list[Line]) -> float:
    """The unit of the coordinates, in ångström."""
    stated = [
        (line, size)
        for line, match in _matches(_UNIT, remarks)
        for names, size in _UNITS.items()
        if re.fullmatch(names, match[1] or match[2])
    ]
    for line, _ in _matches(_PERIODIC, remarks):
        _warn(text, line, "The periodic cell is not used: the atoms are read as one molecule.")
        break
    names_angstrom = any(re.search("ngstr|å", remark.lower()) for _, remark in remarks)
    if stated:
        if (size := _only(text, stated, "unit")) != 1 and names_angstrom:
            advice = "If the coordinates are in ångström, remove the other unit."
            _warn(text, stated[0][0], f"The unit is taken to be {size:.4g} ångström. {advice}")
        return size
    if not names_angstrom:
        for line, match in _matches(_OTHER_UNIT, remarks):
            _warn(
                text,
                line,
                f"This line speaks of {quoted(match[0].strip('(['))}, but coordinates are read in "
                'ångström. To settle it, write "units bohr" or "units angstrom" in the title.',
            )
            break
    return 1.0


def charge_and_spin(
    text: Text, remarks: list[Line], charge: int | None, spin: int | None
) -> tuple[int | None, int | None]:
    """Those that were given, or else those that the file names. None stands for the default."""
    for line, remark in remarks:
        if (
            charge is None
            and (pair := _pair(remark))
            and pair != (0, 1)
            and (spin is None or pair[0])
        ):
            raise text.error(
                f"{quoted(remark)} may be a charge and a multiplicity. If so, give --charge "
                f"{pair[0]} --spin {pair[1] - 1}, and otherwise --charge 0 (in Python, charge= "
                "and spin=).",
                line,
            )
    stated = [(line, _signed(match)) for line, match in _matches(_CHARGE, remarks)]
    in_prose = _words(remarks, _CHARGE_WORDS)
    if charge is None:
        charge = _only(text, stated, "charge") if stated else _obeyed(text, in_prose, "charge")
        if charge is None:
            _report(text, [(n, _CHARGE_HINT.search(_trimmed(r))) for n, r in remarks], "neutral")
    elif charge not in {value for _, value in stated or in_prose or [(0, 0)]}:
        return charge, spin  # The file's spin is that of another number of electrons.
    return charge, _spin(text, remarks) if spin is None else spin


def _spin(text: Text, remarks: list[Line]) -> int | None:
    stated = [(line, int(match[1]) - 1) for line, match in _matches(_MULTIPLICITY, remarks)]
    stated += [(line, int(match[1])) for line, match in _matches(_UNPAIRED, remarks)]
    if stated:
        return _only(text, stated, "spin")
    if in_prose := _words(remarks, _SPIN_WORDS):
        return _obeyed(text, in_prose, "spin")
    # "spin=2" is S for some programs, 2S for others, and the multiplicity for yet others.
    unclear = [
        (n, m)
        for n, m in _matches(_SPIN, remarks)
        if m[1] not in ("1/2", "0.5") and m[1].strip("0.")
    ]
    _report(text, [*unclear, *_matches(_SPIN_HINT, remarks)], "of the lowest spin")
    return None


def _trimmed(remark: str) -> str:
    return re.sub(r"(?i)\bProperties=\S+", "", remark[:2000])


def _plain(remark: str) -> str:
    remark = re.sub(r"\b(?:Au|Pm)\b", "metal", _trimmed(remark))  # These are no units.
    return " ".join(remark.lower().strip('#,; \t"').split())


def _matches(pattern: re.Pattern[str], remarks: list[Line]) -> Iterator[tuple[int, re.Match[str]]]:
    return ((line, match) for line, remark in remarks for match in pattern.finditer(_plain(remark)))


def _pair(remark: str) -> tuple[int, int] | None:
    match = _CHARGE_AND_MULTIPLICITY.fullmatch(_plain(remark))
    return (int(match[1]), int(match[2])) if match else None


def _signed(match: re.Match[str]) -> int:
    return -abs(int(match[1])) if match[2] == "-" else int(match[1])


def _words(remarks: list[Line], meanings: dict[str, int]) -> list[tuple[int, int]]:
    words = _matches(re.compile("[a-z]+"), remarks)
    return [(line, meanings[match[0]]) for line, match in words if match[0] in meanings]


def _only(text: Text, found: list[tuple[int, Number]], what: str) -> Number:
    for line, value in found:
        if value != found[0][1]:
            remedy = "Keep one." if what == "unit" else f"Keep one, or give {_OPTIONS}."
            raise text.error(f"The file names more than one {what}. {remedy}", line)
    return found[0][1]


def _obeyed(text: Text, found: list[tuple[int, int]], what: str) -> int | None:
    if not found:
        return None
    if len({value for _, value in found}) > 1:
        advice = f"so the default is used. To settle it, give --{what} (in Python, {what}=)."
        _warn(text, found[0][0], f"The words here name more than one {what}, {advice}")
        return None
    if value := found[0][1]:
        meaning = f"{value} unpaired electrons" if what == "spin" else f"the charge {value:+}"
        if (what, value) != ("spin", 1):  # An odd number of electrons is a doublet by default.
            advice = f"To confirm or change that, give --{what} (in Python, {what}=)."
            _warn(text, found[0][0], f"The words here are taken to mean {meaning}. {advice}")
    return value


def _report(text: Text, hints: Sequence[tuple[int, re.Match[str] | None]], default: str) -> None:
    for line, match in hints:
        if match:
            advice = f"so the molecule is taken to be {default}. To settle it, give {_OPTIONS}."
            _warn(text, line, f"{quoted(match[0])} is not understood, {advice}")
            return


def _warn(text: Text, line: int, message: str) -> None:
    warn(str(text.error(message, line)))
