"""Orthogonal matrices as states: Pin(n) on n qubits, and Spin(n) on n − 1."""

from functools import cache

import numpy as np

from fermiscope._support.bits import unpack_words
from fermiscope._support.checks import Array, read_only
from fermiscope.operators import MajoranaSum, PauliSum
from fermiscope.sync._groups import checked_dimension

MAX_DIMENSION = 64


def vertex_operators(dimension: int, *, group: str = "SO") -> tuple[tuple[PauliSum, ...], ...]:
    """The qubit operators P_ij = i γ[2i+1] γ[2j], whose means are the entries of a node's matrix.

    For "SO" they are projected on even parity, where qubit 0 follows from the rest and is dropped.

    Args:
        dimension: n, the size of each matrix.
        group: "SO" for rotations, or "O" to allow reflections too.

    Returns:
        n rows of n Pauli sums, on n qubits for "O" and n − 1 for "SO".
    """
    return _operators(checked_dimension(dimension, group, most=MAX_DIMENSION), group)


@cache
def _operators(n: int, group: str) -> tuple[tuple[PauliSum, ...], ...]:
    majoranas = [MajoranaSum.from_terms([((mu,), 1)], n_modes=n).to_pauli() for mu in range(2 * n)]
    table = [[1j * majoranas[2 * i + 1] * majoranas[2 * j] for j in range(n)] for i in range(n)]
    return tuple(tuple(map(_project_even, row) if group == "SO" else row) for row in table)


def _project_even(word: PauliSum) -> PauliSum:
    """Π₀ W Π₀ᵀ for one Pauli word that commutes with the parity, which is 1 in that space."""
    if pauli_bits(word)[0, 1, 0]:
        word = word * PauliSum.from_terms({"Z" * word.n_modes: 1})
    bits = pauli_bits(word)[..., 1:]
    return PauliSum.from_bits(bits[:, 0], bits[:, 1], word.coefficients)


def pauli_bits(operator: PauliSum) -> Array:
    """Booleans of shape (terms, 2, qubits), x before z."""
    return np.stack([unpack_words(part, operator.n_modes) for part in (operator.x, operator.z)], 1)


@cache
def operator_matrices(dimension: int, group: str) -> Array:
    """The P[i][j] as real matrices, of shape (n, n, d, d)."""
    table = _operators(dimension, group)
    return read_only(np.array([[p.to_sparse().toarray().real for p in row] for row in table]))


def plane_rotations(matrix: Array) -> tuple[list[tuple[int, float]], bool]:
    """(steps, reflected). From the identity, negate the last row if `reflected`; then each step
    (a, θ) adds sin θ of row a + 1 to cos θ of row a, and turns row a + 1 to match.
    """
    rest, steps = matrix.copy(), []
    for column in range(len(rest) - 1):
        for a in range(len(rest) - 2, column - 1, -1):
            upper, lower = rest[a : a + 2, column]
            if abs(lower) > 1e-14 or (a == column and upper < 0):
                angle = np.arctan2(lower, upper)
                cos, sin = np.cos(angle), np.sin(angle)
                rest[a : a + 2] = np.array([[cos, sin], [-sin, cos]]) @ rest[a : a + 2]
                steps.append((a, -float(angle)))
    return steps[::-1], bool(rest[-1, -1] < 0)


def plane_generator(dimension: int, group: str, a: int) -> PauliSum:
    """K = γ[2a+1] γ[2a+3]. The step (a, θ) is exp(θK/2) = cos(θ/2) + K sin(θ/2)."""
    table = vertex_operators(dimension, group=group)
    return table[a][0] * table[a + 1][0]


def amplitudes_of(element: Array, group: str) -> Array:
    steps, is_reflected = plane_rotations(element)
    vector = np.zeros(2 ** (len(element) - (group == "SO")))
    vector[len(vector) // 2 * is_reflected] = 1
    for a, angle in steps:
        generator = plane_generator(len(element), group, a).to_sparse().real
        vector = np.cos(angle / 2) * vector + np.sin(angle / 2) * (generator @ vector)
    return vector
