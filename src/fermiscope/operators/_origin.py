"""The molecule and orbitals behind a Hamiltonian's integrals."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from fermiscope._support.checks import Array, finite_array, set_fields
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.optional import require

_ARRAYS = ("coordinates", "orbitals", "scf_orbitals", "scf_occupations", "scf_energies")
_STORED_AS = "origin"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Origin:
    """The molecule and orbitals of a Hamiltonian, as plain data that needs no PySCF to be read.

    Attributes:
        atoms: PySCF's label of each atom, such as "O" or "GHOST-H".
        coordinates: (atoms, 3), in bohr.
        charge: Of the molecule whose mean field was solved.
        spin: Its number of unpaired electrons.
        basis: JSON of the basis functions and core potentials, as numbers and not by name.
        orbitals: (basis functions, orbitals): the core, then the active orbitals in the order of
            the modes, then the rest. Unrestricted orbitals have a first axis for the spin.
        n_core: The number of doubly occupied orbitals that are frozen.
        n_active: The number of active orbitals.
        electrons: The active electrons, (up, down). They follow the Hamiltonian's sector.
        orbital_kind: What fixes the orbitals, and so how they respond to a moving atom.
            "hartree-fock": they are those of a converged Hartree-Fock calculation, in any order.
            "casscf": they minimize the energy of one state. "other": anything else, such as
            Kohn-Sham, localized or state-averaged orbitals, or those of another charge.
        scf_orbitals: The orbitals of the mean field, in its own order.
        scf_occupations: Their occupations.
        scf_energies: Their energies, in hartree.
        modifications: What sets the Hamiltonian apart from the plain Coulomb one of this molecule,
            such as "a solvent" or "density fitting". If there is any, `to_pyscf()` does not
            reproduce the integrals, and its derivatives are not those of this Hamiltonian.
        digest: A checksum of the integrals, by which later edits to them are noticed.
    """

    atoms: tuple[str, ...]
    coordinates: Array
    charge: int
    spin: int
    basis: str
    orbitals: Array
    n_core: int
    n_active: int
    electrons: tuple[int, int]
    orbital_kind: str
    scf_orbitals: Array
    scf_occupations: Array
    scf_energies: Array
    modifications: tuple[str, ...] = ()
    digest: str = ""

    def __post_init__(self) -> None:
        set_fields(self, **{name: finite_array(name, getattr(self, name)) for name in _ARRAYS})
        for name in ("atoms", "electrons", "modifications"):
            set_fields(self, **{name: tuple(getattr(self, name))})

    def to_pyscf(self) -> Any:
        """The active space as a PySCF object. Nothing is solved, so it has no CI vector.

        Returns:
            A CASCI object whose `mo_coeff` is `orbitals`, on a mean field that holds the stored
            solution. It is a CASSCF object if `orbital_kind` is "casscf", and unrestricted if the
            orbitals are. It has the plain Hamiltonian, whatever `modifications` lists.

        Raises:
            FermiscopeError: If PySCF is not installed.
        """
        scf, mcscf = (require(f"pyscf.{name}", purpose="A molecule") for name in ("scf", "mcscf"))
        molecule = self._molecule()
        if self.scf_orbitals.ndim == 3:
            mean_field = scf.uhf.UHF(molecule)
        else:
            mean_field = (scf.rohf.ROHF if self.spin else scf.hf.RHF)(molecule)
        mean_field.set(chkfile=None, converged=True, mo_coeff=self.scf_orbitals.copy())
        mean_field.set(mo_occ=self.scf_occupations.copy(), mo_energy=self.scf_energies.copy())
        name = "U" * (self.orbitals.ndim == 3)
        name += "CASSCF" if self.orbital_kind == "casscf" else "CASCI"
        cas = getattr(mcscf, name)(mean_field, self.n_active, self.electrons, ncore=self.n_core)
        if lost := molecule.nelectron - 2 * self.n_core - sum(self.electrons):
            up, down = self.electrons
            cas.mol = molecule.copy().build(charge=self.charge + lost, spin=up - down)
        return cas.set(mo_coeff=self.orbitals.copy())

    def _molecule(self) -> Any:
        basis = json.loads(self.basis)
        tables = {name: basis[name] for name in ("basis", "ecp", "pseudo")}
        # PySCF takes text in these places for a file, or for something to evaluate.
        if any('"' in json.dumps(list(table.values())) for table in tables.values()):
            raise FermiscopeError("A stored basis must hold numbers alone. Restore it from a copy.")
        return require("pyscf.gto", purpose="A molecule").M(
            atom=list(zip(self.atoms, self.coordinates.tolist(), strict=True)),
            unit="bohr",
            charge=self.charge,
            spin=self.spin,
            cart=bool(basis["cartesian"]),
            verbose=0,
            **{name: table for name, table in tables.items() if table},
        )

    def _to_arrays(self) -> dict[str, Array]:
        record = {f.name: getattr(self, f.name) for f in fields(self) if f.name not in _ARRAYS}
        arrays = {f"{_STORED_AS}_{name}": getattr(self, name) for name in _ARRAYS}
        return arrays | {_STORED_AS: np.array(json.dumps(record))}

    @classmethod
    def _from_arrays(cls, arrays: Mapping[str, Array]) -> Origin | None:
        if _STORED_AS not in arrays:
            return None
        record = json.loads(str(arrays[_STORED_AS]))
        return cls(**record | {name: arrays[f"{_STORED_AS}_{name}"] for name in _ARRAYS})

    def __repr__(self) -> str:
        changes = f", with {' and '.join(self.modifications)}" if self.modifications else ""
        return (
            f"<Origin of {len(self.atoms)} atoms: {self.n_core} core and {self.n_active} active "
            f"of {self.orbitals.shape[-1]} {self.orbital_kind} orbitals{changes}>"
        )
