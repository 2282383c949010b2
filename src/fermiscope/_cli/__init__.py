"""The command. One file a subcommand, which parses, calls and prints.

All are imported for `--help`, so they import NumPy and the library only inside their functions.
"""
