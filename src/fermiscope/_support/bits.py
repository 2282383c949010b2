"""Rows of bits, packed into 64-bit words with bit 0 least significant."""

import numpy as np

from fermiscope._support.checks import Array


def n_words(n_bits: int) -> int:
    return max(1, -(-n_bits // 64))


def pack_words(bits: Array) -> Array:
    """Booleans (..., n) to uint64 (..., n_words(n))."""
    width = n_words(bits.shape[-1])
    padded = np.zeros((*bits.shape[:-1], 64 * width), bool)  # Packing along an axis is far slower.
    padded[..., : bits.shape[-1]] = bits
    return np.packbits(padded, bitorder="little").view("<u8").reshape(*bits.shape[:-1], width)


def unpack_words(words: Array, n_bits: int) -> Array:
    """Packed rows, of any unsigned type, to booleans (..., n_bits)."""
    as_bytes = np.ascontiguousarray(words).view(np.uint8)
    return np.unpackbits(as_bytes, axis=-1, count=n_bits, bitorder="little").view(bool)


def words_from_indices(indices: Array, n_bits: int) -> Array:
    """Rows of bit positions to packed rows. Negative positions are padding."""
    words = np.zeros((len(indices), n_words(n_bits)), np.uint64)
    for column in indices.T:
        rows = np.flatnonzero(column >= 0)
        positions = column[rows].astype(np.uint64)
        words[rows, positions >> np.uint64(6)] ^= np.uint64(1) << (positions & np.uint64(63))
    return words


def indices_from_words(words: Array, n_bits: int, width: int) -> Array:
    """The ascending positions of the set bits of each row, padded to `width` with −1."""
    rows, positions = np.nonzero(unpack_words(words, n_bits))
    indices = np.full((len(words), width), -1, np.int64)
    indices[rows, np.arange(len(rows)) - np.searchsorted(rows, rows)] = positions
    return indices


def count_bits(words: Array) -> Array:
    return np.bitwise_count(words).sum(axis=-1, dtype=np.int64)


def parity_below(words: Array) -> Array:
    """Bit j of the result is the parity of the bits below j."""
    running = words.copy()
    for shift in (1, 2, 4, 8, 16, 32):
        running ^= running << np.uint64(shift)
    odd_words = running >> np.uint64(63)
    carried = np.bitwise_xor.accumulate(odd_words, axis=-1) ^ odd_words
    return running ^ words ^ (carried * np.uint64(2**64 - 1))
