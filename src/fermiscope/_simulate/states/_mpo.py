"""Operators as matrix products, on a chain whose site s holds mode order[s]."""

from __future__ import annotations

import numpy as np

from fermiscope._support.bits import count_bits, unpack_words, words_from_indices
from fermiscope._support.checks import Array
from fermiscope._support.limits import require_memory
from fermiscope.operators._algebra import POWERS_OF_I
from fermiscope.operators._operator import Operator
from fermiscope.operators._sums import MajoranaSum, PauliSum

_LETTERS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1], [1, 0]]])
"""X^x Z^z at x + 2z. They are real, so a real operator has real tensors."""


def along_chain(operator: Operator, order: Array) -> PauliSum:
    """The Jordan-Wigner operator when the modes are taken in this order."""
    if (order == np.arange(len(order))).all():
        return operator.to_pauli()
    monomials = operator.to_majorana()
    indices = monomials.indices()
    moved = np.where(indices < 0, -1, 2 * np.argsort(order)[indices // 2] + indices % 2)
    crossings = np.zeros(len(moved), int)
    for later in range(moved.shape[1]):
        crossings += (moved[:, :later] > moved[:, [later]]).sum(axis=1) * (moved[:, later] >= 0)
    masks = words_from_indices(moved, 2 * len(order))
    return MajoranaSum(len(order), masks, monomials.coefficients * (-1) ** crossings).to_pauli()


def matrix_product(pauli: PauliSum) -> list[Array]:
    """Tensors [left, right, out, in] with the smallest bonds, by one SVD for each site.

    weights[a, e] is what bond state a has yet to be multiplied by the ending e of some words.
    """
    n = pauli.n_modes
    if not len(pauli):
        return [np.zeros((1, 1, 2, 2))] * n
    letters = unpack_words(pauli.x, n) + np.uint8(2) * unpack_words(pauli.z, n)
    weights = (pauli.coefficients * POWERS_OF_I[count_bits(pauli.x & pauli.z) % 4])[None]
    weights, tensors = weights if weights.imag.any() else weights.real, []
    for _ in range(n - 1):
        firsts = letters[:, 0]
        letters, endings = np.unique(letters[:, 1:], axis=0, return_inverse=True)
        require_memory(
            256 * len(weights) * len(letters),
            f"A matrix product of {len(pauli):,} terms",
            "Use an operator with fewer or shorter terms.",
        )
        table = np.zeros((len(weights), 4, len(letters)), weights.dtype)
        table[:, firsts, endings] = weights
        left, values, right = np.linalg.svd(table.reshape(-1, len(letters)), full_matrices=False)
        kept = values > 1e-14 * values[0]
        tensors.append(left[:, kept].reshape(len(weights), 4, -1))
        weights = values[kept, None] * right[kept]
    tensors.append((weights @ np.eye(4)[letters[:, 0]])[..., None])
    return [np.einsum("apb,pij->abij", tensor, _LETTERS) for tensor in tensors]
