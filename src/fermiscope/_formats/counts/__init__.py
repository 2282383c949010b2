"""Measured counts and shadows from files."""
