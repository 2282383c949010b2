"""The monomials that a matching of the Majoranas shows: the unions of up to k of its pairs."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.kernels import kernel


@lru_cache(maxsize=4)
def union_tree(n_pairs: int, k: int, n_firsts: int) -> Array:
    """Row i is (parent, pair): union i is union `parent` with a later pair. Union 0 is empty.

    Smaller unions come first, and those of one parent follow each other. Only the unions that hold
    one of the first `n_firsts` pairs are listed.
    """
    levels, first = [np.array([[0, -1]])], 0
    for _ in range(min(k, n_pairs)):
        lasts = levels[-1][:, 1]
        parents, pairs = np.nonzero(np.arange(n_pairs) > lasts[:, None])
        levels.append(np.column_stack([first + parents, pairs])[: None if first else n_firsts])
        first += len(lasts)
    return np.vstack(levels)


def union_space(tree: Array, k: int) -> Array:
    """Room for `number_unions` to keep the Majoranas of each parent, and last their number."""
    return np.zeros((tree[-1, 0] + 3, 2 * k + 1), np.int64)


@kernel
def number_unions(
    matching: Array,
    tree: Array,
    binomials: Array,
    offsets: Array,
    space: Array,
    keys: Array,
    odd: Array,
) -> None:
    """keys[i] numbers union i of the pairs matching[2j], matching[2j+1], as MonomialKeys does.

    Its monomial is (−1)^odd[i] times the product of its parent's and its last pair's.
    """
    n_pairs, n_parents, last = len(matching) // 2, len(space) - 2, space.shape[1] - 1
    before, between = space[n_parents], space[n_parents + 1]
    keys[0], child, n_firsts = 0, 1, 1
    while n_firsts + 1 < len(tree) and tree[n_firsts + 1, 0] == 0:
        n_firsts += 1
    for parent in range(n_parents):
        held, size = space[parent], space[parent, last]
        # A member's share of the key depends on how many of the new pair's ends lie below it.
        before[0], between[size] = offsets[size // 2 + 1], 0
        for i in range(size):
            before[i + 1] = before[i] + binomials[i + 1, held[i]] - binomials[i + 2, held[i]]
            between[size] += binomials[i + 2, held[i]]
        for i in range(size - 1, -1, -1):
            between[i] = between[i + 1] + binomials[i + 3, held[i]] - binomials[i + 2, held[i]]
        for pair in range(tree[parent, 1] + 1, n_pairs if parent else n_firsts):
            x, y = np.int64(matching[2 * pair]), np.int64(matching[2 * pair + 1])
            a, b, below_a, below_b = min(x, y), max(x, y), 0, 0
            for i in range(size):
                below_a += held[i] < a
                below_b += held[i] < b
            at_a, at_b, at = np.uint64(below_a), np.uint64(below_b), np.uint64(child)
            keys[at] = before[at_a] + between[at_b]
            keys[at] += binomials[at_a + np.uint64(1), np.uint64(a)]
            keys[at] += binomials[at_b + np.uint64(2), np.uint64(b)]
            odd[at] = (below_a + below_b) & 1
            if child < n_parents:
                for i in range(size):
                    space[child, i + (i >= below_a) + (i >= below_b)] = held[i]
                space[child, below_a], space[child, below_b + 1], space[child, last] = (
                    a,
                    b,
                    size + 2,
                )
            child += 1
