"""Finding the integrals of a molecular Hamiltonian in a sum of Pauli strings."""

from __future__ import annotations

import numpy as np

from fermiscope._support.bits import unpack_words
from fermiscope._support.checks import Array
from fermiscope.operators import MajoranaSum, MolecularHamiltonian, PauliSum
from fermiscope.operators._operator import Operator

_TOLERANCE = 1e-7
"""Of the sum of the coefficients' sizes. Libraries drop terms below about 1e-8."""
_MOST_ORBITALS = 40
_LADDER = -1j * np.outer([1, 1j], [1, -1j])
"""[α, β] is the coefficient of a†p aq in −i γ(2p + α) γ(2q + β)."""


def is_same(ours: Operator, theirs: Operator) -> bool:
    if ours.n_modes != theirs.n_modes:
        return False
    terms = ours.to_majorana()
    difference = np.abs((terms - theirs.to_majorana()).coefficients).sum()
    return bool(difference <= _TOLERANCE * np.abs(terms.coefficients[terms.degrees > 0]).sum())


def molecular_form(observable: PauliSum) -> MolecularHamiltonian | None:
    """If it is the Jordan-Wigner image of a spin-free Hamiltonian with an interaction.

    The terms that join the two spins give the two-electron integrals, and what those leave gives
    the rest. The result is then checked against every term.
    """
    terms, m = observable.to_majorana(), observable.n_modes // 2
    if observable.n_modes % 2 or m > _MOST_ORBITALS or terms.degrees.max(initial=0) != 4:
        return None
    mixed = _antisymmetric(terms, m, up=2, down=2).reshape((m, 2) * 4)
    two = np.einsum("paqbrcsd,ab,cd->pqrs", mixed, _LADDER, _LADDER, optimize=True)
    if not two.any() or not np.allclose(two, two.transpose(2, 3, 0, 1), rtol=0, atol=1e-7):
        return None
    two = np.real_if_close((two + two.transpose(2, 3, 0, 1)) / 2)
    rest = terms - MolecularHamiltonian(np.zeros((m, m)), two).to_majorana()
    bilinear = _antisymmetric(rest, m, up=2, down=0).reshape(m, 2, m, 2)
    one = np.real_if_close(np.einsum("paqb,ab->pq", bilinear, _LADDER))
    constant = (rest.coefficients[rest.degrees == 0].sum() - np.trace(one)).real
    found = MolecularHamiltonian(one, two, constant)
    return found if is_same(observable, found) else None


def _antisymmetric(terms: MajoranaSum, m: int, *, up: int, down: int) -> Array:
    """The coefficients of the monomials with so many factors of each spin, a pair at a time."""
    bits = unpack_words(terms.masks, 4 * m)
    kept = (bits[:, : 2 * m].sum(axis=1) == up) & (bits[:, 2 * m :].sum(axis=1) == down)
    table = np.zeros((2 * m,) * (up + down))
    indices = np.nonzero(bits[kept])[1].reshape(-1, up + down) % (2 * m)
    table[tuple(indices.T)] = terms.coefficients[kept].real
    for axis in range(0, up + down, 2):
        table = table - table.swapaxes(axis, axis + 1)
    return table
