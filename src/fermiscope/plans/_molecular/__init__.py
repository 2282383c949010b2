"""Methods that read a molecular energy after rotations of the orbitals."""
