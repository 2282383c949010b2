"""Random numbers that depend on a seed and a position alone, never on threads or chunks."""

import zlib

import numpy as np

from fermiscope._support.checks import whole_number
from fermiscope._support.kernels import kernel


def resolve_seed(seed: int | None) -> int:
    """`seed`, checked, or a fresh one that can be recorded and typed in again."""
    if seed is None:
        return int(np.random.default_rng().integers(2**48))
    return whole_number("seed", seed)


def stream_key(seed: int, purpose: str) -> np.uint64:
    """Equal seeds give unrelated streams for different purposes."""
    sequence = np.random.SeedSequence(seed, spawn_key=(zlib.crc32(purpose.encode()),))
    return sequence.generate_state(1, np.uint64)[0]


def generator(seed: int, purpose: str) -> np.random.Generator:
    return np.random.default_rng(stream_key(seed, purpose))


@kernel
def random_word(key: np.uint64, position: int) -> np.uint64:
    """Word `position` of the SplitMix64 stream `key`. A word can be the key of another stream."""
    word = np.uint64(key) + np.uint64(position + 1) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@kernel
def random_uniform(key: np.uint64, position: int) -> float:
    """A number in [0, 1)."""
    return float(np.int64(random_word(key, position) >> np.uint64(11))) * 2.0**-53
