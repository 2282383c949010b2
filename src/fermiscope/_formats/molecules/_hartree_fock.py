"""Hartree-Fock orbitals for a molecule."""

from __future__ import annotations

from typing import Any

import numpy as np

from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.optional import require

MAX_TESTED_ORBITALS = 200
"""The test of stability costs more than the solution itself."""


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
    warn_if_unstable(mean_field)
    return mean_field


def warn_if_unstable(mean_field: Any) -> None:
    """Whether some rotation of the orbitals, of any symmetry, lowers the Hartree-Fock energy.

    Rotations that part the two spins of a restricted solution do not count: they lower the
    energy of every stretched bond, and restricted orbitals are what was asked for.
    """
    stability = require("pyscf.scf.stability", purpose="A molecule")
    occupations = np.asarray(mean_field.mo_occ)
    if occupations.shape[-1] > MAX_TESTED_ORBITALS or not np.ptp(occupations, axis=-1).any():
        return
    if occupations.ndim == 2:
        test = stability.uhf_internal
    else:
        test = stability.rohf_internal if mean_field.istype("ROHF") else stability.rhf_internal
    quiet = mean_field.copy().set(verbose=0)
    if not test(quiet, with_symmetry=False, return_status=True, tol=1e-5)[1]:
        warn(
            "The Hartree-Fock solution is unstable: other orbitals, perhaps of lower symmetry, "
            f"give less than its {mean_field.e_tot:.6f} hartree. The exact energy in all orbitals "
            "is the same, but that of an active space or a circuit is not. To use the lower "
            "solution, follow PySCF's stability() without symmetry, and pass the result to "
            "fermiscope.interop.from_pyscf."
        )
