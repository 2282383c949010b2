"""Sampling a state vector in commuting Pauli words, halving the vector with each.

A measured word fixes one qubit's worth of the state, so that qubit is dropped, and later words are
multiplied by the measured one until they leave it alone. Shots that agree so far share their work.
A word is the row (x, z, k), and stands for i^k X^x Z^z.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fermiscope._simulate.samplers._measured import measured_words
from fermiscope._simulate.samplers._runs import Runs, Sampler
from fermiscope._simulate.states._state_vector import StateVector, require_state_memory
from fermiscope._support.checks import Array
from fermiscope._support.kernels import kernel, n_threads, popcount
from fermiscope._support.streams import random_uniform, random_word
from fermiscope.plans._core._plan import Plan

_ROUNDING = 1e-20
"""A parity whose other value has less probability than this is definite."""


def permutation_sampler(state: StateVector, plan: Plan) -> Sampler:
    parities = [sum(1 << mode for mode in block) for block in plan.blocks]
    return commuting_sampler(state, plan.n_qubits, measured_words(plan.settings), parities)


def pauli_sampler(state: StateVector, plan: Plan) -> Sampler:
    return commuting_sampler(state, plan.n_qubits, measured_words(plan.settings), [])


def commuting_sampler(
    state: StateVector, n_qubits: int, words: Callable[[Array], Array], parities: list[int]
) -> Sampler:
    """`words(settings)[s, j]` is what bit j measures.

    `parities` are disjoint masks of Z words that commute with all of those. Each that is definite
    in the state halves the vector once and for all.
    """
    require_state_memory(n_qubits, copies=3 + 2 * n_threads())
    vector = np.zeros(2**n_qubits, complex)
    vector[: len(state.amplitudes)] = state.amplitudes
    known = []
    occupied = np.flatnonzero(state.amplitudes)
    for mask in parities:
        is_odd = np.bitwise_count(occupied & mask) & 1
        weights = np.bincount(is_odd, np.abs(state.amplitudes[occupied]) ** 2, minlength=2)
        if weights.min() < _ROUNDING:
            known.append((0, mask, 2 * int(weights.argmax())))
    fixed = np.array(known, np.int64).reshape(-1, 3)
    tapered = fixed.copy()
    taper(tapered, np.empty((len(fixed), 2), np.int64))
    for word in tapered:
        halves = np.empty(len(vector), complex)
        split(vector, word[0], word[1], word[2], int(word[1]).bit_length() - 1, halves)
        vector = halves[: len(halves) // 2].copy()

    def sample(runs: Runs, key: np.uint64) -> Array:
        bits = runs.empty_bits(n_qubits)

        def work(part: Runs) -> None:
            ahead = np.broadcast_to(fixed, (len(part.settings), *fixed.shape))
            listed = np.concatenate([ahead, words(part.settings)], axis=1)
            _sample(vector, np.ascontiguousarray(listed), len(fixed), *part, key, bits)

        runs.in_threads(work)
        return bits

    return sample


@kernel
def taper(words: Array, steps: Array) -> None:
    """Rewrite each word on the qubits that are left when its turn comes.

    steps[j] becomes (the qubit that word j drops or −1, the earlier words it was multiplied by).
    """
    for j in range(len(words)):
        steps[j, 1] = 0
    for j in range(len(words)):
        x, z = words[j, 0], words[j, 1]
        side = 0 if x else 1
        pivot = -1
        while words[j, side] >> (pivot + 1):
            pivot += 1
        steps[j, 0] = pivot
        if pivot < 0:
            continue
        low = (1 << pivot) - 1
        for later in range(j + 1, len(words)):
            if (words[later, side] >> pivot) & 1:
                words[later, 2] += words[j, 2] + 2 * popcount(np.uint64(words[later, 1] & x))
                words[later, 0] ^= x
                words[later, 1] ^= z
                steps[later, 1] ^= steps[j, 1] | 1 << j
            for part in range(2):
                words[later, part] = (words[later, part] & low) | ((words[later, part] >> 1) & ~low)


@kernel
def split(vector: Array, x: int, z: int, power: int, pivot: int, halves: Array) -> float:
    """Write the +1 and the −1 branch, without qubit `pivot`. Return the first's probability."""
    size, low, weight = len(vector) // 2, (1 << pivot) - 1, 0.0
    if x == 0:
        for short in range(size):
            index = (short & low) | ((short & ~low) << 1)
            index |= ((popcount(np.uint64(index & z)) + (power >> 1)) & 1) << pivot
            plus = vector[np.uint64(index)]
            halves[short], halves[size + short] = plus, vector[np.uint64(index ^ (low + 1))]
            weight += plus.real * plus.real + plus.imag * plus.imag
        return weight
    root = np.sqrt(0.5)
    for short in range(size):
        index = (short & low) | ((short & ~low) << 1)
        odd = (popcount(np.uint64((index ^ x) & z)) + (power >> 1)) & 1
        scale = root - 2 * root * odd
        own, other = vector[np.uint64(index)], vector[np.uint64(index ^ x)]
        real = scale * (-other.imag if power & 1 else other.real)
        imaginary = scale * (other.real if power & 1 else other.imag)
        plus = complex(root * own.real + real, root * own.imag + imaginary)
        halves[np.uint64(short)] = plus
        halves[np.uint64(size + short)] = complex(
            root * own.real - real, root * own.imag - imaginary
        )
        weight += plus.real * plus.real + plus.imag * plus.imag
    return weight


@kernel
def _sample(
    vector: Array,
    words: Array,
    n_fixed: int,
    settings: Array,
    firsts: Array,
    counts: Array,
    starts: Array,
    key: np.uint64,
    bits: Array,
) -> None:
    n_words = words.shape[1]
    steps = np.empty((n_words, 2), np.int64)
    # A vector of length L splits into branches[L : 2L].
    branches = np.empty(2 * len(vector), np.complex128)
    most = 0
    for count in counts:
        most = max(most, count)
    draws, shots = np.empty(most, np.float64), np.empty(most, np.int64)
    # A node is (next word, its vector's place and length, its shots' range, outcomes so far).
    nodes, floors = np.empty((n_words + 1, 6), np.int64), np.empty(n_words + 1, np.float64)
    for run in range(len(settings)):
        word = words[run]
        taper(word, steps)
        stream = random_word(key, settings[run])
        for shot in range(counts[run]):
            draws[shot], shots[shot] = random_uniform(stream, firsts[run] + shot), shot
        j, place, length, begin, end, outcomes = n_fixed, -1, len(vector), 0, counts[run], 0
        floor, pending = 0.0, 0
        while True:
            if j == n_words:
                for shot in range(begin, end):
                    for byte in range(bits.shape[1]):
                        bits[starts[run] + shots[shot], byte] = outcomes >> (n_fixed + 8 * byte)
                if pending == 0:
                    break
                pending -= 1
                node, floor = nodes[pending], floors[pending]
                j, place, length, begin, end = node[0], node[1], node[2], node[3], node[4]
                outcomes = node[5]
                continue
            outcomes |= (popcount(np.uint64(outcomes & steps[j, 1])) & 1) << j
            if steps[j, 0] < 0:
                outcomes ^= ((word[j, 2] >> 1) & 1) << j
                j += 1
                continue
            parent = vector if place < 0 else branches[place : place + length]
            halves = branches[length : 2 * length]
            edge = floor + split(parent, word[j, 0], word[j, 1], word[j, 2], steps[j, 0], halves)
            middle = begin
            for shot in range(begin, end):
                draw, number = draws[shot], shots[shot]
                draws[shot], shots[shot] = draws[middle], shots[middle]
                draws[middle], shots[middle] = draw, number
                middle += draw < edge
            place, length, j = length, length // 2, j + 1
            if middle == begin:
                place, floor, outcomes = place + length, edge, outcomes ^ (1 << (j - 1))
            elif middle < end:
                node, floors[pending] = nodes[pending], edge
                node[0], node[1], node[2], node[3], node[4] = j, place + length, length, middle, end
                node[5] = outcomes ^ (1 << (j - 1))
                pending, end = pending + 1, middle
