"""PySCF: molecules, mean fields, active spaces and their states."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from fermiscope._formats.molecules._active_space import ActiveSpace
from fermiscope._formats.molecules._basis import warn_of_missing_cores
from fermiscope._formats.molecules._hartree_fock import hartree_fock, warn_if_unstable
from fermiscope._formats.molecules._integrals import from_active_space, from_mean_field
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.optional import require
from fermiscope.operators import MolecularHamiltonian, Sector
from fermiscope.operators._operator import as_operator

if TYPE_CHECKING:
    from fermiscope._simulate.states._state_vector import StateVector


def from_pyscf(value: Any, *, active_space: ActiveSpace | None = None) -> MolecularHamiltonian:
    """The Hamiltonian of a PySCF molecule, mean field, CASCI or CASSCF object.

    The object is asked for its own integrals, so core potentials, X2C, density fitting, point
    charges and overridden `get_hcore`, `energy_nuc`, `_eri` or `get_h2eff` all count. They are
    checked against its own energy. Kohn-Sham objects give only their orbitals.

    A solvent's field is frozen as it is for the object's own state, with a warning. Other
    warnings tell of an unstable Hartree-Fock solution (tested up to 200 orbitals), and of a
    valence basis that lacks its core potential.

    Args:
        value: A molecule, which is solved by restricted Hartree-Fock first; a restricted or
            unrestricted mean field that has been run; or a CASCI or CASSCF object.
        active_space: (electrons, orbitals), such as (6, 6), which freezes the lowest orbitals.
            Or name the orbitals, counted from 0: (2, [1, 2, 5]), or [1, 2, 5] if there are more
            than two. The modes then follow the list, and other occupied orbitals are frozen.

    Returns:
        The Hamiltonian in hartree, with its `sector` and `origin`. It is unrestricted if the
        orbitals are.

    Raises:
        FermiscopeError: For a periodic cell, or generalized or four-component orbitals; for
            orbitals that are not orthonormal; or if a mean field's energy has a term that its
            integrals lack, such as a dispersion correction.

    Example:
        >>> import fermiscope as fs
        >>> from pyscf import gto
        >>> molecule = gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="sto-3g", verbose=0)
        >>> ham = fs.interop.from_pyscf(molecule, active_space=(2, 2))
        >>> print(f"{fs.ground_energy(ham):.5f}")
        -7.86213
    """
    gto, scf = (require(f"pyscf.{name}", purpose="from_pyscf") for name in ("gto", "scf"))
    is_active_space = hasattr(value, "nelecas")
    mean_field = value._scf if is_active_space else value
    molecule = getattr(mean_field, "mol", value)
    if hasattr(molecule, "lattice_vectors"):
        raise FermiscopeError(
            "This PySCF object is periodic, and only molecules are read. Work out the integrals "
            "of the cell, at one k-point or in a supercell, and build a MolecularHamiltonian."
        )
    if not isinstance(value, gto.Mole) and not isinstance(mean_field, scf.hf.RHF | scf.uhf.UHF):
        raise FermiscopeError(
            "Expected a PySCF molecule, a restricted or unrestricted mean field of one, or a CASCI "
            f"or CASSCF object, but received {type(value).__name__}. Pass one of those, or build a "
            "MolecularHamiltonian, with spin_orbitals=True if the orbitals mix the spins."
        )
    if value is molecule:
        molecule = molecule if molecule._built else molecule.copy().build()
        warn_of_missing_cores(molecule)
        return from_mean_field(hartree_fock(molecule), active_space)
    if value.mo_coeff is None:
        raise FermiscopeError("The PySCF calculation has no orbitals yet. Call its run() first.")
    warn_of_missing_cores(molecule)
    if is_active_space:
        if active_space is not None or len(set(np.ravel(value.ncore).tolist())) > 1:
            raise FermiscopeError(
                "A CASCI or CASSCF object brings its own active space, which must freeze as many "
                "orbitals of each spin. For another one, pass its mean field with active_space."
            )
        return from_active_space(value)
    if not value.converged:
        warn("The mean field has not converged. Its orbitals are used as they are.")
    found = from_mean_field(value, active_space)
    origin = found.origin
    if origin and origin.orbital_kind == "hartree-fock" and "a solvent" not in origin.modifications:
        warn_if_unstable(value)
    return found


def to_pyscf(hamiltonian: object) -> Any:
    """A restricted mean-field object that holds these integrals, for PySCF's solvers to start from.

    Its basis is the Hamiltonian's orbitals, with the lowest ones filled. `fci.FCI(result)` and
    `mcscf.CASCI(result, ...)` work in those orbitals, and `result.run()` finds new ones.

    Args:
        hamiltonian: A restricted, real MolecularHamiltonian whose sector has both spins.

    Returns:
        An RHF object, or an ROHF one for an open shell. It has no atoms: for the molecule
        itself, use `hamiltonian.origin.to_pyscf()`.

    Raises:
        FermiscopeError: For any other Hamiltonian.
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
    mean_field.chkfile = None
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
