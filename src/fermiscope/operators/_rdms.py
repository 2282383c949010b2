"""Reduced density matrices (RDMs) from Majorana values, and back.

Dk[p1…pk, q1…qk] = ⟨a†p1…a†pk a_qk…a_q1⟩. Its independent elements form a Hermitian matrix over
ascending k-tuples of modes.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._support.checks import Array, finite_array, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import require_memory
from fermiscope.operators._algebra import POWERS_OF_I
from fermiscope.operators._monomials import MonomialKeys
from fermiscope.operators._sums import monomial_label


def ascending_tuples(n_items: int, k: int) -> Array:
    """All ascending k-tuples, as rows in lexicographic order."""
    flat = itertools.chain.from_iterable(itertools.combinations(range(n_items), k))
    return np.fromiter(flat, np.int64).reshape(math.comb(n_items, k), k)


def permutation_sign(order: tuple[int, ...]) -> int:
    return (-1) ** sum(a > b for a, b in itertools.combinations(order, 2))


def require_rdm_memory(n_modes: int, k: int) -> None:
    require_memory(
        48 * n_modes ** (2 * k),
        f"The {k}-RDM of {n_modes} modes",
        "Ask for the elements that you need, as observables.",
    )


def full_tensor(matrix: Array, n_modes: int, k: int, *, signed: bool = True) -> Array:
    """The tensor of 2k indices that `matrix`, over ascending k-tuples, stands for.

    Standard errors are spread with `signed=False`.
    """
    tuples = ascending_tuples(n_modes, k)
    position, sign = np.zeros((2, *(n_modes,) * k), np.int64)
    for order in itertools.permutations(range(k)):
        place = tuple(tuples[:, order].T)
        position[place] = np.arange(len(tuples))
        sign[place] = permutation_sign(order) if signed else 1
    if not len(tuples):
        return np.zeros((n_modes,) * (2 * k), matrix.dtype)
    rows = matrix[position.ravel()] * sign.reshape(-1, 1)
    tensor = np.take(rows, position.ravel(), axis=1)
    tensor *= sign.ravel()
    return tensor.reshape((n_modes,) * (2 * k))


def rdm_from_majorana_values(
    values: Mapping[tuple[int, ...], float], k: int, *, n_modes: int
) -> Array:
    """The k-RDM, D[p1…pk, q1…qk] = ⟨a†p1…a†pk a_qk…a_q1⟩, from values of Majorana products.

    Args:
        values: ⟨Γ_μ⟩ for every ascending tuple μ of 2, 4, …, 2k indices. See `MajoranaSum`.
        k: The number of particles.
        n_modes: The number of modes.

    Returns:
        A complex tensor with 2k axes of length `n_modes`.

    Raises:
        FermiscopeError: If a value is missing, or the tensor would not fit in memory.
    """
    k, n_modes = whole_number("k", k, least=1), whole_number("n_modes", n_modes, least=1)
    require_rdm_memory(n_modes, k)
    numbering = MonomialKeys(n_modes, 2 * k)
    table = np.ones(len(numbering))
    for degree in range(2, 2 * k + 1, 2):
        monomials = ascending_tuples(2 * n_modes, degree)
        try:
            given = [values[tuple(row)] for row in monomials.tolist()]
        except KeyError as error:
            raise FermiscopeError(
                f"The {k}-RDM needs every even monomial up to degree {2 * k}, but "
                f"{monomial_label(error.args[0])} has no value. Give 0 for one that vanishes."
            ) from None
        table[numbering.keys(monomials)] = finite_array("values", given, float)
    tuples = ascending_tuples(n_modes, k)
    matrix = np.empty((len(tuples), len(tuples)), complex)
    for row, created in enumerate(tuples):
        keys, powers = numbering.expand_ladder(np.broadcast_to(created, tuples.shape), tuples)
        matrix[row] = (POWERS_OF_I[powers] * table[keys]).mean(axis=1)
    return full_tensor(matrix, n_modes, k)


def majorana_values_from_rdms(
    rdm1: ArrayLike, rdm2: ArrayLike | None = None
) -> dict[tuple[int, ...], float]:
    """⟨Γ_μ⟩ for every μ of degree 2, and of degree 4 if `rdm2` is given.

    RDMs say nothing of pairing, so the state is taken to commute with the particle number.

    Args:
        rdm1: D[p,q] = ⟨a†p aq⟩ over the modes.
        rdm2: D[p,q,r,s] = ⟨a†p a†q as ar⟩.

    Returns:
        The real value of each ascending tuple of Majorana indices.

    Raises:
        FermiscopeError: If the shapes are not (n, n) and (n, n, n, n).
    """
    one = finite_array("rdm1", rdm1, complex)
    two = None if rdm2 is None else finite_array("rdm2", rdm2, complex)
    n_modes = len(one) if one.ndim else 0
    if one.shape != (n_modes,) * 2 or (two is not None and two.shape != (n_modes,) * 4):
        raise FermiscopeError(
            f"Expected RDMs of shapes (n, n) and (n, n, n, n), but they are {one.shape} and "
            f"{np.shape(two)}."  # type: ignore[arg-type]
        )
    # γ = u a + u* a†. Wick's theorem writes a product as contractions and normal-ordered parts.
    mode, u = np.arange(2 * n_modes) // 2, np.tile([1, -1j], n_modes)
    contracted = np.outer(u, u.conj()) * (mode[:, None] == mode)
    ordered = np.outer(u.conj(), u) * one[np.ix_(mode, mode)]
    ordered = ordered - ordered.T

    pairs = ascending_tuples(2 * n_modes, 2)
    parts = [(pairs, -1j * (contracted + ordered)[tuple(pairs.T)])]
    if two is not None:
        quadruples = ascending_tuples(2 * n_modes, 4)
        total = np.zeros(len(quadruples), complex)
        for first in itertools.combinations(range(4), 2):
            order = first + tuple(i for i in range(4) if i not in first)
            a, b, c, d = quadruples[:, order].T
            total += permutation_sign(order) * (
                contracted[a, b] * (ordered[c, d] + contracted[c, d] / 2)
                + (u[a] * u[b]).conj() * u[c] * u[d] * two[mode[a], mode[b], mode[d], mode[c]]
            )
        parts.append((quadruples, -total))
    return {
        tuple(row): value
        for monomials, values in parts
        for row, value in zip(monomials.tolist(), values.real.tolist(), strict=True)
    }
