"""Energies of determinants, by which two descriptions of one Hamiltonian are compared."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.operators import MolecularHamiltonian

CoulombAndExchange = Callable[[Array], tuple[Array, Array]]
"""J[D] and K[D] for the densities of both spins, each (2, basis functions, basis functions)."""


def densities(orbitals: Array, occupations: Array) -> Array:
    """D = C diag(n) C† for each spin. `occupations` is (2, orbitals)."""
    return (orbitals * occupations[:, None, :]) @ orbitals.conj().swapaxes(-1, -2)


def fock_and_energy(core: Array, get_jk: CoulombAndExchange, both: Array) -> tuple[Array, float]:
    """F = h + J[D↑ + D↓] − K[D] for each spin, and the electrons' energy ½ Σ tr (h + F) D."""
    coulomb, exchange = get_jk(both)
    fock = core + np.sum(coulomb, axis=0) - exchange
    return fock, float(np.einsum("spq,sqp->", core + fock, both).real / 2)


def active_energy(hamiltonian: MolecularHamiltonian, both: Array) -> float:
    """The same energy from the integrals, for densities in the Hamiltonian's own orbitals."""
    m = both.shape[-1]
    up_up, up_down, down_down = np.broadcast_to(hamiltonian.two_body, (3, m, m, m, m))
    energy = np.einsum("spq,sqp->", np.broadcast_to(hamiltonian.one_body, both.shape), both)
    energy += np.einsum("pqrs,qp,sr->", up_down, *both)
    for block, own in zip((up_up, down_down), both, strict=True):
        energy += np.einsum("pqrs,qp,sr->", block - block.transpose(0, 3, 2, 1), own, own) / 2
    return hamiltonian.constant + float(energy.real)


def agree(first: float, second: float) -> bool:
    """To within the rounding of energies of this size, and PySCF's screening of integrals."""
    return abs(first - second) <= 1e-8 + 1e-10 * abs(first)
