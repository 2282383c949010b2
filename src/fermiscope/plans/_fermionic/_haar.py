"""Shadows from all of O(2n): uniformly random Gaussian unitaries."""

from __future__ import annotations

from fermiscope._support.checks import whole_number
from fermiscope._support.limits import MAX_MODES
from fermiscope._support.streams import resolve_seed
from fermiscope.operators._sector import Sector, checked_sector
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._fermionic._matchgate import twirl_blocks
from fermiscope.plans._fermionic._random_rotations import rotation_plan


def haar(
    n_modes: int,
    *,
    shots: int,
    sector: Sector | None = None,
    settings: int | None = None,
    spin_adapted: bool | None = None,
    ancilla: bool | None = None,
    calibration_shots: int = 0,
    seed: int | None = None,
) -> Plan:
    """Random Gaussian unitaries. The options, the channel and the mitigation are `matchgate`'s.

    Every shot sees every term, so no number of settings is too few. But the variance is that of
    the plain estimator, and much of it comes from the settings: use as many as the device allows.
    """
    n_modes = whole_number("n_modes", n_modes, least=1, most=MAX_MODES)
    sector = checked_sector(sector, n_modes)
    return rotation_plan(
        "haar",
        n_modes,
        twirl_blocks(n_modes, sector, spin_adapted=spin_adapted, ancilla=ancilla),
        orbital=False,
        shots=shots,
        settings=settings,
        sector=sector,
        seed=resolve_seed(seed),
        calibration_shots=calibration_shots,
    )
