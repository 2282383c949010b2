"""The monomials that a matching of the Majoranas shows: the unions of up to k of its pairs."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.kernels import kernel, popcount
from fermiscope.operators._monomials import MonomialKeys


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


def byte_keys(numbering: MonomialKeys) -> Array:
    """[j, c, v] is what byte j of a mask adds to its key, if it is v and c bits lie below it."""
    n_bytes, degree = 4 * -(-numbering.n_modes // 16), numbering.degree
    bits = np.arange(256)[:, None] >> np.arange(8) & 1
    ranks = np.minimum(np.arange(degree + 1)[:, None, None] + bits.cumsum(axis=1), degree)
    binomials = np.pad(numbering.binomials, [(0, 0), (0, 32)])
    table = np.array(
        [(binomials[ranks, 8 * j + np.arange(8)] * bits).sum(axis=2) for j in range(n_bytes)]
    )
    table[-1] += numbering.offsets[ranks[..., -1] // 2]
    return table


@kernel
def union_space(matchings: Array, tree: Array) -> Array:
    return np.empty((6, max(len(tree), matchings.shape[1] // 2)), np.uint64)


@kernel
def number_unions(matching: Array, tree: Array, table: Array, found: Array) -> None:
    """Fill `found`, from `union_space`, for the pairs matching[2j], matching[2j+1].

    found[0, i] is the key of union i, by the `table` of `byte_keys`. Its monomial is
    (−1)^found[1, i] times the product of its parent's and its last pair's. The rest is scratch.
    """
    keys, crossings, sizes = found[0], found[1], found[2]
    masks, ends, spans = found[3], found[4], found[5]
    one, low_byte = np.uint64(1), np.uint64(255)
    masks[0] = 0
    for row in range(len(tree)):
        keys[row] = crossings[row] = sizes[row] = 0
    for start in range(0, len(matching), 32):
        for pair in range(len(matching) // 2):
            end, span = np.uint64(0), np.uint64(0)
            for side in range(2):
                place = np.int64(matching[2 * pair + side]) - start
                bit = np.uint64(0 <= place < 32) << np.uint64(place & 31)
                end, span = end | bit, span ^ (bit - np.uint64(place >= 0))
            ends[pair], spans[pair] = end, span
        part = table[start >> 3 : (start >> 3) + 4].reshape(-1)
        stride = np.uint64(len(part) // 4)
        for i in range(one, np.uint64(len(tree))):
            held, last = masks[np.uint64(tree[i, 0])], np.uint64(tree[i, 1])
            mask, key, size = held | ends[last], keys[i], sizes[i]
            masks[i] = mask
            crossings[i] ^= np.uint64(popcount(held & spans[last])) & one
            for byte in range(4):
                value = (mask >> np.uint64(8 * byte)) & low_byte
                key += np.uint64(part[np.uint64(byte) * stride + (size << np.uint64(8)) + value])
                size += np.uint64(popcount(value))
            keys[i], sizes[i] = key, size
