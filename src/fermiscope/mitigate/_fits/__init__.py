"""The arithmetic of mitigation, on numbers from anywhere."""
