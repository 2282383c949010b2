"""Multiconfiguration pair-density functional theory (Li Manni et al., JCTC 10, 3669, 2014)."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

import numpy as np

from fermiscope._estimate.statistics._compose import concatenate, from_jacobian
from fermiscope._support.checks import Array, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope.chemistry._active_space import (
    active_hamiltonian,
    matched,
    require_plain_integrals,
    spaces,
)
from fermiscope.chemistry._nonlinear import draws, unbiased
from fermiscope.chemistry._rdms import spin_free_rdm

if TYPE_CHECKING:
    from fermiscope._estimate._result import Result
    from fermiscope._estimate.statistics._uncertain import Estimate


def pdft_energy(
    result: Result, cas: Any, functional: str = "tPBE", *, grid_level: int = 3
) -> Estimate:
    """The total MC-PDFT energy, which adds dynamic correlation to the active space, in hartree.

    E = V_nn + Σ h γ + ½ Σ (pq|rs) γ_pq γ_rs + E_ot[ρ, Π], where E_ot is a functional of the density
    ρ and the on-top pair density Π. The bias that noise gains in the functional is estimated
    and removed.

    Args:
        result: a measurement of the active space, by a plan that gives the spin-summed 2-RDM.
            The method tailored does.
        cas: the PySCF CASCI or CASSCF object, or a Hamiltonian that has an `origin`. Only its
            molecule and orbitals are read.
        functional: an on-top functional by PySCF's name, such as "tPBE", "ftBLYP" or "tPBE0".
        grid_level: PySCF's level of the integration grid, from 0 to 9.

    Returns:
        The energy, which PySCF calls `e_tot`.

    Raises:
        FermiscopeError: if `result` has other modes or electrons than `cas`, its shots do not
            determine the 2-RDM, the functional is unknown, or PySCF lacks MC-PDFT.
    """
    cas = matched(result, cas)
    require_plain_integrals(cas, "MC-PDFT", allowed=("density fitting",))
    energy = OnTopEnergy(cas, functional, whole_number("grid_level", grid_level, most=9))
    rdms = concatenate(spin_free_rdm(result, k, "MC-PDFT").reshape(-1) for k in (1, 2))
    slopes, noise = energy.gradient(rdms.value), draws(rdms)
    ends = np.array([(energy(rdms.value + move), energy(rdms.value - move)) for move in noise])
    # Where one spin's density vanishes, the tangent is far steeper than an error bar's chord.
    if tangents := np.linalg.norm(noise @ slopes):
        slopes *= np.linalg.norm(ends[:, 0] - ends[:, 1]) / (2 * tangents)
    return unbiased(from_jacobian(energy(rdms.value), (slopes, rdms)), ends, rdms)


class OnTopEnergy:
    """The energy as a function of the spin-summed 1- and 2-RDM, flattened and joined."""

    def __init__(self, cas: Any, functional: str, grid_level: int) -> None:
        try:
            mcpdft = importlib.import_module("pyscf.mcpdft")
        except ImportError as error:
            raise FermiscopeError(
                f"MC-PDFT needs pyscf.mcpdft, which could not be imported ({error}). It is part of "
                'PySCF from version 2.10 on. Install that with: pip install "pyscf>=2.10"'
            ) from error
        try:
            pdft = mcpdft.CASCI(cas._scf, functional, cas.ncas, cas.nelecas, ncore=cas.ncore)
            omega, _, shares = pdft.otfnal._numint.rsh_and_hybrid_coeff(pdft.otfnal.otxc)
        except (KeyError, ValueError, NotImplementedError, AttributeError, AssertionError) as error:
            raise FermiscopeError(
                f"PySCF has no on-top functional {functional!r} ({error}). A name is t or ft and "
                'then a density functional, such as "tPBE" or "ftBLYP".'
            ) from error
        if omega or abs(shares[0] - shares[1]) > 1e-10:
            raise FermiscopeError(
                f"The functional {functional!r} is range-separated, or mixes in unequal shares of "
                'exchange and correlation. Use a hybrid such as "tPBE0".'
            )
        pdft.mo_coeff, pdft.grids.level, pdft.verbose = cas.mo_coeff, grid_level, 0
        self._cas, self._pdft, self._share = cas, pdft, shares[0]

    def __call__(self, rdms: Array) -> Array:
        given = self._arguments(rdms)
        return np.array(self._pdft.energy_mcwfn(**given) + self._pdft.energy_dft(**given))

    def gradient(self, rdms: Array) -> Array:
        """From PySCF's effective potentials. A hybrid adds its share of the Hamiltonian."""
        cas, active = self._cas, spaces(self._cas)[1]
        local, pair = self._pdft.get_pdft_veff(
            **self._arguments(rdms), incl_coul=True, paaa_only=True, drop_mcwfn=True
        )
        local = local + (1 - self._share) * cas.get_hcore()
        one = (cas.mo_coeff.T @ local @ cas.mo_coeff + pair.vhf_c)[active, active]
        two = pair.papa[active, :, active]
        if self._share:
            exact = active_hamiltonian(cas)
            one, two = one + self._share * exact.one_body, two + self._share * exact.two_body
        return np.concatenate([one.ravel(), two.ravel() / 2])

    def _arguments(self, rdms: Array) -> dict[str, Array]:
        # ρ and Π do not depend on how the 1-RDM is shared between the spins.
        m = self._cas.ncas
        one, two = rdms[: m * m].reshape(m, m), rdms[m * m :].reshape(m, m, m, m)
        return {"casdm1s": np.array([one, one]) / 2, "casdm2": two}
