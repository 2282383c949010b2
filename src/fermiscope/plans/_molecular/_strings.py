"""The determinants of one set of modes, as bit strings, and rotations of their orbitals."""

from __future__ import annotations

import itertools
from functools import cached_property, lru_cache

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.kernels import kernel
from fermiscope.gaussian._givens import rectangular_rotations


class Strings:
    """All ways to put `count` particles in `n_modes` modes, as ascending `masks`."""

    def __init__(self, n_modes: int, count: int) -> None:
        self.n_modes, self.count = n_modes, count
        choices = itertools.combinations([1 << mode for mode in range(n_modes)], count)
        self.masks = np.sort(np.fromiter(map(sum, choices), np.int64))

    def __len__(self) -> int:
        return len(self.masks)

    @cached_property
    def occupations(self) -> Array:
        return (self.masks[:, None] >> np.arange(self.n_modes) & 1).astype(float)

    @cached_property
    def neighbours(self) -> Array:
        """[j, :, 0] are the strings that hold mode j but not j + 1, and [j, :, 1] the reverse."""
        axes = np.arange(self.n_modes - 1)
        axis, lower = np.nonzero(self.masks >> axes[:, None] & 3 == 1)
        upper = np.searchsorted(self.masks, self.masks[lower] ^ 3 << axis)
        return np.stack([lower, upper], -1).reshape(len(axes), len(axis) // max(len(axes), 1), 2)

    @cached_property
    def hops(self) -> tuple[Array, Array, Array, Array]:
        """(p m + q, x, y, sign) for each element ⟨x|a†p aq|y⟩ that is not zero."""
        m, held = self.n_modes, self.occupations > 0
        y, p, q = np.nonzero(held[:, None, :] & (~held[:, :, None] | np.eye(m, dtype=bool)))
        rest = self.masks[y] ^ 1 << q
        passed = np.bitwise_count(rest & (((1 << p) - 1) ^ ((1 << q) - 1)))
        return p * m + q, np.searchsorted(self.masks, rest | 1 << p), y, 1.0 - 2 * (passed & 1)


@lru_cache(maxsize=64)
def strings_of(n_modes: int, count: int) -> Strings:
    return Strings(n_modes, count)


class Turns:
    """A stack of orbital rotations, U a†p U† = Σ_q u[q,p] a†q, ready to act on amplitudes."""

    def __init__(self, matrices: Array) -> None:
        self._axes, self._cosines, sines, diagonal = rectangular_rotations(matrices)
        self._is_real = not np.iscomplexobj(matrices)
        self._sines = np.ascontiguousarray(sines.real if self._is_real else sines)
        self._diagonal = np.ascontiguousarray(diagonal.real if self._is_real else diagonal)

    def apply(self, index: int, strings: Strings, vectors: Array) -> Array:
        """Rotation `index` on each column of `vectors`, which has a row for each string."""
        turned = np.array(vectors, np.result_type(vectors, self._sines), order="C")
        parts = turned.view(float) if self._is_real else turned
        angles = self._cosines[index], self._sines[index], self._diagonal[index]
        _turn(parts, strings.masks, strings.neighbours, self._axes, *angles)
        return turned


@kernel
def _turn(
    vectors: Array,
    masks: Array,
    neighbours: Array,
    axes: Array,
    cosines: Array,
    sines: Array,
    diagonal: Array,
) -> None:
    for step in range(len(axes)):
        c, s, pairs = cosines[step], sines[step], neighbours[axes[step]]
        if s == 0:
            continue
        for pair in range(len(pairs)):
            lower, upper = vectors[pairs[pair, 0]], vectors[pairs[pair, 1]]
            for column in range(len(lower)):
                x, y = lower[column], upper[column]
                lower[column], upper[column] = c * x - s.conjugate() * y, c * y + s * x
    for row in range(len(masks)):
        phase = diagonal[0] * 0 + 1
        for mode in range(len(diagonal)):
            if masks[row] >> mode & 1:
                phase *= diagonal[mode]
        for column in range(vectors.shape[1]):
            vectors[row, column] *= phase
