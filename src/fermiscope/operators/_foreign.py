"""Objects of other libraries, passed where one of ours is expected."""

from typing import Any

from fermiscope._support.tables import load

# The adapters live in a higher layer, and are imported only when such an object turns up.
_ADAPTERS = {
    "cirq": "interop._cirq",
    "ffsim": "interop._ffsim",
    "openfermion": "interop._openfermion",
    "pennylane": "interop._pennylane",
    "pyscf": "interop._pyscf",
    "qiskit": "interop._qiskit",
}


def adopt(value: object, role: str, n_modes: int | None) -> Any:
    """Our "operator" or "state" for `value`, or `value` itself if its library is not listed."""
    for kind in type(value).__mro__:
        if adapter := _ADAPTERS.get(str(kind.__module__).partition(".")[0]):
            return load(f"{adapter}:adopt_{role}")(value, n_modes)
    return value
