"""The hot loop of a 2-RDM: every measured pair of Majoranas, and every two such pairs."""

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.kernels import kernel, popcount

_BLOCK = 208
"""Runs are tallied together until their bit columns fill this many words.

It is no power of two, since rows that far apart would compete for the same cache sets.
"""


@kernel
def add_pairs_of_pairs(
    order: Array,
    signs: Array,
    binomials: Array,
    offsets: Array,
    slots: Array,
    edges: Array,
    members: Array,
    settings: Array,
    counts: Array,
    starts: Array,
    bits: Array,
    first: int,
    last: int,
    table: Array,
) -> None:
    """Degrees 2 and 4, for a block of runs at a time, so that the inner loops vectorize.

    Bit t of columns[j, w] says whether the pair on qubit j, in ascending order, gave −1 in a shot.
    """
    n, has_quartics = order.shape[1] // 2, len(offsets) > 3
    ends, columns = np.zeros((n, 7, _BLOCK), np.int32), np.empty((n, _BLOCK), np.uint64)
    sizes, words = np.empty(_BLOCK, np.int32), np.zeros(_BLOCK + 1, np.int64)
    codes, sums = np.empty(_BLOCK, np.int32), np.empty(_BLOCK, np.int32)
    for group in range(first, last):
        entries, member, done = table[group].reshape(-1), edges[group], 0
        while member < edges[group + 1]:
            filled = 0
            while member < edges[group + 1] and words[filled] < _BLOCK:
                run, word = members[member], words[filled]
                count = min(counts[run] - done, 64 * (_BLOCK - word))
                s, row = np.uint64(settings[run]), starts[run] + done
                for j in range(n):
                    x, y = order[s, 2 * j], order[s, 2 * j + 1]
                    a, b = np.uint64(min(x, y)), np.uint64(max(x, y))
                    ends[j, 0, filled], ends[j, 1, filled] = a, b
                    ends[j, 2, filled], ends[j, 3, filled] = binomials[2, a], binomials[2, b]
                    if has_quartics:
                        ends[j, 4, filled], ends[j, 5, filled] = binomials[3, a], binomials[3, b]
                        ends[j, 6, filled] = binomials[4, b]
                    flipped = np.uint64((signs[s, 2 * j] != signs[s, 2 * j + 1]) != (x > y))
                    if count == 1:
                        columns[j, word] = ((bits[row, j >> 3] >> (j & 7)) & 1) ^ np.int64(flipped)
                        continue
                    for shot in range(0, count, 64):
                        column = bit_column(bits, row + shot, min(64, count - shot), j, flipped)
                        columns[j, word + (shot >> 6)] = column
                sizes[filled], words[filled + 1] = count, word + ((count + 63) >> 6)
                filled, done = filled + 1, done + count
                if done == counts[run]:
                    member, done = member + 1, 0
            for i in range(n):
                for k in range(i, n if has_quartics else i + 1):
                    # A code is twice the key, plus 1 where sorting the Majoranas changes the sign.
                    base, partner = np.int32(offsets[1 + (k > i)]), np.uint64(0) - np.uint64(k > i)
                    if k == i:
                        for r in range(filled):
                            codes[r] = 2 * (base + ends[i, 0, r] + ends[i, 3, r])
                    else:
                        for r in range(filled):
                            a, b, c, d = ends[i, 0, r], ends[i, 1, r], ends[k, 0, r], ends[k, 1, r]
                            # Binomials rise with their argument, so they sort as the Majoranas do.
                            second = min(
                                max(ends[i, 2, r], ends[k, 2, r]), ends[i, 3, r], ends[k, 3, r]
                            )
                            third = max(
                                min(ends[i, 5, r], ends[k, 5, r]), ends[i, 4, r], ends[k, 4, r]
                            )
                            key = (
                                base
                                + min(a, c)
                                + second
                                + third
                                + max(ends[i, 6, r], ends[k, 6, r])
                            )
                            codes[r] = 2 * key + ((a < c) ^ (a < d) ^ (b < c) ^ (b < d))
                    if words[filled] == filled:
                        for r in range(filled):
                            sums[r] = sizes[r] - 2 * popcount(
                                columns[i, r] ^ (columns[k, r] & partner)
                            )
                    else:
                        for r in range(filled):
                            ones = 0
                            for w in range(np.uint64(words[r]), np.uint64(words[r + 1])):
                                ones += popcount(columns[i, w] ^ (columns[k, w] & partner))
                            sums[r] = sizes[r] - 2 * ones
                    for r in range(filled):
                        sums[r] *= 1 - 2 * (codes[r] & 1)
                        codes[r] >>= 1
                    for r in range(filled if len(slots) else 0):
                        codes[r] = slots[np.uint32(codes[r])]
                    for r in range(filled):
                        place = np.uint64(2) * np.uint32(codes[r])
                        entries[place] += sums[r]
                        entries[place + np.uint64(1)] += sizes[r]


@kernel
def bit_column(bits: Array, start: int, size: int, qubit: int, flipped: np.uint64) -> np.uint64:
    """One qubit's bits in up to 64 shots, inverted if `flipped` is 1."""
    column, byte, shift = np.uint64(0), qubit >> 3, np.uint64(qubit & 7)
    for t in range(size):
        bit = ((np.uint64(bits[np.uint64(start + t), byte]) >> shift) & np.uint64(1)) ^ flipped
        column |= bit << np.uint64(t)
    return column
