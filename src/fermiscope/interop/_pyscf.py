"""PySCF: molecules, mean fields and active spaces."""

from __future__ import annotations

from typing import Any

import numpy as np

from fermiscope._formats._molecules import (
    ActiveSpace,
    from_mean_field,
    from_orbitals,
    hartree_fock,
)
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.optional import require
from fermiscope.operators import MolecularHamiltonian, Sector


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
