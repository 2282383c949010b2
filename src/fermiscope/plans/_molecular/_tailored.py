"""Rotations, shares and weights, optimized together for the energy of one Hamiltonian."""

from __future__ import annotations

import math
import numbers
from dataclasses import replace

import numpy as np

from fermiscope._support.checks import Array, one_of, whole_number
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.limits import require_memory
from fermiscope._support.streams import generator, resolve_seed
from fermiscope.noise._channels import Noise, as_noise
from fermiscope.operators._molecular import MolecularHamiltonian
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shares import checked_shots, least_shots, weighted_shares
from fermiscope.plans._core._shots import Shots
from fermiscope.plans._molecular._basis_rotation import (
    CALIBRATION_SHARE,
    LEAST_HEDGE,
    best_counts,
    determinant_variances,
    fragment_plan,
    readout_hedge,
    with_integrals,
)
from fermiscope.plans._molecular._fragments import Fragments, double_factorization, on_all_modes
from fermiscope.plans._molecular._proxy import (
    NAMES,
    Proxy,
    mean_field_rdm,
    product_forms,
    proxy_obstacle,
    spin_counts,
)
from fermiscope.plans._molecular.design._search import Search, starting_rotations
from fermiscope.plans._molecular.design._state import earlier_outcomes, state_proxy
from fermiscope.plans._molecular.design._weights import Constraints
from fermiscope.plans._readout import CALIBRATION_SETTINGS, split_shots

_SETTINGS = 100
_SHOTS_A_SETTING = 50
_RESOLVED_UP_TO = 20
"""Modes. Features for each spin save about 5 %, and cost four times as much to solve for."""

Candidate = tuple[Fragments, Array, Array]
"""With the shots and the predicted variance of each fragment."""


def tailored(
    hamiltonian: object,
    *,
    shots: int,
    settings: int | None = None,
    proxy: object = "auto",
    hedge: float = 0.0,
    noise: Noise | str | None = None,
    calibration_shots: int | None = None,
    seed: int | None = 0,
) -> Plan:
    """The energy in the fewest shots. It is unbiased for every state of the Hamiltonian's sector.

    Past 28 modes, and for unrestricted or complex orbitals, it warns and uses a cheaper design.

    Args:
        shots: the total.
        settings: the most circuits, calibration included. By default 100, or what the cheaper
            design needs.
        proxy: the state to design for: "cisd", "hartree-fock", a state, or the Shots of an earlier
            tailored or basis-rotation plan, whose rotations are then kept. "auto" is CISD, or where
            that fails, as on stretched bonds and degenerate levels, full CI of up to 70,000
            determinants.
        hedge: the share of the prepared state that is expected to be mixed within the sector, as
            by noisy gates. What the proxy is thought to miss is added to it.
        noise: the misreads that the device is expected to have. The design hedges for them too,
            and some of `shots` calibrate the readout.
        calibration_shots: further shots for that, in place of a part of `shots`.
    """
    molecule, channel = with_integrals(hamiltonian, "tailored"), as_noise(noise)
    if molecule.sector is None:
        raise FermiscopeError(
            "The method tailored needs the numbers of electrons. Give a sector (--electrons)."
        )
    if not isinstance(hedge, numbers.Real) or not 0 <= float(hedge) <= 1:
        raise FermiscopeError(f"hedge must lie between 0 and 1, but it is {hedge!r}.")
    if isinstance(proxy, str):
        one_of("proxy", proxy, NAMES)
    seed = resolve_seed(seed)
    shots, extra = split_shots(checked_shots(shots), calibration_shots, channel, CALIBRATION_SHARE)
    reserved = CALIBRATION_SETTINGS if extra else 0
    cap = None if settings is None else whole_number("settings", settings, least=1) - reserved
    # Error bars allow for a few outcomes not yet seen, so a small experiment hedges more.
    hedge = hedge + readout_hedge(channel, molecule.n_modes) + LEAST_HEDGE + 4 / max(shots, 4)

    rdm = mean_field_rdm(molecule)
    # A single electron has nothing to interact with.
    is_alone = (molecule.sector.particles or 0) < 2
    acting = replace(molecule, two_body=0 * molecule.two_body) if is_alone else molecule
    centred, optimized = double_factorization(acting, rdm), None
    factorized = centred, double_factorization(acting)
    if obstacle := proxy_obstacle(molecule):
        warn(
            f"The rotations for this Hamiltonian are not optimized, since {obstacle}. The plan "
            "uses its double factorization, centred on the mean field, and needs more shots."
        )
        variances = [determinant_variances(parts, rdm, hedge) for parts in factorized]
        name = "hartree-fock"
    else:
        state = state_proxy(molecule, proxy)
        hedge, name = min(1.0, hedge + state.doubt), state.name
        variances = [state.fragment_variances(parts, hedge) for parts in factorized]
        if not is_alone and molecule.n_modes > 2:
            most = _SETTINGS - reserved if cap is None else cap
            optimized = _optimized(molecule, centred, proxy, state, hedge, shots, most, seed)
    candidates = [optimized] if optimized else []
    for parts, each in zip(factorized, variances, strict=True):
        if (cap is None or len(each) <= cap) and (not candidates or 2 * len(each) <= shots):
            candidates.append((parts, best_counts(shots, each), each))
    if not candidates:
        raise FermiscopeError(
            f"No unbiased design was found with settings={settings}. This Hamiltonian is sure to "
            f"have one with {min(map(len, variances)) + reserved}. Allow more settings."
        )
    best = min(candidates, key=lambda found: (found[2] / found[1]).sum())
    return fragment_plan(
        "tailored",
        molecule,
        *best,
        extra,
        seed=seed,
        design="optimized" if best is optimized else "factorized",
        proxy=f"{name} and shots" if isinstance(proxy, Shots) and not obstacle else name,
        hedge=hedge,
        assumes_sector=True,
    )


def _optimized(
    hamiltonian: MolecularHamiltonian,
    factorized: Fragments,
    given: object,
    proxy: Proxy,
    hedge: float,
    shots: int,
    most: int,
    seed: int,
) -> Candidate | None:
    n, m, particles = hamiltonian.n_modes, hamiltonian.n_modes // 2, sum(spin_counts(hamiltonian))
    search = Search(Constraints(hamiltonian, particles, resolved=False), proxy, hedge)
    n_pairs, factors = m * (m + 1) // 2, factorized.rotations[:, :m, :m]
    if isinstance(given, Shots):
        start, seen = earlier_outcomes(given, hamiltonian, proxy)
        search = replace(search, seen=seen)
    else:
        count = min(most, 4 * n_pairs, max(n_pairs + 1, shots // _SHOTS_A_SETTING), shots // 2)
        rng = generator(seed, "rotations")
        start = starting_rotations(factors, max(count, 1), rng)
    if len(start) > most:
        return None
    require_memory(4 * n_pairs**4 + 200 * len(start) * m**4, "This design", "Use fewer orbitals.")
    least = least_shots(shots, len(start))
    design = search.run(start, min(max(least / max(shots, 1), 1e-4), 0.25 / len(start)))
    if design.variance == math.inf:
        return None
    counts = weighted_shares(shots, design.shares, least=least)
    if n <= _RESOLVED_UP_TO:
        finer = replace(search, constraints=Constraints(hamiltonian, particles, resolved=True))
        if (resolved := finer.design(design.rotations, counts / shots)).variance < math.inf:
            search, design = finer, resolved
    forms = product_forms(design.solved.weights @ search.constraints.features.T, m)
    fragments = Fragments(hamiltonian.constant, on_all_modes(design.rotations[:, None], n), forms)
    variances = design.solved.gains * design.shares**2
    return _steadied(fragments, hamiltonian), counts, variances


def _steadied(fragments: Fragments, hamiltonian: MolecularHamiltonian) -> Fragments:
    """The same values inside the sector, continued so that one misread bit moves them least."""
    assert hamiltonian.sector is not None
    n = hamiltonian.n_modes
    blocks, unit = hamiltonian.sector._conserved(n), np.eye(n)
    filling, idle, offsets = np.zeros(n), [], []
    for modes, count in blocks:
        inside, filling[modes] = unit[modes].sum(0), count / len(modes)
        # (N − η) n_p and N − η vanish in the sector.
        for row in unit:
            idle.append((np.outer(inside, row) + np.outer(row, inside)) / 2 - count * np.diag(row))
        idle.append(np.diag(inside))
        offsets += [0] * n + [-count]

    def changes(forms: Array) -> Array:
        """The mean and the scatter of what flipping each bit does, at uniform filling."""
        pairs = 2 * forms * (1 - unit)
        means = forms.diagonal(0, 1, 2) + pairs @ filling
        return np.hstack(
            [means, (pairs * np.sqrt(filling * (1 - filling))).reshape(len(forms), -1)]
        )

    amounts = np.linalg.lstsq(changes(np.array(idle)).T, -changes(fragments.forms).T, 1e-9)[0].T
    forms = fragments.forms + np.tensordot(amounts, idle, 1)
    return Fragments(fragments.constant + (amounts @ offsets).sum(), fragments.rotations, forms)
