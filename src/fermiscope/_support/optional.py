"""Imports of libraries that may be missing."""

import importlib
import os
import sys
from types import ModuleType

from fermiscope._support.errors import FermiscopeError


def _one_thread_for_pyscf() -> None:
    """OpenMP's threads do not survive a fork, and the child would wait for them for ever."""
    if (library := sys.modules.get("pyscf.lib")) is not None:
        library.num_threads(1)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_one_thread_for_pyscf)


def require(module: str, *, purpose: str, extra: str | None = None) -> ModuleType:
    """Import `module`, or say how to install it: as one of our extras, or under its own name."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        if package == "pyscf":
            remedy = "Install it with: pip install pyscf (on Windows it runs only under WSL)"
        elif extra:
            remedy = f'In the fermiscope checkout, run: pip install ".[{extra}]"'
        else:
            remedy = f"Install it with: pip install {package}"
        raise FermiscopeError(
            f"{purpose} needs {package}, which could not be imported ({error}). {remedy}"
        ) from error
