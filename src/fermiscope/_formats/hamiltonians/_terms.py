"""The terms of a Pauli or fermion sum, collected from a file one at a time."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fermiscope._formats.text._text import BIT_ORDERS, MAX_LINE_LENGTH, Text, parse_number, quoted
from fermiscope._support.checks import one_of
from fermiscope._support.errors import FermiscopeError, naming, warn
from fermiscope._support.limits import MAX_MODES
from fermiscope.operators import MajoranaSum, PauliSum

MAX_TERMS = 5_000_000
MAX_LADDER_FACTORS = 12
LARGEST_COEFFICIENT = 1e100
_ROUNDING = 1e-7

_LABELS = (
    "pauli paulistring pauliword paulilabel pauliterm pauliop label string word term operator op "
    "hamiltonian qubithamiltonian qubitoperator qubitop"
)
_REALS = "coefficient coeff coef weight value real re realpart coeffreal coefficientreal"
ROLES = {
    "label": {name + plural for name in _LABELS.split() for plural in ("", "s")},
    "real": {name + plural for name in _REALS.split() for plural in ("", "s")},
    "imaginary": {"imag", "im", "imaginary", "imaginarypart", "coeffimag", "coefficientimag"},
    "qubits": {"qubits", "wires", "indices", "sites"},
}
PARTS = ("real", "imaginary")

REAL = r"(?:[0-9]{1,400}(?:\.[0-9]{0,400})?|\.[0-9]{1,400})(?:[ED][+-]?[0-9]{1,4})?"
FACTOR = r"(?:PAULI)?([IXYZ])(?:_?([0-9]{1,9})|\((?:Q\()?([0-9]{1,9})\)?\))"
"""X3, X_3, PennyLane's X(3) or Cirq's X(q(3)), in upper case."""

_COMPLEX = re.compile(rf"([+-]?{REAL})??(?:(^[+-]?|[+-])({REAL})\*?[IJ])?")
_FACTOR = re.compile(FACTOR)
_LADDER = re.compile(r"[0-9]{1,9}\^?")


@dataclass
class Terms:
    """Labels are "XIZ", or "X0 Z2", or for ladder operators "0^ 2". All must be of one kind."""

    text: Text
    labels: list[str] = field(default_factory=list)
    coefficients: list[complex] = field(default_factory=list)
    kind: str | None = None
    width: int = 1
    """The fewest modes that hold the terms so far."""
    blank_lines: list[int | None] = field(default_factory=list)
    """An empty label is the identity only once, and only among labels that leave out each I."""
    stated_order: object = None
    """What the file says of the end of a word that is qubit 0."""

    def coefficient(self, word: str, line: int | None) -> complex:
        """From 0.5, 5D-1 or (0.5+0j)."""
        if (real := parse_number(word)) is not None:
            return real
        inner = word.strip().upper()
        if re.fullmatch(rf"\( *{REAL} *\)", inner):
            raise self.text.error(
                f"{quoted(word)} may be a negative number, as spreadsheets write them. Write it "
                "without brackets, and with a minus sign if it needs one.",
                line,
            )
        inner = inner[1:-1].strip() if inner[:1] + inner[-1:] == "()" else inner
        match = _COMPLEX.fullmatch(re.sub(r" ?([+-]) ?", r"\1", inner))
        if not inner or match is None:
            return self.text.number(word, line)
        imaginary = match[2] + match[3] if match[3] else "0"
        return complex(self.text.number(match[1] or "0", line), self.text.number(imaginary, line))

    def placed(self, letters: str, qubits: list[Any], line: int | None) -> str:
        """The label of "XZ" on the qubits 0 and 3."""
        if len(letters) != len(qubits) and letters.strip("Ii"):
            raise self.text.error(
                f"The term {quoted(letters)} needs one qubit for each letter. Correct it.", line
            )
        return " ".join(f"{letter}{qubit}" for letter, qubit in zip(letters, qubits, strict=False))

    def add(self, label: str, coefficient: complex, line: int | None) -> None:
        if len(self.labels) >= MAX_TERMS:
            raise too_many_terms(self.text)
        if not max(abs(coefficient.real), abs(coefficient.imag)) <= LARGEST_COEFFICIENT:
            raise self.text.error(
                f"The coefficient of {quoted(label)} must be finite and below 1e100. Correct it.",
                line,
            )
        kind, plain, width = self._classify(label, line)
        if width > MAX_MODES:
            raise self.text.error(
                f"The term {quoted(label)} needs {width:,} modes, and the limit is {MAX_MODES:,}.",
                line,
            )
        if kind and self.kind and (kind != self.kind or (kind == "dense" and width != self.width)):
            earlier = next(known for known in self.labels if known)
            raise self.text.error(
                f"The term {quoted(label)} differs in length or kind from {quoted(earlier)} "
                "before it. The line may be cut short. Write all terms alike.",
                line,
            )
        self.kind, self.width = self.kind or kind, max(self.width, width)
        if not label.strip():
            self.blank_lines.append(line)
        if len(self.blank_lines) > (self.kind != "dense"):
            raise self.text.error(
                "A term has no label. Fill it in, with I if it is the identity.",
                self.blank_lines[-1],
            )
        self.labels.append(plain)
        self.coefficients.append(coefficient)

    def _classify(self, label: str, line: int | None) -> tuple[str | None, str, int]:
        """(kind, plain label, modes). The identity belongs to every kind."""
        upper = label[:MAX_LINE_LENGTH].strip().removeprefix("[").removesuffix("]").strip().upper()
        if upper in ("", "I", "I()"):
            return None, "", 1
        if re.fullmatch("[IXYZ_ ]+", upper):
            word = upper.replace(" ", "").replace("_", "I")
            return "dense", word, len(word)
        words = upper.split()
        if all(map(_LADDER.fullmatch, words)):
            if len(words) > MAX_LADDER_FACTORS:
                raise self.text.error(
                    f"The term {quoted(label)} has more ladder operators than the limit of "
                    f"{MAX_LADDER_FACTORS}.",
                    line,
                )
            return "ladder", " ".join(words), 1 + max(int(word.rstrip("^")) for word in words)
        factors = [(letter, int(a or b)) for letter, a, b in _FACTOR.findall(upper)]
        if not factors or _FACTOR.sub("", upper).strip(" \t*@,"):
            raise self.text.error(
                f'Cannot read the term {quoted(label)}. Write "X0 Z3", "XIIZ" or "0^ 3".', line
            )
        qubits = {qubit for _, qubit in factors}
        if len(qubits) < len(factors):
            raise self.text.error(
                f"The term {quoted(label)} names a qubit twice. Correct it.", line
            )
        return "sparse", " ".join(f"{letter}{qubit}" for letter, qubit in factors), 1 + max(qubits)

    def note_constant(self, name: str, line: int | None) -> None:
        """A title or a key beside the terms may name an energy that the user means to be added."""
        if re.search("(?i)const|offset|shift|nuc|core", name):
            place = self.text.error(f"{quoted(name)} is not added to the Hamiltonian.", line)
            warn(f"{place} If it belongs there, write it as a term of the identity.")

    def _is_reversed(self, bit_order: str | None) -> bool:
        """Whether a word such as "XIZ" has qubit 0 on its right."""
        stated = self.stated_order if self.kind == "dense" else None
        if stated in BIT_ORDERS and bit_order not in (None, stated):
            raise self.text.error(
                f"The words are in the bit order {stated}, but {bit_order} was given. Leave it out."
            )
        if bit_order is None and stated not in (None, *BIT_ORDERS):
            raise self.text.error(
                f"The file calls its order of qubits {quoted(stated)}. Give --bit-order qiskit if "
                "qubit 0 is on the right of a word, or --bit-order left (in Python, bit_order=)."
            )
        return one_of("bit_order", bit_order or stated or "left", BIT_ORDERS) == "qiskit"

    def build(self, *, n_modes: int | None, bit_order: str | None) -> PauliSum | MajoranaSum:
        total = self._sum(n_modes, self._is_reversed(bit_order))
        values = total.coefficients
        # The two halves of a conjugate pair were rounded apart.
        if np.abs(values.imag).max(initial=0) <= _ROUNDING * np.abs(values).max(initial=0):
            return type(total)(total.n_modes, total.masks, values.real)
        if isinstance(total, MajoranaSum):
            raise self.text.error(
                f"A Hamiltonian must be Hermitian, but the term [{self._unpaired(total)}] is not "
                "matched by its conjugate. Add the missing conjugate terms."
            )
        return total

    def _unpaired(self, total: MajoranaSum) -> str:
        """The label that most resembles the monomial with the largest imaginary part."""
        indices = total.indices()[np.abs(total.coefficients.imag).argmax()]
        wanted = Counter((indices[indices >= 0] // 2).tolist())

        def distance(label: str) -> int:
            modes = Counter(map(int, label.replace("^", "").split()))
            return (wanted - modes).total() * MAX_LADDER_FACTORS + (modes - wanted).total()

        return min(self.labels, key=distance)

    def _sum(self, n_modes: int | None, reverse: bool) -> PauliSum | MajoranaSum:
        if not self.labels:
            raise self.text.error("The file holds no terms. Check that it was written in full.")
        n_modes = self.width if self.kind == "dense" else max(self.width, n_modes or 1)
        labels = self.labels
        with naming(self.text.name):
            if self.kind == "ladder":
                terms = zip(labels, self.coefficients, strict=True)
                return MajoranaSum.from_ladder(terms, n_modes=n_modes)
            if self.kind != "dense":
                terms = zip(labels, self.coefficients, strict=True)
                return PauliSum.from_terms(terms, n_modes=n_modes)
            letters = np.array([label or "I" * n_modes for label in labels], "S").view(np.uint8)
            letters = letters.reshape(-1, n_modes)[:, :: -1 if reverse else 1]
            x, z = (letters == ord("X")) | (letters == ord("Y")), letters >= ord("Y")
            return PauliSum.from_bits(x, z, np.array(self.coefficients))


def too_many_terms(text: Text) -> FermiscopeError:
    return text.error(f"There are more terms than the limit of {MAX_TERMS:,}. Drop the smallest.")
