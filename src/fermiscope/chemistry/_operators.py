"""Properties that are linear in the RDMs, as operators on the active space."""

from __future__ import annotations

from typing import Any

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.limits import require_memory
from fermiscope.chemistry._active_space import (
    as_cas,
    pyscf,
    require_plain_integrals,
    sector_of,
    spaces,
    spin_free,
)
from fermiscope.chemistry._response import fock_derivatives, mean_field_potential, orbital_response
from fermiscope.operators import MolecularHamiltonian


def dipole_operators(cas: Any) -> list[MolecularHamiltonian]:
    """The x, y and z components of the dipole moment Σ_A Z_A R_A − Σ_i r_i, in e·bohr.

    The nuclei and the core are in each operator's constant. Positions count from the origin of the
    molecule's coordinates, which matters only for an ion.

    Args:
        cas: a PySCF CASCI or CASSCF object, or a Hamiltonian that has an `origin`.

    Returns:
        Three operators, for `observables=` of `plans.tailored` or for `Result.expectations`.

    Raises:
        FermiscopeError: if `cas` has no molecule, or no real restricted orbitals.
    """
    cas = as_cas(cas)
    mol, (core, active, _) = cas.mol, spaces(cas)
    with mol.with_common_origin((0, 0, 0)):
        positions = cas.mo_coeff.T @ mol.intor_symmetric("int1e_r") @ cas.mo_coeff
    nuclei = mol.atom_charges() @ mol.atom_coords()
    return [
        spin_free(sector_of(cas), -r[active, active], constant=fixed - 2 * np.trace(r[core, core]))
        for r, fixed in zip(positions, nuclei, strict=True)
    ]


def force_operators(cas: Any) -> list[MolecularHamiltonian]:
    """The forces on the nuclei, −dH/dR for the active-space Hamiltonian H, in Ha/bohr.

    The derivative includes the motion of the basis functions (Pulay forces). For a CASCI object it
    includes the response of the mean field's orbitals too. A CASSCF object needs none, but must
    have converged.

    Args:
        cas: a PySCF CASCI or CASSCF object, or a Hamiltonian that has an `origin`.

    Returns:
        Three operators for each atom: x, y and z of the first, then of the second, and so on.

    Raises:
        FermiscopeError: for density fitting, a solvent model or state averaging, and for CASCI
            orbitals that are not those of the mean field or that split a degenerate level.

    Example:
        >>> import fermiscope as fs
        >>> from pyscf import gto
        >>> cas = gto.M(atom="H 0 0 0; H 0 0 0.74", verbose=0).RHF().run().CASCI(2, 2)
        >>> len(fs.chemistry.force_operators(cas))
        6
    """
    cas = as_cas(cas)
    require_plain_integrals(cas, "Forces")
    mol, mean_field, (core, active, _) = cas.mol, cas._scf, spaces(cas)
    orbitals, m = cas.mo_coeff, cas.ncas
    require_memory(
        8 * (6 * mol.natm * m**4 + 5 * mol.nao * m**3 + 24 * mol.natm * mol.nao**2),
        "The force operators",
        "Choose a smaller active space.",
    )
    moved = orbitals @ orbital_response(cas)
    inner, outer = orbitals[:, core], orbitals[:, active]

    gradients = mean_field.nuc_grad_method()
    hcore_of = gradients.hcore_generator(mol)
    bare = np.concatenate([hcore_of(atom) for atom in range(mol.natm)])
    skeleton = fock_derivatives(mean_field, inner) if cas.ncore else bare
    density, change = 2 * inner @ inner.T, 2 * moved[..., core] @ inner.T
    change += change.swapaxes(1, 2)
    potentials = mean_field_potential(mean_field, np.concatenate([density[None], change]))
    fock = cas.get_hcore() + potentials[0]
    constants = gradients.grad_nuc().ravel()
    constants += np.tensordot(bare + skeleton, density) / 2 + np.tensordot(change, fock)
    # `spin_free` symmetrizes, so one index stands for all that move.
    one = outer.T @ ((skeleton + potentials[1:]) @ outer + 2 * fock @ moved[..., active])

    two = np.einsum("xat,auvw->xtuvw", moved[..., active], _three_active(mol, outer), optimize=True)
    nabla = _three_active(mol, outer, intor="int2e_ip1", comp=3, aosym="s2kl")
    for atom, (*_, a, b) in enumerate(mol.aoslice_by_atom()):
        two[3 * atom : 3 * atom + 3] -= np.einsum("at,xauvw->xtuvw", outer[a:b], nabla[:, a:b])
    parts = zip(-one, -4 * two, -constants, strict=True)
    return [spin_free(sector_of(cas), *part) for part in parts]


def orbital_gradient_operators(cas: Any) -> list[MolecularHamiltonian]:
    """dH/dκ for each rotation κ between core, active and virtual orbitals, in Ha/radian.

    Their expectation values are the gradient that CASSCF brings to zero. Rotating by κ adds
    κ φ_p to φ_q and −κ φ_q to φ_p.

    Args:
        cas: a PySCF CASCI or CASSCF object, or a Hamiltonian that has an `origin`.

    Returns:
        One operator for each pair p > q from different spaces, ordered by p and then q.

    Raises:
        FermiscopeError: if `cas` has no molecule, or no real restricted orbitals.
    """
    cas = as_cas(cas)
    require_plain_integrals(cas, "The orbital gradient", allowed=("density fitting",))
    orbitals, m, (core, active, virtual) = cas.mo_coeff, cas.ncas, spaces(cas)
    space = np.zeros(n := orbitals.shape[1])
    space[active], space[virtual] = 1, 2
    pairs = np.argwhere(space[:, None] > space)
    require_memory(8 * (len(pairs) * m**4 + 3 * (n * m) ** 2), "These operators", "Use fewer.")
    inner = orbitals[:, core]
    fock = cas.get_hcore() + mean_field_potential(cas._scf, 2 * inner @ inner.T)
    fock, integrals = orbitals.T @ fock @ orbitals, cas.mol.ao2mo
    outer = orbitals[:, active]
    coulomb = integrals((orbitals, orbitals, outer, outer), compact=False).reshape(n, n, m, m)
    exchange = integrals((orbitals, outer, orbitals, outer), compact=False).reshape(n, m, n, m)
    operators = []
    for p, q in pairs:
        turn = np.zeros((n, n))
        turn[p, q], turn[q, p] = 1, -1
        one, constant = 2 * turn[:, active].T @ fock[:, active], 0.0
        if q < cas.ncore:
            one, constant = one + 4 * coulomb[p, q] - 2 * exchange[p, :, q], 4 * fock[p, q]
        two = 4 * np.tensordot(turn[:, active].T, coulomb[:, active], 1)
        operators.append(spin_free(sector_of(cas), one, two, constant))
    return operators


def _three_active(mol: Any, active: Array, **options: Any) -> Array:
    """(a u|v w), for every atomic orbital a and active orbitals u, v and w."""
    orbitals = np.eye(mol.nao), active, active, active
    flat = pyscf("ao2mo").general(mol, orbitals, compact=False, **options)
    return flat.reshape(*flat.shape[:-2], mol.nao, *[active.shape[1]] * 3)
