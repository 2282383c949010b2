"""Removing readout error within one arm."""
