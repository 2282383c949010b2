"""Local Pauli shadows: each qubit is read in a random basis."""

from __future__ import annotations

import numpy as np

from fermiscope._support.checks import Array, whole_number
from fermiscope._support.limits import MAX_MODES, require_memory
from fermiscope._support.streams import generator, resolve_seed
from fermiscope.operators._encodings import JORDAN_WIGNER
from fermiscope.operators._sector import Sector
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shares import checked_settings, checked_shots, equal_shares
from fermiscope.plans._kinds._pauli_bases import PauliBases

_FEWEST_SETTINGS, _MOST_SETTINGS = 2000, 100_000
"""The range of the default."""


def pauli(
    n_modes: int,
    *,
    shots: int,
    sector: Sector | None = None,
    settings: int | None = None,
    encoding: str = JORDAN_WIGNER,
    seed: int | None = None,
) -> Plan:
    """Pauli shadows: each qubit is read in a random basis, X, Y or Z, with no two-qubit gate.

    A Pauli word on k qubits is measured in a share 3^−k of the settings. That suits local
    observables of spins, purity and entropy. Fermionic terms are long words, and cost far more.
    Readout noise is not removed: for that, use `symmetrized_pauli`.

    Args:
        n_modes: the number of modes (spin orbitals or qubits).
        shots: the total number of shots.
        sector: the particle numbers of the state, if they are known.
        settings: the number of circuits. By default one for each shot, up to 100,000.
        encoding: how your circuit holds the modes: "jordan-wigner", "bravyi-kitaev" or "parity".
            Leave it out for a state and observables that are given on qubits.
        seed: makes the random settings repeatable.

    Returns:
        The plan, for `fs.run` or `fs.simulate`.

    Example:
        >>> import fermiscope as fs
        >>> len(fs.plans.pauli(3, shots=200, seed=1).shots_per_setting)
        200
    """
    n_modes = whole_number("n_modes", n_modes, least=1, most=MAX_MODES)
    shots, seed = checked_shots(shots), resolve_seed(seed)
    n_settings = count_settings(settings, shots, n_modes)
    bases = generator(seed, "settings").integers(3, size=(n_settings, n_modes), dtype=np.uint8)
    return Plan(
        "pauli",
        n_modes,
        PauliBases(bases, encoding=np.array(encoding)),
        equal_shares(shots, n_settings),
        sector=sector,
        seed=seed,
        random=True,
    )


def count_settings(settings: int | None, shots: int, n_qubits: int) -> int:
    """`settings`, checked. On few qubits the default shows every word about 30 times."""
    if settings is None:
        settings = min(shots, _MOST_SETTINGS, max(_FEWEST_SETTINGS, 30 * 3**n_qubits))
    n_settings = checked_settings(settings, shots)
    require_memory(
        n_settings * (8 * n_qubits + 32),
        f"A plan of {n_settings:,} settings",
        "Use fewer settings, with more shots each.",
    )
    return n_settings


def shuffled_readout(
    rng: np.random.Generator, n_settings: int, n_qubits: int
) -> tuple[Array, Array, Array]:
    """Uniform (bases, flips, order)."""
    shape = n_settings, n_qubits
    order = np.tile(np.arange(n_qubits, dtype=np.uint16), (n_settings, 1))
    rng.permuted(order, axis=1, out=order)
    return (
        rng.integers(3, size=shape, dtype=np.uint8),
        rng.integers(2, size=shape, dtype=bool),
        order,
    )
