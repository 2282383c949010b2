"""Counting how often matchings show each monomial, and finding few that show them all."""

from __future__ import annotations

import math

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.kernels import kernel
from fermiscope._support.limits import require_memory
from fermiscope._support.streams import random_uniform
from fermiscope.operators._monomials import MonomialKeys
from fermiscope.plans._covers._unions import byte_keys, number_unions, union_space, union_tree
from fermiscope.plans._fermionic._matchgate import Blocks
from fermiscope.plans._kinds._permutations import random_permutations

_WORK = 4 * 10**7
"""Each half of a search looks up about this many monomials, so its result is the same anywhere."""
_KEYS_AT_ONCE = 2**18


class Demand:
    """The monomials up to degree 2k that are even in each block, each wanted `times` times.

    With `folded`, those that the sector makes equal are one class, named by its least key.
    """

    def __init__(self, blocks: Blocks, k: int, times: int, *, folded: bool) -> None:
        self.blocks, self.n_pairs = blocks, sum(map(len, blocks))
        require_memory(
            16 * sum(math.comb(2 * self.n_pairs, 2 * j) for j in range(k + 1)),
            f"Covering the {k}-RDM of {self.n_pairs} modes",
            "Use the method matchgate, and ask it for the elements that you need.",
        )
        self._numbering = MonomialKeys(self.n_pairs, 2 * k)
        # One spare entry at the end, which the padding index −1 reads.
        self._homes = np.full(2 * self.n_pairs + 1, -1)
        for b, block in enumerate(blocks):
            self._homes[2 * np.array(block)] = self._homes[2 * np.array(block) + 1] = b
        self._classes = np.arange(len(self._numbering))
        self._wanted = np.full(len(self._classes), times, np.int32)
        for start in range(0, len(self._classes) if folded else 0, _KEYS_AT_ONCE):
            keys = self._classes[start : start + _KEYS_AT_ONCE]
            numbering = self._numbering.binomials, self._numbering.offsets
            indices, wanted = self._numbering.indices(keys), self._wanted[start:][: len(keys)]
            _fold(indices, self._homes, len(blocks), *numbering, keys, wanted)
        self._wanted[0] = 0
        tables = byte_keys(self._numbering), self._classes
        self._all = union_tree(self.n_pairs, k, self.n_pairs), *tables
        self._changed = union_tree(self.n_pairs, k, 2), *tables

    def random_cover(self, rng: np.random.Generator, most: float) -> Array | None:
        """Uniform draws, up to the first that completes the cover. None if it takes over `most`."""
        found: list[Array] = []
        lacking = self._wanted.copy()
        deficit = int(lacking.sum(dtype=np.int64))
        while deficit and sum(map(len, found)) < most:
            drawn = self._drawn(rng, 512)
            used, deficit = _count(drawn, 1, *self._all, lacking, deficit)
            found.append(drawn[:used])
        return None if deficit else np.vstack(found)

    def searched_cover(self, rng: np.random.Generator, most: float) -> Array | None:
        """Add the best matching that a climb finds until all is shown, then try with fewer."""
        found: list[Array] = []
        lacking, place = self._wanted.copy(), 0
        deficit, cost = int(lacking.sum(dtype=np.int64)), 2 * len(self._changed[0])
        expected = 3 * deficit / len(self._all[0])
        moves = min(16 * self.n_pairs**2, int(_WORK / (cost * max(1, expected))))
        while deficit:
            if len(found) > 1.25 * most:
                return None
            while not (is_lacking := lacking[place : place + 1024] > 0).any():
                place += 1024
            place += int(is_lacking.argmax())
            found.append(self._showing(place, rng))
            deficit = _count(found[-1], 1, *self._all, lacking, deficit)[1]
            deficit = self._moved(found[-1], moves, rng, lacking, deficit)[1]
        matchings = np.vstack(found)
        best, moves = matchings.copy(), min(_WORK // cost, 100 * len(found) * self.n_pairs**2)
        while len(matchings) > 1:
            deficit = _count(matchings[-1:], -1, *self._all, lacking, 0)[1]
            matchings = matchings[:-1]
            moves, deficit = self._moved(matchings, moves, rng, lacking, deficit)
            if deficit:
                break
            best = matchings.copy()
        return best

    def _drawn(self, rng: np.random.Generator, count: int) -> Array:
        key = rng.integers(2**63, dtype=np.uint64)
        return random_permutations(self.blocks, count, key).order.astype(np.int64)

    def _showing(self, key: int, rng: np.random.Generator) -> Array:
        """A random matching among those that show this monomial, as a table of one row."""
        points = rng.permutation(2 * self.n_pairs)
        is_member = np.zeros(len(self._homes), bool)
        is_member[self._numbering.indices(np.array([key]))] = True
        return points[np.lexsort((is_member[points], self._homes[points]))][None]

    def _moved(
        self,
        matchings: Array,
        moves: int,
        rng: np.random.Generator,
        lacking: Array,
        deficit: int,
    ) -> tuple[int, int]:
        key, tables = rng.integers(2**63, dtype=np.uint64), self._changed
        return _climb(matchings, moves, key, self._homes, *tables, lacking, deficit)


@kernel
def _change(keys: Array, step: int, classes: Array, lacking: Array) -> int:
    """Count these monomials `step` more times, and return the change in what is still wanted."""
    change = 0
    for i in range(1, len(keys)):
        place = np.uint64(classes[keys[i]])
        change += max(lacking[place] - step, 0) - max(lacking[place], 0)
        lacking[place] -= step
    return change


@kernel
def _fold(
    indices: Array,
    homes: Array,
    n_blocks: int,
    binomials: Array,
    offsets: Array,
    keys: Array,
    wanted: Array,
) -> None:
    """Lower each key to the least that quarter turns of blocks give, and want only that one."""
    image = np.empty(indices.shape[1], np.int64)
    for row in range(len(keys)):
        degree, odd = 0, 0
        while degree < indices.shape[1] and indices[row, degree] >= 0:
            odd ^= 1 << homes[indices[row, degree]]
            degree += 1
        if odd:
            wanted[row] = 0
            continue
        for turned in range(1, 1 << n_blocks):
            for k in range(degree):
                index, place = indices[row, k] ^ ((turned >> homes[indices[row, k]]) & 1), k
                while place and image[place - 1] > index:
                    image[place] = image[place - 1]
                    place -= 1
                image[place] = index
            key = offsets[degree // 2]
            for k in range(degree):
                key += binomials[k + 1, image[k]]
            if key < keys[row]:
                keys[row], wanted[row] = key, 0


@kernel
def _count(
    matchings: Array,
    step: int,
    tree: Array,
    numbers: Array,
    classes: Array,
    lacking: Array,
    deficit: int,
) -> tuple[int, int]:
    """(the matchings counted before nothing was wanted, the sightings that are still wanted)."""
    found = union_space(matchings, tree)
    for row in range(len(matchings)):
        number_unions(matchings[row], tree, numbers, found)
        deficit += _change(found[0, : len(tree)], step, classes, lacking)
        if deficit == 0:
            return row + 1, 0
    return len(matchings), deficit


@kernel
def _climb(
    matchings: Array,
    moves: int,
    key: np.uint64,
    homes: Array,
    tree: Array,
    numbers: Array,
    classes: Array,
    lacking: Array,
    deficit: int,
) -> tuple[int, int]:
    """Let two pairs trade partners if that loses nothing. Returns (moves left, deficit)."""
    before, after = union_space(matchings, tree), union_space(matchings, tree)
    size, old, new = matchings.shape[1], before[0, : len(tree)], after[0, : len(tree)]
    # These are +1 and −1. Numba would compile _change once more for each literal.
    add, remove = min(size, 1), -min(size, 1)
    while moves and deficit and size > 2:
        moves -= 1
        row = matchings[int(random_uniform(key, 3 * moves) * len(matchings))]
        for front in (0, 2):  # `tree` holds the unions with one of the first two pairs.
            at = front + int(random_uniform(key, 3 * moves + 1 + front // 2) * (size - front))
            a, b = row[at], row[at ^ 1]
            row[at], row[at ^ 1] = row[front], row[front + 1]
            row[front], row[front + 1] = a, b
        if homes[row[0]] != homes[row[2]]:
            continue
        number_unions(row, tree, numbers, before)
        row[1], row[2] = row[2], row[1]
        number_unions(row, tree, numbers, after)
        change = _change(old, remove, classes, lacking) + _change(new, add, classes, lacking)
        if change <= 0:
            deficit += change
        else:
            row[1], row[2] = row[2], row[1]
            _change(new, remove, classes, lacking)
            _change(old, add, classes, lacking)
    return moves, deficit
