"""The record of a PySCF calculation that its Hamiltonian keeps."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import Any

import numpy as np

from fermiscope._formats.molecules._energies import active_energy, agree, fock_and_energy
from fermiscope._support.checks import Array
from fermiscope._support.optional import require
from fermiscope.operators import MolecularHamiltonian
from fermiscope.operators._origin import Origin

_MODIFICATIONS = {
    "with_solvent": "a solvent",
    "with_df": "density fitting",
    "with_x2c": "a relativistic correction",
    "mm_mol": "point charges",
}


def with_origin(
    hamiltonian: MolecularHamiltonian,
    calculation: Any,
    orbitals: Array,
    n_core: int,
    *,
    is_plain: bool = False,
) -> MolecularHamiltonian:
    """`calculation` is a mean field, or a CASCI or CASSCF object. A model has no origin."""
    mean_field = getattr(calculation, "_scf", calculation)
    if not hasattr(calculation, "nelecas"):
        mean_field = calculation  # Newton's method has an _scf too, with stale orbitals.
    molecule = mean_field.mol
    if not molecule.natm or molecule.nao_nr() != orbitals.shape[-2]:
        return hamiltonian
    tables = {name: getattr(molecule, f"_{name}") or {} for name in ("basis", "ecp", "pseudo")}
    is_solved = mean_field.mo_coeff is not None and mean_field.mo_occ is not None
    scf_orbitals = np.asarray(mean_field.mo_coeff if is_solved else orbitals)
    nothing = np.zeros_like(scf_orbitals[..., 0, :].real)
    origin = Origin(
        atoms=tuple(label for label, _ in molecule._atom),
        coordinates=molecule.atom_coords(),
        charge=int(molecule.atom_charges().sum() - molecule.nelectron),
        spin=int(molecule.spin),
        basis=json.dumps(tables | {"cartesian": bool(molecule.cart)}, default=lambda a: a.tolist()),
        orbitals=orbitals,
        n_core=n_core,
        n_active=hamiltonian.n_modes // 2,
        electrons=(0, 0),
        orbital_kind=_orbital_kind(calculation, mean_field, orbitals),
        scf_orbitals=scf_orbitals,
        scf_occupations=mean_field.mo_occ if is_solved else nothing,
        scf_energies=nothing if mean_field.mo_energy is None else mean_field.mo_energy,
    )
    if not is_plain and not _is_plain(hamiltonian, origin):
        named = [
            words
            for name, words in _MODIFICATIONS.items()
            if any(getattr(part, name, None) is not None for part in (calculation, mean_field))
        ]
        origin = replace(origin, modifications=tuple(named or ["overridden integrals"]))
    return replace(hamiltonian, origin=origin)


def is_kohn_sham(mean_field: Any) -> bool:
    return hasattr(mean_field, "xc")


def _orbital_kind(calculation: Any, mean_field: Any, orbitals: Array) -> str:
    if hasattr(calculation, "max_cycle_macro") and getattr(calculation, "converged", False):
        is_one_state = not hasattr(calculation, "weights") and calculation.frozen is None
        return "casscf" if is_one_state else "other"
    if not mean_field.converged or is_kohn_sham(mean_field) or mean_field.mo_energy is None:
        return "other"
    occupations, own = np.asarray(mean_field.mo_occ), np.asarray(mean_field.mo_coeff)
    if own.shape != orbitals.shape or not np.allclose(occupations, occupations.round()):
        return "other"
    overlap = mean_field.get_ovlp()
    if calculation is mean_field:
        # Its own mo_coeff may have been replaced, as by localized orbitals.
        fock = own.conj().swapaxes(-1, -2) @ np.asarray(_fock(mean_field)) @ own
        return "hartree-fock" if np.abs(np.triu(fock, 1)).max() < 1e-3 else "other"
    # CASCI may rotate the core, the active and the other orbitals, each among themselves.
    weights = np.abs(own.conj().swapaxes(-1, -2) @ overlap @ orbitals) ** 2
    n_core = int(np.ravel(calculation.ncore)[0])
    parts = np.split(weights, [n_core, n_core + calculation.ncas], axis=-1)
    shares = np.array([part.sum(axis=-1) for part in parts])
    return "hartree-fock" if np.allclose(shares, shares.round(), atol=1e-8) else "other"


def _fock(mean_field: Any) -> Any:
    # A solvent would be changed by the call, and its Hamiltonian is not plain in any case.
    bare = mean_field.undo_solvent() if hasattr(mean_field, "undo_solvent") else mean_field
    return bare.get_fock(dm=mean_field.make_rdm1())


def _is_plain(hamiltonian: MolecularHamiltonian, origin: Origin) -> bool:
    """Compare energies for random active densities, to which every integral contributes."""
    hf = require("pyscf.scf.hf", purpose="A molecule")
    molecule, n_core, m = origin._molecule(), origin.n_core, origin.n_active
    core, active = origin.orbitals[..., :n_core], origin.orbitals[..., n_core : n_core + m]
    probe = np.random.default_rng(0).normal(size=(2, m, m)) / np.sqrt(m)
    # Huge coefficients, as in a diffuse basis, would magnify rounding.
    weights = 1 / np.maximum(1, np.linalg.norm(active, axis=-2, keepdims=True))
    probe = (probe + probe.swapaxes(1, 2)) * weights * weights.swapaxes(-1, -2)
    both = core @ core.conj().swapaxes(-1, -2) + active @ probe @ active.conj().swapaxes(-1, -2)
    _, energy = fock_and_energy(hf.get_hcore(molecule), lambda d: hf.get_jk(molecule, d), both)
    return agree(energy + molecule.energy_nuc(), active_energy(hamiltonian, probe))
