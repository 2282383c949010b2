"""What the ensembles of uniformly random rotations share."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fermiscope._support.limits import require_memory
from fermiscope._support.streams import generator
from fermiscope.gaussian._matrices import haar_matrices
from fermiscope.operators._sector import Sector
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shares import checked_settings, checked_shots, equal_shares
from fermiscope.plans._fermionic._matchgate import Blocks, default_settings
from fermiscope.plans._kinds._rotations import Rotations

_DEFAULT_ENTRIES = 2**25
"""By default the matrices of a plan hold at most this many numbers."""
_SHOTS_A_SETTING = 500
"""By default at most, as far as those allow. Further shots of one setting gain almost nothing."""


def rotation_plan(
    method: str,
    n_modes: int,
    blocks: Blocks,
    *,
    orbital: bool,
    shots: int,
    settings: int | None,
    sector: Sector | None,
    seed: int,
    calibration_shots: int = 0,
) -> Plan:
    """Draws from U(m), or from O(2m), on each block of m modes."""
    shots = checked_shots(shots)
    if settings is None:
        fitting = max(64, _DEFAULT_ENTRIES // (2 * sum(map(len, blocks))) ** 2)
        settings = min(shots, max(default_settings(blocks), shots // _SHOTS_A_SETTING), fitting)

    def draw(purpose: str, total: int, count: int) -> Plan:
        rotations = _drawn(blocks, count, generator(seed, purpose), orbital)
        shares = equal_shares(total, count)
        # Rotations of orbitals never exchange 0 and 1, so unequal misreads are not evened out.
        traits = {"random": True, "twirled": not orbital, "blocks": blocks, "seed": seed}
        return Plan(method, n_modes, rotations, shares, **traits)  # type: ignore[arg-type]

    n_settings, calibration = checked_settings(settings, shots), None
    if calibration_shots:
        extra = checked_shots(calibration_shots, "calibration_shots")
        calibration = draw("calibration", extra, min(extra, n_settings))
    return replace(draw("settings", shots, n_settings), sector=sector, calibration=calibration)


def _drawn(blocks: Blocks, count: int, rng: np.random.Generator, orbital: bool) -> Rotations:
    """The blocks are read one after another."""
    width, dtype = (1, complex) if orbital else (2, float)
    size, first = width * sum(map(len, blocks)), 0
    require_memory(
        5 * count * size**2 * np.dtype(dtype).itemsize,
        f"A plan of {count:,} rotations",
        "Use fewer settings, or the method matchgate.",
    )
    matrices = np.zeros((count, size, size), dtype)
    for block in blocks:
        columns = (width * np.array(block)[:, None] + np.arange(width)).ravel()
        rows = slice(first, first := first + len(columns))
        matrices[:, rows, columns] = haar_matrices(rng, count, len(columns), real=not orbital)
    return Rotations(orbital=matrices) if orbital else Rotations(majorana=matrices)
