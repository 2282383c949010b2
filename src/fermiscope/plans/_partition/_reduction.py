"""Circuits that take a normalized sum of anticommuting Pauli words to one string of Z.

Each function takes `letters`, with a row for each word, and `weights`, which are never zero.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.circuits._circuit import Circuit
from fermiscope.circuits._gates import U
from fermiscope.circuits._pauli import pauli_rotations
from fermiscope.plans._partition._tableau import Tableau, word_of


@dataclass(frozen=True)
class Reduction:
    """A circuit R that turns one unitary H of a partition into R H R† = sign · Π Z.

    Attributes:
        circuit: R. With ancillas, it applies R only when they are all read as 0.
        qubits: the qubits in the product of Z.
        sign: +1 or −1.
        n_ancillas: the number of ancillas. They follow the qubits of H, and start in |0⟩.
        success_probability: the probability of reading them all as 0, whatever the state.
    """

    circuit: Circuit
    qubits: tuple[int, ...]
    sign: int
    n_ancillas: int = 0
    success_probability: float = 1.0


def read_word(circuit: Circuit, letters: Array, sign: float, success: float = 1.0) -> Reduction:
    """`circuit` has left the word sign · letters. Single-qubit gates make that diagonal."""
    n_ancillas = circuit.n_qubits - len(letters)
    tableau, word = Tableau(np.pad(letters, (0, n_ancillas))[None]), word_of(letters)
    tableau.turn_to_z(word)
    qubits = tuple(qubit for qubit, _ in word)
    return Reduction(
        circuit + tableau.circuit(), qubits, 1 if sign > 0 else -1, n_ancillas, success
    )


def distances(letters: Array) -> Array:
    """The number of factors in the product of each two words."""
    return (letters[:, None] != letters).sum(axis=-1)


def product_powers(left: Array, right: Array) -> Array:
    """k in left · right = i^k (left ^ right), for rows of letters."""
    return _POWERS[left, right].sum(axis=-1) % 4


_POWERS = np.array([[0, 0, 0, 0], [0, 0, 3, 1], [0, 1, 0, 3], [0, 3, 1, 0]])
"""For I, X, Z and Y."""


def by_rotations(letters: Array, weights: Array) -> Reduction:
    """Rotations exp(−iθ_k/2 · i P_s P_k), each of which moves the weight of P_k to P_s."""
    pivot = int(distances(letters).sum(axis=1).argmin())
    # Generators that start alike share gates, so they go in alphabetical order.
    others = [k for k in np.lexsort((letters ^ letters[pivot]).T[::-1]) if k != pivot]
    held, angles = weights[pivot], []
    for k in others:
        angles.append(math.atan2(weights[k], held))
        held = math.hypot(weights[k], held)
    words = letters[others] ^ letters[pivot]
    # Anticommuting words multiply with the phase i^k, k = 1 or 3, so i · i^k is the sign k − 2.
    signs = product_powers(letters[pivot], letters[others]) - 2
    circuit = pauli_rotations(words & 1 > 0, words & 2 > 0, signs * np.array(angles) / 2)
    return read_word(circuit, letters[pivot], held)


def in_moving_frame(letters: Array, weights: Array) -> Reduction:
    """Rotations that merge the two nearest words, and whose CX gates are never undone.

    The product of two words commutes with all the others. Once it is gathered to Z on one qubit,
    the two differ only there, as X and Y, and a rotation about Z makes them one.
    """
    tableau, held, alive = Tableau(letters), weights.tolist(), list(range(len(weights)))
    while len(alive) > 1:
        words = tableau.letters()[alive]
        apart = distances(words)
        np.fill_diagonal(apart, tableau.n_qubits + 1)
        first, second = divmod(int(apart.argmin()), len(alive))
        qubit = tableau.gather(word_of(words[first] ^ words[second]))
        pair = alive[first], alive[second]
        # The two words now differ on one qubit. The one with X there takes the weight of both.
        kept, gone = pair[::-1] if tableau.z[qubit] >> pair[0] & 1 else pair
        relative = 1 - 2 * ((tableau.minus >> kept ^ tableau.minus >> gone) & 1)
        tableau.rows.append((U, qubit, qubit, 0, 0, -math.atan2(relative * held[gone], held[kept])))
        held[kept] = math.hypot(held[kept], held[gone])
        alive.remove(gone)
    (last,) = alive
    return read_word(tableau.circuit(), tableau.letters()[last], tableau.signs()[last] * held[last])
