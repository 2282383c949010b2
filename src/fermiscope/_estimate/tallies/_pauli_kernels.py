"""The loops of the Pauli tallier. Their last arguments are those of an Adder."""

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.kernels import kernel, popcount

_WORDS = 64
"""Shots are turned into bit columns this many words at a time."""


@kernel
def add_words(
    bases: Array,
    flips: Array,
    order: Array,
    factors: Array,
    ends: Array,
    signs: Array,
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
    """Bit t of columns[4q + b] says that shot t read qubit q in basis b; b = 3 is its outcome."""
    n = bases.shape[1]
    columns = np.zeros((4 * n, _WORDS), np.uint64)
    seen, odd = np.empty(_WORDS, np.uint64), np.empty(_WORDS, np.uint64)
    for group in range(first, last):
        filled = 0
        for member in range(edges[group], edges[group + 1]):
            run = members[member]
            setting, row, left = settings[run], starts[run], counts[run]
            while left:
                word, offset = filled >> 6, np.uint64(filled & 63)
                size = min(left, 64 - (filled & 63))
                span = np.uint64(0xFFFFFFFFFFFFFFFF) >> np.uint64(64 - size)
                for j in range(n):
                    column, byte, shift = np.uint64(0), j >> 3, np.uint64(j & 7)
                    if size == 1:
                        column = (np.uint64(bits[row, byte]) >> shift) & np.uint64(1)
                    else:
                        for t in range(size):
                            bit = np.uint64(bits[np.uint64(row + t), byte]) >> shift
                            column |= (bit & np.uint64(1)) << np.uint64(t)
                    if len(flips):
                        column ^= span * np.uint64(flips[setting, j])
                    at = 4 * (np.int64(order[setting, j]) if len(order) else j)
                    columns[at + bases[setting, j], word] |= span << offset
                    columns[at + 3, word] |= column << offset
                row, left, filled = row + size, left - size, filled + size
                if filled == 64 * _WORDS or (left == 0 and member == edges[group + 1] - 1):
                    _count(
                        columns, (filled + 63) >> 6, factors, ends, signs, seen, odd, table[group]
                    )
                    filled = 0


@kernel
def _count(
    columns: Array,
    n_words: int,
    factors: Array,
    ends: Array,
    signs: Array,
    seen: Array,
    odd: Array,
    entries: Array,
) -> None:
    """Add the columns' shots to every term but the identity, and clear the columns."""
    for term in range(1, len(ends)):
        for word in range(n_words):
            seen[word], odd[word] = np.uint64(0xFFFFFFFFFFFFFFFF), 0
        for factor in range(ends[term - 1], ends[term]):
            basis, outcome = np.uint64(factors[factor]), np.uint64(factors[factor] | 3)
            for word in range(n_words):
                seen[word] &= columns[basis, word]
                odd[word] ^= columns[outcome, word]
        count = negative = 0
        for word in range(n_words):
            count += popcount(seen[word])
            negative += popcount(seen[word] & odd[word])
        entries[term, 0] += signs[term] * (count - 2 * negative)
        entries[term, 1] += count
    for column in range(len(columns)):
        for word in range(n_words):
            columns[column, word] = 0


@kernel
def add_swapped(
    bases: Array,
    flips: Array,
    order: Array,
    words: Array,
    indices: Array,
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
    """After a permutation of modes, a term is the product of its Majoranas' `words`."""
    n, width = bases.shape[1], indices.shape[1]
    # The last row stays the identity, for the padding of `indices`.
    moved, outcomes = np.zeros((2 * n + 1, 3), np.int64), np.empty(4096, np.int64)
    for group in range(first, last):
        for member in range(edges[group], edges[group + 1]):
            run = members[member]
            setting = settings[run]
            has_x = has_z = flipped = np.int64(0)
            for j in range(n):
                has_x |= np.int64(bases[setting, j] != 2) << j
                has_z |= np.int64(bases[setting, j] != 0) << j
                if len(flips):
                    flipped |= np.int64(flips[setting, j]) << j
                for half in range(2):
                    for part in range(3):
                        moved[2 * order[setting, j] + half, part] = words[2 * j + half, part]
            for done in range(0, counts[run], len(outcomes)):
                count = min(len(outcomes), counts[run] - done)
                for shot in range(count):
                    outcomes[shot] = flipped
                    for byte in range(bits.shape[1]):
                        outcomes[shot] ^= (
                            np.int64(bits[starts[run] + done + shot, byte]) << 8 * byte
                        )
                for term in range(1, len(indices)):
                    x = z = 0
                    for i in range(width):
                        x, z = x ^ moved[indices[term, i], 0], z ^ moved[indices[term, i], 1]
                    support = x | z
                    if ((x ^ has_x) | (z ^ has_z)) & support:
                        continue
                    power, behind = -popcount(np.uint64(x & z)), 0
                    for i in range(width):
                        index = indices[term, i]
                        if index >= 0:
                            crossings = popcount(np.uint64(behind & moved[index, 0]))
                            power += moved[index, 2] + 2 * crossings - i
                            behind ^= moved[index, 1]
                    total = count
                    for shot in range(count):
                        total -= 2 * (popcount(np.uint64(outcomes[shot] & support)) & 1)
                    table[group, term, 0] += -total if power & 2 else total
                    table[group, term, 1] += count
