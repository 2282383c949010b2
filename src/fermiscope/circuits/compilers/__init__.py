"""Gaussian unitaries, states and permutations as gates on a line of qubits."""
