"""OpenFermion's MolecularData files."""

from __future__ import annotations

from typing import Any

from fermiscope._formats.hdf5._file import find, is_dataset, numbers, require_orbitals
from fermiscope._support.checks import finite_array, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope.operators import MolecularHamiltonian, Sector

FIELDS = (
    "one_body_integrals",
    "two_body_integrals",
    "nuclear_repulsion",
    "n_electrons",
    "multiplicity",
)


def is_openfermion(file: Any) -> bool:
    return find(file, FIELDS[0]) is not None


def read_openfermion(file: Any, sector: Sector | None) -> MolecularHamiltonian:
    return from_molecular_data(*(_field(file, key) for key in FIELDS), sector=sector)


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


def _field(file: Any, key: str) -> Any:
    if is_dataset(dataset := find(file, key)):
        if (
            dataset.dtype.kind not in "iufc"
        ):  # OpenFermion saves False for what it has not computed.
            return None
        require_orbitals(max(dataset.shape, default=0))
    return numbers(file, key)[()]
