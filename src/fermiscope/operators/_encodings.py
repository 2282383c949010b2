"""Fermion-to-qubit encodings, on unpacked bits.

An encoding is a lower-triangular binary matrix A: the occupations n are held as the bits A·n.
"""

from functools import cache

import numpy as np

from fermiscope._support.checks import Array, one_of, read_only

JORDAN_WIGNER = "jordan-wigner"
ENCODINGS = (JORDAN_WIGNER, "bravyi-kitaev", "parity")


@cache
def encoding_matrices(encoding: str, n_modes: int) -> tuple[Array, Array]:
    """A and its inverse modulo 2."""
    one_of("encoding", encoding, ENCODINGS)
    qubit, mode = np.ogrid[:n_modes, :n_modes]
    first_mode = {JORDAN_WIGNER: qubit, "bravyi-kitaev": qubit & (qubit + 1), "parity": 0}[encoding]
    matrix = (first_mode <= mode) & (mode <= qubit)
    inverse = np.eye(n_modes, dtype=bool)
    for row in range(n_modes):
        inverse[row] ^= np.logical_xor.reduce(inverse[:row][matrix[row, :row]], axis=0)
    return read_only(matrix), read_only(inverse)


def encode(majoranas: Array, encoding: str) -> tuple[Array, Array, Array]:
    """Rows of 2n bits to (x, z, sign), where Γ = sign · the Pauli word (x, z)."""
    x = majoranas[:, ::2] ^ majoranas[:, 1::2]
    z = majoranas[:, 1::2] ^ _parity_above(x)
    if encoding != JORDAN_WIGNER:
        matrix, inverse = encoding_matrices(encoding, x.shape[1])
        x, z = _times(x, matrix.T), _times(z, inverse)
    return x, z, _sign(majoranas, x, z)


def decode(x: Array, z: Array, encoding: str) -> tuple[Array, Array]:
    """The inverse of `encode`: (majoranas, sign)."""
    flips, phases = x, z
    if encoding != JORDAN_WIGNER:
        matrix, inverse = encoding_matrices(encoding, x.shape[1])
        flips, phases = _times(x, inverse.T), _times(z, matrix)
    majoranas = np.empty((len(x), 2 * x.shape[1]), bool)
    majoranas[:, 1::2] = phases ^ _parity_above(flips)
    majoranas[:, ::2] = flips ^ majoranas[:, 1::2]
    return majoranas, _sign(majoranas, x, z)


def _sign(majoranas: Array, x: Array, z: Array) -> Array:
    # The ascending product of Majoranas is i^(odd ones) X^x Z^z, and XZ = −iY.
    degree = majoranas.sum(axis=1)
    power = majoranas[:, 1::2].sum(axis=1) - degree * (degree - 1) // 2 - (x & z).sum(axis=1)
    return 1 - power % 4


def _parity_above(bits: Array) -> Array:
    return np.logical_xor.accumulate(bits[:, ::-1], axis=1)[:, ::-1] ^ bits


def _times(bits: Array, matrix: Array) -> Array:
    return (bits.astype(np.float32) @ matrix.astype(np.float32)).astype(np.int32) & 1 == 1
