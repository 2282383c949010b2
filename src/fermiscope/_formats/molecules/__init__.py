"""Molecular Hamiltonians from geometries and from PySCF's calculations."""
