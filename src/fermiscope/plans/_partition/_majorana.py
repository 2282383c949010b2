"""The closed-form partition into sets that a Gaussian unitary reduces.

Monomials of one degree that differ in a single Majorana anticommute, and their sum is
Γ · Σ v_μ γ[μ]. Givens rotations between neighbouring modes take v to one axis.
"""

from __future__ import annotations

import math

import numpy as np

from fermiscope._support.bits import pack_words
from fermiscope._support.checks import Array
from fermiscope.circuits._circuit import Circuit
from fermiscope.circuits._compile import compile_gaussians
from fermiscope.operators._encodings import JORDAN_WIGNER, decode, encode
from fermiscope.operators._sums import MajoranaSum
from fermiscope.plans._partition._reduction import Reduction, read_word
from fermiscope.plans._partition._tableau import circuit_of


def majorana_labels(majoranas: Array) -> Array:
    """The set of each monomial, from rows of 2n bits.

    Real integrals give the sets S(q,r,s) = {γ[2p] γ[2q] γ[2r+1] γ[2s+1] : p < q}, where q = 1 joins
    q = 2, and T(p) = {γ[2p] γ[2q+1]}. Any other monomial is filed by all but its first even
    Majorana, or its first odd one if it has none.
    """
    even, odd = majoranas[:, ::2], majoranas[:, 1::2]
    n_even, n_odd = even.sum(axis=1), odd.sum(axis=1)
    frees_odd = (n_even == 0) | ((n_even == 1) & (n_odd == 1))
    free = np.where(frees_odd, 2 * odd.argmax(axis=1) + 1, 2 * even.argmax(axis=1))
    shared = majoranas.copy()
    shared[np.arange(len(free)), free] = False
    # The three pairs among three Majoranas anticommute, and rotate as a vector does.
    is_joined = (n_even == 2) & (n_odd == 2) & ~even[:, 3:].any(axis=1)
    shared[is_joined, :6:2] = False
    keys = pack_words(np.column_stack([shared, frees_odd, is_joined]))
    return np.unique(keys, axis=0, return_inverse=True)[1].reshape(-1)


def by_gaussian(letters: Array, weights: Array) -> Reduction:
    """For all or part of a set of `majorana_labels`, under Jordan-Wigner."""
    n = letters.shape[1]
    if len(letters) == 1:
        return read_word(circuit_of(n, []), letters[0], weights[0])
    majoranas, signs = decode(letters & 1 > 0, letters & 2 > 0, JORDAN_WIGNER)
    base = np.logical_and.reduce(majoranas)
    varying = np.flatnonzero(majoranas.any(axis=0) & ~base)
    first, last = varying[0], varying[-1]
    if base[first:last:2].any() or (majoranas ^ base).sum() > len(letters):
        # Each of these lacks one of the first three even Majoranas.
        base = np.logical_or.reduce(majoranas)
    singles = majoranas ^ base
    places = (singles.argmax(axis=1) - first) // 2
    middle = np.argsort(places)[len(places) // 2]
    powers = MajoranaSum._product_phase(pack_words(base), pack_words(singles))
    vector = np.zeros((last - first) // 2 + 1)
    vector[places] = weights * signs * (1 - (powers - powers[middle]) % 4)

    circuit = _funnel(vector.tolist(), int(places[middle]), int(first), n)
    x, z, sign = encode(majoranas[middle][None], JORDAN_WIGNER)
    return read_word(circuit, (x + 2 * z)[0].astype(np.uint8), sign[0])


def _funnel(vector: list[float], middle: int, first: int, n_modes: int) -> Circuit:
    """Takes Σ vector[j] γ[first + 2j] to a positive multiple of its `middle` term."""
    moves = [(j, j + 1) for j in range(middle)]
    moves += [(j, j - 1) for j in range(len(vector) - 1, middle, -1)]
    matrices = np.tile(np.eye(4), (len(moves), 1, 1))
    for matrix, (source, target) in zip(matrices, moves, strict=True):
        length = math.hypot(vector[source], vector[target])
        cos, sin = vector[target] / length, vector[source] / length * (target - source)
        matrix[first % 2 :: 2, first % 2 :: 2] = [[cos, -sin], [sin, cos]]
        vector[target] = length
    batch = compile_gaussians(matrices)
    offsets = np.repeat([first // 2 + min(move) for move in moves], np.diff(batch.starts))
    return Circuit._trusted(n_modes, batch.kinds, batch.qubits + offsets[:, None], batch.angles)
