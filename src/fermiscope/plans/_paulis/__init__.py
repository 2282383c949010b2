"""Methods that read each qubit in the X, Y or Z basis."""
