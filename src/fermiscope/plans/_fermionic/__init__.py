"""Fermionic classical shadows: random Gaussian unitaries."""
