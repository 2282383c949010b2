"""Energies and reduced density matrices from noisy quantum computers, with honest error bars."""

import lazy_loader

# The public names are listed once, in __init__.pyi, and each loads on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

__version__ = "0.1.0"
