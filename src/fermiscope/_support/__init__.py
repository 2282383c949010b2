"""Errors, checks, bits, random streams and threads: what every other package uses."""
