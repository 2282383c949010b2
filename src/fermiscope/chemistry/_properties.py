"""Dipoles, forces and natural orbitals."""

from __future__ import annotations

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fermiscope._formats._files import write_atomically
from fermiscope.chemistry._active_space import matched, pyscf, spaces
from fermiscope.chemistry._operators import dipole_operators, force_operators
from fermiscope.chemistry._rdms import needing, spin_free_rdm

if TYPE_CHECKING:
    from fermiscope._estimate._result import Result
    from fermiscope._estimate.statistics._uncertain import Estimate


def dipole(result: Result, cas: Any) -> Estimate:
    """The dipole moment ⟨Σ_A Z_A R_A − Σ_i r_i⟩, in e·bohr. One e·bohr is 2.541746 debye.

    Args:
        result: a measurement of the active space, by a plan that gives the 1-RDM.
        cas: the PySCF CASCI or CASSCF object, or a Hamiltonian that has an `origin`. Only its
            molecule and orbitals are read.

    Returns:
        The components x, y and z. That of an ion is taken about the origin of the coordinates.

    Raises:
        FermiscopeError: if `result` has other modes or electrons than `cas`, or its shots do not
            determine the dipole.

    Example:
        >>> import fermiscope as fs
        >>> from pyscf import gto
        >>> cas = gto.M(atom="Li 0 0 0; H 0 0 1.6", verbose=0).RHF().run().CASCI(2, 2)
        >>> ham = fs.interop.from_pyscf(cas)
        >>> plan = fs.make_plan(ham, method="tailored", shots=10**7)
        >>> result = fs.estimate(fs.simulate(plan, fs.ground_state(ham), seed=1))
        >>> print(f"{fs.chemistry.dipole(result, cas).value[2]:.1f}")
        -1.9
    """
    operators = dipole_operators(matched(result, cas))
    with needing("The dipole", "tailored with observables=chemistry.dipole_operators(cas)"):
        return result.expectations(operators)


def forces(result: Result, cas: Any) -> Estimate:
    """The force −dE/dR on each nucleus, in Ha/bohr. It is minus what PySCF calls the gradient.

    It is the expectation value of `force_operators`, and so assumes that the measured state has
    the least energy that its ansatz can reach. An error in the state enters to first order.

    Args:
        result: a measurement of the active space, by a plan that gives the 2-RDM or that was
            tailored to `force_operators(cas)`.
        cas: the PySCF CASCI or CASSCF object, or a Hamiltonian that has an `origin`. Only its
            molecule and orbitals are read.

    Returns:
        An array of shape (atoms, 3).

    Raises:
        FermiscopeError: if `result` has other modes or electrons than `cas`, if its shots do not
            determine the forces, or where `force_operators` does.
    """
    operators = force_operators(matched(result, cas))
    with needing("The force", "tailored with observables=chemistry.force_operators(cas)"):
        return result.expectations(operators).reshape(-1, 3)


def write_molden(result: Result, cas: Any, path: str | os.PathLike[str]) -> None:
    """Write the natural orbitals and their occupations as a Molden file, for a viewer.

    The file has the core, the active natural orbitals by falling occupation, and the virtual
    orbitals. Natural orbitals diagonalize the real part of the spin-summed 1-RDM. Those whose
    occupations the shots cannot tell apart are mixed at random. The format holds no error bars:
    those come from `result.natural_occupations(spin_summed=True)`.

    Args:
        result: a measurement of the active space, by a plan that gives the 1-RDM.
        cas: the PySCF CASCI or CASSCF object, or a Hamiltonian that has an `origin`.
        path: the file to write. One that exists is replaced.

    Raises:
        FermiscopeError: if `result` has other modes or electrons than `cas`, its shots do not
            determine the 1-RDM, or the file cannot be written.
    """
    cas = matched(result, cas)
    occupations, turn = np.linalg.eigh(spin_free_rdm(result, 1, "A natural orbital").value)
    (core, active, _), orbitals = spaces(cas), np.array(cas.mo_coeff)
    filling = np.zeros(orbitals.shape[1])
    filling[core], filling[active] = 2, occupations[::-1]
    orbitals[:, active] = orbitals[:, active] @ turn[:, ::-1]
    molden, text = pyscf("tools.molden"), io.StringIO()
    molden.header(cas.mol, text)
    molden.orbital_coeff(
        cas.mol, text, orbitals, symm=["A"] * len(filling), ene=np.zeros(len(filling)), occ=filling
    )
    write_atomically(Path(path), lambda file: file.write(text.getvalue().encode()), replace=True)
