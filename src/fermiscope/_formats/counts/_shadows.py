"""Pauli shadows that were taken with no plan of ours."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from fermiscope._formats.text._json import load_json, looks_like_json
from fermiscope._formats.text._text import BIT_ORDERS, PathLike, Text, quoted, read_text
from fermiscope._support.checks import Array, one_of, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import MAX_MODES, MAX_SHOTS, require_memory
from fermiscope.operators import Sector
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import Shots
from fermiscope.plans._kinds._pauli_bases import PauliBases

_SEPARATORS = str.maketrans("xyz", "XYZ", ' \t,;"')


def read_shadows(
    path: PathLike,
    *,
    sector: Sector | None = None,
    bit_order: str | None = None,
    shots_per_setting: int | None = None,
    postselect: str | None = None,
) -> Shots:
    """Shots in local Pauli bases, on a plan made of the bases that were measured.

    A text file has the number of qubits, then a shot on each line, such as `X 1 Z -1`. JSON is
    `{"<bases>": {"<bits>": count}}`, and the other arguments are for it alone.

    Args:
        sector: The particle numbers of the state, if they are known.
        bit_order: "left" if qubit 0 is leftmost in both bases and bits, "qiskit" if rightmost.
        shots_per_setting: The shots in each basis, if the file holds frequencies and not counts.
        postselect: What to keep, if there are more bits than bases: for each further bit in turn,
            "0" or "1" keeps the shots with that outcome, and "*" keeps all.
    """
    text = read_text(path)
    if looks_like_json(text):
        bases, bits = _from_json(text, bit_order, shots_per_setting, postselect)
    elif (bit_order or "left", shots_per_setting, postselect) != ("left", None, None):
        raise text.error(
            "This file lists single shots, with qubit 0 first. It takes no bit order, number of "
            "shots or postselection."
        )
    else:
        bases, bits = _from_lines(text)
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


def _from_lines(text: Text) -> tuple[Array, Array]:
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
    table = _codes(shots)
    return table[:, ::2] - ord("X"), table[:, 1::2] == ord("-")


def _codes(strings: list[str]) -> Array:
    return np.frombuffer("".join(strings).encode(), np.uint8).reshape(len(strings), -1)


def _from_json(
    text: Text, bit_order: str | None, shots: int | None, postselect: str | None
) -> tuple[Array, Array]:
    value = load_json(text)
    if not (
        isinstance(value, dict) and value and all(v and type(v) is dict for v in value.values())
    ):
        raise text.error('Expected JSON such as {"XZ": {"01": 12, "11": 8}}, with bases as keys.')
    n = len(next(iter(value)))
    if wrong := [key for key in value if not re.fullmatch(f"[XYZxyz]{{{n}}}", key) or not key]:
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
    bases, strings, counts = [], [], []
    for key, outcomes in value.items():
        for string, count in zip(outcomes, _counts(text, key, outcomes, shots), strict=True):
            word = string.replace(" ", "")[::step]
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
    if not sum(counts):
        raise text.error("There are no shots to keep. Check the counts and the postselection.")
    require_memory(
        sum(counts) * (6 * n + 32), f"{text.name}: Holding the shots", "Check the counts."
    )
    tables = _codes(bases) - ord("X"), _codes(strings) - ord("0")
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
