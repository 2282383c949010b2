"""Hamiltonians from files, whose format is told by their content."""

from __future__ import annotations

from dataclasses import replace

from fermiscope._formats._fcidump import parse_fcidump
from fermiscope._formats._molecules import ActiveSpace
from fermiscope._formats._namelist import has_namelist
from fermiscope._formats._text import PathLike, read_text
from fermiscope._formats._xyz import looks_like_xyz, parse_xyz
from fermiscope.operators import Sector
from fermiscope.operators._operator import Operator


def read_hamiltonian(
    path: PathLike,
    *,
    sector: Sector | None = None,
    basis: str | None = None,
    charge: int | None = None,
    spin: int | None = None,
    active_space: ActiveSpace | None = None,
) -> Operator:
    """The Hamiltonian in an FCIDUMP file or of an XYZ geometry.

    Args:
        sector: The electrons, in place of those that the file gives.
        basis: For a geometry, the name of a basis set, such as "sto-3g".
        charge: For a geometry, the total charge. The default is 0.
        spin: For a geometry, the number of unpaired electrons. The default is the fewest.
        active_space: (electrons, orbitals) to keep. The lowest orbitals are frozen.
    """
    text = read_text(path)
    if not has_namelist(text) and looks_like_xyz(text):
        built = parse_xyz(text, basis=basis, charge=charge, spin=spin, active_space=active_space)
        return replace(built, sector=sector) if sector else built
    if (basis, charge, spin, active_space) != (None,) * 4:
        raise text.error("A basis, charge, spin or active space applies to an XYZ geometry alone.")
    return parse_fcidump(text, sector=sector)
