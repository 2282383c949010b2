"""Subsystem-symmetrized Pauli shadows: random bases after a random permutation of the qubits."""

from __future__ import annotations

from dataclasses import replace

from fermiscope._support.checks import whole_number
from fermiscope._support.limits import MAX_MODES
from fermiscope._support.streams import generator, resolve_seed
from fermiscope.operators._sector import Sector, checked_sector
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shares import checked_shots, equal_shares
from fermiscope.plans._fermionic._matchgate import twirl_blocks
from fermiscope.plans._kinds._pauli_bases import PauliBases
from fermiscope.plans._paulis._pauli import count_settings, shuffled_readout

_SETTINGS = 10_000
"""By default. They show a word on five qubits about 40 times."""


def symmetrized_pauli(
    n_modes: int,
    *,
    shots: int,
    sector: Sector | None = None,
    settings: int | None = None,
    ancilla: bool | None = None,
    calibration_shots: int = 0,
    seed: int | None = None,
) -> Plan:
    """Pauli shadows from which readout noise can be removed.

    Each setting also permutes the qubits, by about n²/4 swaps on a line, and flips bits at random.
    Readout noise then shrinks all Pauli words on k qubits by one factor, which the known
    magnetization m = Σ Z reveals. That takes every product of up to k Z, so it suits short words.

    Args:
        n_modes: the number of modes (spin orbitals or qubits).
        shots: the total number of shots.
        sector: the magnetization or the particle numbers of the state.
        settings: the number of circuits. By default one for each shot, up to 10,000.
        ancilla: permute one more qubit, in |0⟩, with the others. By default only when m is near 0
            or ±√n, where Σ Z or Σ ZZ vanishes and so says nothing of the noise.
        calibration_shots: further shots with no preparation, for `mitigation="calibration"`.
        seed: makes the random settings repeatable.

    Returns:
        The plan, for `fs.run` or `fs.simulate`.
    """
    n_modes = whole_number("n_modes", n_modes, least=1, most=MAX_MODES)
    shots, sector, seed = checked_shots(shots), checked_sector(sector, n_modes), resolve_seed(seed)
    if ancilla is None and sector is not None:
        # The two-body factor rests on Σ Z_i Z_j = m² − n, whose noise grows as n.
        sizes = [
            (len(modes), len(modes) - 2 * count) for modes, count in sector._conserved(n_modes)
        ]
        ancilla = any(abs(m**2 - n) < n / 2 for n, m in sizes) or None
    n_qubits = len(twirl_blocks(n_modes, sector, spin_adapted=False, ancilla=ancilla)[0])
    asked = min(shots, _SETTINGS) if settings is None else settings
    n_settings = count_settings(asked, shots, n_qubits)

    def draw(purpose: str, shots: int) -> Plan:
        size = min(shots, n_settings)
        bases, flips, order = shuffled_readout(generator(seed, purpose), size, n_qubits)
        return Plan(
            "symmetrized-pauli",
            n_modes,
            PauliBases(bases, flips, qubit_order=order),
            equal_shares(shots, size),
            seed=seed,
            random=True,
            twirled=True,
        )

    calibration = None
    if calibration_shots:
        calibration = draw("calibration", checked_shots(calibration_shots, "calibration_shots"))
    return replace(draw("settings", shots), sector=sector, calibration=calibration)
