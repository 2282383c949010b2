"""ffsim: Hamiltonians, fermion operators and state vectors. Its spins are blocked, like ours."""

from __future__ import annotations

from typing import Any

import numpy as np

from fermiscope._simulate.states._state_vector import StateVector
from fermiscope._support.checks import finite_array
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.optional import require
from fermiscope.interop._states import import_state
from fermiscope.interop._words import from_ladder_words, ladder_words, unexpected
from fermiscope.operators import MajoranaSum, MolecularHamiltonian, Sector
from fermiscope.operators._operator import as_operator


def from_ffsim(value: Any, *, n_modes: int | None = None) -> MolecularHamiltonian | MajoranaSum:
    """Our operator for one of ffsim's.

    Args:
        value: Any of its Hamiltonians, a FermionOperator or a MolecularData.
        n_modes: Twice the orbitals of a FermionOperator, if its last ones may be idle. That says
            where spin down begins.

    Returns:
        A MolecularHamiltonian for molecular integrals, and otherwise a MajoranaSum.

    Raises:
        FermiscopeError: For another kind of object.
    """
    ffsim = require("ffsim", purpose="from_ffsim")
    sector = None
    if isinstance(value, ffsim.MolecularData):
        value, sector = value.hamiltonian, Sector(up=value.nelec[0], down=value.nelec[1])
    if hasattr(value, "two_body_tensors"):
        one, two = (
            value.one_body_tensors,
            np.array(finite_array("two_body", value.two_body_tensors)),
        )
        two[::2] = (two[::2] + two[::2].transpose(0, 3, 4, 1, 2)) / 2
        return MolecularHamiltonian(one, two, value.constant, sector=sector)
    if hasattr(value, "two_body_tensor"):
        two = (value.two_body_tensor + value.two_body_tensor.transpose(2, 3, 0, 1)) / 2
        spinless = "Spinless" in type(value).__name__
        return MolecularHamiltonian(
            value.one_body_tensor, two, value.constant, sector=sector, spin_orbitals=spinless
        )
    if hasattr(value, "_fermion_operator_"):
        n_modes, value = n_modes or 2 * value.norb, ffsim.fermion_operator(value)
    if not isinstance(value, ffsim.FermionOperator):
        raise unexpected(value, "an ffsim Hamiltonian, FermionOperator or MolecularData")
    terms = [
        ([(2 * orbital + spin, creates) for creates, spin, orbital in word], coefficient)
        for word, coefficient in value.items()
    ]
    return from_ladder_words(terms, n_modes, "interleaved")


def to_ffsim(operator: object) -> Any:
    """ffsim's form of an operator. The inverse of `from_ffsim`.

    Args:
        operator: Any of our operators. Qubits are read as modes under Jordan-Wigner.

    Returns:
        The matching molecular Hamiltonian for a MolecularHamiltonian, or else a FermionOperator.

    Raises:
        FermiscopeError: For a sum of terms on an odd number of modes.
    """
    ffsim = require("ffsim", purpose="to_ffsim")
    ours = as_operator(operator)
    if isinstance(ours, MolecularHamiltonian):
        if ours.is_restricted:
            kind = ffsim.MolecularHamiltonian
        elif ours.spin_orbitals:
            kind = ffsim.MolecularHamiltonianSpinless
        else:
            kind = ffsim.MolecularHamiltonianUnrestricted
        return kind(ours.one_body.copy(), ours.two_body.copy(), ours.constant)
    m, odd = divmod(ours.n_modes, 2)
    if odd:
        raise FermiscopeError(
            f"ffsim has two spins in each orbital, but this operator has {ours.n_modes} modes."
        )
    words = ladder_words(ours.to_majorana(), np.arange(2 * m))
    return ffsim.FermionOperator(
        {
            tuple((bool(creates), mode >= m, mode % m) for mode, creates in word): value
            for word, value in words.items()
        }
    )


def adopt_operator(value: Any, n_modes: int | None) -> MolecularHamiltonian | MajoranaSum:
    return from_ffsim(value, n_modes=n_modes)


def adopt_state(value: Any, n_modes: int | None) -> StateVector:
    if not isinstance(value, require("ffsim", purpose="An ffsim state").StateVector):
        raise unexpected(value, "an ffsim StateVector")
    if np.ndim(value.nelec) == 0:
        sector, n_modes = Sector(particles=value.nelec), value.norb
    else:
        sector, n_modes = Sector(up=value.nelec[0], down=value.nelec[1]), 2 * value.norb
    return import_state(value.vec, "ffsim", n_modes=n_modes, sector=sector)
