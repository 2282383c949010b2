"""PennyLane: qubit and fermion operators, and classical shadows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from fermiscope._formats.counts._shadows import pauli_shots
from fermiscope._support.checks import finite_array
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.optional import require
from fermiscope.interop._words import (
    exported_pauli,
    from_ladder_words,
    from_pauli_words,
    pauli_words,
    unexpected,
)
from fermiscope.operators import MajoranaSum, PauliSum, Sector
from fermiscope.plans._core._shots import Shots


def from_pennylane(
    value: Any,
    *,
    wires: Sequence[Any] | None = None,
    spin_order: str | None = None,
    n_modes: int | None = None,
) -> PauliSum | MajoranaSum:
    """Our operator for a PennyLane sum of Pauli words, or for a FermiSentence or FermiWord.

    Args:
        wires: The wire of each of our qubits. By default, wire j is qubit j.
        spin_order: "interleaved" if even modes have spin up and odd ones spin down, which moves
            those of spin up to the front. "blocked" keeps the numbers. Fermion operators need it.
        n_modes: The number of modes, if the last ones may be idle.
    """
    qml = require("pennylane", purpose="from_pennylane")
    if isinstance(value, qml.fermi.FermiWord):
        value = qml.fermi.FermiSentence({value: 1.0})
    if isinstance(value, qml.fermi.FermiSentence):
        products = [
            ([(mode, sign == "+") for (_, mode), sign in sorted(word.items())], coefficient)
            for word, coefficient in value.items()
        ]
        return from_ladder_words(products, n_modes, spin_order)
    if (sentence := getattr(value, "pauli_rep", None)) is None:
        raise unexpected(value, "a PennyLane sum of Pauli words (pauli_decompose makes one)")
    used = {wire for word in sentence for wire in word}
    number = {wire: wire for wire in used} if wires is None else {w: j for j, w in enumerate(wires)}
    if wires is not None and (len(number) < len(wires) or not used <= number.keys()):
        raise FermiscopeError(f"wires must list each of {list(used)}, and none twice.")
    if any(isinstance(qubit, str) for qubit in number.values()):
        raise FermiscopeError(
            "The wires have names, which do not say their order. Use "
            "fermiscope.interop.from_pennylane(operator, wires=[...])."
        )
    terms = [([(number[w], p) for w, p in word.items()], c) for word, c in sentence.items()]
    return from_pauli_words(terms, n_modes or (len(wires) if wires else None), spin_order)


def to_pennylane(operator: object, *, spin_order: str | None = None) -> Any:
    """PennyLane's sum of Pauli words for an operator, under Jordan-Wigner, with qubit j on wire j.

    `spin_order="interleaved"` gives spin up the even wires, as PennyLane's chemistry does.
    """
    qml = require("pennylane", purpose="to_pennylane")
    pauli = exported_pauli(operator, spin_order)
    terms = {qml.pauli.PauliWord(dict(word)): value for word, value in pauli_words(pauli)}
    return qml.pauli.PauliSentence(terms).operation(wire_order=range(pauli.n_modes))


def shots_from_pennylane(shadow: Any, *, sector: Sector | None = None) -> Shots:
    """The shots of a ClassicalShadow, or of the (bits, recipes) that `classical_shadow` returns.

    Column j is qubit j. They come with a plan of their own, made of the bases that were measured.
    """
    pair = (shadow.bits, shadow.recipes) if hasattr(shadow, "recipes") else shadow
    table = finite_array("shadow", pair, float)
    if table.ndim != 3 or len(table) != 2 or not table.size:
        raise FermiscopeError(
            f"Expected (bits, recipes) of shape (2, shots, qubits), but it is {table.shape}."
        )
    bits, recipes = table
    if ((bits != 0) & (bits != 1)).any() or (
        (recipes != 0) & (recipes != 1) & (recipes != 2)
    ).any():
        raise FermiscopeError(
            "Bits must be 0 or 1, and recipes 0, 1 or 2. Check that the bits come first."
        )
    wire_map = list(getattr(shadow, "wire_map", ()))
    if sorted(wire_map, key=str) == sorted(range(bits.shape[1]), key=str):
        columns = [wire_map.index(qubit) for qubit in range(len(wire_map))]
        bits, recipes = bits[:, columns], recipes[:, columns]
    return pauli_shots(recipes.astype("u1"), bits.astype("u1"), sector=sector)


def adopt_operator(value: Any, n_modes: int | None) -> PauliSum | MajoranaSum:
    return from_pennylane(value, n_modes=n_modes)


def adopt_state(value: Any, n_modes: int | None) -> Any:
    raise unexpected(value, 'a state. Convert a vector with import_state(vector, "pennylane")')
