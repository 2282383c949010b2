"""Circuits for the states of matrices, and for the quasi-adiabatic evolution."""

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.limits import require_memory
from fermiscope.circuits import Circuit
from fermiscope.circuits._pauli import pauli_rotations
from fermiscope.operators import PauliSum
from fermiscope.sync._encoding import Encoding
from fermiscope.sync._pin import pauli_bits, plane_generator, plane_rotations


def element_circuit(element: Array, group: str, gates: str = "cz") -> Circuit:
    """Prepares the element's state. A rotation G's circuit takes the state of any R to G R."""
    return _rotations(*_preparation(Encoding(1, len(element), group), element[None]), gates)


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
