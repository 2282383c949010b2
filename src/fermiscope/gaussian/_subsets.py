"""A unitary matrix acting on antisymmetric products: determinants, or Majorana monomials.

The product over a set S goes to Σ_T det u[T,S] times the product over T. A rotation of neighbouring
axes mixes such products in pairs, with no sign.
"""

import itertools
import math

import numpy as np

from fermiscope._support.bits import pack_words, unpack_words, words_from_indices
from fermiscope._support.checks import Array
from fermiscope._support.kernels import in_threads, kernel
from fermiscope._support.limits import require_memory
from fermiscope.gaussian._givens import rectangular_rotations
from fermiscope.gaussian._matrices import NEGLIGIBLE, diagonal_blocks, permutation_part
from fermiscope.operators._algebra import ROUNDING
from fermiscope.operators._rdms import ascending_tuples
from fermiscope.operators._sums import MajoranaSum


def rotate_in_sector(amplitudes: Array, rotations: Array) -> tuple[Array, Array]:
    """(basis, values): after rotations[s], state basis[i] has the amplitude values[s, i].

    `rotations` is a stack of U(n) matrices. The basis holds only the states that they can reach,
    so the cost follows the size of the sector, spin by spin if they keep spin.
    """
    states = np.arange(len(amplitudes), dtype=np.uint64)
    reached = np.ones(len(states), bool)
    for start, stop in itertools.pairwise(diagonal_blocks(np.abs(rotations) > NEGLIGIBLE)):
        counts = np.bitwise_count(states & np.uint64(2**stop - 2**start))
        reached &= np.isin(counts, counts[amplitudes != 0])
    basis = states[reached]
    members = unpack_words(basis[:, None], rotations.shape[-1])
    return basis, _rotate_products(members, amplitudes[reached], rotations)


def rotate_operator(operator: MajoranaSum, matrix: Array) -> MajoranaSum:
    """U_Q · operator · U_Q†."""
    size, n_modes = len(matrix), operator.n_modes
    if (permutation := permutation_part(matrix.T)) is not None:
        return _permute_operator(operator, *permutation)
    total = MajoranaSum.from_terms({}, n_modes=n_modes)
    for degree in np.unique(operator.degrees).tolist():
        require_memory(
            math.comb(size, degree) * (2 * size + 24 * degree + 160),
            f"Rotating terms of degree {degree} on {n_modes} modes",
            "Rotate the state instead.",
        )
        masks = words_from_indices(ascending_tuples(size, degree), size)
        masks = masks[np.argsort(_sort_keys(masks))]
        chosen = operator.degrees == degree
        values = np.zeros(len(masks), complex)
        places = np.searchsorted(_sort_keys(masks), _sort_keys(operator.masks[chosen]))
        values[places] = operator.coefficients[chosen]
        values = _rotate_products(unpack_words(masks, size), values, matrix[None])[0]
        kept = np.abs(values) > ROUNDING * np.abs(values).max()
        total += MajoranaSum(n_modes, masks[kept], values[kept])
    return total


def _sort_keys(masks: Array) -> Array:
    return np.ascontiguousarray(masks).view(f"S{8 * masks.shape[1]}")[:, 0]


def _permute_operator(operator: MajoranaSum, images: Array, signs: Array) -> MajoranaSum:
    """Under γ[μ] → signs[μ] γ[images[μ]] each term stays one term, whatever its degree."""
    members = unpack_words(operator.masks, len(images))
    inversions = np.triu(images[:, None] > images).astype(float)
    flips = (members * (members @ inversions + (signs < 0))).sum(axis=1)
    masks = pack_words(members[:, np.argsort(images)])
    return MajoranaSum(operator.n_modes, masks, operator.coefficients * (1 - 2 * (flips % 2)))


def _rotate_products(members: Array, values: Array, matrices: Array) -> Array:
    """`members` must be sorted as binary numbers are, so that partners come in the same order."""
    axes, cosines, sines, diagonal = rectangular_rotations(matrices)
    columns = np.ascontiguousarray(members.T)
    movable = (columns[:-1] ^ columns[1:]) & np.isin(np.arange(len(columns) - 1), axes)[:, None]
    bond, lower = np.nonzero(movable & columns[:-1])
    upper = np.nonzero(movable & columns[1:])[1]
    pairs = np.column_stack([lower, upper]).astype(np.uint32)
    starts = np.searchsorted(bond, np.arange(len(columns)))
    rotated = np.tile(values.astype(complex), (len(matrices), 1))

    def work(start: int, stop: int) -> None:
        rows = slice(start, stop)
        phases = np.ascontiguousarray(diagonal[rows])
        _rotate(rotated[rows], columns, pairs, starts, axes, cosines[rows], sines[rows], phases)

    in_threads(work, len(matrices), grain=1 + 20_000 // max(len(values), 1))
    return rotated


@kernel
def _rotate(
    rotated: Array,
    columns: Array,
    pairs: Array,
    starts: Array,
    axes: Array,
    cosines: Array,
    sines: Array,
    diagonal: Array,
) -> None:
    for setting in range(len(rotated)):
        values = rotated[setting]
        for step in range(len(axes)):
            c, s = cosines[setting, step], sines[setting, step]
            if s == 0:
                continue
            for pair in range(starts[axes[step]], starts[axes[step] + 1]):
                i, j = pairs[pair, 0], pairs[pair, 1]
                x, y = values[i], values[j]
                values[i], values[j] = c * x - s.conjugate() * y, c * y + s * x
        for axis in range(len(columns)):
            phase = diagonal[setting, axis]
            for i in range(len(values)):
                values[i] *= phase if columns[axis, i] else 1.0
