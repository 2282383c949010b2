"""An orthogonal matrix acting on Majorana monomials.

The product over a set S goes to Σ_T det Q[T,S] times the product over T. A rotation of neighbouring
axes mixes such products in pairs, with no sign.
"""

import math

import numpy as np

from fermiscope._support.bits import pack_words, unpack_words, words_from_indices
from fermiscope._support.checks import Array
from fermiscope._support.kernels import kernel
from fermiscope._support.limits import require_memory
from fermiscope.gaussian._givens import rectangular_rotations
from fermiscope.gaussian._matrices import permutation_part
from fermiscope.operators._algebra import ROUNDING
from fermiscope.operators._rdms import ascending_tuples
from fermiscope.operators._sums import MajoranaSum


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
        values = _rotate_products(unpack_words(masks, size), values, matrix)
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


def _rotate_products(members: Array, values: Array, matrix: Array) -> Array:
    """`members` must be sorted as binary numbers are, so that partners come in the same order."""
    axes, cosines, sines, diagonal = rectangular_rotations(matrix[None])
    columns = np.ascontiguousarray(members.T)
    movable = (columns[:-1] ^ columns[1:]) & np.isin(np.arange(len(columns) - 1), axes)[:, None]
    bond, lower = np.nonzero(movable & columns[:-1])
    upper = np.nonzero(movable & columns[1:])[1]
    pairs = np.column_stack([lower, upper]).astype(np.uint32)
    starts = np.searchsorted(bond, np.arange(len(columns)))
    rotated = values.astype(complex)
    _rotate(rotated, columns, pairs, starts, axes, cosines[0], sines[0], diagonal[0].copy())
    return rotated


@kernel
def _rotate(
    values: Array,
    columns: Array,
    pairs: Array,
    starts: Array,
    axes: Array,
    cosines: Array,
    sines: Array,
    diagonal: Array,
) -> None:
    for step in range(len(axes)):
        c, s = cosines[step], sines[step]
        if s == 0:
            continue
        for pair in range(starts[axes[step]], starts[axes[step] + 1]):
            i, j = pairs[pair, 0], pairs[pair, 1]
            x, y = values[i], values[j]
            values[i], values[j] = c * x - s.conjugate() * y, c * y + s * x
    for axis in range(len(columns)):
        phase = diagonal[axis]
        for i in range(len(values)):
            values[i] *= phase if columns[axis, i] else 1.0
