"""The whole reduction of a set as one rotation, applied as a linear combination of unitaries.

For H = Σ β_k P_k with β_s > 0, R = (1 + P_s H) / √(2 + 2β_s) takes H to P_s. It is Σ δ_k U_k with
U_k = ±P_s P_k and Σ δ_k² = 1. The ancillas hold k, and every step is a multiplexed rotation.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import hadamard

from fermiscope._support.checks import Array
from fermiscope.circuits._circuit import Circuit
from fermiscope.circuits._gates import CX, CZ, read_gate
from fermiscope.plans._partition._reduction import Reduction, product_powers, read_word
from fermiscope.plans._partition._tableau import X, Y, Z, circuit_of

Rows = list[tuple[float, ...]]
_ROTATION = {X: "rx", Y: "ry", Z: "rz"}


def by_alcu(letters: Array, weights: Array) -> Reduction:
    """The m ancillas are prepared as δ and read in the X basis, which succeeds once in 2^m."""
    return _combination(letters, weights, is_asymmetric=True)


def by_lcu(letters: Array, weights: Array) -> Reduction:
    """The ancillas are prepared and read as √δ, which succeeds with probability 1 / (Σ δ)²."""
    return _combination(letters, weights, is_asymmetric=False)


def _combination(letters: Array, weights: Array, *, is_asymmetric: bool) -> Reduction:
    (size, n), pivot = letters.shape, int(np.abs(weights).argmax())
    ancillas = list(range(n, n + (size - 1).bit_length()))
    width, padding = n + len(ancillas), (0, 2 ** len(ancillas) - size)
    if size == 1:
        return read_word(circuit_of(n, []), letters[0], weights[0])
    scaled = weights / weights[pivot]
    scaled[pivot] += np.linalg.norm(scaled)
    delta = np.pad(np.abs(scaled) / np.linalg.norm(scaled), padding)
    powers = np.pad(product_powers(letters[pivot], letters) + 2 * (scaled < 0), padding)
    select = _select(np.pad(letters ^ letters[pivot], [padding, (0, 0)]), powers, ancillas)

    if is_asymmetric:
        prepare, success = circuit_of(width, _prepare(delta, ancillas)), 1 / len(delta)
        unprepare = Circuit.from_gates([("h", qubit) for qubit in ancillas], n_qubits=width)
    else:
        prepare = circuit_of(width, _prepare(np.sqrt(delta), ancillas))
        unprepare, success = prepare.inverse(), float(delta.sum() ** -2)
    circuit = prepare + circuit_of(width, select) + unprepare
    return read_word(circuit, letters[pivot], weights[pivot], success)


def _prepare(amplitudes: Array, ancillas: list[int]) -> Rows:
    """From 0 to a state with these amplitudes, none negative, with the highest bit first."""
    rows = []
    for bit in reversed(range(len(ancillas))):
        low, high = np.linalg.norm(amplitudes.reshape(-1, 2, 2**bit), axis=2).T
        rows += _multiplexed(Y, 2 * np.arctan2(high, low), ancillas[bit + 1 :], ancillas[bit])
    return rows


def _select(words: Array, powers: Array, ancillas: list[int]) -> Rows:
    """i^powers[k] · words[k] where the ancillas hold k."""
    rows = []
    for qubit, column in enumerate(words.T):
        # Two letters make the third, and a half turn about a letter is −i times it.
        axes = np.unique(column[column > 0])[:2].tolist()
        done = np.zeros_like(column)
        for axis in axes:
            turns = (column == axis) | ~np.isin(column, [0, *axes])
            rows += _multiplexed(axis, np.pi * turns, ancillas, qubit)
            applied = (axis * turns).astype(np.uint8)
            powers = powers + turns - product_powers(applied[:, None], done[:, None])
            done ^= applied
    phases = np.pi / 2 * (powers % 4)
    for bit in reversed(range(len(ancillas))):
        low, high = phases.reshape(2, -1)
        rows += _multiplexed(Z, high - low, ancillas[:bit], ancillas[bit])
        phases = (low + high) / 2
    return rows


def _multiplexed(axis: int, angles: Array, controls: list[int], target: int) -> Rows:
    """A rotation by angles[k] where the controls hold k, in Gray code (Möttönen and others)."""
    parts = hadamard(len(angles)) @ angles / len(angles)
    subsets = [k ^ k >> 1 for k in range(len(parts)) if abs(parts[k ^ k >> 1]) > 1e-15]
    rows: Rows = []
    # The controlled Pauli must anticommute with the axis, so that it reverses the rotation.
    entangler, held = CZ if axis == X else CX, 0
    for subset in [*subsets, None]:
        changed, held = held ^ (subset or 0), subset or 0
        rows += [
            (entangler, control, target, 0, 0, 0)
            for bit, control in enumerate(controls)
            if changed >> bit & 1
        ]
        if subset is not None:
            kind, qubits, turn = read_gate((_ROTATION[axis], target, parts[subset]))
            rows.append((kind, *qubits, *turn))
    return rows
