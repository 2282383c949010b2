"""From one matrix to its state and circuit, and back."""

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._simulate.states._accepted import as_state
from fermiscope._simulate.states._state_vector import StateVector, require_state_memory
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits import Circuit
from fermiscope.sync._circuits import element_circuit
from fermiscope.sync._encoding import Encoding
from fermiscope.sync._groups import checked_dimension, checked_elements
from fermiscope.sync._moments import moments
from fermiscope.sync._pin import amplitudes_of


def vertex_state(matrix: ArrayLike, *, group: str = "SO") -> StateVector:
    """The state with ⟨P_ij⟩ = matrix[i,j]: in Pin(n) on n qubits, or in Spin(n) on n − 1."""
    element = _checked(matrix, group)
    require_state_memory(Encoding(1, len(element), group).width, copies=8)
    return StateVector(amplitudes_of(element, group))


def vertex_circuit(matrix: ArrayLike, *, group: str = "SO", gates: str = "cz") -> Circuit:
    """Prepares `vertex_state` from all zeros, by at most n(n − 1)/2 rotations of neighbors."""
    return element_circuit(_checked(matrix, group), group, gates)


def vertex_matrix(source: object, *, group: str = "SO") -> Array:
    """⟨P_ij⟩ in a state, or after a Circuit acts on all zeros. It undoes the two functions above.

    Other states give a matrix inside the convex hull of the group.
    """
    if isinstance(source, Circuit):
        require_state_memory(source.n_qubits)
        source = StateVector(source.apply(np.eye(1, 2**source.n_qubits)[0]))
    n = checked_dimension(as_state(source).n_modes + (group == "SO"), group)
    return moments(Encoding(1, n, group), source, "vertex")[0]


def _checked(matrix: ArrayLike, group: str) -> Array:
    element = checked_elements("matrix", matrix, group)
    if element.ndim != 2:
        raise FermiscopeError(f"Expected one matrix, but the shape is {element.shape}.")
    return element
