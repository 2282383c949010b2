"""Majorana and Pauli sums, molecular and lattice Hamiltonians, and sectors."""

from fermiscope.operators._lattices import heisenberg, hubbard, ising, xxz
from fermiscope.operators._molecular import MolecularHamiltonian
from fermiscope.operators._rdms import majorana_values_from_rdms, rdm_from_majorana_values
from fermiscope.operators._sector import Sector
from fermiscope.operators._sums import MajoranaSum, PauliSum

__all__ = [
    "MajoranaSum",
    "MolecularHamiltonian",
    "PauliSum",
    "Sector",
    "heisenberg",
    "hubbard",
    "ising",
    "majorana_values_from_rdms",
    "rdm_from_majorana_values",
    "xxz",
]
