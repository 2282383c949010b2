"""Whole noisy circuits on a `noise.Device`, with independent shots."""
