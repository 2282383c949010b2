"""States that can be simulated, and how to find ground states."""
