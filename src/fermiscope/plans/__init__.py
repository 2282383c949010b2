"""Ways to measure. Each function is one method, and returns a Plan."""

import lazy_loader

# __init__.pyi is the table of methods: the commands offer every function listed there.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
