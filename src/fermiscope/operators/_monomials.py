"""Even Majorana monomials as single integers, and ladder products in terms of them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.kernels import in_threads, kernel


@dataclass(frozen=True)
class MonomialKeys:
    """Numbers the even monomials of `n_modes` modes up to `degree`, from 0 for the identity.

    The key of μ1 < … < μk is (the number of lower even monomials) + Σ_i C(μ_i, i).
    """

    n_modes: int
    degree: int

    def __post_init__(self) -> None:
        if sum(math.comb(2 * self.n_modes, k) for k in range(self.degree + 1)) >= 2**63:
            raise FermiscopeError(
                f"There are too many monomials of degree {self.degree} on {self.n_modes} modes to "
                "number them. Use a lower degree."
            )

    @cached_property
    def binomials(self) -> Array:
        """[k, m] is C(m, k)."""
        ranges = range(self.degree + 1), range(2 * self.n_modes + 1)
        return np.array([[math.comb(m, k) for m in ranges[1]] for k in ranges[0]], np.int64)

    @cached_property
    def offsets(self) -> Array:
        """[j] is the first key of degree 2j, and the last entry is the number of keys."""
        return np.concatenate([[0], np.cumsum(self.binomials[::2, -1])])

    def __len__(self) -> int:
        return int(self.offsets[-1])

    def keys(self, indices: Array) -> Array:
        """The keys of rows of ascending indices, padded on the right with −1."""
        used = indices >= 0
        ranks = self.binomials[np.arange(1, indices.shape[1] + 1), indices] * used
        return self.offsets[used.sum(axis=1) // 2] + ranks.sum(axis=1)

    def indices(self, keys: Array) -> Array:
        """The inverse of `keys`."""
        pairs = np.searchsorted(self.offsets, keys, side="right") - 1
        rest = keys - self.offsets[pairs]
        indices = np.full((len(keys), self.degree), -1, np.int16)
        for k in range(self.degree, 0, -1):
            rows = np.flatnonzero(2 * pairs >= k)
            index = np.searchsorted(self.binomials[k], rest[rows], side="right") - 1
            indices[rows, k - 1] = index
            rest[rows] -= self.binomials[k, index]
        return indices

    def expand_ladder(self, created: Array, annihilated: Array) -> tuple[Array, Array]:
        """(keys, powers) with a†_p1…a†_pk a_qk…a_q1 = 4^−k Σ_j i^powers[j] Γ[keys[j]].

        Each row of `created` is p and each row of `annihilated` is q.
        """
        modes = np.hstack([created, annihilated[:, ::-1]]).astype(np.int64)
        keys = np.empty((len(modes), 2 ** modes.shape[1]), np.int64)
        powers = np.empty(keys.shape, np.int8)

        def work(start: int, stop: int) -> None:
            rows = slice(start, stop)
            _expand_ladder(modes[rows], self.binomials, self.offsets, keys[rows], powers[rows])

        in_threads(work, len(modes), grain=4096)
        return keys, powers


@kernel
def _expand_ladder(
    modes: Array, binomials: Array, offsets: Array, keys: Array, powers: Array
) -> None:
    length = modes.shape[1]
    product = np.empty(length, np.int64)
    for row in range(len(modes)):
        for choice in range(1 << length):
            degree, power = 0, 0
            for factor in range(length):
                odd = (choice >> factor) & 1
                power += odd * (3 if 2 * factor < length else 1)  # a†, a = (γ ∓ iγ') / 2
                index = 2 * modes[row, factor] + odd
                place = degree
                while place > 0 and product[place - 1] > index:
                    place -= 1
                power += 2 * (degree - place)
                if place > 0 and product[place - 1] == index:
                    for i in range(place, degree):
                        product[i - 1] = product[i]
                    degree -= 1
                else:
                    for i in range(degree, place, -1):
                        product[i] = product[i - 1]
                    product[place] = index
                    degree += 1
            key = offsets[degree // 2]
            for i in range(degree):
                key += binomials[i + 1, product[i]]
            keys[row, choice] = key
            powers[row, choice] = (power + degree * (degree - 1) // 2) & 3
