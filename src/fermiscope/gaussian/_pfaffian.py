"""Pfaffians, by the elimination of Parlett and Reid with pivoting."""

import math

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._support.checks import Array, finite_array, read_only
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.kernels import in_threads, kernel
from fermiscope.gaussian._matrices import with_symmetry


def pfaffian(matrices: ArrayLike) -> Array:
    """The Pfaffian Pf A, whose square is det A, by Parlett-Reid elimination with pivoting.

    Args:
        matrices: real or complex antisymmetric matrices, of shape (..., m, m).

    Returns:
        One number for each matrix, in the shape (...). It is 0 for odd m.

    Raises:
        FermiscopeError: if a matrix is not square and antisymmetric.

    Example:
        >>> import fermiscope as fs
        >>> float(fs.gaussian.pfaffian([[0, 3], [-3, 0]]))
        3.0
    """
    stack = finite_array("matrices", matrices)
    if stack.ndim < 2 or stack.shape[-1] != stack.shape[-2]:
        raise FermiscopeError(f"Expected matrices of shape (..., m, m), but got {stack.shape}.")
    shape, size = stack.shape[:-2], stack.shape[-1]
    flat = with_symmetry("Each matrix", stack).reshape(math.prod(shape), size, size)
    return minor_pfaffians(flat, np.arange(size)[None]).reshape(shape)[()]


def minor_pfaffians(matrices: Array, indices: Array) -> Array:
    """Pf matrices[i][μ,μ] for μ = indices[i], which may be padded on the right with −1.

    One matrix serves every row of indices, and one row serves every matrix.
    """
    stack = read_only(np.ascontiguousarray(matrices if matrices.ndim == 3 else matrices[None]))
    rows = read_only(np.ascontiguousarray(indices, np.int64))
    values = np.empty(np.broadcast_shapes(stack.shape[:1], rows.shape[:1]), stack.dtype)
    in_threads(
        lambda start, stop: _minor_pfaffians(stack, rows, values, start, stop),
        len(values),
        grain=1 + 2_000_000 // (rows.shape[1] + 2) ** 3,
    )
    return values


@kernel
def _minor_pfaffians(stack: Array, rows: Array, values: Array, start: int, stop: int) -> None:
    work = np.empty((rows.shape[1], rows.shape[1]), stack.dtype)
    for item in range(start, stop):
        matrix, row = stack[min(item, len(stack) - 1)], rows[min(item, len(rows) - 1)]
        size = 0
        while size < len(row) and row[size] >= 0:
            for i in range(size + 1):
                work[i, size] = matrix[row[i], row[size]]
            size += 1
        values[item] = pfaffian_in_place(work, size)


@kernel
def pfaffian_in_place(a: Array, size: int) -> complex:
    """Pf a[:size, :size], for kernels. It reads and overwrites only what is above the diagonal."""
    value = a.dtype.type(1 - size % 2)
    for k in range(0, size - 1 if size % 2 == 0 else 0, 2):
        near, best, largest = k + 1, k + 1, 0.0
        for j in range(near, size):
            magnitude = abs(a[k, j].real) + abs(a[k, j].imag)
            if magnitude > largest:
                best, largest = j, magnitude
        if largest == 0:
            return a.dtype.type(0)
        if best != near:
            a[k, near], a[k, best] = a[k, best], a[k, near]
            for j in range(near + 1, best):
                a[near, j], a[j, best] = -a[j, best], -a[near, j]
            for j in range(best + 1, size):
                a[near, j], a[best, j] = a[best, j], a[near, j]
            a[near, best] = -a[near, best]
            value = -value
        value *= a[k, near]
        for j in range(k + 2, size):
            a[k, j] /= a[k, near]
        for i in range(k + 2, size):
            ratio, link = a[k, i], a[near, i]
            for j in range(i + 1, size):
                a[i, j] += link * a[k, j] - ratio * a[near, j]
    return value
