"""Counts as Python prints them, and as Braket and pytket save their results."""

from __future__ import annotations

import json
import re
from collections import Counter
from typing import Any

import numpy as np

from fermiscope._formats.text._text import Text
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import MAX_MODES, MAX_SHOTS, require_memory

_WRAPPER = r"(?:Counter|OrderedDict|Counts|dict|defaultdict)\((?:<[^<>\n]{1,60}>, *)?"
_START = re.compile(rf"\s*+(?:#.*+\s*+)*+(?:\w+ *= *)?(?:{_WRAPPER}|\{{|\[\s*[\[{{(A-Z])")
_SIGNS = re.compile(
    rf"""\A\s*+[#\w]|[\[{{(]\s*+(?:'|np\.|\(|{_WRAPPER})|\{{\s*+[0-9]|"\s*+:\s*+(?:np\.|{_WRAPPER})"""
)
_SCALAR = r"(?:np|numpy)\.(?:u?int[0-9]*|float[0-9]*|str_)|(?:array|tensor)(?=\([0-9])"
_BIT = r"(?:[01]|np\.u?int[0-9]*\([01]\))"
_TOKEN = re.compile(
    rf"""(?P<string>"(?:[^"\\\n]|\\.)*+")
    |'(?P<single>(?:[^'\\\n]|\\.)*+)'
    |(?P<unclosed>['"].*+)
    |(?P<bits>\((?:\s*+{_BIT}\s*+,)++\s*+{_BIT}?\s*+\))
    |(?:(?:{_SCALAR})\((?P<boxed>[0-9]++)\)|(?P<key>[0-9]++))(?=\s*+:)(?P<counted>(?=\s*+:\s*+(?:np\.)?[0-9iu]))?
    |(?P<number>[0-9][0-9.eE+-]*+)
    |(?P<call>{_WRAPPER.replace(" ", "[ ]")}|(?:{_SCALAR})\()
    |(?P<ignored>\#.*+|,(?=\s*+[\]}})])|^\w++[ ]*+=)
    |(?P<word>\w++|[()])""",
    re.VERBOSE | re.MULTILINE,
)
_NUMBERED_LINE = re.compile(rf"^([0-9]++):? ++((?:{_WRAPPER})?\{{.*)$", re.MULTILINE)
"""What `print(setting, counts)` writes."""
_WORDS = {"True": "true", "False": "false", "None": "null"}
_BARE_COUNTS = re.compile(r'\s*\{\s*"(?:[01 ]+|\([01, ]+\)|0x[0-9a-f]+)"\s*:\s*[0-9]')


def as_json(text: Text) -> Text:
    """What `print` wrote of dictionaries, lists and Counters, as JSON on the same lines.

    Nothing is evaluated. Any other text is returned as it is.
    """
    if _NUMBERED_LINE.match(text.content[:5000].lstrip()):
        text = Text(text.name, _NUMBERED_LINE.sub(r"{\1: \2}", text.content))
    head = text.content[:5000]
    if not (_START.match(head) and _SIGNS.search(re.sub(r'"(?:[^"\\\n]|\\.)*+"', '""', head))):
        return text
    require_memory(40 * len(text.content), f"Reading {text.name}", "Save the counts as JSON.")
    closings: list[str] = []

    def translated(token: re.Match[str]) -> str:
        kind, whole = token.lastgroup, token[0]
        if kind == "counted":
            raise text.error(
                f"The outcome {token['boxed'] or token['key']} is a number, which shows neither "
                "the width nor the order of its bits. Write outcomes as strings, such as '0110'.",
                text.line_at(token.start()),
            )
        if kind in ("single", "boxed", "key"):
            return json.dumps(token[kind])
        if kind == "bits":
            return f'"({",".join(re.findall(r"(?<![0-9a-z])[01]", whole))})"' + _line_ends(whole)
        if kind == "call" or whole == "(":
            closings.append("" if kind == "call" else "]")
            return "" if kind == "call" else "["
        if whole == ")":
            return closings.pop() if closings else whole
        return "" if kind == "ignored" else _WORDS.get(whole, whole)

    return Text(text.name, _TOKEN.sub(translated, text.content))


def _line_ends(part: str) -> str:
    return "\n" * part.count("\n")


def as_list(text: Text) -> Text:
    """Bare counts, one after another as a loop prints them, as one list."""
    if not _BARE_COUNTS.match(text.content):
        return text
    joined, n_joints = re.subn(r"\}(?=\s*+\{)", "},", text.content)
    return Text(text.name, f"[{joined}]") if n_joints else text


def is_lone_result(text: Text) -> bool:
    """Whether the file is the result of one circuit, with no number beside it."""
    first_key = re.match(r'\s*\{\s*"(braketSchemaHeader|measurements|qubits|bits)"', text.content)
    return bool(_BARE_COUNTS.match(text.content) or first_key) and '"setting' not in text.content


def is_saved_result(value: Any) -> bool:
    return isinstance(value, dict) and (
        "measuredQubits" in value or ("qubits" in value and isinstance(value.get("bits"), list))
    )


def saved_counts(value: dict[str, Any]) -> dict[str, int]:
    """From Braket's results.json, or pytket's `BackendResult.to_dict()`. Qubit 0 is leftmost."""
    is_braket = "measuredQubits" in value
    try:
        labels, counts = _braket(value) if is_braket else _pytket(value)
        if len(set(labels)) != len(labels) or any(len(bits) != len(labels) for bits in counts):
            raise ValueError("its outcomes do not have one bit for each measured qubit")
        order = sorted(range(len(labels)), key=labels.__getitem__)
        return {"".join(bits[j] for j in order): count for bits, count in counts.items()}
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else str(error)
        raise FermiscopeError(
            f"This result of {'Braket' if is_braket else 'pytket'} cannot be read: {cause}. Save "
            "its counts instead."
        ) from None


def _braket(value: dict[str, Any]) -> tuple[list[Any], dict[str, int]]:
    qubits = value["measuredQubits"]
    if qubits != sorted(qubits) and sorted(qubits) != list(range(len(qubits))):
        raise ValueError(f"the order of the measured qubits {qubits} is unclear")
    if value.get("measurements"):
        return qubits, Counter("".join(map(str, row)) for row in value["measurements"])
    # Some of its devices give shares of the task's shots.
    shots, shares = value["taskMetadata"]["shots"], value["measurementProbabilities"]
    counts = {bits: round(share * shots) for bits, share in shares.items()}
    is_whole = all(abs(share * shots - counts[bits]) < 0.05 for bits, share in shares.items())
    if not is_whole or sum(counts.values()) != shots or shots > MAX_SHOTS:
        raise ValueError("its probabilities are not whole counts of its shots, as when debiased")
    return qubits, counts


def _pytket(value: dict[str, Any]) -> tuple[list[Any], dict[str, int]]:
    def strings(packed: dict[str, Any]) -> list[str]:
        bits = np.unpackbits(np.array(packed["array"], np.uint8), axis=1)
        return [row.tobytes().decode() for row in bits[:, : min(packed["width"], MAX_MODES)] + 48]

    labels = [(register, *index) for register, index in value["bits"]]
    if value.get("shots"):
        return labels, Counter(strings(value["shots"]))
    return labels, {strings(entry["outcome"])[0]: entry["count"] for entry in value["counts"]}
