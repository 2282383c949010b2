"""Between steps and the matrices of a few qubits, with qubit 0 as the least significant."""

import itertools
from collections.abc import Sequence
from functools import reduce

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits import _su2 as su2
from fermiscope.circuits._angles import Angle
from fermiscope.circuits.readers._modifiers import as_rotations, inverted
from fermiscope.circuits.readers._steps import Step, moved, require_size

_PAULIS = {"I": np.eye(2), "X": 1 - np.eye(2), "Y": np.array([[0, -1j], [1j, 0]])}
_PAULIS["Z"] = np.diag([1, -1])
_TOLERANCE = 1e-10


def matrix_of(steps: Sequence[Step], n_qubits: int) -> Array:
    matrix = np.eye(2**n_qubits, dtype=complex)
    for word, qubits, (angle,) in (turn for step in steps for turn in as_rotations(step)):
        letters = dict(zip(qubits, word, strict=True))
        pauli = _pauli([letters.get(qubit, "I") for qubit in range(n_qubits)])
        matrix = np.cos(angle / 2) * matrix - 1j * np.sin(angle / 2) * pauli @ matrix
    return matrix


def agree(first: Array, second: Array) -> bool:
    """Up to a global phase."""
    return np.allclose(first * np.vdot(first, second) / len(first), second, 0, _TOLERANCE)


def from_matrix(matrix: Array) -> list[Step] | None:
    """Steps for any gate on one qubit, or for one on two that keeps the number of particles."""
    steps: list[Step]
    if len(matrix) == 2:
        steps = [("u", (0,), tuple(su2.to_angles(su2.from_matrices(matrix)).tolist()))]
    elif len(matrix) == 4 and abs(abs(matrix[0, 0] * matrix[3, 3]) - 1) < _TOLERANCE:
        # An exchange, and then a diagonal gate.
        (a, b), _ = block = matrix[1:3, 1:3]
        theta, beta = 2 * np.arctan2(abs(b), abs(a)), np.angle(a) - np.angle(1j * b)
        steps = [("xx+yy", (0, 1), (float(theta), float(beta)))] * bool(abs(b) > _TOLERANCE)
        rest = np.diag(block @ matrix_of(steps, 2)[1:3, 1:3].conj().T) / matrix[0, 0]
        steps += [("Z", (qubit,), (float(np.angle(rest[qubit])),)) for qubit in (0, 1)]
        if abs(phi := float(np.angle(matrix[3, 3] / matrix[0, 0] / rest.prod()))) > _TOLERANCE:
            steps.append(
                ("cz", (0, 1), ()) if np.pi - abs(phi) < _TOLERANCE else ("cp", (0, 1), (phi,))
            )
    else:
        return None
    made = matrix_of(steps, len(matrix) // 2)
    return steps + phase_between(made, matrix) if agree(made, matrix) else None


def phase_between(made: Array, wanted: Array) -> list[Step]:
    return [("", (), (-2 * float(np.angle(np.vdot(made, wanted))),))]


def powered(steps: list[Step], exponent: float) -> list[Step]:
    """A whole power repeats the steps. Any other takes their eigenphases from (−π, π]."""
    if isinstance(exponent, Angle):
        raise FermiscopeError("The power of a gate must be a number, and not a parameter.")
    if float(exponent).is_integer():
        require_size(max(len(steps), 1) * abs(exponent))
        return (steps if exponent > 0 else inverted(steps)) * abs(int(exponent))
    qubits = sorted({qubit for step in steps for qubit in step[1]})
    is_symbolic = any(isinstance(angle, Angle) for step in steps for angle in step[2])
    if len(qubits) <= 3 and len(steps) <= 1000 and not is_symbolic:
        from scipy.linalg import schur

        local = moved(steps, {qubit: place for place, qubit in enumerate(qubits)})
        diagonal, vectors = schur(matrix_of(local, len(qubits)), "complex")
        phases = exponent * (np.angle(np.diag(diagonal) * np.exp(-1e-9j)) + 1e-9)
        power = from_matrix(vectors * np.exp(1j * phases) @ vectors.conj().T)
        if (power := power or _commuting(vectors * phases @ vectors.conj().T)) is not None:
            return moved(power, qubits)
    raise FermiscopeError(
        f"The power {exponent:g} of this gate cannot be imported. Write it as rotations."
    )


def _commuting(generator: Array) -> list[Step] | None:
    """exp(i generator) as Pauli rotations, if its words commute."""
    steps: list[Step] = []
    found: list[Array] = []
    for letters in itertools.product("IXYZ", repeat=len(generator).bit_length() - 1):
        pauli = _pauli(letters)
        if abs(weight := np.vdot(pauli, generator).real / len(pauli)) > _TOLERANCE:
            if any(not np.array_equal(pauli @ other, other @ pauli) for other in found):
                return None
            found.append(pauli)
            qubits = tuple(qubit for qubit, letter in enumerate(letters) if letter != "I")
            steps.append(("".join(letters).replace("I", ""), qubits, (-2 * float(weight),)))
    return steps


def _pauli(letters: Sequence[str]) -> Array:
    return reduce(np.kron, [_PAULIS[letter] for letter in reversed(letters)], np.eye(1))
