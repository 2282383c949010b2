"""Rotations about Pauli words."""

import numpy as np

from fermiscope._support.checks import Array, finite_array, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits._circuit import Circuit
from fermiscope.circuits._gates import CX, FIXED_GATES, MAX_QUBITS, U, gate_set
from fermiscope.operators._sums import Terms, _pairs, _pauli_factors

_TO_Z = {1: (FIXED_GATES["h"], FIXED_GATES["h"]), 3: (FIXED_GATES["sx"], FIXED_GATES["sxdg"])}
"""By x + 2z: the angles of the gate that takes X or Y to Z, and of its inverse."""

_NO_ANGLES = (0.0, 0.0, 0.0)


def compile_pauli_rotations(rotations: Terms[str], *, n_qubits: int, gates: str = "cz") -> Circuit:
    """exp(−i t P) for each (P, t) in turn, as in `[("X0 Z3", 0.1), ("IYYI", -0.4)]`.

    Entanglers join each qubit of a word to the word's next, neighbours or not. Where consecutive
    words start alike, the gates that would undo each other are left out.
    """
    n_qubits = whole_number("n_qubits", n_qubits, least=1, most=MAX_QUBITS)
    pairs = _pairs(rotations)
    x, z = np.zeros((2, len(pairs), n_qubits), bool)
    for row, (label, _) in enumerate(pairs):
        for qubit, letter in _pauli_factors(label).items():
            if qubit >= n_qubits:
                raise FermiscopeError(f"The word {label!r} does not fit on {n_qubits} qubits.")
            x[row, qubit], z[row, qubit] = letter in "XY", letter in "YZ"
    times = finite_array("The angles", [time for _, time in pairs], float)
    return pauli_rotations(x, z, times, gates=gates)


def pauli_rotations(x: Array, z: Array, times: Array, *, gates: str = "cz") -> Circuit:
    """The same from boolean arrays of shape (words, qubits), as a `PauliSum` has them."""
    gate_set(gates)
    rows: list[tuple[int, int, int, tuple[float, ...]]] = []
    gathered: list[tuple[int, int]] = []  # The factors whose parity is now on the last of them.

    def release(keep: int) -> None:
        while len(gathered) > keep:
            qubit, letter = gathered.pop()
            if gathered:
                rows.append((CX, gathered[-1][0], qubit, _NO_ANGLES))
            if letter in _TO_Z:
                rows.append((U, qubit, qubit, _TO_Z[letter][1]))

    for letters, time in zip((x + 2 * z).tolist(), times.tolist(), strict=True):
        word = [(qubit, letter) for qubit, letter in enumerate(letters) if letter]
        if not word or not time:
            continue
        alike = [old == new for old, new in zip(gathered, word, strict=False)]
        release([*alike, False].index(False))
        for qubit, letter in word[len(gathered) :]:
            if letter in _TO_Z:
                rows.append((U, qubit, qubit, _TO_Z[letter][0]))
            if gathered:
                rows.append((CX, gathered[-1][0], qubit, _NO_ANGLES))
            gathered.append((qubit, letter))
        rows.append((U, word[-1][0], word[-1][0], (0.0, 0.0, 2 * time)))
    release(0)
    table = np.array([(*row[:3], *row[3]) for row in rows]).reshape(-1, 6)
    return Circuit._trusted(x.shape[1], table[:, 0], table[:, 1:3], table[:, 3:]).rewritten(gates)
