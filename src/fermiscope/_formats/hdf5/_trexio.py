"""TREXIO files, read with TREXIO's own library."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from fermiscope._formats.hdf5._file import find, require_orbitals
from fermiscope._formats.molecules._active_space import (
    ActiveSpace,
    require_orbital_memory,
    split_orbitals,
)
from fermiscope._support.checks import Array, finite_array
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.limits import require_memory
from fermiscope._support.optional import require
from fermiscope.operators import MolecularHamiltonian, Sector

_BUFFER = 2**18
_TOLERANCE = 1e-5


def is_trexio(file: Any) -> bool:
    return all(find(file, group) is not None for group in ("metadata", "nucleus", "mo"))


def is_trexio_folder(path: Path) -> bool:
    """TREXIO's text form is a folder with a file for each group."""
    return (path / "metadata.txt").is_file() and not (path / "manifest.json").exists()


def read_trexio(
    source: Path | bytes, sector: Sector | None, active_space: ActiveSpace | None
) -> MolecularHamiltonian:
    trexio = require("trexio", purpose="A TREXIO file", extra="trexio")
    if isinstance(source, bytes):  # The library reads only from a path.
        with tempfile.TemporaryDirectory() as folder:
            (copy := Path(folder, "unpacked.h5")).write_bytes(source)
            return read_trexio(copy, sector, active_space)
    back_end = trexio.TREXIO_TEXT if source.is_dir() else trexio.TREXIO_HDF5
    try:
        with trexio.File(str(source), "r", back_end) as file:
            return _hamiltonian(_Fields(trexio, file), sector, active_space)
    except FermiscopeError:
        raise
    except (trexio.Error, ValueError, IndexError) as error:
        raise FermiscopeError(
            f"The TREXIO data is damaged or cut short ({error}). Write it again."
        ) from None


def _missing(name: str) -> FermiscopeError:
    return FermiscopeError(
        f"This TREXIO file has no {name}. Have the program that wrote it export its integrals, or "
        "write the Hamiltonian as FCIDUMP."
    )


class _Fields:
    """The library has functions has_X and read_X for each field X."""

    def __init__(self, library: Any, file: Any) -> None:
        self._library, self._file = library, file

    def has(self, name: str) -> bool:
        return bool(getattr(self._library, f"has_{name}", lambda _: False)(self._file))

    def get(self, name: str, *arguments: int) -> Any:
        read = getattr(self._library, f"read_{name}", None)
        return read(self._file, *arguments) if read and self.has(name) else None

    def needed(self, name: str) -> Any:
        if not self.has(name):
            raise _missing(name)
        return self.get(name)

    def sparse(self, name: str) -> tuple[Array, Array]:
        """(indices, values), with one row of indices for each axis."""
        size = getattr(self._library, f"read_{name}_size")(self._file)
        require_memory(100 * size, name, "Write a smaller active space.")
        parts = [self.get(name, start, _BUFFER) for start in range(0, size, _BUFFER)]
        indices, values = (np.concatenate([part[column] for part in parts]) for column in (0, 1))
        return indices.T, finite_array(name, values)


def _hamiltonian(
    fields: _Fields, sector: Sector | None, active_space: ActiveSpace | None
) -> MolecularHamiltonian:
    imaginary = ("mo_coefficient_im", "mo_1e_int_core_hamiltonian_im", "mo_1e_int_kinetic_im")
    if fields.get("pbc_periodic") or any(
        fields.has(n) and np.any(fields.get(n)) for n in imaginary
    ):
        raise FermiscopeError(
            "Only molecules with real orbitals are read from TREXIO, and this file is periodic or "
            "complex. Write the Hamiltonian as FCIDUMP."
        )
    one, two = _integrals(fields)
    spins = fields.get("mo_spin")
    spins = np.zeros(len(one), int) if spins is None else np.asarray(spins)
    sets = [np.flatnonzero(spins == spin) for spin in np.unique(spins)]
    if len(sets) > 2 or len(sets[0]) != len(sets[-1]):
        raise FermiscopeError("mo_spin must give as many orbitals to each spin. Correct it.")
    if sector is not None and active_space is None and not fields.has("electron_up_num"):
        order, n_core, m = np.array(sets), 0, len(sets[0])
    else:
        order, n_core, m, stated = _chosen_orbitals(fields, sets, active_space)
        sector = sector or stated
    if (np.einsum("pppp->p", two)[order[:, : n_core + m]] <= 0).any():
        raise FermiscopeError(
            "Some orbitals have no two-electron integrals, so the file is incomplete or holds "
            "those of an active space alone. Write them all, or write an FCIDUMP."
        )

    core, active = order[:, :n_core], order[:, n_core : n_core + m]
    up, down = core[0], core[-1]
    coulomb = two[:, :, up, up].sum(axis=2) + two[:, :, down, down].sum(axis=2)
    constant, ones = _repulsion(fields), []
    for frozen, kept in ((up, active[0]), (down, active[-1])):
        field = one + coulomb - two[:, frozen, frozen].sum(axis=1)
        constant += (one + field)[frozen, frozen].sum() / 2
        ones.append(field[np.ix_(kept, kept)])
    pairs = [(0, 0)] if len(sets) == 1 else [(0, 0), (0, 1), (1, 1)]
    twos = [two[np.ix_(active[a], active[a], active[b], active[b])] for a, b in pairs]
    if len(sets) == 1:
        return MolecularHamiltonian(ones[0], twos[0], constant, sector=sector)
    return MolecularHamiltonian(np.array(ones), np.array(twos), constant, sector=sector)


def _chosen_orbitals(
    fields: _Fields, sets: list[Array], active_space: ActiveSpace | None
) -> tuple[Array, int, int, Sector]:
    """(each spin's orbitals with the core first, frozen orbitals, active orbitals, electrons)."""
    electrons = Sector(up=fields.needed("electron_up_num"), down=fields.needed("electron_dn_num"))
    table = np.array(sets)
    if active_space is not None:
        occupations = fields.get("mo_occupation")
        filling = np.zeros(table.shape) if occupations is None else np.asarray(occupations)[table]
        split = split_orbitals(active_space, electrons, filling)
        order = np.take_along_axis(table, split.order, axis=1)
        return order, split.n_core, split.n_active, split.sector
    classes = np.char.lower(np.char.strip(fields.get("mo_class") or [""] * table.size))[table]
    rank = (classes != "core").astype(int) + (classes == "deleted")
    n_core, m = int((rank[0] == 0).sum()), int((rank[0] == 1).sum())
    if np.ptp(np.sort(rank), axis=0).any() or not m:
        raise FermiscopeError(
            "mo_class must leave some orbitals, and as many of each spin. Give an active space."
        )
    if "active" in classes[0] and {"inactive", "virtual"} & set(classes[0]):
        listed = ",".join(map(str, np.flatnonzero(classes[0] == "active")))
        warn(
            "The inactive and virtual orbitals of this TREXIO file are kept. For its active ones "
            f"alone, give --active-space :{listed} (in Python, active_space=(None, [{listed}]))."
        )
    order = np.take_along_axis(table, np.argsort(rank, axis=1, kind="stable"), axis=1)
    left = Sector(up=(electrons.up or 0) - n_core, down=(electrons.down or 0) - n_core)
    return order, n_core, m, left


def _integrals(fields: _Fields) -> tuple[Array, Array]:
    """h[p,q] and (pq|rs) over all molecular orbitals, transformed if the file has atomic ones."""
    require_orbitals(n := fields.needed("mo_num"))
    require_orbital_memory(n)

    def in_orbitals(read: Any, what: str) -> Array:
        if (tensor := read(fields, "mo")) is not None:
            return tensor
        if (tensor := read(fields, "ao")) is None:
            raise _missing(what)
        coefficients = finite_array("mo_coefficient", fields.needed("mo_coefficient"))
        for _ in range(tensor.ndim):
            tensor = np.tensordot(tensor, coefficients, (0, 1))
        return tensor

    two = in_orbitals(_two_body, "mo_2e_int_eri")
    if (overlap := fields.get("mo_1e_int_overlap")) is not None:
        spins = fields.get("mo_spin")
        same = True if spins is None else np.equal.outer(spins, spins)
        if np.abs((overlap - np.eye(n)) * same).max() > _TOLERANCE:
            raise FermiscopeError("The orbitals are not orthonormal. Orthonormalize them first.")
    return in_orbitals(_one_body, "mo_1e_int_core_hamiltonian"), two


def _one_body(fields: _Fields, basis: str) -> Array | None:
    parts = ["core_hamiltonian"]
    if not fields.has(f"{basis}_1e_int_core_hamiltonian"):
        if not fields.has(f"{basis}_1e_int_kinetic"):
            return None
        has_core = fields.has("ecp_z_core") or fields.has(f"{basis}_1e_int_ecp")
        parts = ["kinetic", "potential_n_e", *["ecp"] * has_core]
    return np.sum([fields.needed(f"{basis}_1e_int_{part}") for part in parts], axis=0)


def _two_body(fields: _Fields, basis: str) -> Array | None:
    """TREXIO lists ⟨pr|qs⟩ = (pq|rs), and may leave out those that symmetry makes equal."""
    name = f"{basis}_2e_int_eri"
    if not fields.has(name) and not fields.has(f"{name}_cholesky"):
        return None
    require_orbital_memory(n := fields.needed(f"{basis}_num"))
    if not fields.has(name):
        return _from_cholesky(fields, f"{name}_cholesky", n)
    (p, r, q, s), values = fields.sparse(name)
    two = np.zeros((n,) * 4)
    for left in ((p, q), (q, p)):
        for right in ((r, s), (s, r)):
            two[*left, *right] = two[*right, *left] = values
    has_clash = np.abs(two[p, q, r, s] - values).max() > _TOLERANCE
    if has_clash or np.einsum("pqqp->", two) > np.einsum("ppqq->", two) + _TOLERANCE:
        raise FermiscopeError(
            f"{name} is not in physicists' order, ⟨pq|rs⟩ over real orbitals, as TREXIO requires. "
            "Its writer may have used chemists' order. Write it again, or as FCIDUMP."
        )
    return two


def _from_cholesky(fields: _Fields, name: str, n: int) -> Array:
    count = fields.needed(f"{name}_num")
    require_memory(16 * count * n * n, name, "Write a smaller active space.")
    indices, values = fields.sparse(name)
    # The vector's number comes last in Fortran's view of the array, and first in C's.
    for p, q, vector in (indices, np.roll(indices, -1, axis=0)):
        if max(p.max(), q.max()) < n and vector.max() < count:
            vectors = np.zeros((count, n, n))
            vectors[vector, p, q] = vectors[vector, q, p] = values
            if np.abs(vectors[vector, p, q] - values).max() <= _TOLERANCE:
                return np.tensordot(vectors, vectors, (0, 0))
    raise FermiscopeError(f"The vectors of {name} are not symmetric matrices. Write them again.")


def _repulsion(fields: _Fields) -> float:
    if fields.has("nucleus_repulsion") or not fields.has("nucleus_coord"):
        return float(fields.needed("nucleus_repulsion"))
    charges, places = np.asarray(fields.needed("nucleus_charge")), fields.get("nucleus_coord")
    first, second = np.triu_indices(len(charges), 1)
    distances = np.linalg.norm(places[first] - places[second], axis=1)
    return float((charges[first] * charges[second] / distances).sum())
