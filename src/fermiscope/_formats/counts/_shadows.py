"""Pauli shadows that were taken with no plan of ours."""

from __future__ import annotations

import itertools
import re
from typing import Any

import numpy as np

from fermiscope._formats.counts._shadow_lines import (
    character_codes,
    first_digit_row,
    from_digits,
    from_lines,
)
from fermiscope._formats.counts._spellings import as_json
from fermiscope._formats.counts._twice import copied_setting
from fermiscope._formats.text._json import load_json, looks_like_json
from fermiscope._formats.text._tables import plain_name
from fermiscope._formats.text._text import BIT_ORDERS, PathLike, Text, quoted, read_text
from fermiscope._support.bits import pack_words
from fermiscope._support.checks import Array, one_of, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import MAX_MODES, MAX_SHOTS, require_memory
from fermiscope.operators import Sector
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import Shots
from fermiscope.plans._kinds._pauli_bases import PauliBases

_BASIS_KEYS = {"basis", "bases", "pauli", "paulis", "paulistring", "setting", "measurementbasis"}
_COUNT_KEYS = {"counts", "count", "outcomes", "results", "result", "frequencies", "histogram"}
_TWICE = "Those shots would be counted twice: remove one copy."


def read_shadows(
    path: PathLike,
    *,
    sector: Sector | None = None,
    bit_order: str | None = None,
    shots_per_setting: int | None = None,
    postselect: str | None = None,
    digits: str | None = None,
) -> Shots:
    """Shots in local Pauli bases, on a plan made of the bases that were measured.

    These forms are read, on at most 1,024 qubits:

    - The number of qubits, and then a shot on each line, such as `X 1 Z -1`.
    - A shot on each line, with a digit from 0 to 5 for each qubit. It needs `digits`.
    - Counts, as JSON or as Python prints them: `{"<bases>": {"<bits>": count}}`. Where bases
      repeat, give a list of such objects, of pairs `[bases, counts]`, or of records
      `{"basis": ..., "counts": ...}`.

    In the first two, qubit 0 is first. The bit 0 is the eigenvalue +1.

    Args:
        path: The file.
        sector: The particle numbers of the state, if they are known.
        bit_order: "left" if qubit 0 is leftmost in both bases and bits, "qiskit" if rightmost.
        shots_per_setting: The shots in each basis, if the file holds frequencies and not counts.
        postselect: What to keep, if there are more bits than bases: for each further bit in turn,
            "0" or "1" keeps the shots with that outcome, and "*" keeps all.
        digits: What the digits 0 to 5 mean, in order, such as "Z+Z-X+X-Y+Y-" or for short "ZXY".
            Programs differ in this, so it is never assumed.

    Returns:
        The shots, for `estimate`. Their `plan` holds the bases.

    Raises:
        FermiscopeError: if a line is damaged, an option that the form needs is lacking, or a part
            of the file repeats another exactly.
    """
    text = as_json(read_text(path))
    is_json = looks_like_json(text)
    first = None if is_json else first_digit_row(text)
    if digits is not None and first is None:
        raise text.error("This file has no rows of digits from 0 to 5. Leave digits out.")
    if is_json:
        bases, bits = _from_json(text, bit_order, shots_per_setting, postselect)
        return pauli_shots(bases, bits, sector=sector)
    if (bit_order or "left", shots_per_setting, postselect) != ("left", None, None):
        raise text.error(
            "This file lists single shots, with qubit 0 first. It takes no bit order, number of "
            "shots or postselection."
        )
    bases, bits = from_lines(text) if first is None else from_digits(text, first, digits)
    half = len(bits) // 2
    is_varied = len(np.unique(bits[:half][:256], axis=0)) > 1 and half * bits.shape[1] >= 256
    if is_varied and all(np.array_equal(table[:half], table[half:]) for table in (bases, bits)):
        raise text.error(f"Its second half repeats the first. {_TWICE}")
    return pauli_shots(bases, bits, sector=sector)


def pauli_shots(bases: Array, bits: Array, *, sector: Sector | None) -> Shots:
    """From one row a shot, where the bases X, Y and Z are 0, 1 and 2, and bit 0 is +1."""
    is_new = np.append(True, (bases[1:] != bases[:-1]).any(axis=1))
    settings, which = bases[is_new], np.cumsum(is_new) - 1
    # Nothing says how the bases were chosen. Few or uneven ones are taken as a fixed design.
    shares = np.array([(settings == letter).mean(axis=0) for letter in range(3)])
    is_even = np.abs(shares - 1 / 3).max() <= 5 * np.sqrt(2 / 9 / len(settings))
    is_random = bool(is_even and len(settings) >= 100)
    plan = Plan(
        "pauli",
        bases.shape[1],
        PauliBases(settings),
        np.bincount(which),
        sector=sector,
        random=is_random,
    )
    return Shots.from_bits(plan, which, bits)


def _pairs(value: Any) -> list[tuple[Any, Any]]:
    """(bases, counts), in the file's order."""
    if isinstance(value, list):
        if len(value) == 2 and isinstance(value[0], str):
            return [(value[0], value[1])]
        return [pair for item in value for pair in _pairs(item)]
    if not isinstance(value, dict):
        return [(None, value)]
    bases, counts = (
        [value[k] for k in value if plain_name(k) in n] for n in (_BASIS_KEYS, _COUNT_KEYS)
    )
    if len(bases) != 1 or len(counts) != 1:
        return list(value.items())
    if isinstance(counts[0], list) and isinstance(bases[0], list):
        return list(itertools.zip_longest(bases[0], counts[0]))
    return [(bases[0], counts[0])]


def _from_json(
    text: Text, bit_order: str | None, shots: int | None, postselect: str | None
) -> tuple[Array, Array]:
    pairs = _pairs(load_json(text))
    if not pairs or not all(type(key) is str and v and type(v) is dict for key, v in pairs):
        raise text.error('Expected JSON such as {"XZ": {"01": 12, "11": 8}}, with bases as keys.')
    n = len(pairs[0][0])
    if wrong := [key for key, _ in pairs if not re.fullmatch(f"[XYZxyz]{{{n}}}", key) or not key]:
        raise text.error(
            f"The key {quoted(wrong[0])} is not a basis X, Y or Z for each qubit. If these are the "
            "counts of a plan, read them with that plan."
        )
    if n > MAX_MODES:
        raise text.error(f"There are {n:,} qubits, and the limit is {MAX_MODES:,}.")
    if bit_order is None:
        raise text.error(
            "The file does not say which end of a string is qubit 0. Give --bit-order left, as for "
            "Tangelo's files, or --bit-order qiskit if it is on the right (in Python, bit_order=)."
        )
    step = -1 if one_of("bit_order", bit_order, BIT_ORDERS) == "qiskit" else 1
    if not re.fullmatch("[01*]*", postselect := "" if postselect is None else str(postselect)):
        raise FermiscopeError(f"postselect must be made of 0, 1 and *, but it is {postselect!r}.")
    is_kept = re.compile(postselect.replace("*", ".")).fullmatch
    bases, strings, counts, places = [], [], [], []
    for place, (key, outcomes) in enumerate(pairs):
        for string, count in zip(outcomes, _counts(text, key, outcomes, shots), strict=True):
            word = re.sub("[ (,)]", "", string)[::step]
            if word.strip("01") or len(word) != n + len(postselect):
                raise text.error(
                    f"In basis {key}, {quoted(string)} is not {n + len(postselect)} bits. If those "
                    "after the measured qubits are ancillas, say which shots to keep: with one "
                    'ancilla, --postselect 0 postselects on 0, and "*" keeps all (in Python, '
                    "postselect=)."
                )
            if is_kept(word[n:]):
                bases.append(key.upper()[::step])
                strings.append(word[:n])
                counts.append(count)
                places.append(place)
    if not sum(counts):
        raise text.error("There are no shots to keep. Check the counts and the postselection.")
    require_memory(
        sum(counts) * (6 * n + 32), f"{text.name}: Holding the shots", "Check the counts."
    )
    tables = character_codes(bases) - ord("X"), character_codes(strings) - ord("0")
    if len({key.upper() for key, _ in pairs}) < len(pairs):
        which = np.unique(tables[0], axis=0, return_inverse=True)[1].ravel()
        copied = copied_setting(which, pack_words(tables[1]), np.array(counts), np.array(places))
        if copied is not None:
            key = bases[int(np.argmax(which == copied))][::step]
            raise text.error(f"From the basis {key} on, counts repeat earlier ones. {_TWICE}")
    return np.repeat(tables[0], counts, axis=0), np.repeat(tables[1], counts, axis=0)


def _counts(text: Text, key: str, outcomes: dict[str, Any], shots: int | None) -> list[int]:
    values = list(outcomes.values())
    if not all(type(value) in (int, float) and 0 <= value <= MAX_SHOTS for value in values):
        raise text.error(f"In basis {key}, a count is negative or no finite number. Correct it.")
    is_frequency = any(isinstance(value, float) for value in values) and sum(values) < 1.01
    if is_frequency and shots is None:
        raise text.error(
            "The file holds frequencies, and error bars depend on the number of shots. Give the "
            "number in each basis, with --shots-per-setting (in Python, shots_per_setting=)."
        )
    if shots is not None:
        shots = whole_number("shots_per_setting", shots, least=1, most=MAX_SHOTS)
    scaled = np.array(values) * (shots if is_frequency else 1)
    counts = np.rint(scaled)
    if np.abs(scaled - counts).max() > 0.05 or shots not in (None, counts.sum()):
        of_shots = f" that add up to {shots:,} shots" if shots else ""
        raise text.error(
            f"In basis {key}, the values do not make whole counts{of_shots}. Check the number of "
            "shots, and that the values are as they were measured."
        )
    return counts.astype(int).tolist()
