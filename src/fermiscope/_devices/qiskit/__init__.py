"""Qiskit's samplers and backends."""
