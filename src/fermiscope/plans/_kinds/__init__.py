"""The four kinds of setting: permutation, rotation, local Pauli and gate list."""
