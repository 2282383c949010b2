"""Qiskit's estimator PUBs, as circuits and our operators."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from fermiscope._support.bits import unpack_words
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.interop._qiskit import from_qiskit
from fermiscope.operators import PauliSum


def coerced(pub: Any, precision: float | None) -> tuple[Any, Array]:
    """(the EstimatorPub, which observables are zero). Qiskit refuses those, so they become I."""
    is_zero: Any = False
    if isinstance(pub, list | tuple) and len(pub) > 1 and hasattr(pub[0], "num_qubits"):
        observables, is_zero = _without_zeros(pub[1], pub[0].num_qubits)
        pub = (pub[0], observables, *pub[2:])
    return EstimatorPub.coerce(pub, precision), np.array(is_zero, bool)


def _without_zeros(value: Any, n_qubits: int) -> tuple[Any, Any]:
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        pairs = [_without_zeros(each, n_qubits) for each in value]
        return [pair[0] for pair in pairs], [pair[1] for pair in pairs]
    coefficients = [1]
    if isinstance(value, SparsePauliOp | SparseObservable):
        coefficients = value.simplify().coeffs
    elif isinstance(value, Mapping):
        coefficients = list(value.values())
    is_zero = not np.any(coefficients)
    return "I" * n_qubits if is_zero else value, is_zero


def observables_of(pub: Any) -> list[PauliSum]:
    """Flat, and on the modes: for a transpiled circuit, on the qubits where those end."""
    layout, found = pub.circuit.layout, []
    for terms in pub.observables.ravel().tolist():
        observable = from_qiskit(SparseObservable.from_list(list(terms.items())))
        found.append(_on_qubits(observable, layout.final_index_layout()) if layout else observable)
    return found


def _on_qubits(observable: PauliSum, qubits: list[int]) -> PauliSum:
    x, z = (unpack_words(words, observable.n_modes) for words in (observable.x, observable.z))
    if np.delete(x | z, qubits, axis=1).any():
        raise FermiscopeError(
            "An observable acts on qubits that the circuit does not use. Map it with "
            "observable.apply_layout(circuit.layout)."
        )
    return PauliSum.from_bits(x[:, qubits], z[:, qubits], observable.coefficients.real)
