"""The experiment folder, and how shots get into it."""
