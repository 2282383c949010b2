"""Basis-rotation grouping: one orbital rotation for each factor of the two-electron integrals."""

from __future__ import annotations

from typing import Any

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.noise._channels import BitFlip, Noise, as_noise
from fermiscope.noise._device import Device
from fermiscope.operators._molecular import MolecularHamiltonian
from fermiscope.operators._operator import as_hamiltonian
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shares import checked_shots, least_shots, weighted_shares
from fermiscope.plans._molecular._fragments import Fragments, double_factorization
from fermiscope.plans._molecular._proxy import Proxy, mean_field_rdm, proxy_obstacle
from fermiscope.plans._molecular.design._state import Hedged
from fermiscope.plans._readout import readout_calibration, split_shots

CALIBRATION_SHARE = 0.12
"""Small, since after post-selection the misreads matter only to second order."""
LEAST_HEDGE = 1e-4
_DOUBT_OF_A_DETERMINANT = 0.003


def basis_rotation(
    hamiltonian: object,
    *,
    shots: int,
    noise: Noise | Device | str | None = None,
    calibration_shots: int | None = None,
    seed: int | None = None,
) -> Plan:
    """The energy from the double factorization, as in Huggins et al. (2021), with the best shares.

    H = Σ h̃[p,q] a†p aq + ½ Σ_l λ_l L_l², where each L_l is a one-body operator. Setting l rotates
    to the orbitals in which L_l is diagonal. The shares of the shots follow the standard deviations
    in a CISD state, or else in a mean-field one. The energy is unbiased for every state.

    Args:
        hamiltonian: with one- and two-electron integrals, which may be unrestricted or complex.
        shots: the total.
        noise: what the device is expected to have. Some of `shots` then calibrate the readout.
        calibration_shots: further shots for that, in place of a part of `shots`.
        seed: is recorded, for `Experiment.simulate`. The design does not depend on it.

    Returns:
        A plan with at most m(m + 1)/2 + 1 settings for m real, restricted orbitals.

    Raises:
        FermiscopeError: if the Hamiltonian is a sum of terms, or a setting would get under 2 shots.
    """
    molecule, channel = with_integrals(hamiltonian, "basis-rotation"), misreads_of(noise)
    sizes = split_shots(checked_shots(shots), calibration_shots, channel, CALIBRATION_SHARE)
    fragments, hedge = double_factorization(molecule), readout_hedge(channel, molecule.n_modes)
    if proxy_obstacle(molecule) is None:
        proxy = Proxy.of(molecule)
        state = Hedged(proxy, min(1, hedge + LEAST_HEDGE + proxy.doubt))
        variances = state.variances(fragments, mean_field_rdm(molecule))
    elif molecule.sector is not None:
        variances = determinant_variances(fragments, mean_field_rdm(molecule), hedge)
    else:
        variances = fragments.mixed_variances()
    counts = best_counts(sizes[0], variances)
    return fragment_plan(
        "basis-rotation", molecule, fragments, counts, variances, sizes[1], seed=seed
    )


def with_integrals(hamiltonian: object, method: str) -> MolecularHamiltonian:
    operator = as_hamiltonian(hamiltonian)
    if not isinstance(operator, MolecularHamiltonian):
        raise FermiscopeError(
            f"The method {method} needs one- and two-electron integrals, but this Hamiltonian is a "
            "sum of terms. Give an FCIDUMP file or a geometry, or use the method commuting."
        )
    return operator


def misreads_of(noise: Noise | Device | str | None) -> Noise | None:
    """The readout errors of a channel, or the mean one of a device."""
    return (
        BitFlip(float(np.asarray(noise.readout).mean()))
        if isinstance(noise, Device)
        else as_noise(noise)
    )


def readout_hedge(noise: Noise | None, n_modes: int) -> float:
    """The mixed share that adds as much variance as the pairs of misreads that keep the sector."""
    return (
        0.0
        if noise is None
        else min(1.0, 1.5 * n_modes * noise._misread_chances(n_modes).mean() ** 2)
    )


def determinant_variances(fragments: Fragments, rdm: Array, hedge: float) -> Array:
    mixed = (hedge + _DOUBT_OF_A_DETERMINANT) * fragments.mixed_variances()
    return fragments.determinant_variances(rdm) + mixed


def best_counts(shots: int, variances: Array) -> Array:
    return weighted_shares(shots, np.sqrt(variances), least=least_shots(shots, len(variances)))


def fragment_plan(
    method: str,
    hamiltonian: MolecularHamiltonian,
    fragments: Fragments,
    counts: Array,
    variances: Array,
    calibration_shots: int,
    *,
    seed: int | None = None,
    **details: Any,
) -> Plan:
    """The detail `variance` is the one that `variances` predict, for a shot on the state."""
    n = hamiltonian.n_modes
    return Plan(
        method,
        n,
        fragments.settings(),
        counts,
        sector=hamiltonian.sector,
        seed=seed,
        score=fragments.score(hamiltonian),
        calibration=readout_calibration(n, n, calibration_shots),
        details={"variance": float((variances / counts).sum() * counts.sum()), **details},
    )
