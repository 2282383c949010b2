"""Hamiltonians in HDF5 files: those of OpenFermion, HamLib, ipie and TREXIO."""
