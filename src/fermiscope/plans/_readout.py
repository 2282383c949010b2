"""What a plan for one Hamiltonian can do about misread bits: calibrate, and post-select."""

from __future__ import annotations

import numpy as np

from fermiscope._support.checks import whole_number
from fermiscope.noise._channels import Noise
from fermiscope.plans._core._details import details_of
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shares import equal_shares
from fermiscope.plans._kinds._permutations import Permutations

CALIBRATION_SETTINGS = 2


def readout_calibration(n_modes: int, n_qubits: int, shots: int) -> Plan | None:
    """Setting 0 reads every qubit as prepared, 0, and setting 1 flips them all first."""
    if not shots:
        return None
    order = np.tile(np.arange(2 * n_qubits), (2, 1))
    signs = np.ones_like(order)
    signs[1, 1::2] = -1
    return Plan("readout", n_modes, Permutations(order, signs), equal_shares(shots, 2))


def split_shots(
    shots: int, calibration_shots: int | None, noise: Noise | None, share: float
) -> tuple[int, int]:
    """(on the state, for calibration). Unless its shots are given, noise takes a share for it."""
    if calibration_shots is not None:
        least = CALIBRATION_SETTINGS if calibration_shots else 0
        return shots, whole_number("calibration_shots", calibration_shots, least=least)
    taken = 0 if noise is None else max(CALIBRATION_SETTINGS, round(share * shots))
    return shots - taken, taken


def kept_counts(plan: Plan) -> list[tuple[range, int]]:
    """The sets of qubits that show a known number of ones in every noiseless shot."""
    if plan.sector is None or plan.n_ancillas:
        return []
    declared = [range(*ends) for ends in details_of(plan).keeps or []]

    def keeps(modes: range) -> bool:
        inside = (
            part for part in declared if modes.start <= part.start and part.stop <= modes.stop
        )
        return sum(map(len, inside)) == len(modes) or plan.settings.keeps(modes)

    whole = [(range(plan.n_modes), plan.sector.particles or 0)]
    for blocks in (plan.sector._conserved(plan.n_modes), whole):
        if all(keeps(modes) for modes, _ in blocks):
            return blocks
    return []
