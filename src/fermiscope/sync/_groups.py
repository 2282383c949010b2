"""The groups O(n) and SO(n)."""

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._support.checks import Array, finite_array, one_of, whole_number
from fermiscope._support.errors import FermiscopeError

GROUPS = ("SO", "O")
_PRINTED_DIGITS = 1e-4


def checked_dimension(dimension: object, group: object, *, most: int | None = None) -> int:
    n = whole_number("dimension", dimension, least=1, most=most)
    if one_of("group", group, GROUPS) == "SO" and n == 1:
        raise FermiscopeError('SO(1) has one element, so nothing can vary. For ±1, use group="O".')
    return n


def nearest(matrices: Array, group: str = "O") -> Array:
    """The closest group element to each matrix. Under "O", wide matrices get orthonormal rows."""
    if matrices.ndim < 3 or matrices.size < 500:
        return _nearest_by_svd(matrices, group)
    # Most are almost multiples of an element. For them, Newton-Schulz steps beat a call to LAPACK.
    identity = np.eye(matrices.shape[-2])
    sizes = np.sqrt(inner(matrices, matrices) / len(identity))
    elements = matrices / np.maximum(sizes, 1e-100)[..., None, None]
    defects = identity - row_products(elements, elements)
    is_far = inner(defects, defects) > 0.9
    if group == "SO":
        is_far |= np.linalg.det(elements) < 0
    if is_far.mean() > 0.5:
        return _nearest_by_svd(matrices, group)
    elements[is_far], defects[is_far] = _nearest_by_svd(matrices[is_far], group), 0
    while True:
        elements += defects @ elements / 2
        if np.abs(defects).max() < 1e-8:
            return elements
        defects = identity - row_products(elements, elements)


def _nearest_by_svd(matrices: Array, group: str) -> Array:
    left, _, right = np.linalg.svd(matrices, full_matrices=False)
    if group == "SO":
        left[..., -1] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right


def row_products(left: Array, right: Array) -> Array:
    """A Bᵀ for each pair. NumPy is several times faster on a copy than on a transposed view."""
    return left @ right.mT.copy()


def as_matrices(name: str, value: ArrayLike) -> Array:
    """Real numbers, which may come as SciPy's Rotation."""
    return finite_array(name, value.as_matrix() if hasattr(value, "as_matrix") else value, float)


def checked_elements(name: str, value: ArrayLike, group: str) -> Array:
    """Group elements (..., n, n), with the error of having been printed and read removed."""
    matrices = as_matrices(name, value)
    if matrices.ndim < 2 or matrices.shape[-1] != matrices.shape[-2] or matrices.size == 0:
        raise FermiscopeError(f"{name} must be square, but the shape is {matrices.shape}.")
    n = checked_dimension(matrices.shape[-1], group)
    elements = nearest(matrices, group)
    distances = np.abs(elements - matrices).max(axis=(-2, -1))
    if distances.max() > _PRINTED_DIGITS:
        place = f"[{distances.argmax()}]" if distances.ndim else ""
        worst = matrices.reshape(-1, n, n)[distances.argmax()]
        raise FermiscopeError(
            f"{name}{place} is not in {group}({n}): R Rᵀ − I reaches "
            f"{np.abs(worst @ worst.T - np.eye(n)).max():.3g}, and the determinant is "
            f"{np.linalg.det(worst):.3g}."
        )
    return elements


def random_elements(rng: np.random.Generator, count: int, dimension: int, group: str) -> Array:
    """Haar-distributed, because projection commutes with the group."""
    return nearest(rng.normal(size=(count, dimension, dimension)), group)


def inner(left: Array, right: Array) -> Array:
    """The Frobenius product of each pair of matrices."""
    return np.einsum("...ij,...ij->...", left, right)
