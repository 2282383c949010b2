"""Lattice models."""

import math
from collections.abc import Sequence

import numpy as np

from fermiscope._support.checks import finite_array, require_switches, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import MAX_MODES, require_memory
from fermiscope.operators._molecular import MolecularHamiltonian
from fermiscope.operators._sector import Sector
from fermiscope.operators._sums import PauliSum


def hubbard(
    sites: int | Sequence[int],
    *,
    hopping: float = 1.0,
    interaction: float = 4.0,
    periodic: bool = False,
    sector: Sector | None = None,
) -> MolecularHamiltonian:
    """H = −hopping Σ_⟨ij⟩,σ (a†iσ ajσ + h.c.) + interaction Σ_i n_i↑ n_i↓.

    Args:
        sites: The length of a chain, or the sides of a grid, which is numbered row by row.
        hopping: t, between nearest neighbours.
        interaction: U, on each site.
        periodic: Whether the edges wrap around. A side of two sites still has one bond.
        sector: The electrons. The default is half filling.

    Returns:
        The Hamiltonian. Site i has the modes i and i + sites, for spin up and down.

    Raises:
        FermiscopeError: If it would not fit in memory: work on it takes 40 sites⁴ bytes.

    Example:
        >>> import fermiscope as fs
        >>> round(fs.ground_energy(fs.hubbard(2)), 6)
        -0.828427
    """
    shape = _shape(sites)
    n_sites = math.prod(shape)
    require_memory(40 * n_sites**4, f"A Hubbard model of {n_sites:,} sites", "Use fewer sites.")
    one_body, two_body = np.zeros((n_sites,) * 2), np.zeros((n_sites,) * 4)
    for left, right in lattice_bonds(shape, periodic=periodic):
        one_body[left, right] = one_body[right, left] = -finite_array("hopping", hopping, float)
    two_body[(np.arange(n_sites),) * 4] = finite_array("interaction", interaction, float)
    sector = sector or Sector(up=(n_sites + 1) // 2, down=n_sites // 2)
    return MolecularHamiltonian._of_symmetric(one_body, two_body, 0.0, sector, False)


def heisenberg(
    sites: int | Sequence[int],
    *,
    couplings: Sequence[float] = (1.0, 1.0, 1.0),
    field: Sequence[float] = (0.0, 0.0, 0.0),
    periodic: bool = False,
    sector: Sector | None = None,
) -> PauliSum:
    """H = Σ_⟨ij⟩ (Jx XiXj + Jy YiYj + Jz ZiZj) + Σ_i (hx Xi + hy Yi + hz Zi).

    Args:
        sites: The length of a chain, or the sides of a grid, which is numbered row by row.
        couplings: (Jx, Jy, Jz), of Pauli matrices and not of spins of one half.
        field: (hx, hy, hz).
        periodic: Whether the edges wrap around. A side of two sites still has one bond.
        sector: Such as Sector(magnetization=0), if the model conserves Σ Z.

    Returns:
        The Hamiltonian, with site i on qubit i.

    Raises:
        FermiscopeError: If a sector is given, and Jx ≠ Jy or the field is not along Z.
    """
    shape = _shape(sites)
    n_sites = whole_number("The number of sites", math.prod(shape), most=MAX_MODES)
    bond, site = finite_array("couplings", couplings, float), finite_array("field", field, float)
    if not bond.shape == site.shape == (3,):
        raise FermiscopeError("couplings and field each take three numbers, for X, Y and Z.")
    if sector is not None and (bond[0] != bond[1] or site[:2].any()):
        raise FermiscopeError(
            "Magnetization is conserved only when Jx = Jy and the field is along Z. Leave the "
            "sector out."
        )
    bonds, terms = lattice_bonds(shape, periodic=periodic), []
    for letter, coupling, strength in zip("XYZ", bond, site, strict=True):
        terms += [(f"{letter}{left} {letter}{right}", coupling) for left, right in bonds]
        terms += [(f"{letter}{qubit}", strength) for qubit in range(n_sites)]
    return PauliSum.from_terms(terms, n_modes=n_sites, sector=sector)


def xxz(
    sites: int | Sequence[int],
    *,
    coupling: float = 1.0,
    anisotropy: float = 1.0,
    field: float = 0.0,
    periodic: bool = False,
    sector: Sector | None = None,
) -> PauliSum:
    """H = coupling Σ_⟨ij⟩ (XiXj + YiYj + anisotropy ZiZj) + field Σ_i Zi.

    Args:
        sites: The length of a chain, or the sides of a grid, which is numbered row by row.
        coupling: J, which is positive for an antiferromagnet.
        anisotropy: Δ, which is 1 for the Heisenberg model.
        field: The field along Z.
        periodic: Whether the edges wrap around. A side of two sites still has one bond.
        sector: The default is the magnetization Σ Z = 0, or 1 on an odd number of sites.

    Returns:
        The Hamiltonian, with site i on qubit i.
    """
    return heisenberg(
        sites,
        couplings=(coupling, coupling, coupling * anisotropy),
        field=(0, 0, field),
        periodic=periodic,
        sector=sector or Sector(magnetization=math.prod(_shape(sites)) % 2),
    )


def ising(
    sites: int | Sequence[int], *, coupling: float = 1.0, field: float = 1.0, periodic: bool = False
) -> PauliSum:
    """The transverse-field Ising model, H = −coupling Σ_⟨ij⟩ ZiZj − field Σ_i Xi.

    Args:
        sites: The length of a chain, or the sides of a grid, which is numbered row by row.
        coupling: J, which is positive for a ferromagnet.
        field: The field along X.
        periodic: Whether the edges wrap around. A side of two sites still has one bond.

    Returns:
        The Hamiltonian, with site i on qubit i.
    """
    return heisenberg(sites, couplings=(0, 0, -coupling), field=(-field, 0, 0), periodic=periodic)


def _shape(sites: int | Sequence[int]) -> list[int]:
    return [whole_number("sites", side, least=1) for side in np.atleast_1d(sites).tolist()]


def lattice_bonds(shape: Sequence[int], *, periodic: bool) -> list[tuple[int, int]]:
    """The nearest neighbours of a grid, each pair once."""
    require_switches(periodic=periodic)
    grid = np.arange(math.prod(shape)).reshape(shape)
    bonds: list[tuple[int, int]] = []
    for axis, side in enumerate(shape):
        starts = np.arange(side if periodic and side > 2 else side - 1)
        left, right = grid.take(starts, axis), grid.take((starts + 1) % side, axis)
        bonds += zip(left.ravel().tolist(), right.ravel().tolist(), strict=True)
    return bonds
