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
    """Shadows from uniformly random Gaussian unitaries, for comparison with published work.

    They answer the same questions as `matchgate`, with the same mitigation, but have longer
    circuits and more variance. Every shot says something of every term, so none goes unmeasured.
    The draw of the settings adds variance that further shots of the same settings cannot remove;
    error bars include it. For water in STO-3G, 10⁷ shots in 20,000 settings leave 0.09 Ha, 15 times
    the error of `matchgate`.

    Terms beyond two-body cost a Pfaffian for each term and distinct outcome, so take 3- and 4-RDMs
    of more than about 8 modes from `matchgate`.

    Args:
        n_modes: the number of modes (spin orbitals or qubits).
        shots: the total number of shots.
        sector: the particle numbers of the state. With them, `fs.estimate` removes readout noise
            without calibration runs.
        settings: the number of circuits: use as many as the device allows. By default at least as
            many as `matchgate` has, and one for every 500 shots, up to 270 MB of matrices.
            `make_plan(error=...)` gives each setting 32 shots.
        spin_adapted: mix the modes of each spin only among themselves. This is the default when the
            sector fixes both spins.
        ancilla: add an empty mode to each set of modes that is mixed. By default only near half
            filling, where the particle number says too little about the noise.
        calibration_shots: further shots with no preparation, for `mitigation="calibration"`.
        seed: makes the random settings repeatable.

    Returns:
        The plan, for `fs.run` or `fs.simulate`.

    Raises:
        FermiscopeError: if `spin_adapted` is set and the sector does not fix each spin.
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
