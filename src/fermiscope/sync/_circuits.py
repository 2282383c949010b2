"""Circuits for the states of matrices, and for the quasi-adiabatic evolution."""

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._simulate._state_vector import StateVector, require_state_memory
from fermiscope._simulate._states import as_state
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import require_memory
from fermiscope.circuits import Circuit
from fermiscope.circuits._pauli import pauli_rotations
from fermiscope.operators import PauliSum
from fermiscope.sync._encoding import Encoding
from fermiscope.sync._groups import checked_dimension, checked_elements
from fermiscope.sync._moments import moments
from fermiscope.sync._pin import amplitudes_of, pauli_bits, plane_generator, plane_rotations


def vertex_state(matrix: ArrayLike, *, group: str = "SO") -> StateVector:
    """The state with ⟨P_ij⟩ = matrix[i,j]: in Pin(n) on n qubits, or in Spin(n) on n − 1."""
    element = _checked(matrix, group)
    require_state_memory(Encoding(1, len(element), group).width, copies=8)
    return StateVector(amplitudes_of(element, group))


def vertex_circuit(matrix: ArrayLike, *, group: str = "SO", gates: str = "cz") -> Circuit:
    """Prepares `vertex_state` from all zeros, by at most n(n − 1)/2 rotations of neighbors."""
    element = _checked(matrix, group)
    return _rotations(*_preparation(Encoding(1, len(element), group), element[None]), gates)


def vertex_matrix(source: object, *, group: str = "SO") -> Array:
    """⟨P_ij⟩ in a state, or after a Circuit acts on all zeros. It undoes the two functions above.

    Other states give a matrix inside the convex hull of the group.
    """
    if isinstance(source, Circuit):
        require_state_memory(source.n_qubits)
        source = StateVector(source.apply(np.eye(1, 2**source.n_qubits)[0]))
    n = checked_dimension(as_state(source).n_modes + (group == "SO"), group)
    return moments(Encoding(1, n, group), source, "vertex")[0]


def trotter_circuit(
    encoding: Encoding, point: Array, hamiltonian: PauliSum, time: float, steps: int, gates: str
) -> Circuit:
    """Symmetric steps, each under the Hamiltonian of its midpoint."""
    initial = encoding.whole(encoding.fields(point))
    words = np.concatenate([pauli_bits(initial), pauli_bits(hamiltonian)])
    require_memory(
        steps * len(words) * (8 * encoding.n_qubits + 4000 * encoding.width),
        f"A circuit of {steps:,} steps",
        "Use fewer steps.",
    )
    shares = (np.arange(steps)[:, None] + 0.5) / steps
    times = np.hstack(
        [(1 - shares) * initial.coefficients.real, shares * hamiltonian.coefficients.real]
    )
    times = np.hstack([times, times[:, ::-1]]).ravel() * time / (2 * steps)
    words = np.tile(np.concatenate([words, words[::-1]]), (steps, 1, 1))
    first_words, first_times = _preparation(encoding, point)
    return _rotations(np.vstack([first_words, words]), np.hstack([first_times, times]), gates)


def _preparation(encoding: Encoding, point: Array) -> tuple[Array, Array]:
    """The bits of words W, and times t, such that the exp(−i t W) in turn make a product state."""
    n, width = encoding.dimension, encoding.width
    words, times = [np.zeros((0, 2, encoding.n_qubits), bool)], []
    for node, element in enumerate(point):
        steps, is_reflected = plane_rotations(element)
        turns = [0.5j * angle * plane_generator(n, encoding.group, a) for a, angle in steps]
        if is_reflected:
            turns.insert(0, PauliSum.from_terms({f"X{width - 1}": np.pi / 2}))
        for turn in turns:
            words.append(pauli_bits(encoding.whole([((node,), turn)])))
            times += turn.coefficients.real.tolist()
    return np.concatenate(words), np.array(times)


def _rotations(words: Array, times: Array, gates: str) -> Circuit:
    return pauli_rotations(words[:, 0], words[:, 1], times, gates=gates)


def _checked(matrix: ArrayLike, group: str) -> Array:
    element = checked_elements("matrix", matrix, group)
    if element.ndim != 2:
        raise FermiscopeError(f"Expected one matrix, but the shape is {element.shape}.")
    return element
