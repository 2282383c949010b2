"""PySCF: molecules, mean fields, active spaces and their states."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from fermiscope._formats.molecules._integrals import (
    ActiveSpace,
    from_mean_field,
    from_orbitals,
    hartree_fock,
)
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.optional import require
from fermiscope.operators import MolecularHamiltonian, Sector
from fermiscope.operators._operator import as_operator

if TYPE_CHECKING:
    from fermiscope._simulate.states._state_vector import StateVector


def from_pyscf(value: Any, *, active_space: ActiveSpace | None = None) -> MolecularHamiltonian:
    """The Hamiltonian, with its sector, of a PySCF molecule, mean field, CASCI or CASSCF object.

    A molecule is solved by restricted Hartree-Fock first. An unrestricted mean field gives an
    unrestricted Hamiltonian. `active_space` is (electrons, orbitals).
    """
    gto, scf = (require(f"pyscf.{name}", purpose="from_pyscf") for name in ("gto", "scf"))
    if isinstance(value, gto.Mole):
        return from_mean_field(hartree_fock(value), active_space)
    is_active_space = hasattr(value, "nelecas")
    mean_field = value._scf if is_active_space else value
    if not isinstance(mean_field, scf.hf.RHF | scf.uhf.UHF) or hasattr(mean_field, "cell"):
        raise FermiscopeError(
            "Expected a PySCF molecule, a restricted or unrestricted mean field of one, or a CASCI "
            f"or CASSCF object, but received {type(value).__name__}."
        )
    if value.mo_coeff is None:
        raise FermiscopeError("The PySCF calculation has no orbitals yet. Call its run() first.")
    if not is_active_space:
        if not value.converged:
            warn("The mean field has not converged. Its orbitals are used as they are.")
        return from_mean_field(value, active_space)
    n_frozen = set(np.ravel(value.ncore).tolist())
    if active_space is not None or len(n_frozen) > 1:
        raise FermiscopeError(
            "A CASCI or CASSCF object brings its own active space, which must freeze as many "
            "orbitals of each spin. For another one, pass its mean field with active_space."
        )
    sector = Sector(up=value.nelecas[0], down=value.nelecas[1])
    return from_orbitals(mean_field, np.asarray(value.mo_coeff), n_frozen.pop(), value.ncas, sector)


def to_pyscf(hamiltonian: object) -> Any:
    """A restricted mean-field object that holds these integrals, for PySCF's solvers to start from.

    Its basis is the Hamiltonian's orbitals, with the lowest ones filled. `fci.FCI(result)` and
    `mcscf.CASCI(result, ...)` work in those orbitals, and `result.run()` finds new ones.
    """
    gto, scf, ao2mo = (require(f"pyscf.{n}", purpose="to_pyscf") for n in ("gto", "scf", "ao2mo"))
    ours = as_operator(hamiltonian)
    if not (
        isinstance(ours, MolecularHamiltonian)
        and ours.is_restricted
        and ours.is_real
        and np.allclose(ours.two_body, ours.two_body.swapaxes(0, 1), rtol=0, atol=1e-8)
    ):
        raise FermiscopeError(
            "PySCF's mean fields take a restricted MolecularHamiltonian over real orbitals. Its "
            "solvers fci.direct_uhf and fci.direct_nosym take one_body and two_body as they are."
        )
    if ours.sector is None or ours.sector.up is None or ours.sector.down is None:
        raise FermiscopeError(
            "PySCF needs the electrons of each spin. Give the Hamiltonian a sector."
        )
    m, up, down = len(ours.one_body), ours.sector.up, ours.sector.down
    molecule = gto.M(verbose=0)
    molecule.nelectron, molecule.spin, molecule.nao = up + down, up - down, m
    molecule.incore_anyway = True
    molecule.energy_nuc = lambda *_: ours.constant
    mean_field = (scf.hf.RHF if up == down else scf.rohf.ROHF)(molecule)
    mean_field.get_hcore = lambda *_: ours.one_body.copy()
    mean_field.get_ovlp = lambda *_: np.eye(m)
    mean_field._eri = ao2mo.restore(8, ours.two_body.copy(), m)
    mean_field.mo_coeff, mean_field.converged = np.eye(m), False
    mean_field.mo_occ = 1.0 * (np.arange(m) < up) + (np.arange(m) < down)
    return mean_field


def adopt_operator(value: Any, n_modes: int | None) -> MolecularHamiltonian:
    return from_pyscf(value)


def adopt_state(value: Any, n_modes: int | None) -> StateVector:
    """The solution of a CASCI, CASSCF or FCI object."""
    from fermiscope.interop._states import import_state

    vector = getattr(value, "ci", None)
    if not isinstance(vector, np.ndarray) or not (hasattr(value, "ncas") or hasattr(value, "norb")):
        raise FermiscopeError(
            f"Expected a PySCF CASCI, CASSCF or FCI object that has been run for one state, but "
            f"received {type(value).__name__}. For a vector, use "
            'fermiscope.interop.import_state(vector, "pyscf", n_modes=..., sector=...).'
        )
    orbitals, electrons = (
        (value.ncas, value.nelecas) if hasattr(value, "ncas") else (value.norb, value.nelec)
    )
    unpack = require("pyscf.fci.addons", purpose="A PySCF state")._unpack_nelec
    up, down = unpack(electrons, getattr(getattr(value, "fcisolver", value), "spin", None))
    return import_state(vector, "pyscf", n_modes=2 * orbitals, sector=Sector(up=up, down=down))
