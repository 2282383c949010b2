"""Hamiltonians from files, whose format is told by their content."""

from __future__ import annotations

from collections.abc import Mapping

from fermiscope._formats._spin_order import take_modes, their_modes
from fermiscope._formats.fcidump._namelist import has_namelist
from fermiscope._formats.fcidump._reader import parse_fcidump
from fermiscope._formats.hamiltonians._sums import announces_sum, parse_sum
from fermiscope._formats.hdf5 import _openfermion as _hdf5
from fermiscope._formats.molecules._integrals import ActiveSpace
from fermiscope._formats.molecules._xyz import looks_like_xyz, parse_xyz
from fermiscope._formats.text._text import PathLike, Text, decode, read_bytes
from fermiscope._support.checks import whole_number
from fermiscope._support.errors import FermiscopeError, naming
from fermiscope._support.limits import MAX_MODES
from fermiscope.operators import MolecularHamiltonian, Sector
from fermiscope.operators._conservation import in_sector
from fermiscope.operators._operator import Operator, as_hamiltonian
from fermiscope.operators._sector import checked_sector


def read_hamiltonian(
    path: PathLike,
    *,
    sector: Sector | None = None,
    basis: str | None = None,
    charge: int | None = None,
    spin: int | None = None,
    active_space: ActiveSpace | None = None,
    n_modes: int | None = None,
    spin_order: str | None = None,
    bit_order: str | None = None,
) -> Operator:
    """The Hamiltonian in a file, whatever the file is called.

    FCIDUMP, OpenFermion's HDF5 and an XYZ geometry give a MolecularHamiltonian. A sum of terms, as
    text, CSV or JSON, gives a PauliSum or a MajoranaSum.

    Args:
        sector: The electrons, in place of those that the file gives.
        basis: For a geometry, the name of a basis set, such as "sto-3g".
        charge: For a geometry, the total charge. The default is 0.
        spin: For a geometry, the number of unpaired electrons. The default is the fewest.
        active_space: For a geometry, (electrons, orbitals) to keep. The lowest orbitals are frozen.
        n_modes: The number of modes to expect. Terms such as "X0 Z3" may leave the last ones idle.
        spin_order: For a sum of terms, "interleaved" renumbers modes whose spins alternate, so
            that spin up comes first. By default the modes keep their numbers.
        bit_order: For words such as "XIIZ", "qiskit" puts qubit 0 on the right. The default is
            "left".
    """
    checked_sector(sector, 2 * MAX_MODES)
    if n_modes is not None:
        n_modes = whole_number("n_modes", n_modes, least=1, most=MAX_MODES)
    for_geometry = {"basis": basis, "charge": charge, "spin": spin, "active space": active_space}
    for_sums = {"spin order": spin_order, "bit order": bit_order}
    source = _load(path)
    hamiltonian: Operator
    if isinstance(source, bytes) or has_namelist(source):
        _refuse_options(path, "holds integrals", for_geometry, for_sums)
        if isinstance(source, bytes):
            hamiltonian = _hdf5.parse_hdf5(str(path), source, sector=sector)
        else:
            hamiltonian = parse_fcidump(source, has_sector=sector is not None)
    elif not announces_sum(source) and looks_like_xyz(source):
        _refuse_options(path, "is a geometry", for_sums)
        hamiltonian = parse_xyz(
            source, basis=basis, charge=charge, spin=spin, active_space=active_space
        )
    else:
        terms = parse_sum(source)
        _refuse_options(path, "is a sum of terms", for_geometry)
        if spin_order == "interleaved" and terms.kind != "dense":
            terms.width += terms.width % 2
        hamiltonian = terms.build(n_modes=n_modes, bit_order=bit_order)
    with naming(path):
        hamiltonian = as_hamiltonian(hamiltonian, n_modes=n_modes)
        if not isinstance(hamiltonian, MolecularHamiltonian):
            modes = their_modes(hamiltonian.n_modes, spin_order or "blocked")
            hamiltonian = take_modes(hamiltonian, modes)
        return in_sector(hamiltonian, sector)


def _load(path: PathLike) -> bytes | Text:
    data = read_bytes(path)
    return data if data.startswith(_hdf5.SIGNATURE) else decode(str(path), data)


def _refuse_options(path: PathLike, kind: str, *groups: Mapping[str, object]) -> None:
    if given := [
        name for options in groups for name, value in options.items() if value is not None
    ]:
        raise FermiscopeError(f"{path}: This file {kind}, so it takes no {given[0]}. Leave it out.")
