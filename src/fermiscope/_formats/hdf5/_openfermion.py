"""OpenFermion's MolecularData files."""

from __future__ import annotations

import io
import math
from typing import Any

from fermiscope._support.checks import Array, finite_array, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import MAX_MODES, require_memory
from fermiscope._support.optional import require
from fermiscope.operators import MolecularHamiltonian, Sector

SIGNATURE = b"\x89HDF\r\n\x1a\n"
FIELDS = (
    "one_body_integrals",
    "two_body_integrals",
    "nuclear_repulsion",
    "n_electrons",
    "multiplicity",
)


def parse_hdf5(name: str, data: bytes, *, sector: Sector | None) -> MolecularHamiltonian:
    h5py = require("h5py", purpose="An HDF5 file")
    try:
        with h5py.File(io.BytesIO(data), "r") as file:
            return from_molecular_data(
                *(_dataset(h5py, file, key) for key in FIELDS), sector=sector
            )
    except FermiscopeError as error:
        raise FermiscopeError(f"{name}: {error}") from None
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise FermiscopeError(
            f"{name}: The HDF5 data is damaged or cut short ({error}). Copy the file again."
        ) from None


def from_molecular_data(
    one: Any, two: Any, constant: Any, electrons: Any, multiplicity: Any, *, sector: Sector | None
) -> MolecularHamiltonian:
    """From the `FIELDS` of a molecule. OpenFermion holds (ps|qr) at [p, q, r, s]."""
    if any(value is None for value in (one, two, constant)):
        raise FermiscopeError(
            "The molecule has no integrals. Run its self-consistent field first, as with "
            "openfermionpyscf.run_pyscf, and save it again."
        )
    two = finite_array("two_body_integrals", two)
    if two.ndim != 4 or finite_array("nuclear_repulsion", constant).ndim:
        raise FermiscopeError(
            "Expected two_body_integrals of four axes, and one nuclear_repulsion."
        )
    if sector is None:
        total = whole_number("n_electrons", electrons)
        unpaired = whole_number("multiplicity", multiplicity, least=1, most=total + 1) - 1
        if (total - unpaired) % 2:
            raise FermiscopeError(
                f"{total} electrons cannot have multiplicity {multiplicity}. Give the electrons of "
                "each spin, with --electrons UP,DOWN (in Python, sector=)."
            )
        sector = Sector(up=(total + unpaired) // 2, down=(total - unpaired) // 2)
    return MolecularHamiltonian(one, two.transpose(0, 3, 1, 2), constant, sector=sector)


def _dataset(h5py: Any, file: Any, key: str) -> Array | None:
    """Only numbers that the file itself holds: HDF5 can also point into other files."""
    dataset = file[key] if isinstance(file.get(key, getlink=True), h5py.HardLink) else None
    if not isinstance(dataset, h5py.Dataset) or dataset.external or dataset.is_virtual:
        raise FermiscopeError(
            f"This HDF5 file holds no {key}, so OpenFermion's MolecularData did not save it. "
            "Write the Hamiltonian as FCIDUMP."
        )
    if dataset.dtype.kind not in "iufc":  # OpenFermion saves False for what it has not computed.
        return None
    if max(dataset.shape, default=0) > MAX_MODES // 2:
        raise FermiscopeError(f"{key} has more orbitals than the limit of {MAX_MODES // 2}.")
    require_memory(48 * math.prod(dataset.shape), key, "Write a smaller active space.")
    return dataset[()]
