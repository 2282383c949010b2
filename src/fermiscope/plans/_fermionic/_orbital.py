"""Shadows from U(n): uniformly random rotations of the orbitals (Low, arXiv:2208.08964)."""

from __future__ import annotations

from fermiscope._support.checks import whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import MAX_MODES
from fermiscope._support.streams import resolve_seed
from fermiscope.operators._sector import Sector, checked_sector
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._fermionic._matchgate import twirl_blocks
from fermiscope.plans._fermionic._random_rotations import rotation_plan


def orbital(
    n_modes: int,
    *,
    shots: int,
    sector: Sector | None = None,
    settings: int | None = None,
    spin_adapted: bool | None = None,
    seed: int | None = None,
) -> Plan:
    """Shadows from random orbital rotations, for RDMs of a few particles in many modes.

    The variance grows with the number of particles, not of modes. The estimator is Low's
    (arXiv:2208.08964): averaging over rotations shrinks the traceless j-body part of an operator by
    1 / C(n+1, j), which it undoes. The circuits conserve the particle number. They do not even out
    unequal misreads of 0 and 1, so symmetry adjustment does not apply.

    Args:
        n_modes: the number of modes (spin orbitals or qubits).
        shots: the total number of shots.
        sector: the particle numbers of the state. It is required.
        settings: the number of circuits. More is better, and the default is as in `haar`.
        spin_adapted: mix the modes of each spin only among themselves. This is the default when the
            sector fixes both spins.
        seed: makes the random settings repeatable.

    Returns:
        The plan, for `fs.run` or `fs.simulate`.

    Raises:
        FermiscopeError: if there is no sector.
    """
    n_modes = whole_number("n_modes", n_modes, least=1, most=MAX_MODES)
    if (sector := checked_sector(sector, n_modes)) is None:
        raise FermiscopeError(
            "Orbital rotations see only what keeps the number of particles, so the method orbital "
            "needs a sector. Give the electrons, or use the method haar."
        )
    return rotation_plan(
        "orbital",
        n_modes,
        twirl_blocks(n_modes, sector, spin_adapted=spin_adapted, ancilla=False),
        orbital=True,
        shots=shots,
        settings=settings,
        sector=sector,
        seed=resolve_seed(seed),
    )
