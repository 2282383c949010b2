"""Work that joins planning, simulating and estimating."""
