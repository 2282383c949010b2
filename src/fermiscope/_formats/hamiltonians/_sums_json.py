"""Pauli and fermion sums as JSON: mappings, lists of pairs, lists of records, or two lists."""

from __future__ import annotations

import re
from typing import Any

from fermiscope._formats.hamiltonians._printed import label_of_tuple
from fermiscope._formats.hamiltonians._terms import PARTS, ROLES, Terms
from fermiscope._formats.text._tables import match_roles, plain_name
from fermiscope._formats.text._text import quoted
from fermiscope._support.limits import MAX_MODES


def read_json_terms(terms: Terms, value: Any) -> None:
    if isinstance(value, list):
        for item in value:
            terms.add(*_json_term(terms, item), None)
        return
    parts = _json_parts(terms, value) if isinstance(value, dict) else {}
    if "label" not in parts:
        if not isinstance(value, dict):
            raise _not_a_term(terms, value)
        read_json_terms(terms, [list(item) for item in value.items()])
    elif isinstance(parts["label"], str):
        read_json_terms(terms, [value])
    elif "real" in parts:
        columns = list(parts.values())
        if not all(isinstance(c, list) and len(c) == len(parts["label"]) for c in columns):
            raise terms.text.error("The lists of terms and coefficients must be equally long.")
        read_json_terms(
            terms, [dict(zip(parts, row, strict=True)) for row in zip(*columns, strict=True)]
        )
    else:
        read_json_terms(terms, parts["label"])
    if "label" in parts:
        _read_json_notes(terms, value)


def _read_json_notes(terms: Terms, notes: dict[str, Any]) -> None:
    for key, value in notes.items():
        name = plain_name(key)
        if name in ("nqubits", "numqubits", "nmodes") and terms.kind != "dense":
            if type(value) is not int or not terms.width <= value <= MAX_MODES:
                raise terms.text.error(
                    f"{key} must be from {terms.width} to {MAX_MODES:,}, but it is {quoted(value)}."
                )
            terms.width = value
        elif re.search("endian|(bit|qubit)order", name):
            terms.stated_order = value
        elif value:
            terms.note_constant(key, None)


def _json_parts(terms: Terms, value: dict[str, Any]) -> dict[str, Any]:
    values = list(value.values())
    # A mapping from labels to coefficients can be long, and names none of the roles.
    found = match_roles(list(value), ROLES) if len(value) < 100 else {}
    if len(found.get("label", ())) > 1:  # A "label" beside "terms" names the whole sum.
        found["label"] = [i for i in found["label"] if not isinstance(values[i], str)]
    if any(len(places) != 1 for places in found.values()):
        raise terms.text.error(f"Two of the keys {quoted(list(value))} mean the same. Keep one.")
    return {role: values[places[0]] for role, places in found.items()}


def _json_term(terms: Terms, item: Any) -> tuple[str, complex]:
    parts: dict[str, Any] = {}
    if isinstance(item, dict):
        parts = _json_parts(terms, item)
    elif isinstance(item, list) and len(item) == 2:
        parts = dict(
            zip(("label", "real"), item[:: 1 if isinstance(item[0], str) else -1], strict=True)
        )
    elif isinstance(item, list) and len(item) == 3:
        # Qiskit's sparse lists have the qubits in the middle.
        rest = ("qubits", "real") if isinstance(item[1], list) else PARTS
        parts = dict(zip(("label", *rest), item, strict=True))
    label, qubits = _json_label(parts.get("label")), parts.get("qubits")
    if not isinstance(label, str) or "real" not in parts or not isinstance(qubits, list | None):
        raise _not_a_term(terms, item)
    real, imaginary = (_json_number(terms, parts.get(part, 0), label) for part in PARTS)
    return label if qubits is None else terms.placed(label, qubits, None), real + 1j * imaginary


def _json_label(label: Any) -> Any:
    """ "X0 Z2" for [[0, "X"], [2, "Z"]], for such pairs as records, or as Python prints them."""
    if isinstance(label, str):
        return label_of_tuple(label)
    if not isinstance(label, list):
        return label
    factors = []
    for factor in label:
        pair = list(factor.values()) if isinstance(factor, dict) else factor
        if not isinstance(pair, list) or {type(part) for part in pair} != {int, str} or pair[2:]:
            return label
        factors.append("{}{}".format(*sorted(pair, key=lambda part: type(part) is int)))
    return " ".join(factors)


def _json_number(terms: Terms, value: Any, label: str) -> complex:
    if isinstance(value, dict) and "real" in (parts := _json_parts(terms, value)):
        value = [parts["real"], parts.get("imaginary", 0)]
    if isinstance(value, list) and len(value) == 2:
        return _json_number(terms, value[0], label) + 1j * _json_number(terms, value[1], label)
    if type(value) not in (int, float, str):
        raise _not_a_term(terms, {label: value})
    return value if isinstance(value, float) else terms.coefficient(str(value), None)


def _not_a_term(terms: Terms, item: Any) -> Exception:
    return terms.text.error(
        f'Expected a term with its coefficient, such as {{"XZI": 0.5}} or ["XZI", 0.5], but found '
        f"{quoted(item)}."
    )
