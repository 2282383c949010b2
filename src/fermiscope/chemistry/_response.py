"""How the orbitals follow the nuclei: dC/dx = C U, for each Cartesian coordinate x of each atom."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope.chemistry._active_space import pyscf, spaces

_STEP = 2e-3
"""Bohr, for mean fields whose response PySCF does not solve."""


def orbital_response(cas: Any) -> Array:
    """U[x,p,q]. Its symmetric part keeps the orbitals orthonormal.

    The energy of optimized orbitals is stationary, so they need no more. Those of a CASCI also
    rotate as their mean field does.
    """
    mean_field, orbitals = cas._scf, cas.mo_coeff
    if isinstance(cas, pyscf("mcscf.mc1step").CASSCF):
        if cas.frozen is not None:
            raise FermiscopeError(
                "Forces of a CASSCF with frozen orbitals are not available. Unset cas.frozen."
            )
        if np.count_nonzero(getattr(cas, "weights", 1)) > 1:
            raise FermiscopeError(
                "The orbitals of a state-averaged CASSCF are not optimal for any one state, and "
                "their response is not available. For forces, optimize them for the measured state."
            )
        if not cas.converged:
            warn(
                "CASSCF forces hold only for optimized orbitals, and cas has not converged. Run "
                "it to the end, or use a CASCI object for the orbitals of a mean field."
            )
        return -_overlap_derivatives(cas.mol, orbitals) / 2
    turn, space = _in_mean_field_orbitals(cas)
    if turn is None:
        if cas.ncas == orbitals.shape[1]:
            return -_overlap_derivatives(cas.mol, orbitals) / 2
        raise FermiscopeError(
            "CASCI forces need to know how the orbitals follow the nuclei, but the orbitals of cas "
            "are not those of its converged mean field. If they are optimized, pass the CASSCF "
            "object. Otherwise pass a CASCI object whose orbitals are its mean field's."
        )
    gaps = mean_field.mo_energy - mean_field.mo_energy[:, None]
    if (np.abs(gaps[space[:, None] != space]) < 1e-6).any():
        raise FermiscopeError(
            "The active space takes only some orbitals of a degenerate level, so its energy has "
            "no gradient. Take the whole level or none of it, or use CASSCF."
        )
    scf = pyscf("scf")
    is_plain = not isinstance(mean_field, scf.rohf.ROHF | scf.hf.KohnShamDFT)
    response = (_coupled_perturbed if is_plain else _displaced)(mean_field, space)
    return turn.T @ response @ turn


def fock_derivatives(mean_field: Any, orbitals: Array) -> Array:
    """d/dx of the AO Fock matrix, for the fixed density of these doubly occupied orbitals."""
    mol, hessian = mean_field.mol, pyscf("hessian.rhf")
    full = np.full(orbitals.shape[1], 2)
    by_atom = hessian.make_h1(hessian.Hessian(mean_field), orbitals, full)
    return np.concatenate([by_atom[atom] for atom in range(mol.natm)])


def mean_field_potential(mean_field: Any, densities: Array) -> Array:
    """J − K/2 of symmetric AO densities."""
    coulomb, exchange = mean_field.get_jk(mean_field.mol, densities)
    return coulomb - exchange / 2


def _overlap_derivatives(mol: Any, orbitals: Array) -> Array:
    moved = -mol.intor("int1e_ipovlp")
    halves = np.concatenate(
        [orbitals[a:b].T @ moved[:, a:b] @ orbitals for *_, a, b in mol.aoslice_by_atom()]
    )
    return halves + halves.swapaxes(1, 2)


def _in_mean_field_orbitals(cas: Any) -> tuple[Array | None, Array]:
    """(T with cas.mo_coeff = C T, the space of each mean-field orbital), if each lies in one."""
    mean_field = cas._scf
    is_other = hasattr(cas, "_origin") and cas._origin.orbital_kind == "other"
    if is_other or mean_field.mo_energy is None or not mean_field.converged:
        return None, np.zeros(0)
    turn = mean_field.mo_coeff.T @ mean_field.get_ovlp() @ cas.mo_coeff
    shares = np.array([(turn[:, part] ** 2).sum(axis=1) for part in spaces(cas)])
    return turn if shares.max(axis=0).min() > 1 - 1e-7 else None, shares.argmax(axis=0)


def _coupled_perturbed(mean_field: Any, space: Array) -> Array:
    """Closed-shell Hartree-Fock orbitals keep the Fock matrix diagonal between the spaces."""
    orbitals, energies, filled = mean_field.mo_coeff, mean_field.mo_energy, mean_field.mo_occ > 0
    overlap = _overlap_derivatives(mean_field.mol, orbitals)
    fock = fock_derivatives(mean_field, orbitals[:, filled])
    solve, by_atom = pyscf("hessian.rhf").solve_mo1, fock.reshape(-1, 3, *fock.shape[1:])
    moved, _ = solve(mean_field, energies, orbitals, mean_field.mo_occ, by_atom, verbose=0)
    density = 2 * np.concatenate(moved) @ orbitals[:, filled].T
    fock = fock + mean_field_potential(mean_field, density + density.swapaxes(1, 2))
    is_fixed = (space[:, None] != space) | (filled[:, None] != filled)
    gaps = np.where(is_fixed, energies - energies[:, None], 1)
    canonical = (orbitals.T @ fock @ orbitals - overlap * energies) / gaps
    return np.where(is_fixed, canonical, -overlap / 2)


def _displaced(mean_field: Any, space: Array) -> Array:
    """The same for any mean field, by central differences of its orbitals."""
    mol, labels = mean_field.mol, 3 * space + mean_field.mo_occ
    dual, density = mean_field.mo_coeff.T @ mean_field.get_ovlp(), mean_field.make_rdm1()
    solved = mean_field.copy().set(conv_tol=1e-12, conv_tol_grad=1e-8, max_cycle=200, verbose=0)
    solved.chkfile = None
    if hasattr(solved, "grids"):  # They are rebuilt in place for each geometry.
        solved.grids, solved.nlcgrids = copy.copy(solved.grids), copy.copy(solved.nlcgrids)
    if mol.symmetry:
        solved.irrep_nelec = {}

    def followed(shift: Array) -> Array:
        moved = mol.copy().set(verbose=0)
        moved.set_geom_(mol.atom_coords() + shift, "Bohr", symmetry=mol.symmetry and "C1")
        solved.reset(moved).kernel(dm0=density)
        turn, columns = dual @ solved.mo_coeff, []
        for label in np.unique(labels):
            rows = labels == label
            own = np.argsort(-(turn[rows] ** 2).sum(axis=0))[: rows.sum()]
            left, _, right = np.linalg.svd(turn[np.ix_(rows, own)])
            columns.append(turn[:, own] @ (left @ right).T)
        return np.hstack(columns)[:, np.argsort(np.argsort(labels, kind="stable"))]

    shifts = _STEP * np.eye(3 * mol.natm).reshape(-1, mol.natm, 3)
    return np.array([(followed(shift) - followed(-shift)) / (2 * _STEP) for shift in shifts])
