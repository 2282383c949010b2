"""Methods that read each Pauli term of one Hamiltonian in one setting."""
