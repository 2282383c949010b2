"""Operators as lists of products, which is how most libraries hold them."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from fermiscope._formats._spin_order import take_modes, their_modes
from fermiscope._support.bits import unpack_words
from fermiscope._support.checks import Array, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import MAX_MODES, require_memory
from fermiscope.operators import MajoranaSum, MolecularHamiltonian, PauliSum
from fermiscope.operators._operator import as_operator

Product = Iterable[tuple[Any, Any]]
"""(qubit, letter) for each factor of a Pauli word, or (mode, creates) for ladder operators."""


def unexpected(value: object, expected: str) -> FermiscopeError:
    return FermiscopeError(f"Expected {expected}, but received {type(value).__name__}.")


def coefficient(value: Any) -> complex:
    try:
        return complex(value)
    except (TypeError, ValueError, RuntimeError):
        raise FermiscopeError(
            f"The coefficient {value} is not a number. Give every parameter a value first."
        ) from None


def width(indices: Iterable[Any], n_modes: int | None, spin_order: str | None) -> int:
    """`n_modes`, or else the fewest modes that hold `indices`."""
    used = set(indices)
    for index in used:
        if not isinstance(index, numbers.Integral) or not 0 <= int(index) < MAX_MODES:
            raise FermiscopeError(
                f"Qubits and modes must be numbered from 0 to {MAX_MODES - 1}, but one is "
                f"{index!r}. Relabel them."
            )
    needed = 1 + int(max(used, default=0))
    if n_modes is None:
        return needed + (needed % 2 if spin_order == "interleaved" else 0)
    if whole_number("n_modes", n_modes, least=1, most=MAX_MODES) < needed:
        raise FermiscopeError(
            f"Expected an operator on {n_modes} modes, but this one acts on mode {needed - 1}."
        )
    return int(n_modes)


def from_pauli_words(
    terms: Iterable[tuple[Product, Any]], n_modes: int | None, spin_order: str | None
) -> PauliSum:
    words = [(list(word), coefficient(value)) for word, value in terms]
    n = width((qubit for word, _ in words for qubit, _ in word), n_modes, spin_order)
    labelled = [(" ".join(f"{p}{qubit}" for qubit, p in word), value) for word, value in words]
    return take_modes(
        PauliSum.from_terms(labelled, n_modes=n), their_modes(n, spin_order or "blocked")
    )


def from_ladder_words(
    terms: Iterable[tuple[Product, Any]], n_modes: int | None, spin_order: str | None
) -> MajoranaSum:
    words = [(list(word), coefficient(value)) for word, value in terms]
    n = width((mode for word, _ in words for mode, _ in word), n_modes, spin_order)
    ours = np.argsort(their_modes(n, spin_order)).tolist()
    labelled = [
        (" ".join(f"{ours[mode]}{'^' if creates else ''}" for mode, creates in word), value)
        for word, value in words
    ]
    return MajoranaSum.from_ladder(labelled, n_modes=n)


def exported_pauli(operator: object, spin_order: str | None) -> PauliSum:
    pauli = as_operator(operator).to_pauli()
    return take_modes(pauli, np.argsort(their_modes(pauli.n_modes, spin_order or "blocked")))


def pauli_words(pauli: PauliSum) -> Iterator[tuple[list[tuple[int, str]], complex]]:
    codes = unpack_words(pauli.x, pauli.n_modes) + 2 * unpack_words(pauli.z, pauli.n_modes)
    for row, value in zip(codes.tolist(), pauli.coefficients.tolist(), strict=True):
        word = [(qubit, "IXZY"[code]) for qubit, code in enumerate(row) if code]
        yield word, value if value.imag else value.real


def ladder_words(
    operator: MajoranaSum | MolecularHamiltonian, modes: Array
) -> dict[tuple[tuple[int, int], ...], complex]:
    """Products of (mode, creates), where our mode p is called `modes[p]`."""
    majorana, names = operator.to_majorana(), modes.tolist()
    require_memory(
        400 * (2.0**majorana.degrees).sum(), "Writing ladder operators", "Convert to Pauli words."
    )
    total: dict[tuple[tuple[int, int], ...], complex] = {}
    for indices, value in majorana.terms().items():
        k = len(indices)
        words = [((), value * (-1j) ** (k * (k - 1) // 2 % 4))]
        for mode in sorted({index // 2 for index in indices}):
            lower, upper = (names[mode], 0), (names[mode], 1)
            even, odd = 2 * mode in indices, 2 * mode + 1 in indices
            # γ = a + a†, γ' = −i(a − a†), and γγ' = i(1 − 2 a†a).
            if even and odd:
                factors: list[Any] = [((), 1j), ((upper, lower), -2j)]
            else:
                factors = [((lower,), -1j if odd else 1), ((upper,), 1j if odd else 1)]
            words = [(word + more, a * b) for word, a in words for more, b in factors]
        for word, part in words:
            total[word] = total.get(word, 0) + part
    floor = 1e-14 * np.abs(majorana.coefficients).max(initial=0)
    return {word: value for word, value in total.items() if abs(value) > floor}
