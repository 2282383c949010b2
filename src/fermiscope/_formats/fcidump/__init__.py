"""FCIDUMP files."""
