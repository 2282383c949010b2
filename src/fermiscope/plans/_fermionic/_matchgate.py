"""Matchgate shadows: uniformly random signed permutations of the Majoranas."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from fermiscope._support.checks import require_switches, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import MAX_MODES
from fermiscope._support.streams import resolve_seed, stream_key
from fermiscope.operators._sector import Sector, checked_sector
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shares import checked_settings, checked_shots, equal_shares
from fermiscope.plans._kinds._permutations import random_permutations

Blocks = tuple[tuple[int, ...], ...]

_SIGHTINGS = 30
"""By default there are settings enough to see each two-body term in this many."""
_LEAST_SETTINGS = 2000


def matchgate(
    n_modes: int,
    *,
    shots: int,
    sector: Sector | None = None,
    settings: int | None = None,
    spin_adapted: bool | None = None,
    ancilla: bool | None = None,
    calibration_shots: int = 0,
    short: bool = False,
    seed: int | None = None,
) -> Plan:
    """Matchgate shadows: random circuits that give all RDMs and parity-conserving observables.

    Each setting pairs up the 2n Majorana operators at random, with random signs, and reads each
    pair on one qubit. A product of 2k of them is measured in a share C(n,k) / C(2n,2k) of the
    settings. The circuits are Clifford circuits on a line of qubits.

    Args:
        n_modes: the number of modes (spin orbitals or qubits).
        shots: the total number of shots.
        sector: the particle numbers of the state. With them, `fs.estimate` removes readout noise
            without calibration runs.
        settings: the number of circuits. By default about 30 of them measure each two-body term.
        spin_adapted: mix the modes of each spin only among themselves. This is the default when the
            sector fixes both spins.
        ancilla: add an empty mode to each set of modes that is mixed. By default only near half
            filling, where the particle number says too little about the noise.
        calibration_shots: further shots with no preparation, for `mitigation="calibration"`.
        short: use circuits with about half the gates, to be run elsewhere. They do not average the
            noise over qubits, so only a device's calibration can mitigate them. `fs.run` shortens
            circuits by itself where that is safe.
        seed: makes the random settings repeatable.

    Returns:
        The plan, for `fs.run` or `fs.simulate`.

    Raises:
        FermiscopeError: if `spin_adapted` is set and the sector does not fix each spin.

    Example:
        >>> import fermiscope as fs
        >>> plan = fs.plans.matchgate(4, shots=1000, settings=50, seed=1)
        >>> plan.shots_per_setting[:3].tolist()
        [20, 20, 20]
    """
    n_modes = whole_number("n_modes", n_modes, least=1, most=MAX_MODES)
    shots, sector, seed = checked_shots(shots), checked_sector(sector, n_modes), resolve_seed(seed)
    require_switches(short=short)
    blocks = twirl_blocks(n_modes, sector, spin_adapted=spin_adapted, ancilla=ancilla)
    if settings is None:
        settings = min(shots, default_settings(blocks))

    def draw(purpose: str, shots: int, n_settings: int, **more: Plan | Sector | None) -> Plan:
        drawn = random_permutations(blocks, n_settings, stream_key(seed, purpose))
        return Plan(
            "matchgate",
            n_modes,
            drawn.shortened(np.arange(n_settings))[0] if short else drawn,
            equal_shares(shots, n_settings),
            seed=seed,
            random=True,
            twirled=not short,
            blocks=blocks,
            details={"short": True} if short else {},
            **more,  # type: ignore[arg-type]
        )

    n_settings, calibration = checked_settings(settings, shots), None
    if calibration_shots:
        extra = checked_shots(calibration_shots, "calibration_shots")
        calibration = draw("calibration", extra, min(extra, n_settings))
    return draw("settings", shots, n_settings, sector=sector, calibration=calibration)


def twirl_blocks(
    n_modes: int, sector: Sector | None, *, spin_adapted: bool | None, ancilla: bool | None
) -> Blocks:
    """The sets of modes to mix, each followed by its ancilla if it has one."""
    require_switches(spin_adapted=spin_adapted, ancilla=ancilla)
    has_spin = sector is not None and sector.has_spin
    if spin_adapted and not has_spin:
        raise FermiscopeError(
            "A spin-adapted plan needs the electrons of each spin. Give Sector(up=..., down=...)."
        )
    conserved = sector._conserved(n_modes) if sector else []
    whole = not has_spin or spin_adapted not in (None, True)
    blocks, next_ancilla = [], n_modes
    for modes in [range(n_modes)] if whole else [modes for modes, _ in conserved]:
        # The signal Σ Z is m − 2η for η particles in m modes, and its noise grows as √m.
        signals = [(len(part) - 2 * count) ** 2 / len(part) for part, count in conserved
                   if part[0] in modes]  # fmt: skip
        is_weak = bool(signals) and sum(signals) < 1 / 4
        added = (next_ancilla,) if (is_weak if ancilla is None else ancilla) else ()
        blocks.append((*modes, *added))
        next_ancilla += len(added)
    return tuple(blocks)


def share_seen(blocks: Blocks, pairs: Sequence[int]) -> float:
    """The share of random settings that show a monomial with 2 pairs[b] Majoranas in block b."""
    return math.prod(
        math.comb(len(block), k) / math.comb(2 * len(block), 2 * k)
        for block, k in zip(blocks, pairs, strict=True)
    )


def default_settings(blocks: Blocks) -> int:
    pairs = [1, 1] if len(blocks) == 2 else [min(2, len(blocks[0]))]
    return max(_LEAST_SETTINGS, math.ceil(_SIGHTINGS / share_seen(blocks, pairs)))
