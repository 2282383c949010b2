"""Cirq's samplers."""
