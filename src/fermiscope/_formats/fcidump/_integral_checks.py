"""What the integrals of an FCIDUMP file show, and its header does not say."""

from __future__ import annotations

import numpy as np

from fermiscope._formats.fcidump._integral_lines import IntegralLines
from fermiscope._support.checks import Array
from fermiscope._support.errors import warn

_SPLITTING = 0.03
"""Magnetic terms of a relativistic interaction split a pair of levels by less than this share."""


def has_exchange(rows: IntegralLines) -> bool:
    """Whether electrons interact by more than their densities, unlike in many lattice models."""
    i, j, k, _ = rows.indices
    return bool(((i != j) & (k > 0) & (rows.values != 0)).any())


def are_spin_orbitals(two_body: Array) -> bool:
    """Whether each level of any Coulomb potential comes twice, in these orbitals.

    A potential is blind to spin, so it does over spin orbitals and Kramers pairs, however they are
    mixed. Over spatial orbitals, a potential with no symmetry has no equal levels.
    """
    m = len(two_body)
    if m % 2 or m < 4:
        return False
    rng = np.random.default_rng(0)
    for _ in range(4):
        density = rng.normal(size=(m, m))
        potential = two_body.reshape(m * m, m * m) @ (density + density.T).ravel()
        gaps = np.diff(np.linalg.eigvalsh(potential.reshape(m, m)))
        if not gaps[::2].sum() < _SPLITTING * gaps[1::2].sum():
            return False
    return True


def check_ending(rows: IntegralLines, rank: Array, *, has_core: bool) -> None:
    """A file that was cut at the end of a line looks whole, but a molecule's has known parts."""
    if (has_core and rank[-1] == 0) or not has_exchange(rows):
        return
    last = rows.indices.max()
    diagonal = (rank == rank[-1]) & (np.count_nonzero(rows.indices == rows.indices[0], 0) == rank)
    listed = np.unique(rows.indices[0, diagonal])
    if rank[-1] > 1 and len(listed) and len(listed) == listed[-1] < last:
        missing = " ".join(map(str, [last] * rank[-1] + [0] * (4 - rank[-1])))
        raise rows.error(
            f"The file ends before the integral {missing}, so it seems to be cut short. Write it "
            f"again, or if that integral is zero, add the line: 0.0 {missing}",
            -1,
        )
    if not has_core:
        warn(
            f"{rows.text.name}: There is no core energy, so it is taken as 0. Check that the file "
            "is not cut short. To confirm, add the line: 0.0 0 0 0 0"
        )
