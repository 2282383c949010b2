"""Rotations, shares and weights, optimized together for one Hamiltonian and its observables."""

from __future__ import annotations

import math
import numbers
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._support.checks import Array, one_of, whole_number
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.streams import resolve_seed
from fermiscope.noise._channels import Noise
from fermiscope.noise._device import Device
from fermiscope.operators._molecular import MolecularHamiltonian
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shares import checked_shots
from fermiscope.plans._core._shots import Shots
from fermiscope.plans._molecular._basis_rotation import (
    CALIBRATION_SHARE,
    LEAST_HEDGE,
    best_counts,
    determinant_variances,
    fragment_plan,
    misreads_of,
    readout_hedge,
    with_integrals,
)
from fermiscope.plans._molecular._determinant import Determinant
from fermiscope.plans._molecular._fragments import Fragments, double_factorization, on_all_modes
from fermiscope.plans._molecular._proxy import NAMES, Proxy, mean_field_rdm, spin_counts
from fermiscope.plans._molecular.design._designer import Candidate, Designer
from fermiscope.plans._molecular.design._families import Dense
from fermiscope.plans._molecular.design._state import (
    Hedged,
    design_obstacle,
    earlier_outcomes,
    state_proxy,
)
from fermiscope.plans._molecular.design._targets import weighted_targets
from fermiscope.plans._readout import CALIBRATION_SETTINGS, split_shots

_SETTINGS = 100
_UNDETECTED = 1 / 3
"""The part of the errors of two-qubit gates that keeps the sector."""
_RIVAL_MUST_SAVE = 0.05
"""Of the variance, since a factorization may determine fewer other observables."""


def tailored(
    hamiltonian: object,
    *,
    shots: int,
    settings: int | None = None,
    observables: object = None,
    weights: ArrayLike | None = None,
    proxy: object = "auto",
    hedge: float = 0.0,
    max_depth: int | str | None = None,
    noise: Noise | Device | str | None = None,
    calibration_shots: int | None = None,
    seed: int | None = 0,
) -> Plan:
    """The energy of a molecule in the fewest shots, unbiased for every state of its sector.

    Setting k rotates the orbitals and reads a function Σ_ij z_kij N_i N_j of the spin-summed
    occupations. The rotations, the weights z and the shares of the shots are chosen together for
    the least Var(H) + Σ_o weights[o] Var(observables[o]) in a classical proxy state, on condition
    that the functions add up to H. So a poor proxy costs shots, but never causes a bias. The same
    shots give other real, spin-free observables, and the spin-summed RDMs, wherever the settings
    determine them.

    Past 64 modes, and for unrestricted or complex orbitals, it warns and uses a cheaper design.

    Args:
        hamiltonian: with one- and two-electron integrals, and a sector.
        shots: the total.
        settings: the most circuits, calibration included. By default 100, or past 28 modes about
            one for each pair of orbitals, or what the cheaper design needs.
        observables: real, spin-free one- or two-body operators to design for too, such as
            `fs.chemistry.force_operators(cas)`. "rdm" stands for all the elements of the RDMs.
        weights: of the observables' variances, as one number or one for each. By default they are
            1, as the energy's is.
        proxy: the state to design for: "cisd", "hartree-fock", a state, or the Shots of an earlier
            tailored or basis-rotation plan, whose rotations are then kept. "auto" is CISD, or where
            that fails, as on stretched bonds and degenerate levels, full CI of up to 70,000
            determinants. Past 28 modes it is one determinant: Hartree-Fock, or a GaussianState.
        hedge: the share of the prepared state that is expected to be mixed within the sector, as
            by noisy gates. What the proxy is thought to miss is added to it.
        max_depth: the most layers of two-qubit gates in a circuit, two for each layer of Givens
            rotations. With no cap, m orbitals take 2m. Fewer layers need more shots, and most
            molecules need over m. "auto" chooses the depth that needs the fewest shots on the
            Device in `noise`, once gate errors are mitigated. Leave it out if the preparation ends
            in a rotation of the orbitals, into which any setting merges for free.
        noise: the misreads that are expected, or a `fs.noise.Device`. The design hedges for them
            and for the errors of its own gates, and some of `shots` calibrate the readout.
        calibration_shots: further shots for that, in place of a part of `shots`.
        seed: of the rotations that the search starts from.

    Returns:
        A plan. `plan.details["variance"]` is the energy's squared error times the shots, in Ha²,
        as predicted for the hedged proxy.

    Raises:
        FermiscopeError: if `settings` or `max_depth` is too small for an unbiased design (the
            message says what would do), or an observable is not real and spin-free.

    Example:
        >>> import fermiscope as fs
        >>> plan = fs.plans.tailored(fs.hubbard(3), shots=10_000, max_depth=2)
        >>> max(circuit.two_qubit_depth for circuit in plan.circuits())
        2
    """
    molecule, channel = with_integrals(hamiltonian, "tailored"), misreads_of(noise)
    _check_options(molecule, hedge, proxy, max_depth, noise)
    seed, m = resolve_seed(seed), molecule.n_modes // 2
    shots, extra = split_shots(checked_shots(shots), calibration_shots, channel, CALIBRATION_SHARE)
    reserved = CALIBRATION_SETTINGS if extra else 0
    cap = None if settings is None else whole_number("settings", settings, least=1) - reserved
    depth = None if max_depth in (None, "auto") else whole_number("max_depth", max_depth)
    gate_error = float(np.asarray(noise.pair).mean()) if isinstance(noise, Device) else 0.0
    n_gates = Dense(m).n_gates if depth is None else min(Dense(m).n_gates, depth * (m - 1))
    mixed = float(hedge - (1 - hedge) * math.expm1(-_UNDETECTED * gate_error * n_gates))
    # Error bars allow for a few outcomes not yet seen, so a small experiment hedges more.
    hedge = mixed + readout_hedge(channel, molecule.n_modes) + LEAST_HEDGE + 4 / max(shots, 4)

    obstacle, optimized = design_obstacle(molecule), None
    if obstacle and (observables is not None or max_depth is not None):
        raise FermiscopeError(
            f"observables and max_depth need optimized rotations, which this Hamiltonian cannot "
            f"have since {obstacle}. Leave them out, or use the method lattice or matchgate."
        )
    # A single electron has nothing to interact with.
    is_alone = (molecule.sector.particles or 0) < 2  # type: ignore[union-attr]
    acting = replace(molecule, two_body=0 * molecule.two_body) if is_alone else molecule
    rdm = mean_field_rdm(molecule)
    factorized = [double_factorization(acting, rdm), double_factorization(acting)]
    if obstacle:
        warn(
            f"The rotations for this Hamiltonian are not optimized, since {obstacle}. The plan "
            "uses its double factorization, centred on the mean field, and needs more shots."
        )
        variances = [determinant_variances(parts, rdm, hedge) for parts in factorized]
        name = "hartree-fock"
    else:
        targets = weighted_targets(acting, observables, weights)
        guess = state_proxy(molecule, proxy, rdm)
        state, name = Hedged(guess, min(1.0, hedge + guess.doubt), mixed), guess.name
        hedge, variances = state.hedge, [state.variances(parts, rdm) for parts in factorized]
        if is_alone and len(targets.one) > 1:
            factorized, variances = _with_eigenbases(factorized[0], targets.one)
        elif not is_alone and m > 1:
            usual = _SETTINGS - reserved if isinstance(guess, Proxy) else m * (m + 1) // 2 + 1
            designer = Designer(
                molecule,
                targets.lifted(sum(spin_counts(molecule))),
                state,
                Determinant.from_rdm(rdm, spin_counts(molecule)),
                factorized[0].rotations[:, :m, :m],
                shots,
                usual if cap is None else cap,
                seed,
            )
            if isinstance(proxy, Shots) and isinstance(guess, Proxy):
                name += " and shots"
                family, start, seen = earlier_outcomes(proxy, molecule, guess)
                designer = replace(designer, state=replace(state, seen=seen))
                optimized = designer.optimized(family, start)
            elif depth is not None:
                optimized = designer.optimized(designer.within(depth))
            else:
                optimized = designer.optimized(
                    designer.cheapest(gate_error * (max_depth == "auto"))
                )
            if len(targets.one) > 1 or (
                optimized and optimized.fragments.layers is not None and depth is None
            ):
                factorized, variances = [], []

    candidates = [optimized] if optimized else []
    for parts, each in zip(factorized, variances, strict=True):
        if (cap is None or len(each) <= cap) and (not candidates or 2 * len(each) <= shots):
            candidates.append(Candidate(parts, best_counts(shots, each), each))
    if not candidates:
        enough = min(map(len, variances), default=m * (m + 1) // 2 + 1)
        raise FermiscopeError(
            f"No unbiased design was found with settings={settings} and {shots:,} shots. There is "
            f"one with {enough + reserved} settings and {2 * enough:,} shots. Allow more settings "
            "or shots."
        )
    best = min(
        _shallow(candidates, depth),
        key=lambda found: found.variance * (1 - _RIVAL_MUST_SAVE * (found is optimized)),
    )
    details: dict[str, Any] = {
        "proxy": name,
        "hedge": hedge,
        "mixed": mixed,
        "assumes_sector": True,
    }
    design = "optimized" if best is optimized else "factorized"
    return fragment_plan("tailored", molecule, *best, extra, seed=seed, design=design, **details)


def _check_options(
    molecule: MolecularHamiltonian, hedge: object, proxy: object, max_depth: object, noise: object
) -> None:
    if molecule.sector is None:
        raise FermiscopeError(
            "The method tailored needs the numbers of electrons. Give a sector (--electrons)."
        )
    if not isinstance(hedge, numbers.Real) or not 0 <= float(hedge) <= 1:
        raise FermiscopeError(f"hedge must lie between 0 and 1, but it is {hedge!r}.")
    if isinstance(proxy, str):
        one_of("proxy", proxy, NAMES)
    if isinstance(max_depth, str) and (max_depth != "auto" or not isinstance(noise, Device)):
        raise FermiscopeError(
            f'max_depth must be a whole number, or "auto" with a fs.noise.Device as noise, but it '
            f"is {max_depth!r} with noise={noise!r}."
        )


def _shallow(candidates: list[Candidate], most: int | None) -> list[Candidate]:
    """Those whose circuits, as they will be compiled, are no deeper than this."""
    if most is None:
        return candidates
    depths = [found.fragments.depth() for found in candidates]
    if min(depths) > most:
        raise FermiscopeError(
            f"No unbiased design was found with max_depth={most}. Use max_depth={min(depths)}."
        )
    return [found for found, depth in zip(candidates, depths, strict=True) if depth <= most]


def _with_eigenbases(energy: Fragments, matrices: Array) -> tuple[list[Fragments], list[Array]]:
    """For one electron: after the energy's setting, the eigenvectors of each other operator."""
    (levels, vectors), n = np.linalg.eigh(matrices), energy.forms.shape[1]
    rotations = np.concatenate([energy.rotations, on_all_modes(vectors[1:, None].mT, n)])
    forms = np.concatenate([energy.forms, np.zeros((len(matrices) - 1, n, n))])
    return [Fragments(energy.constant, rotations, forms)], [levels.var(axis=1)]
