"""Hamiltonians from files and geometries."""
