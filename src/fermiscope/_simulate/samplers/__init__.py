"""Noiseless shots, for each sort of state and kind of setting."""
