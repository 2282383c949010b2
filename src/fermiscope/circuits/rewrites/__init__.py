"""Rewrites of a preparation that keep what it does, or its noise: fold, twirl, twin, absorb."""
