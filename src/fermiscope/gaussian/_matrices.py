"""The matrices of free fermions: their checks, their structure, and passage between their forms."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._support.checks import Array, finite_array, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import MAX_MODES

TOLERANCE = 1e-8
"""Input that breaks a rule by more than this is refused."""

NEGLIGIBLE = 1e-13
"""An entry of a unitary matrix, or an angle, that is smaller than this is a rounded zero."""


def adjoint(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2).conj()


def square_matrices(name: str, value: ArrayLike, *, majorana: bool, stack: bool = False) -> Array:
    """A real matrix over Majoranas or a complex one over modes, or a stack of such."""
    matrices = finite_array(name, value, float if majorana else complex)
    width, size = 1 + majorana, matrices.shape[-1] if matrices.ndim else 0
    if matrices.shape[stack:] != (size, size) or size % width or size == 0:
        shape = "settings, " * stack + ("2n, 2n" if majorana else "n, n")
        raise FermiscopeError(
            f"{name} must have shape ({shape}) for n modes, but it has shape {matrices.shape}."
        )
    if size > width * MAX_MODES:
        raise FermiscopeError(
            f"{name} has {size // width:,} modes, and the limit is {MAX_MODES:,}. Use fewer modes."
        )
    return matrices


def with_symmetry(name: str, matrix: Array, *, hermitian: bool = False) -> Array:
    """`matrix` made exactly antisymmetric or Hermitian, if it is so already to rounding."""
    image = adjoint(matrix) if hermitian else -matrix.swapaxes(-1, -2)
    # Entries that are only rounding errors have no symmetry, and must not be refused.
    scale = np.abs(matrix).max(initial=1e-4)
    if (defect := np.abs(matrix - image).max(initial=0)) > TOLERANCE * scale:
        rule = "Hermitian, but M − M†" if hermitian else "antisymmetric, but M + Mᵀ"
        raise FermiscopeError(f"{name} must be {rule} reaches {defect:.3g}.")
    return (matrix + image) / 2


def orthonormal(name: str, matrices: Array) -> Array:
    """`matrices` with columns made exactly orthonormal, if they are so already to rounding."""
    with np.errstate(over="ignore", invalid="ignore"):
        excess = adjoint(matrices) @ matrices - np.eye(matrices.shape[-1])
    if not (defect := np.abs(excess).max(initial=0)) <= TOLERANCE:
        rule = "unitary, but u†u" if np.iscomplexobj(matrices) else "orthogonal, but QᵀQ"
        if matrices.shape[-1] != matrices.shape[-2]:
            rule = "orthonormal, but their overlap matrix"
        raise FermiscopeError(
            f"{name} must be {rule} differs from the identity by {defect:.3g}. If that comes "
            "from rounded digits, take the nearest such matrix with scipy.linalg.polar."
        )
    return matrices if defect < 1e-14 else matrices - matrices @ excess / 2


def checked_permutations(order: ArrayLike, signs: ArrayLike | None) -> tuple[Array, Array]:
    """Rows of `order` and `signs`, which stand for Q[ν, order[ν]] = signs[ν]."""
    rows = np.asarray(order)
    if rows.dtype.kind not in "iu" or rows.ndim != 2 or rows.shape[1] % 2 or not rows.shape[1]:
        raise FermiscopeError(
            "order must hold 2n integers for each setting of n modes, but it holds "
            f"{rows.dtype} in shape {rows.shape}."
        )
    if (size := rows.shape[1]) > 2 * MAX_MODES:
        raise FermiscopeError(f"order has {size // 2:,} modes, and the limit is {MAX_MODES:,}.")
    if (wrong := (np.sort(rows, axis=1) != np.arange(size)).any(axis=1)).any():
        raise FermiscopeError(
            f"Each row of order must hold 0 to {size - 1} once, but row {wrong.argmax()} does not."
        )
    factors = np.ones(rows.shape) if signs is None else finite_array("signs", signs, float)
    if factors.shape != rows.shape or (np.abs(factors) != 1).any():
        raise FermiscopeError(f"signs must hold +1 or −1 in the shape of order, {rows.shape}.")
    return rows, factors.astype(np.int8)


def one_body_and_pairing(
    name: str, one_body: ArrayLike, pairing: ArrayLike | None
) -> tuple[Array, Array]:
    """A Hermitian matrix over modes, and an antisymmetric one that is zero unless it is given."""
    one = with_symmetry(name, square_matrices(name, one_body, majorana=False), hermitian=True)
    if pairing is None:
        return one, np.zeros_like(one)
    pairs = with_symmetry("pairing", square_matrices("pairing", pairing, majorana=False))
    if pairs.shape != one.shape:
        raise FermiscopeError(
            f"{name} and pairing must have one shape, but they have {one.shape} and {pairs.shape}."
        )
    return one, pairs


def distinct_indices(noun: str, values: Iterable[int], size: int) -> Array:
    if not isinstance(values, Iterable):
        raise FermiscopeError(f"Expected a list with each {noun}, but received {values!r}.")
    indices = [whole_number(f"A {noun}", value, most=size - 1) for value in values]
    if len(set(indices)) < len(indices):
        raise FermiscopeError(f"A {noun} is named twice in {indices}. Name each once.")
    return np.array(indices, np.int64)


def creators(n_modes: int) -> Array:
    """L with a†_p = Σ_μ L[p,μ] γ[μ]."""
    return np.kron(np.eye(n_modes), [0.5, -0.5j])


def majorana_form(u: Array, v: Array | float = 0.0) -> Array:
    """Q of the map a†_p → Σ_q u[q,p] a†_q + v[q,p] a_q, for one matrix or a stack."""
    matrices = np.empty((*u.shape[:-2], 2 * u.shape[-2], 2 * u.shape[-1]))
    matrices[..., ::2, ::2], matrices[..., ::2, 1::2] = (u + v).real, -(u + v).imag
    matrices[..., 1::2, ::2], matrices[..., 1::2, 1::2] = (u - v).imag, (u - v).real
    return matrices


def ladder_form(matrices: Array) -> tuple[Array, Array]:
    """(u, v): the inverse of `majorana_form`."""
    total = matrices[..., ::2, ::2] - 1j * matrices[..., ::2, 1::2]
    difference = matrices[..., 1::2, 1::2] + 1j * matrices[..., 1::2, ::2]
    return (total + difference) / 2, (total - difference) / 2


def orbital_part(matrices: Array) -> Array | None:
    """u, if the matrices over Majoranas keep the number of particles."""
    u, v = ladder_form(matrices)
    return None if (np.abs(v) > NEGLIGIBLE).any() else u


def permutation_part(matrix: Array) -> tuple[Array, Array] | None:
    """(order, signs), if the orthogonal matrix is a signed permutation."""
    rows, order = np.nonzero(np.abs(matrix) > NEGLIGIBLE)
    return (order, np.sign(matrix[rows, order])) if len(order) == len(matrix) else None


def diagonal_blocks(linked: Array, width: int = 1) -> tuple[int, ...]:
    """The edges, in units of `width`, of the finest diagonal blocks that hold every True entry."""
    size = linked.shape[-1] // width
    rows, columns = np.nonzero(linked.reshape(-1, size, width, size, width).any(axis=(0, 2, 4)))
    reach = np.arange(size)
    np.maximum.at(reach, np.minimum(rows, columns), np.maximum(rows, columns))
    return (0, *(1 + np.flatnonzero(np.maximum.accumulate(reach) == np.arange(size))).tolist())


def product_covariance(z: Array) -> Array:
    """⊕_p [[0, z_p], [−z_p, 0]]: the covariance of independent modes with ⟨Z_p⟩ = z_p."""
    return np.kron(np.diag(z), [[0.0, 1.0], [-1.0, 0.0]])


def rotated_product(frame: Array, z: Array) -> Array:
    """frame · product_covariance(z) · frameᵀ."""
    half = (frame[:, ::2] * z) @ frame[:, 1::2].T
    return half - half.T


def antisymmetric_normal_form(matrix: Array) -> tuple[Array, Array]:
    """(frame, values) with matrix = rotated_product(frame, values), and values ≥ 0 ascending.

    A tridiagonal antisymmetric matrix links even axes to odd ones only, so one singular value
    decomposition pairs them up, whatever the zeros and degeneracies.
    """
    from scipy.linalg import hessenberg

    tridiagonal, basis = hessenberg(matrix, calc_q=True)
    left, values, right = np.linalg.svd(tridiagonal[::2, 1::2])
    frame = np.empty_like(basis)
    frame[:, ::2], frame[:, 1::2] = basis[:, ::2] @ left[:, ::-1], basis[:, 1::2] @ right[::-1].T
    return frame, values[::-1]


def haar_matrices(rng: np.random.Generator, count: int, size: int, *, real: bool) -> Array:
    """`count` uniform draws from O(size) or U(size). Drawing in chunks gives the same matrices."""
    entries = rng.standard_normal((count, size, size if real else 2 * size))
    q, r = np.linalg.qr(entries if real else entries.view(complex))
    return q * np.sign(r.diagonal(axis1=1, axis2=2).real)[:, None, :]


def checked_amplitudes(state: object, n_modes: int) -> Array:
    """A writable copy of a state vector, given as an array or as anything with `amplitudes`."""
    amplitudes = finite_array("The state vector", getattr(state, "amplitudes", state), complex)  # type: ignore[arg-type]
    if amplitudes.shape != (2**n_modes,):
        raise FermiscopeError(
            f"A state vector of {n_modes} qubits has 2^{n_modes} amplitudes, but this has shape "
            f"{amplitudes.shape}."
        )
    return amplitudes.copy()
