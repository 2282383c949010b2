"""Tables that name their entries as "module:name", so that only the entry in use is imported."""

import importlib
from typing import Any


def load(entry: str) -> Any:
    module, _, name = entry.partition(":")
    return getattr(importlib.import_module(f"fermiscope.{module}"), name)
