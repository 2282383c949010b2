"""Gate lists, and the compilers that write them for a line of qubits."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
