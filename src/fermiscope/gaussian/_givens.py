"""Unitary matrices as rotations of neighbouring axes.

A rotation (c, s) on `axis` is [[c, −s*], [s, c]] on that axis and the next, with c ≥ 0. Entries are
cleared from the lower left corner inward, and one that is zero already costs no rotation.
"""

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fermiscope._support.checks import Array, read_only
from fermiscope._support.kernels import in_threads, kernel
from fermiscope.gaussian._matrices import NEGLIGIBLE, diagonal_blocks

# The entries, counted from a 2×2 block's corner, that clear it and leave its neighbour triangular.
_BY_COLUMNS = [(1, 0), (1, 1), (1, 2), (0, 0), (0, 1)]
_BY_ROWS = [(1, 0), (0, 0), (-1, 0), (1, 1), (0, 1)]


class Rotations(NamedTuple):
    """Matrix s is diag(diagonal[s]) times its rotations, the first of which acts first."""

    axes: Array
    cosines: Array
    sines: Array
    diagonal: Array


def rectangular_rotations(matrices: Array, *, width: int = 1) -> Rotations:
    """A stack of unitaries in the rectangular layout of Clements et al. (2016).

    With `width=2` the layout is one of 2×2 blocks, so that rotations come in runs on four axes.
    Diagonal blocks that the whole stack shares get a layout each.
    """
    targets = _rectangle(diagonal_blocks(np.abs(matrices) > NEGLIGIBLE, width), width)
    reduced = np.array(matrices, complex, order="C")
    cosines, sines = eliminate(reduced, targets)
    diagonal = reduced.diagonal(axis1=1, axis2=2)
    diagonal = diagonal / np.abs(diagonal)
    by_rows = np.flatnonzero(targets[:, 2])
    axes = np.where(targets[:, 2], targets[:, 0] - 1, targets[:, 1])
    # The diagonal is left between the two kinds of rotation. Carry it to the end.
    sines[:, by_rows] *= diagonal[:, axes[by_rows]] * diagonal[:, axes[by_rows] + 1].conj()
    in_time = np.concatenate([np.flatnonzero(targets[:, 2] == 0), by_rows[::-1]])
    return Rotations(axes[in_time], cosines.take(in_time, 1), sines.take(in_time, 1), diagonal)


def entry_targets(blocks: Array, width: int) -> Array:
    """Targets (row, column, by rows) that clear the given blocks of `width` × `width` entries."""
    if width == 1:
        return blocks
    targets = np.repeat(blocks[:, None] * [2, 2, 1], len(_BY_ROWS), axis=1)
    targets[..., :2] += np.array([_BY_COLUMNS, _BY_ROWS])[blocks[:, 2]]
    return targets.reshape(-1, 3)


@lru_cache(maxsize=16)
def _rectangle(edges: tuple[int, ...], width: int) -> Array:
    parts = []
    for start, stop in itertools.pairwise(edges):
        sweep, step = np.tril_indices(stop - start - 1)
        by_rows = sweep % 2
        column = np.where(by_rows, step, sweep - step)
        blocks = np.column_stack([stop - 1 - sweep + column, start + column, by_rows])
        parts.append(entry_targets(blocks, width))
    if width == 2:
        parts.append(np.arange(edges[-1])[:, None] * [2, 2, 0] + [1, 0, 1])
    return read_only(np.concatenate(parts))


def eliminate(matrices: Array, targets: Array) -> tuple[Array, Array]:
    """Clear each target in place, and return the rotations G as (cosines, sines).

    A target is cleared by M ← G†M with the row above it, or else by M ← MG† with the next column.
    """
    cosines = np.ones((len(matrices), len(targets)))
    sines = np.zeros(cosines.shape, complex)
    steps = read_only(np.ascontiguousarray(targets, np.int64))

    def work(start: int, stop: int) -> None:
        _eliminate(matrices[start:stop], steps, cosines[start:stop], sines[start:stop])

    in_threads(work, len(matrices), grain=64)
    return cosines, sines


@kernel
def _eliminate(matrices: Array, targets: Array, cosines: Array, sines: Array) -> None:
    for setting in range(len(matrices)):
        m = matrices[setting]
        for step in range(len(targets)):
            i, j, by_rows = targets[step, 0], targets[step, 1], targets[step, 2]
            if abs(m[i, j]) <= NEGLIGIBLE:
                continue
            pivot = m[i - 1, j] if by_rows else m[i, j + 1]
            size = abs(pivot)
            scale = 1 / np.hypot(size, abs(m[i, j]))
            c, s = size * scale, m[i, j] * scale
            if size > 1e-100:
                s *= pivot.conjugate() * (1 / size)
            cosines[setting, step], sines[setting, step] = c, s
            if by_rows:
                for k in range(j, m.shape[1]):
                    x, y = m[i - 1, k], m[i, k]
                    m[i - 1, k], m[i, k] = c * x + s.conjugate() * y, c * y - s * x
            else:
                for k in range(i + 1):
                    x, y = m[k, j], m[k, j + 1]
                    m[k, j], m[k, j + 1] = c * x - s * y, c * y + s.conjugate() * x
