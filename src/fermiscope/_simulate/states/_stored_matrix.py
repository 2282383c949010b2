"""A Pauli sum as a stored matrix, which pays when it is applied hundreds of times."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.operators._algebra import POWERS_OF_I
from fermiscope.operators._sums import PauliSum

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MOST_ENTRIES = 20_000_000


def stored_matrix(pauli: PauliSum, basis: Array) -> csr_array | None:
    """The operator on `basis` as a sparse matrix, real if it can be. None if it is too large."""
    from scipy.sparse import csr_array

    x, z = pauli.x[:, 0].astype(np.int64), pauli.z[:, 0].astype(np.int64)
    weights = pauli.coefficients * POWERS_OF_I[-np.bitwise_count(x & z).astype(int) % 4]
    weights = weights if weights.imag.any() else weights.real
    position = np.full(2**pauli.n_modes, -1, np.int32)
    position[basis] = np.arange(len(basis))
    parts, size = [(np.zeros(0, weights.dtype), position[:0], position[:0])], 0
    for flip in np.unique(x):
        columns = position[basis ^ flip]
        rows = np.flatnonzero(columns >= 0).astype(np.int32)
        states, values = basis[rows], np.zeros(len(rows), weights.dtype)
        for term in (terms := np.flatnonzero(x == flip)):
            values += np.where(
                np.bitwise_count(states & z[term]) & 1, -weights[term], weights[term]
            )
        # Terms that conserve particles together cancel on most states.
        kept = np.abs(values) > 1e-14 * np.abs(weights[terms]).max()
        parts.append((values[kept], rows[kept], columns[rows[kept]]))
        if (size := size + len(parts[-1][0])) > _MOST_ENTRIES:
            return None
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return csr_array((values, (rows, columns)), shape=(len(basis),) * 2)
