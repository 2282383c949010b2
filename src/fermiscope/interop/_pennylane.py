"""PennyLane: qubit and fermion operators, and classical shadows."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from fermiscope._formats.counts._shadows import pauli_shots
from fermiscope._support.checks import finite_array
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.optional import require
from fermiscope.interop._words import (
    exported_pauli,
    from_ladder_words,
    from_pauli_words,
    pauli_words,
    unexpected,
    width,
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
    """Our operator for one of PennyLane's.

    Args:
        value: A sum of Pauli words, a FermiSentence or a FermiWord.
        wires: The wire of each of our qubits. By default, wire j is qubit j.
        spin_order: "interleaved" if even modes have spin up and odd ones spin down. Those of spin
            up then move to the front, with the signs that fermions need. "blocked" keeps the
            numbers. Fermion operators need one of the two.
        n_modes: The number of modes, if the last ones may be idle.

    Returns:
        A PauliSum, or a MajoranaSum for fermions.

    Raises:
        FermiscopeError: For another kind of object, or wires with names but no `wires`.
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
    """PennyLane's form of an operator, under Jordan-Wigner, with qubit j on wire j.

    Args:
        operator: Any of our operators. For another encoding, pass
            `operator.to_pauli(encoding=...)`.
        spin_order: "interleaved" gives spin up the even modes, with the signs that fermions need.
            "blocked" keeps our numbers, and is the default. PennyLane's chemistry is interleaved.

    Returns:
        A sum of Pauli words.
    """
    qml = require("pennylane", purpose="to_pennylane")
    pauli = exported_pauli(operator, spin_order)
    terms = {qml.pauli.PauliWord(dict(word)): value for word, value in pauli_words(pauli)}
    return qml.pauli.PauliSentence(terms).operation(wire_order=range(pauli.n_modes))


def shots_from_pennylane(
    shadow: Any, *, sector: Sector | None = None, wires: Sequence[Any] | None = None
) -> Shots:
    """The shots of a classical shadow that PennyLane took.

    Args:
        shadow: A ClassicalShadow, whose `wire_map` names the wire of each column, or the
            (bits, recipes) that `classical_shadow` returns, whose column j is wire j.
        sector: The electrons of the state, if they are known.
        wires: The wire of each of our qubits, as in `from_pennylane`. It may leave some out. By
            default wire j is qubit j. Lower wires that were not measured are then filled in as
            idle qubits in the state 0, with a warning.

    Returns:
        The shots, with a plan of their own that is made of the bases that were measured.

    Raises:
        FermiscopeError: If the arrays are no shadow, or `wires` lists one that was not measured.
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
    measured = list(getattr(shadow, "wire_map", range(bits.shape[1])))
    if not len(set(measured)) == len(measured) == bits.shape[1]:
        raise FermiscopeError(f"wire_map must name {bits.shape[1]} wires, but it is {measured}.")
    if wires is None:
        wires = _default_wires(measured)
    elif not 0 < len(set(wires)) == len(wires) or not set(wires) <= set(measured):
        raise FermiscopeError(f"wires must be among those measured, {measured}, and none twice.")
    # An idle qubit, read in a random basis, gives 0 in Z and a fair coin in X or Y.
    rng, shape = np.random.default_rng(0), (len(bits), len(set(wires) - set(measured)))
    idle_recipes = rng.integers(3, size=shape)
    recipes = np.hstack([recipes, idle_recipes])
    bits = np.hstack([bits, rng.integers(2, size=shape) * (idle_recipes != 2)])
    known = measured + [wire for wire in wires if wire not in measured]
    columns = [known.index(wire) for wire in wires]
    return pauli_shots(
        recipes[:, columns].astype("u1"), bits[:, columns].astype("u1"), sector=sector
    )


def _default_wires(measured: list[Any]) -> list[Any]:
    remedy = "give the same wires=[...] to shots_from_pennylane and from_pennylane"
    if not all(isinstance(wire, numbers.Integral) and int(wire) >= 0 for wire in measured):
        warn(f"The wires {measured} become the qubits 0, 1, … in that order. To confirm, {remedy}.")
        return measured
    wires = list(range(width(measured, None, None)))
    if idle := sorted(set(wires) - set(measured)):
        warn(
            f"The wires {idle} were not measured. They are filled in as idle qubits in the state "
            f"0, so that wire j is qubit j: ask nothing about them. To leave them out, {remedy}."
        )
    return wires


def adopt_operator(value: Any, n_modes: int | None) -> PauliSum | MajoranaSum:
    return from_pennylane(value, n_modes=n_modes)


def adopt_state(value: Any, n_modes: int | None) -> Any:
    raise unexpected(value, 'a state. Convert a vector with import_state(vector, "pennylane")')
