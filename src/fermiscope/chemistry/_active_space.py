"""The active space that a question is about, and the check that the shots belong to it."""

from __future__ import annotations

from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.optional import require
from fermiscope.operators import MolecularHamiltonian, Sector

if TYPE_CHECKING:
    from fermiscope._estimate._result import Result
    from fermiscope.operators._origin import Origin

_SAME_INTEGRALS = 1e-4
"""Hartree. Two converged runs of one calculation agree better than this."""


def pyscf(module: str) -> ModuleType:
    return require(f"pyscf.{module}", purpose="fermiscope.chemistry")


def as_cas(value: Any) -> Any:
    """A restricted CASCI or CASSCF object, from one or from a Hamiltonian with an origin."""
    if isinstance(value, MolecularHamiltonian):
        if value.origin is None:
            raise FermiscopeError(
                "This Hamiltonian holds only integrals, and does not know its molecule. Pass the "
                "PySCF CASCI or CASSCF object that it came from."
            )
        origin, value = value.origin, value.origin.to_pyscf()
        # The rebuilt object has been neither solved nor modified, so it must be told.
        value.converged, value._origin = True, origin
    if not isinstance(value, pyscf("mcscf.casci").CASBase):
        raise FermiscopeError(
            f"cas must be a PySCF CASCI or CASSCF object, but it is {type(value).__name__}. From "
            "a mean field, make one with pyscf.mcscf.CASCI(mean_field, orbitals, electrons)."
        )
    if value.mo_coeff is None:
        raise FermiscopeError("cas has no orbitals yet. Run its mean field before making it.")
    if np.ndim(value.mo_coeff) != 2 or np.iscomplexobj(value.mo_coeff) or not value.mol.natm:
        raise FermiscopeError(
            "cas must hold a molecule's atoms, and real orbitals that both spins share. Build it "
            "on an RHF or ROHF calculation of the molecule."
        )
    return value


def require_plain_integrals(cas: Any, what: str, *, allowed: tuple[str, ...] = ()) -> None:
    """Refuse the changes to the Hamiltonian that `what` would leave out without a word."""
    found = list(cas._origin.modifications) if hasattr(cas, "_origin") else []
    for part, name in (("with_df", "density fitting"), ("with_solvent", "a solvent")):
        if name not in allowed and any(getattr(owner, part, None) for owner in (cas, cas._scf)):
            found.append(name)
    if found:
        raise FermiscopeError(
            f"{what} cannot be computed for a Hamiltonian with {' and '.join(found)}. Build cas "
            "without that, or pass the original PySCF object if it has neither density fitting "
            "nor a solvent."
        )


def spaces(cas: Any) -> tuple[slice, slice, slice]:
    """The core, active and virtual columns of `cas.mo_coeff`."""
    end = cas.ncore + cas.ncas
    return slice(0, cas.ncore), slice(cas.ncore, end), slice(end, None)


def sector_of(cas: Any) -> Sector:
    return Sector(up=cas.nelecas[0], down=cas.nelecas[1])


def active_hamiltonian(cas: Any) -> MolecularHamiltonian:
    one, constant = cas.get_h1eff(cas.mo_coeff)
    two = pyscf("ao2mo").restore(1, cas.get_h2eff(cas.mo_coeff), cas.ncas)
    return MolecularHamiltonian(one, two, constant, sector=sector_of(cas))


def spin_free(
    sector: Sector | None, one: Array, two: Array | None = None, constant: float = 0.0
) -> MolecularHamiltonian:
    """The operator constant + Σ one[p,q] E_pq + ½ Σ two[p,q,r,s] e_pqrs, made symmetric."""
    two = np.zeros(one.shape * 2) if two is None else eightfold(two)
    return MolecularHamiltonian((one + one.T) / 2, two, constant, sector=sector)


def eightfold(tensor: Array) -> Array:
    """The mean over the eight index symmetries of real integrals (pq|rs)."""
    for order in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
        tensor = (tensor + tensor.transpose(order)) / 2
    return tensor


def matched(result: Result, cas: Any) -> Any:
    """`as_cas(cas)`, once it is sure that `result` is a measurement in that active space."""
    given, cas = cas, as_cas(cas)
    require_same_space(result, cas.ncas, sector_of(cas), "cas")
    if given is not cas:
        warn_of_other_orbitals(result, given, "cas")
        return cas
    # A Solver moves the orbitals a last time after it has measured, by less than it can resolve.
    is_solved = getattr(cas.fcisolver, "result", None) is result and not cas.natorb
    if not (is_solved or _has_orbitals_of(getattr(_measured(result), "origin", None), cas)):
        warn_of_other_orbitals(result, active_hamiltonian(cas), "cas")
    return cas


def _has_orbitals_of(origin: Origin | None, cas: Any) -> bool:
    """Far cheaper to see than that the integrals agree."""
    return (
        origin is not None
        and not origin.modifications
        and origin.n_core == cas.ncore
        and np.array_equal(origin.orbitals, cas.mo_coeff)
        and np.array_equal(origin.coordinates, cas.mol.atom_coords())
    )


def _measured(result: Result) -> Any:
    """The Hamiltonian that the shots were taken for, or None if that is not on record."""
    plan = result.plan
    records = (
        result._hamiltonian,
        getattr(plan, "_hamiltonian", None),
        getattr(plan.score, "target", None),
    )
    return next((record for record in records if record is not None), None)


def require_same_space(result: Result, orbitals: int, sector: Sector, name: str) -> None:
    from fermiscope._estimate._result import Result

    if not isinstance(result, Result):
        raise FermiscopeError(
            f"Expected the Result of fermiscope.measure or fermiscope.estimate, but received "
            f"{type(result).__name__}. For shots, call fermiscope.estimate on them first."
        )
    remedy = f"Pass the {name} that was measured, or measure this one."
    if result.plan.n_modes != 2 * orbitals:
        raise FermiscopeError(
            f"The result has {result.plan.n_modes} modes, but {name} has {orbitals} active "
            f"orbitals, which are {2 * orbitals} modes. {remedy}"
        )
    theirs = result.plan.sector
    if theirs is not None and any(
        getattr(theirs, count) not in (None, getattr(sector, count))
        for count in ("particles", "up", "down")
    ):
        raise FermiscopeError(
            f"The result is of a state with {theirs}, but {name} has {sector}. {remedy}"
        )
    if theirs is None or theirs.particles is None:
        found = result.expectation(spin_free(None, np.eye(orbitals)))
        if abs(found.value - sector.particles) > 0.5 + 5 * found.stderr:
            raise FermiscopeError(
                f"The shots show {found} electrons, but {name} has {sector.particles}. {remedy}"
            )


def warn_of_other_orbitals(result: Result, hamiltonian: MolecularHamiltonian, name: str) -> None:
    """Compare the integrals with those that the shots were taken for, where that is on record."""
    if (measured := _measured(result)) is None:
        return
    change = measured.to_majorana() - hamiltonian.to_majorana()
    largest = np.abs((change - change.constant).coefficients).max(initial=0)
    if largest > _SAME_INTEGRALS / 4:
        warn(
            f"The orbitals of {name} are not those that were measured: the terms of the two "
            f"Hamiltonians differ by up to {largest:.2g} Ha. Another run of PySCF may flip an "
            "orbital's sign or mix degenerate ones, and that makes this answer wrong. Pass the "
            "object that the measured Hamiltonian came from, or that Hamiltonian itself."
        )
