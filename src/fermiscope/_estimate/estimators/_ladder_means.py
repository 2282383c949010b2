"""The independent elements of an RDM, from the means of Majorana monomials."""

from __future__ import annotations

import numpy as np

from fermiscope._estimate.statistics._linearized import Linearized
from fermiscope._support.checks import Array
from fermiscope._support.kernels import in_threads, kernel
from fermiscope.operators._monomials import MonomialKeys
from fermiscope.operators._rdms import ascending_tuples

_ELEMENTS_AT_ONCE = 4096


def upper_triangle(
    means: Linearized, numbering: MonomialKeys, positions: Array | None, n_modes: int, k: int
) -> Linearized:
    """Of the k-RDM. The monomial with key j is means[positions[j]], or means[j]."""
    tuples = ascending_tuples(n_modes, k)
    rows, columns = np.triu_indices(len(tuples))
    value = np.empty(len(rows), complex)
    residuals = np.empty((len(rows), means.residuals.shape[1]), np.complex64)

    def work(first: int, last: int) -> None:
        for start in range(first, last, _ELEMENTS_AT_ONCE):
            some = slice(start, min(start + _ELEMENTS_AT_ONCE, last))
            keys, powers = numbering.expand_ladder(tuples[rows[some]], tuples[columns[some]])
            keys = keys if positions is None else positions[keys]
            _average(keys, powers, means.value, means.residuals, value[some], residuals[some])

    in_threads(work, len(rows), grain=_ELEMENTS_AT_ONCE)
    return Linearized(value, residuals)


@kernel
def _average(
    keys: Array, powers: Array, means: Array, shifts: Array, values: Array, residuals: Array
) -> None:
    n_terms, n_groups = keys.shape[1], shifts.shape[1]
    sums, parts = np.empty(2), np.empty((2, n_groups), np.float32)
    for row in range(len(keys)):
        sums[:], parts[:] = 0, 0
        for term in range(n_terms):
            key, axis = keys[row, term], powers[row, term] & 1
            weight = np.float32((1 - (powers[row, term] & 2)) / n_terms)
            sums[axis] += weight * means[key]
            part, shift = parts[axis], shifts[key]
            for group in range(n_groups):
                part[group] += weight * shift[group]
        values[row] = complex(sums[0], sums[1])
        for group in range(n_groups):
            residuals[row, group] = complex(parts[0, group], parts[1, group])
