"""Lattice models."""

import math
from collections.abc import Sequence

import numpy as np

from fermiscope._support.checks import whole_number
from fermiscope._support.limits import require_memory
from fermiscope.operators._molecular import MolecularHamiltonian
from fermiscope.operators._sector import Sector


def hubbard(
    sites: int | Sequence[int],
    *,
    hopping: float = 1.0,
    interaction: float = 4.0,
    periodic: bool = False,
    sector: Sector | None = None,
) -> MolecularHamiltonian:
    """H = −hopping Σ_⟨ij⟩,σ (a†iσ ajσ + h.c.) + interaction Σ_i n_i↑ n_i↓.

    `sites` is the length of a chain or the sides of a grid, which is numbered row by row. The
    sector is half filling unless it is given. A periodic side of two sites has one bond, not two.
    """
    shape = [whole_number("sites", side, least=1) for side in np.atleast_1d(sites).tolist()]
    n_sites = math.prod(shape)
    require_memory(40 * n_sites**4, f"A Hubbard model of {n_sites:,} sites", "Use fewer sites.")
    one_body, two_body = np.zeros((n_sites,) * 2), np.zeros((n_sites,) * 4)
    for left, right in lattice_bonds(shape, periodic=periodic):
        one_body[left, right] = one_body[right, left] = -hopping
    two_body[(np.arange(n_sites),) * 4] = interaction
    sector = sector or Sector(up=(n_sites + 1) // 2, down=n_sites // 2)
    return MolecularHamiltonian(one_body, two_body, sector=sector)


def lattice_bonds(shape: Sequence[int], *, periodic: bool) -> list[tuple[int, int]]:
    """The nearest neighbours of a grid, each pair once."""
    grid = np.arange(math.prod(shape)).reshape(shape)
    bonds: list[tuple[int, int]] = []
    for axis, side in enumerate(shape):
        starts = np.arange(side if periodic and side > 2 else side - 1)
        left, right = grid.take(starts, axis), grid.take((starts + 1) % side, axis)
        bonds += zip(left.ravel().tolist(), right.ravel().tolist(), strict=True)
    return bonds
