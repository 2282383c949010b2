"""Pauli twirling: random Pauli gates around each CZ, which turn its coherent errors into flips.

A Pauli pair is a code x₀ + 2 z₀ + 4 x₁ + 8 z₁, so that codes multiply by XOR.
"""

from dataclasses import replace

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.kernels import in_threads, kernel
from fermiscope._support.streams import random_word
from fermiscope.circuits._skeleton import Skeleton

BALANCED = 4
"""So many consecutive copies of a circuit cancel each other's coherent errors to first order."""

_OFFSETS = np.array([0, 9, 7, 14])
"""II, XZ, YX and ZY. Two of them reverse any other Pauli error, such as ZZ, ZI, XX or YY."""


def twirl_codes(key: np.uint64, settings: Array, copies: Array, n_gates: int) -> Array:
    """[row, g] is the Pauli pair after CZ gate g, in copy copies[row] of setting settings[row].

    Each is uniformly random. Independent draws would leave a scatter of first order in a coherent
    error. So at each gate `BALANCED` copies share one draw, times the four offsets in random order.
    """
    codes = np.empty((len(settings), n_gates), np.uint8)
    _draw(key, np.asarray(settings, np.int64), np.asarray(copies, np.int64), codes)
    return codes


def twirled(skeleton: Skeleton, codes: Array, errors: Array | int = 0) -> Skeleton:
    """The same circuits with the pairs `codes` after their CZ gates, and their inverses before.

    `errors` are further pairs after the gates, which nothing undoes.
    """
    before = codes ^ (codes >> 2 & 1) << 1 ^ (codes & 1) << 3
    turns, after = np.array(skeleton.turns, order="C"), np.asarray(codes ^ errors, np.uint8)
    following = skeleton.next_slots

    def work(start: int, stop: int) -> None:
        _insert(turns[start:stop], following, before[start:stop], after[start:stop])

    in_threads(work, len(turns), grain=256)
    return replace(skeleton, turns=turns)


@kernel
def _draw(key: np.uint64, settings: Array, copies: Array, codes: Array) -> None:
    for row in range(len(codes)):
        stream = random_word(random_word(key, settings[row]), copies[row] // BALANCED)
        member = copies[row] % BALANCED
        for gate in range(codes.shape[1]):
            word = np.int64(random_word(stream, gate) >> np.uint64(8))
            place = 0 if member == 0 else 1 + ((word >> 5) + member * (1 + (word >> 4 & 1))) % 3
            codes[row, gate] = word & 15 ^ _OFFSETS[place]


@kernel
def _insert(turns: Array, following: Array, before: Array, after: Array) -> None:
    for row in range(len(turns)):
        for gate in range(len(following)):
            for side in range(2):
                turn, code = turns[row, 2 * gate + side], before[row, gate] >> 2 * side
                if code & 1:
                    turn[0], turn[1] = -1j * turn[1], -1j * turn[0]
                if code & 2:
                    turn[0], turn[1] = -1j * turn[0], 1j * turn[1]
                turn, code = turns[row, following[gate, side]], after[row, gate] >> 2 * side
                if code & 1:
                    turn[0], turn[1] = 1j * turn[1].conjugate(), -1j * turn[0].conjugate()
                if code & 2:
                    turn[0], turn[1] = -1j * turn[0], -1j * turn[1]
