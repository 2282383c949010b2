"""Molecular Hamiltonians from PySCF's calculations."""

from __future__ import annotations

from typing import Any

import numpy as np

from fermiscope._support.checks import Array, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import require_memory
from fermiscope._support.optional import require
from fermiscope.operators import MolecularHamiltonian, Sector

ActiveSpace = tuple[int, int]
"""(electrons, orbitals), as in CAS(6, 6)."""


def split_orbitals(
    active_space: ActiveSpace | None, sector: Sector, n_orbitals: int
) -> tuple[int, int, Sector]:
    """(frozen orbitals, active orbitals, active electrons). The lowest orbitals are frozen."""
    if active_space is None:
        return 0, n_orbitals, sector
    if not isinstance(active_space, tuple | list) or len(active_space) != 2:
        raise FermiscopeError(
            f"An active space is (electrons, orbitals), such as (6, 6), but it is {active_space!r}."
        )
    up, down = sector.up or 0, sector.down or 0
    electrons = whole_number("The number of active electrons", active_space[0], most=up + down)
    n_active = whole_number("The number of active orbitals", active_space[1], least=1)
    n_frozen, odd = divmod(up + down - electrons, 2)
    if odd or n_frozen > min(up, down):
        raise FermiscopeError(
            f"An active space of {electrons} electrons is impossible with {sector}: frozen "
            "electrons come in pairs, and unpaired ones must be active. Choose another number."
        )
    if not max(up, down) <= n_frozen + n_active <= n_orbitals:
        raise FermiscopeError(
            f"{electrons} active electrons need from {max(up, down) - n_frozen} to "
            f"{n_orbitals - n_frozen} active orbitals here, but {n_active} were asked for."
        )
    return n_frozen, n_active, Sector(up=up - n_frozen, down=down - n_frozen)


def hartree_fock(molecule: Any) -> Any:
    """A converged restricted, or restricted open-shell, calculation."""
    scf = require("pyscf.scf", purpose="A molecule")
    mean_field = scf.RHF(molecule).set(conv_tol=1e-11, chkfile=None, verbose=0).run()
    if not mean_field.converged:
        mean_field = mean_field.newton().run(mean_field.mo_coeff, mean_field.mo_occ)
    if not mean_field.converged:
        raise FermiscopeError(
            "Hartree-Fock did not converge. Check the geometry, the charge and the spin, or "
            "converge it in PySCF and pass it to fermiscope.interop.from_pyscf."
        )
    return mean_field


def from_mean_field(mean_field: Any, active_space: ActiveSpace | None) -> MolecularHamiltonian:
    """In the orbitals of a restricted or unrestricted calculation, the occupied ones first."""
    orbitals, occupations = np.asarray(mean_field.mo_coeff), np.asarray(mean_field.mo_occ)
    order = np.argsort(-occupations, axis=-1, kind="stable")
    orbitals = np.take_along_axis(orbitals, order[..., None, :], axis=-1)
    up, down = getattr(mean_field, "nelec", None) or mean_field.mol.nelec
    n_frozen, n_active, sector = split_orbitals(
        active_space, Sector(up=up, down=down), orbitals.shape[-1]
    )
    return from_orbitals(mean_field, orbitals, n_frozen, n_active, sector)


def from_orbitals(
    mean_field: Any, orbitals: Array, n_frozen: int, n_active: int, sector: Sector
) -> MolecularHamiltonian:
    """`orbitals` is (basis functions, orbitals), or a pair of those for the two spins."""
    require_orbital_memory(n_active, unrestricted=orbitals.ndim == 3)
    frozen, active = orbitals[..., :n_frozen], orbitals[..., n_frozen : n_frozen + n_active]
    core, constant = mean_field.get_hcore(), mean_field.energy_nuc()
    field = core
    if n_frozen:
        density = frozen @ frozen.conj().swapaxes(-1, -2)
        both = np.array(np.broadcast_to(density, (2, *density.shape[-2:])))
        coulomb, exchange = _coulomb_and_exchange(mean_field, both)
        field = core + coulomb.sum(axis=0) - exchange
        constant += np.einsum("spq,sqp->", core + field, both).real / 2
        field = field if orbitals.ndim == 3 else field[0]
    one_body = active.conj().swapaxes(-1, -2) @ field @ active
    if orbitals.ndim == 2:
        two_body = _transformed(mean_field, active, active)
    else:
        spins = ((0, 0), (0, 1), (1, 1))
        two_body = np.array([_transformed(mean_field, active[a], active[b]) for a, b in spins])
    return MolecularHamiltonian(one_body, two_body, constant, sector=sector)


def require_orbital_memory(n_orbitals: int, *, unrestricted: bool = False) -> None:
    require_memory(
        32 * (3 if unrestricted else 1) * n_orbitals**4,
        f"A Hamiltonian of {n_orbitals} orbitals",
        "Choose an active space, or a smaller basis.",
    )


def _coulomb_and_exchange(mean_field: Any, densities: Array) -> tuple[Array, Array]:
    """From exact integrals, as in `_transformed`, even if the mean field fitted its own."""
    hf = require("pyscf.scf.hf", purpose="A molecule")
    if mean_field._eri is not None:
        return hf.dot_eri_dm(mean_field._eri, densities, hermi=0)
    return hf.get_jk(mean_field.mol, densities, hermi=0)


def _transformed(mean_field: Any, left: Array, right: Array) -> Array:
    ao2mo = require("pyscf.ao2mo", purpose="A molecule")
    # A model Hamiltonian has its integrals in _eri alone.
    source = mean_field.mol if mean_field._eri is None else mean_field._eri
    if np.iscomplexobj(left) or np.iscomplexobj(right):
        packed = source.intor("int2e", aosym="s8") if source is mean_field.mol else source
        factors = (left.conj(), left, right.conj(), right)
        tensor = ao2mo.restore(1, packed, len(left))
        return np.einsum("abcd,ap,bq,cr,ds->pqrs", tensor, *factors, optimize=True)
    matrix = ao2mo.general(source, (left, left, right, right), compact=False)
    return np.reshape(matrix, (left.shape[1],) * 4)
