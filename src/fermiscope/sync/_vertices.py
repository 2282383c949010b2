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
    """The state of qubits that stands for a matrix: ⟨P_ij⟩ = matrix[i,j], with `vertex_operators`.

    Args:
        matrix: an n × n matrix of the group.
        group: "SO" for rotations, or "O" to allow reflections too.

    Returns:
        An element of Pin(n) on n qubits for "O", or of Spin(n) on n − 1 qubits for "SO".

    Raises:
        FermiscopeError: if the matrix is not in the group.
    """
    element = _checked(matrix, group)
    require_state_memory(Encoding(1, len(element), group).width, copies=8)
    return StateVector(amplitudes_of(element, group))


def vertex_circuit(matrix: ArrayLike, *, group: str = "SO", gates: str = "cz") -> Circuit:
    """The circuit that prepares `vertex_state` from |0…0⟩.

    Args:
        matrix: an n × n matrix of the group.
        group: "SO" for rotations, or "O" to allow reflections too.
        gates: the two-qubit gate, "cz" or "sqrt-iswap".

    Returns:
        At most n(n − 1)/2 rotations of neighbouring qubits, which take n(n − 1) CZ gates.

    Raises:
        FermiscopeError: if the matrix is not in the group.
    """
    return element_circuit(_checked(matrix, group), group, gates)


def vertex_matrix(source: object, *, group: str = "SO") -> Array:
    """The matrix ⟨P_ij⟩ that a state stands for. It undoes `vertex_state` and `vertex_circuit`.

    Args:
        source: the state of one node, or a Circuit that prepares it from |0…0⟩.
        group: "SO" for rotations, or "O" to allow reflections too.

    Returns:
        An n × n matrix. For a general state it lies inside the convex hull of the group.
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
