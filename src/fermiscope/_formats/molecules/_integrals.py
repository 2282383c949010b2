"""The Hamiltonian of a PySCF calculation: its own integrals, checked against its own energy."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fermiscope._formats.molecules._active_space import (
    ActiveSpace,
    require_orbital_memory,
    split_orbitals,
)
from fermiscope._formats.molecules._energies import (
    active_energy,
    agree,
    densities,
    fock_and_energy,
)
from fermiscope._formats.molecules._remember import is_kohn_sham, with_origin
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.optional import require
from fermiscope.operators import MolecularHamiltonian, Sector

_FROZEN_SOLVENT = (
    "The solvent's field is frozen as it is for PySCF's own state, and does not respond to the "
    "measured one. Energies of states with a very different density are approximate."
)


def from_mean_field(
    mean_field: Any, active_space: ActiveSpace | None, *, is_plain: bool = False
) -> MolecularHamiltonian:
    """In the orbitals of a restricted or unrestricted calculation, the occupied ones first.

    `is_plain` says that the calculation is ours, so that it needs no checks.
    """
    up, down = getattr(mean_field, "nelec", None) or mean_field.mol.nelec
    split = split_orbitals(active_space, Sector(up=up, down=down), np.asarray(mean_field.mo_occ))
    orbitals = np.take_along_axis(np.asarray(mean_field.mo_coeff), split.order[..., None, :], -1)
    require_orbital_memory(split.n_active, unrestricted=orbitals.ndim == 3)
    inside = slice(split.n_core, split.n_core + split.n_active)
    source = _with_one_set_of_integrals(mean_field)
    get_jk = partial(source.get_jk, source.mol)
    determinant = densities(orbitals, split.filled)

    core, constant = np.asarray(source.get_hcore()), source.energy_nuc()
    if getattr(source, "with_solvent", None) is not None:
        potential, shift = _reaction_field(source.with_solvent, determinant.sum(axis=0))
        core, constant = core + potential, constant + shift
    field, frozen_energy = np.broadcast_to(core, determinant.shape), 0.0
    if split.n_core:
        frozen = densities(orbitals[..., : split.n_core], np.ones((2, split.n_core)))
        field, frozen_energy = fock_and_energy(core, get_jk, frozen)
    active = orbitals[..., inside]
    if orbitals.ndim == 2:
        field, two_body = field[0], _transformed(source, active, active)
    else:
        spins = ((0, 0), (0, 1), (1, 1))
        two_body = np.array([_transformed(source, active[a], active[b]) for a, b in spins])
    one_body = active.conj().swapaxes(-1, -2) @ field @ active
    found = MolecularHamiltonian(one_body, two_body, constant + frozen_energy, sector=split.sector)

    if not is_plain:
        _require_orthonormal(orbitals[..., : inside.stop], source.get_ovlp())
        if is_kohn_sham(source):  # Its functional belongs to no Hamiltonian.
            theirs = constant + fock_and_energy(core, get_jk, determinant)[1]
        else:
            is_summed = np.ndim(source.make_rdm1()) == 2
            theirs = source.energy_tot(determinant.sum(axis=0) if is_summed else determinant)
        ours = active_energy(found, split.filled[:, inside, None] * np.eye(split.n_active))
        if not agree(theirs, ours):
            raise FermiscopeError(
                f"This {type(mean_field).__name__} object gives its determinant the energy "
                f"{theirs:.8f}, but its integrals give {ours:.8f}. So it has a term outside "
                "get_hcore, energy_nuc and _eri, such as a dispersion correction or its own "
                "get_jk or get_veff. Move that into them, or build a MolecularHamiltonian."
            )
    return with_origin(found, mean_field, orbitals, split.n_core, is_plain=is_plain)


def from_active_space(cas: Any) -> MolecularHamiltonian:
    """With the integrals that a CASCI or CASSCF object hands to its own solver."""
    ao2mo = require("pyscf.ao2mo", purpose="A molecule")
    orbitals, n_core, m = np.asarray(cas.mo_coeff), int(np.ravel(cas.ncore)[0]), cas.ncas
    require_orbital_memory(m, unrestricted=orbitals.ndim == 3)
    _require_orthonormal(orbitals[..., : n_core + m], cas._scf.get_ovlp())
    one_body, constant = cas.get_h1eff()
    if np.iscomplexobj(orbitals) and orbitals.ndim == 2:  # PySCF transforms only real ones.
        active = orbitals[:, n_core : n_core + m]
        two_body = _transformed(cas._scf, active, active)
    elif orbitals.ndim == 2:
        two_body = ao2mo.restore(1, np.asarray(cas.get_h2eff()), m)
    else:
        two_body = np.array([ao2mo.restore(1, block, m) for block in cas.get_h2eff()])
    sector = Sector(up=cas.nelecas[0], down=cas.nelecas[1])
    found = MolecularHamiltonian(np.asarray(one_body), two_body, constant, sector=sector)
    if getattr(cas, "with_solvent", None) is not None:
        found = replace(found, constant=found.constant + _solvent_shift(cas))
    elif getattr(cas._scf, "with_solvent", None) is not None:
        warn(
            "The mean field has a solvent, but the active-space object has none, so the "
            "Hamiltonian is that of the vacuum, as in PySCF. To keep the solvent, attach it to "
            "the CASCI or CASSCF object too, as in pyscf.solvent.PCM(cas), and run that."
        )
    _compare_with_solution(cas, found)
    return with_origin(found, cas, orbitals, n_core)


def _with_one_set_of_integrals(mean_field: Any) -> Any:
    """A copy that may be asked for energies, whose Coulomb and exchange terms belong together."""
    source = mean_field.copy().set(scf_summary={})
    if getattr(source, "with_solvent", None) is not None:
        source.with_solvent = copy.copy(source.with_solvent)
    fitting = getattr(source, "with_df", None)
    if fitting and (getattr(source, "only_dfj", False) or not hasattr(fitting, "ao2mo")):
        warn(
            "The mean field approximates its Coulomb and exchange terms in different ways, which "
            "no Hamiltonian does. Exact integrals are used in its orbitals."
        )
        return source.undo_sgx() if hasattr(source, "undo_sgx") else source.undo_df()
    return source


def _reaction_field(solvent: Any, density: Array) -> tuple[Array, float]:
    """The potential V, and the constant E − tr V D that makes its energy E at this density."""
    warn(_FROZEN_SOLVENT)
    energy, potential = (solvent.e, solvent.v) if solvent.frozen else solvent.kernel(density)
    if getattr(solvent, "method", "").upper() == "SMD":
        energy += np.ravel(solvent.get_cds())[0]  # Cavity, dispersion and the solvent's structure.
    return potential, float(energy - np.einsum("pq,qp->", potential, density).real)


def _solvent_shift(cas: Any) -> float:
    """E − tr V D. The potential V is in the object's own one-electron integrals already."""
    solvent = cas.with_solvent
    if cas.ci is None or solvent.v is None:
        raise FermiscopeError("The solvent's field depends on the state. Call run() first.")
    warn(_FROZEN_SOLVENT)
    is_several = isinstance(cas.ci, list | tuple) and not hasattr(cas, "weights")
    density = cas.make_rdm1(ci=cas.ci[solvent.state_id] if is_several else cas.ci)
    return float(solvent.e - np.einsum("pq,qp->", solvent.v, density))


def _compare_with_solution(cas: Any, found: MolecularHamiltonian) -> None:
    """The energy of the object's own CI vector must be the one that it reports."""
    fci = require("pyscf.fci", purpose="A molecule")
    vector = cas.ci[0] if isinstance(cas.ci, list | tuple) else cas.ci
    shape = tuple(fci.cistring.num_strings(cas.ncas, n) for n in cas.nelecas)
    is_full_vector = type(vector) in (np.ndarray, fci.direct_spin1.FCIvector)
    if not (is_full_vector and vector.shape == shape and found.is_real and cas.e_tot is not None):
        return
    # MC-PDFT keeps the Hamiltonian's energy in e_mcscf, and a state average in e_states.
    names = ("e_mcscf", "e_states", "e_tot")
    theirs = np.ravel(next(getattr(cas, name) for name in names if hasattr(cas, name)))[0]
    solver = fci.direct_spin1 if found.is_restricted else fci.direct_uhf
    ours = found.constant + solver.energy(
        found.one_body, found.two_body, np.asarray(vector), cas.ncas, cas.nelecas
    )
    if abs(ours - theirs) > 1e-6 + 1e-10 * abs(theirs):
        warn(
            f"The {type(cas).__name__} object reports the energy {theirs:.8f}, but its integrals "
            f"give its CI vector {ours:.8f}. If its orbitals were changed, run it again. Otherwise "
            "its solver adds a term, which this Hamiltonian does not have."
        )


def _require_orthonormal(orbitals: Array, overlap: Array) -> None:
    products = orbitals.conj().swapaxes(-1, -2) @ overlap @ orbitals
    if (defect := np.abs(products - np.eye(orbitals.shape[-1])).max()) > 1e-5:
        raise FermiscopeError(
            f"The orbitals are not orthonormal: an overlap is off by {defect:.3g}. They may belong "
            "to another geometry or basis. Run the calculation again, or orthonormalize mo_coeff."
        )


def _transformed(mean_field: Any, left: Array, right: Array) -> Array:
    """(pq|rs), with p and q from the orbitals `left`, and r and s from `right`."""
    ao2mo = require("pyscf.ao2mo", purpose="A molecule")
    fitting = getattr(mean_field, "with_df", None)
    # A model Hamiltonian has its integrals in _eri alone.
    source = mean_field.mol if mean_field._eri is None else mean_field._eri
    if np.iscomplexobj(left) or np.iscomplexobj(right):
        if fitting:
            source = fitting.get_eri()
        packed = source.intor("int2e", aosym="s8") if source is mean_field.mol else source
        factors = (left.conj(), left, right.conj(), right)
        tensor = ao2mo.restore(1, packed, len(left))
        return np.einsum("abcd,ap,bq,cr,ds->pqrs", tensor, *factors, optimize=True)
    transform = fitting.ao2mo if fitting else partial(ao2mo.general, source)
    return np.reshape(transform((left, left, right, right), compact=False), (left.shape[1],) * 4)
