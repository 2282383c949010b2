"""The twin of a circuit of Pauli rotations, such as UCCSD: only the quadratic rotations stay.

Pushed through the Clifford gates to the end of the circuit, each rotation is about a product of
Majoranas. Those of degree 2 are Gaussian.
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.circuits._circuit import Circuit
from fermiscope.circuits.rewrites._clifford import (
    QUARTER,
    clifford_values,
    nearest_quarters,
    pushed_to_the_end,
    with_angles,
)
from fermiscope.circuits.rewrites._pair_gates import SMALL
from fermiscope.gaussian._state import GaussianState
from fermiscope.operators._encodings import JORDAN_WIGNER, decode


class Rotated(NamedTuple):
    """The state is Π_t exp(−i angles[t] P_t / 2) on a Clifford circuit's, rotation 0 first."""

    circuit: Circuit
    quarters: Array
    """The angles of the Clifford circuit, in units of π/2."""
    x: Array
    z: Array
    angles: Array
    places: Array
    """The (gate, column) of each rotation's angle."""


def as_rotations(circuit: Circuit) -> list[Rotated]:
    """Two readings of a circuit of u and cz gates.

    An angle may be all rotation, as in a gate that was written so. Or it may hold a quarter turn
    that a compiler merged into it.
    """
    nearest = nearest_quarters(circuit)
    is_free, found = np.abs(circuit.angles - QUARTER * nearest) > SMALL, []
    for quarters in (nearest * ~is_free, nearest)[: 1 + (nearest * is_free).any()]:
        words, places = pushed_to_the_end(circuit, quarters, is_free)
        x, z, signs = words.bits()
        angles = signs * (circuit.angles - QUARTER * quarters)[*places.T]
        found.append(Rotated(circuit, quarters, x, z, angles, places))
    return found


def gaussian_part(rotated: Rotated, n_modes: int) -> tuple[Circuit, GaussianState | None, Array]:
    """(the twin, its state if that is Gaussian, whether each rotation was set to 0)."""
    first, second, signs = _majorana_pairs(rotated.x, rotated.z)
    is_dropped = (signs == 0) | (second >= 2 * n_modes)
    angles, dropped = rotated.circuit.angles.copy(), tuple(rotated.places[is_dropped].T)
    angles[dropped] = QUARTER * rotated.quarters[dropped]
    twin, covariance = with_angles(rotated.circuit, angles), _covariance(rotated, n_modes)
    if not np.abs(covariance).sum(axis=1).all():
        return twin, None, is_dropped
    for t in np.flatnonzero(~is_dropped):
        cos, sin = np.cos(rotated.angles[t]), signs[t] * np.sin(rotated.angles[t])
        plane, turn = [first[t], second[t]], np.array([[cos, -sin], [sin, cos]])
        covariance[plane] = turn @ covariance[plane]
        covariance[:, plane] = covariance[:, plane] @ turn.T
    return twin, GaussianState(covariance), is_dropped


def _majorana_pairs(x: Array, z: Array) -> tuple[Array, Array, Array]:
    """(μ, ν, s) with word = s Γ_(μ,ν). s is 0 for a word of another degree."""
    has, signs = decode(x, z, JORDAN_WIGNER)
    first, second = has.argmax(axis=1), has.shape[1] - 1 - has[:, ::-1].argmax(axis=1)
    return first, second, signs * (has.sum(axis=1) == 2)


def _covariance(rotated: Rotated, n_modes: int) -> Array:
    """Of the state that the Clifford gates make."""
    first, second = np.triu_indices(2 * n_modes, 1)
    qubits, index = np.arange(n_modes), np.arange(2 * n_modes)[:, None]
    x, z = qubits == index // 2, qubits < (index + 1) // 2
    x, z = x[first] ^ x[second], z[first] ^ z[second]
    upper = np.zeros((2 * n_modes, 2 * n_modes))
    values = clifford_values(rotated.circuit, x, z, rotated.quarters)
    upper[first, second] = _majorana_pairs(x, z)[2] * values
    return upper - upper.T


def kept_numbers(rotated: Rotated, blocks: list[range]) -> list[int] | None:
    """The particles in each set of qubits, if the gates show that every shot has as many.

    They do if the Clifford gates make a basis state, and the rotations come in commuting groups
    whose sum keeps the numbers, as the eight words of a double excitation do.
    """
    n = blocks[-1].stop
    z = clifford_values(rotated.circuit, np.zeros((n, n), bool), np.eye(n) > 0, rotated.quarters)
    if not z.all():
        return None
    labels = np.repeat(np.arange(len(blocks) + 1), [*map(len, blocks), rotated.x.shape[1] - n])
    # For each set of flipped qubits: the words so far, and their commutators with the numbers.
    unbalanced: dict[int, tuple[list[int], Counter[tuple[int, int]]]] = {}
    for flips, phases, angle in zip(rotated.x, rotated.z, rotated.angles.tolist(), strict=True):
        x_word, z_word = (sum(1 << int(q) for q in np.flatnonzero(b)) for b in (flips, phases))
        for x_open, (z_words, _) in unbalanced.items():
            if any(((x_word & z_open) ^ (z_word & x_open)).bit_count() % 2 for z_open in z_words):
                return None
        z_words, commutator = unbalanced.setdefault(x_word, ([], Counter()))
        z_words.append(z_word)
        for q in np.flatnonzero(flips[:n]).tolist():
            commutator[labels[q], z_word ^ 1 << q] += -angle if phases[q] else angle
        if all(abs(amount) < 10 * SMALL for amount in commutator.values()):
            del unbalanced[x_word]
    return None if unbalanced else [int((z[block] < 0).sum()) for block in blocks]
