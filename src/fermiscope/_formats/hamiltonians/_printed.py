"""Operators as programs print them, respelled for our readers. Nothing is evaluated."""

from __future__ import annotations

import re

from fermiscope._formats.hamiltonians._terms import REAL
from fermiscope._formats.text._text import Text

_SIGNED = rf"[+-]?{REAL}"
_COMPLEX = rf"{_SIGNED} *+(?:J|[+-] *+{REAL}J)?"
_TUPLE = re.compile(r"""\((?:\([0-9]{1,9}, ?['"][XYZ]['"]\),? ?)*+\)""")
_PYTHON_START = re.compile(r"\s*+(?:\{\s*+['(]|\[\s*+(?:\(|\[?\s*+')|SparsePauliOp\(\[)")
_PYTHON_TOKEN = re.compile(
    rf"(?P<key>{_TUPLE.pattern})(?=\s*+:)"
    r"""|'(?P<string>[^'"\\\n]*+)'|"[^"\n]*+\""""
    rf"|(?:np\.\w{{5,10}})?\((?P<bracketed>{_COMPLEX})\)|(?P<number>{_COMPLEX})"
    r"|(?P<mark>[()]|,(?=\s*+[\])}]))",
    re.IGNORECASE,
)
_SPARSE_PAULI_OP = re.compile(
    r"\s*+SparsePauliOp\((\[[^\]]*+\]),\s*+coeffs=(\[[^\]]*+\])\s*+\)\s*+"
)
_RESPELLINGS = [
    (mark, re.compile(pattern, re.IGNORECASE), plain)
    for mark, pattern, plain in (
        ("=", r"^H(?:AMILTONIAN)? *=", ""),
        ("(", r"NP\.(?:FLOAT|COMPLEX)[0-9]{2,3}(?=\()", ""),
        ("=", r"\(WIRES=\[([0-9]{1,9})\]\)", r"(\1)"),  # PennyLane
        ("(", r"\bIDENTITY(?=\()", "I"),
        ("[", r"\bI\(\[(?:[0-9]{1,9}, )*+([0-9]{1,9})\]\)", r"I(\1)"),
        ("[", rf"^\[({_SIGNED}[+-]{REAL}J)\]", r"(\1)"),  # CUDA-Q
    )
]
_PAIR = re.compile(rf"\(({_SIGNED}), ?({_SIGNED})\)")


def plain_line(line: str, *, pairs: bool = False) -> str:
    """A line of terms. With `pairs`, (0.5,0) is a complex number, as C++ prints one."""
    for mark, pattern, plain in _RESPELLINGS:
        if mark in line:
            line = pattern.sub(plain, line).strip()
    if pairs and "," in line:
        line = _PAIR.sub(lambda pair: f"({pair[1]}+{pair[2]}J)".replace("+-", "-"), line)
    return line


def label_of_tuple(label: str) -> str:
    """ "X0 Z2" for a key of OpenFermion's terms, ((0, 'X'), (2, 'Z')). Any other stays as it is."""
    if not _TUPLE.fullmatch(label):
        return label
    return " ".join(letter + qubit for qubit, letter in re.findall("([0-9]+), ?.([XYZ])", label))


def printed_as_json(text: Text) -> Text | None:
    """For a Python dictionary or list, or a SparsePauliOp, the JSON that holds the same."""
    if not _PYTHON_START.match(content := text.content):
        return None
    if match := _SPARSE_PAULI_OP.fullmatch(content):
        content = f'{{"bit_order": "qiskit", "paulis": {match[1]},\n"coeffs": {match[2]}}}'
    return Text(text.name, _PYTHON_TOKEN.sub(_json_token, content))


def _json_token(token: re.Match[str]) -> str:
    if token["mark"]:
        return {"(": "[", ")": "]", ",": ""}[token["mark"]]
    if token["key"]:
        return f'"{label_of_tuple(token["key"])}"'
    if token["string"] is not None:
        return f'"{token["string"]}"'
    number = (token["bracketed"] or token["number"] or "").replace(" ", "")
    if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?", number):
        return number
    return f'"{number}"' if number else token[0]
