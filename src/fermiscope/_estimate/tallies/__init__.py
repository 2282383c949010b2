"""Sums over shots, for each kind of setting."""
