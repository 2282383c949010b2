"""Whether a Hamiltonian conserves the particle numbers of a sector."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fermiscope._support.bits import pack_words, unpack_words, words_from_indices
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope.operators._molecular import MolecularHamiltonian
from fermiscope.operators._operator import Operator
from fermiscope.operators._sector import Sector, checked_sector
from fermiscope.operators._sums import PauliSum

_INTERLEAVED = (
    "Its spins seem to be interleaved. To renumber the modes with spin up first, give --spin-order "
    'interleaved (in Python, spin_order="interleaved" where you read or convert it).'
)


def warn_if_interleaved(operator: Operator) -> None:
    """An observable need not conserve the sector, but must not do so in another spin order."""
    sector, n = operator.sector, operator.n_modes
    if isinstance(operator, MolecularHamiltonian) or sector is None or not sector.has_spin:
        return
    pauli = operator.to_pauli()
    if not _conserves(pauli, np.arange(n // 2)) and all(
        _conserves(pauli, np.arange(first, n, 2)) for first in (0, 1)
    ):
        warn(f"The Hamiltonian does not conserve the electrons ({sector}). {_INTERLEAVED}")


def in_sector(hamiltonian: Operator, sector: Sector | None) -> Operator:
    """With `sector` in place of its own. Terms do not say how modes are ordered, so test it."""
    n = hamiltonian.n_modes
    sector = checked_sector(sector, n)
    if sector is None or sector == hamiltonian.sector:
        return hamiltonian
    if isinstance(hamiltonian, MolecularHamiltonian) and not (
        hamiltonian.spin_orbitals and sector.has_spin
    ):
        return replace(hamiltonian, sector=sector)
    pauli = hamiltonian.to_pauli()
    if all(_conserves(pauli, np.array(modes)) for modes, _ in sector._conserved(n)):
        return replace(hamiltonian, sector=sector)
    if not _conserves(pauli, np.arange(n)):
        remedy = "It may not be in the Jordan-Wigner encoding. Leave the electrons out."
    elif _conserves(pauli, np.arange(0, n, 2)) and not isinstance(
        hamiltonian, MolecularHamiltonian
    ):
        remedy = _INTERLEAVED
    else:
        remedy = (
            f"It conserves only their sum: give --electrons {sector.particles} (in Python, "
            f"Sector(particles={sector.particles}))."
        )
    raise FermiscopeError(f"The Hamiltonian does not conserve the electrons ({sector}). {remedy}")


def _conserves(operator: PauliSum, modes: Array) -> bool:
    """Whether it commutes with Σ Z over `modes`, which turns X into Y and Y into −X."""
    x, z = (unpack_words(words, operator.n_modes) for words in (operator.x, operator.z))
    term, place = np.nonzero(x[:, modes])
    turned = operator.z[term] ^ words_from_indices(modes[place, None], operator.n_modes)
    values = operator.coefficients[term] * np.where(z[term, modes[place]], -1, 1)
    commutator = PauliSum(operator.n_modes, np.hstack([pack_words(x)[term], turned]), values)
    # Files round their coefficients, and drop the smallest terms.
    return bool(
        np.abs(commutator.coefficients).max(initial=0) <= 1e-3 * np.abs(values).max(initial=0)
    )
