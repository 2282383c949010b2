"""Hamiltonians from files, whose format is told by their content."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fermiscope._formats._spin_order import take_modes, their_modes
from fermiscope._formats.fcidump._namelist import has_namelist
from fermiscope._formats.fcidump._reader import parse_fcidump
from fermiscope._formats.hamiltonians._sums import announces_sum, parse_sum
from fermiscope._formats.hamiltonians._terms import Terms
from fermiscope._formats.hdf5 import _file, _hamlib, _ipie, _openfermion, _trexio
from fermiscope._formats.molecules._active_space import ActiveSpace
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
    key: str | None = None,
) -> Operator:
    """The Hamiltonian in a file, whose format is told by its content.

    | Format | Gives | Notes |
    |---|---|---|
    | FCIDUMP | MolecularHamiltonian | restricted, unrestricted or over spinors |
    | XYZ geometry | MolecularHamiltonian | needs `basis`; see below |
    | OpenFermion's HDF5 | MolecularHamiltonian | |
    | TREXIO, as HDF5 or a folder | MolecularHamiltonian | needs the extra `trexio` |
    | ipie's or QMCPACK's HDF5 | MolecularHamiltonian | ipie's own layout needs `sector` |
    | HamLib's HDF5 | PauliSum or MajoranaSum | choose with `key`; its spins are interleaved |
    | terms as text, CSV or JSON | PauliSum or MajoranaSum | such as `0.5 X0 Z3` or `0.5 [0^ 3]` |

    A geometry is in ångström, unless it states another unit, as in `units bohr`. It may state
    `charge=1` or `multiplicity=3`. Words such as "triplet" or "cation" are obeyed with a warning,
    and what is not understood is reported. Running numbers, Gaussian's freeze codes, extended XYZ
    and ghost atoms (`ghost-O`, `Gh(O)`, `O-Bq`, `O:`) are read. The basis set brings its core
    potentials. The orbitals are symmetry-adapted RHF or ROHF ones with fixed signs: if your circuit
    was built on your own orbitals, pass that calculation to `interop.from_pyscf` instead.

    A TREXIO file must hold a molecule's integrals over real atomic or molecular orbitals. Those of
    the class Core are frozen, and Deleted ones are dropped.

    The limits are 1,024 modes, 500 atoms, 5,000,000 terms, and 2 GB for text or gzip.

    Args:
        path: The file, which may be gzipped.
        sector: The electrons, in place of those that the file gives.
        basis: For a geometry, the name of one of PySCF's basis sets, such as "sto-3g".
        charge: For a geometry, the total charge. The default is the file's, or 0.
        spin: For a geometry, the number of unpaired electrons, which is one less than the
            multiplicity. The default is the file's, or the fewest.
        active_space: For a geometry or TREXIO, (electrons, orbitals) to keep, which freezes the
            lowest orbitals. Or name the orbitals, counted from 0, as in (2, [1, 2, 5]).
        n_modes: The number of modes to expect. Terms such as "X0 Z3" may leave the last ones idle.
        spin_order: For a sum of terms, "interleaved" renumbers modes whose spins alternate, so
            that spin up comes first. By default the modes keep their numbers.
        bit_order: For words such as "XIIZ", "qiskit" puts qubit 0 on the right. The default is
            "left".
        key: For a HamLib file of several Hamiltonians, the one to read, such as "ham_JW-8".

    Returns:
        The Hamiltonian, with its `sector` if that is known. Integrals are in hartree.

    Raises:
        FermiscopeError: With the place, cause and remedy, if the file is damaged, ambiguous or
            past a limit, or if an option does not apply to it.

    Example:
        >>> import fermiscope as fs
        >>> from pathlib import Path
        >>> _ = Path("h2.xyz").write_text("H 0 0 0; H 0 0 0.74")
        >>> fs.read_hamiltonian("h2.xyz", basis="sto-3g")
        <MolecularHamiltonian on 4 modes, sector=Sector(up=1, down=1)>
    """
    checked_sector(sector, 2 * MAX_MODES)
    if n_modes is not None:
        n_modes = whole_number("n_modes", n_modes, least=1, most=MAX_MODES)
    options: dict[str, Any] = {"basis": basis, "charge": charge, "spin": spin, "key": key}
    options |= {"active_space": active_space, "spin_order": spin_order, "bit_order": bit_order}
    source = _load(path)
    with naming(path):
        if isinstance(source, Text):
            found = _from_text(source, sector, options)
        else:
            found = _from_hdf5(str(path), source, sector, options)
        if isinstance(found, Terms):
            if spin_order == "interleaved" and found.kind != "dense":
                found.width += found.width % 2
            total = found.build(n_modes=n_modes, bit_order=bit_order)
            as_hamiltonian(total, n_modes=n_modes)
            modes = their_modes(total.n_modes, spin_order or "blocked")
            return in_sector(take_modes(total, modes), sector)
        return in_sector(as_hamiltonian(found, n_modes=n_modes), sector)


def _load(path: PathLike) -> Text | Path | bytes:
    """Text, or else the path or the unpacked content of HDF5 or TREXIO data."""
    if isinstance(path, str | os.PathLike):
        place = Path(os.path.expanduser(path))
        if _file.is_hdf5(place) or (os.path.isdir(place) and _trexio.is_trexio_folder(place)):
            return place
    data = read_bytes(path)
    return data if data.startswith(_file.SIGNATURE) else decode(str(path), data)


def _from_text(
    text: Text, sector: Sector | None, options: Mapping[str, Any]
) -> MolecularHamiltonian | Terms:
    if has_namelist(text):
        _taken(options, "holds integrals")
        return parse_fcidump(text, has_sector=sector is not None)
    if not announces_sum(text) and looks_like_xyz(text):
        taken = _taken(options, "is a geometry", "basis", "charge", "spin", "active_space")
        return parse_xyz(text, **taken)
    terms = parse_sum(text)
    _taken(options, "is a sum of terms", "spin_order", "bit_order")
    return terms


def _from_hdf5(
    name: str, source: Path | bytes, sector: Sector | None, options: Mapping[str, Any]
) -> MolecularHamiltonian | Terms:
    if isinstance(source, bytes) or not source.is_dir():
        with _file.opened(source) as file:
            if _openfermion.is_openfermion(file):
                _taken(options, "holds integrals")
                return _openfermion.read_openfermion(file, sector)
            if _ipie.is_ipie(file):
                _taken(options, "holds integrals")
                return _ipie.read_ipie(name, file, sector)
            if not _trexio.is_trexio(file):
                has_spins = sector is not None or options["spin_order"] == "interleaved"
                terms = _hamlib.read_hamlib(name, file, options["key"], has_spins=has_spins)
                _taken(options, "holds sums of terms", "spin_order", "bit_order", "key")
                return terms
    return _trexio.read_trexio(source, sector, **_taken(options, "holds integrals", "active_space"))


def _taken(options: Mapping[str, Any], kind: str, *names: str) -> dict[str, Any]:
    """The options that this kind of file takes. Any other that was given is refused."""
    for name, value in options.items():
        if value is not None and name not in names:
            raise FermiscopeError(
                f"This file {kind}, so it takes no {name.replace('_', ' ')}. Leave it out."
            )
    return {name: options[name] for name in names}
