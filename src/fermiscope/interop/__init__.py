"""Operators, states, RDMs and shots, to and from other libraries, each in its own conventions."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
