"""OpenFermion: qubit, fermion and Majorana operators, and molecules."""

from __future__ import annotations

from typing import Any

import numpy as np

from fermiscope._formats._spin_order import from_spin_orbitals, take_modes, their_modes
from fermiscope._formats.hdf5._openfermion import FIELDS, from_molecular_data
from fermiscope._support.checks import finite_array
from fermiscope._support.optional import require
from fermiscope.interop._words import (
    coefficient,
    exported_pauli,
    from_ladder_words,
    from_pauli_words,
    ladder_words,
    pauli_words,
    unexpected,
    width,
)
from fermiscope.operators import MajoranaSum, PauliSum
from fermiscope.operators._operator import Operator, as_operator


def from_openfermion(
    value: Any, *, spin_order: str | None = None, n_modes: int | None = None
) -> Operator:
    """Our operator for one of OpenFermion's.

    Args:
        value: A QubitOperator, a MolecularData, or any of its fermion operators.
        spin_order: "interleaved" if even modes have spin up and odd ones spin down. Those of spin
            up then move to the front, with the signs that fermions need. "blocked" keeps the
            numbers. Fermion operators need one of the two.
        n_modes: The number of modes, if the last ones may be idle.

    Returns:
        A MolecularHamiltonian for a MolecularData or a Hermitian InteractionOperator, a PauliSum
        for a QubitOperator, and otherwise a MajoranaSum.

    Raises:
        FermiscopeError: For another kind of object, or a fermion operator without `spin_order`.
    """
    library = require("openfermion", purpose="from_openfermion")
    if isinstance(value, library.QubitOperator):
        return from_pauli_words(value.terms.items(), n_modes, spin_order)
    if isinstance(value, library.MolecularData):
        return from_molecular_data(*(getattr(value, name) for name in FIELDS), sector=None)
    if isinstance(value, library.MajoranaOperator):
        n = width((index // 2 for term in value.terms for index in term), n_modes, spin_order)
        terms = {term: coefficient(c) * _phase(term) for term, c in value.terms.items()}
        return take_modes(MajoranaSum.from_terms(terms, n_modes=n), their_modes(n, spin_order))
    if isinstance(value, library.InteractionOperator) and library.is_hermitian(value):
        modes = their_modes(value.n_qubits, spin_order)
        one = finite_array("one_body_tensor", value.one_body_tensor)[np.ix_(modes, modes)]
        two = finite_array("two_body_tensor", value.two_body_tensor)[np.ix_(*[modes] * 4)]
        return from_spin_orbitals(one, 2 * two.transpose(0, 3, 1, 2), value.constant, None)
    if isinstance(value, library.PolynomialTensor | library.DiagonalCoulombHamiltonian):
        n_modes, value = n_modes or library.count_qubits(value), library.get_fermion_operator(value)
    if isinstance(value, library.FermionOperator):
        return from_ladder_words(value.terms.items(), n_modes, spin_order)
    raise unexpected(value, "an OpenFermion operator on qubits or fermions, or a MolecularData")


def to_openfermion(operator: object, *, spin_order: str | None = None) -> Any:
    """OpenFermion's form of an operator. The inverse of `from_openfermion`.

    Args:
        operator: Any of our operators.
        spin_order: "interleaved" gives spin up the even modes, with the signs that fermions need.
            "blocked" keeps our numbers. Fermion operators need one of the two; OpenFermion's
            chemistry is interleaved.

    Returns:
        A QubitOperator for a PauliSum, a FermionOperator for a MajoranaSum, and an
        InteractionOperator for a MolecularHamiltonian.
    """
    library = require("openfermion", purpose="to_openfermion")
    ours = as_operator(operator)
    if isinstance(ours, PauliSum):
        result = library.QubitOperator()
        result.terms = {tuple(w): c for w, c in pauli_words(exported_pauli(ours, spin_order))}
        return result
    modes = their_modes(ours.n_modes, spin_order)
    if isinstance(ours, MajoranaSum):
        result = library.FermionOperator()
        result.terms = ladder_words(ours, modes)
        return result
    tensors, order = ours.to_spin_orbitals(), np.argsort(modes)
    two = tensors.two_body[np.ix_(*[order] * 4)].transpose(0, 2, 3, 1) / 2
    return library.InteractionOperator(ours.constant, tensors.one_body[np.ix_(order, order)], two)


def adopt_operator(value: Any, n_modes: int | None) -> Operator:
    return from_openfermion(value, n_modes=n_modes)


def adopt_state(value: Any, n_modes: int | None) -> Any:
    raise unexpected(value, 'a state. Convert a vector with import_state(vector, "openfermion")')


def _phase(indices: tuple[int, ...]) -> complex:
    """The product of these Majoranas over their monomial Γ."""
    return 1j ** (len(indices) * (len(indices) - 1) // 2 % 4)
