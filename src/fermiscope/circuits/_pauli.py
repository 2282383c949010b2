"""Rotations about Pauli words."""

import numpy as np

from fermiscope._support.checks import Array, finite_array, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits._circuit import Circuit
from fermiscope.circuits._gates import MAX_QUBITS, gate_set
from fermiscope.circuits._lowering import Ladders
from fermiscope.operators._sums import Terms, _pairs, _pauli_factors


def compile_pauli_rotations(rotations: Terms[str], *, n_qubits: int, gates: str = "cz") -> Circuit:
    """The circuit exp(−i t P) for each Pauli word P and angle t in turn.

    Two-qubit gates join each qubit of a word to the word's next, so a word with gaps needs routing
    on a line. Where consecutive words start alike, gates that would undo each other are left out.

    Args:
        rotations: pairs (P, t), as in `[("X0 Z3", 0.1), ("IYYI", -0.4)]`.
        n_qubits: the width of the circuit.
        gates: the two-qubit gate, "cz" or "sqrt-iswap".

    Returns:
        The circuit. Rotations by 0 are dropped.

    Raises:
        FermiscopeError: a word cannot be read or does not fit, or an angle is not finite.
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
    ladders = Ladders()
    for codes, time in zip((x + 2 * z).tolist(), times.tolist(), strict=True):
        word = [(qubit, "IXZY"[code]) for qubit, code in enumerate(codes) if code]
        if word and time:
            ladders.rotate(word, 2 * time)
    return Circuit._trusted(x.shape[1], *ladders.arrays()).rewritten(gates)
