"""Hamiltonians from geometries, through PySCF."""

import fermiscope as fs
from fermiscope._support.optional import require


def molecule(atoms: str, basis: str, charge: int = 0, spin: int = 0) -> fs.MolecularHamiltonian:
    """`atoms` is a Z-matrix in ångström and degrees. Orbitals are adapted to the symmetry."""
    gto = require("pyscf.gto", purpose="Finding the integrals of a molecule")
    return fs.interop.from_pyscf(
        gto.M(atom=atoms, basis=basis, charge=charge, spin=spin, symmetry=True, verbose=0)
    )
