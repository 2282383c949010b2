"""The kinds of gate, and the loops over gate lists.

A gate list is three arrays: `kinds`, `qubits` (two a gate; a single-qubit gate names its qubit
twice) and `angles` (three a gate, padded with zeros).
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fermiscope._support.checks import Array, finite_array, one_of, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.kernels import kernel
from fermiscope.circuits import _su2 as su2
from fermiscope.gaussian._matrices import NEGLIGIBLE

NAMES = ("u", "cz", "sqrt-iswap", "cx", "swap", "cp", "xx+yy", "rxx", "ryy", "rzz")
"""A gate's kind is its place here. Stored circuits depend on this order."""
U, CZ, SQRT_ISWAP, CX, SWAP, CP, XX_PLUS_YY, RXX, RYY, RZZ = range(len(NAMES))
N_ANGLES = (3, 0, 0, 0, 0, 1, 2, 1, 1, 1)
OPAQUE = 254
"""A gate that merging leaves where it is."""
ABSENT = 255
"""A place in a layout that holds no gate. Merging removes it."""

GATE_SETS = NAMES[1:3]
MAX_QUBITS = 2**16 - 1

_PI = np.pi
FIXED_GATES = {
    "x": (_PI, 0.0, _PI),
    "y": (_PI, 0.0, 0.0),
    "z": (0.0, 0.0, _PI),
    "h": (_PI / 2, 0.0, _PI),
    "s": (0.0, 0.0, _PI / 2),
    "sdg": (0.0, 0.0, -_PI / 2),
    "sx": (_PI / 2, -_PI / 2, _PI / 2),
    "sxdg": (_PI / 2, _PI / 2, -_PI / 2),
}
ROTATIONS = {
    "rx": lambda angle: (angle, -_PI / 2, _PI / 2),
    "ry": lambda angle: (angle, 0.0, 0.0),
    "rz": lambda angle: (0.0, 0.0, angle),
    "u": lambda theta, phi, lam: (theta, phi, lam),
}

# Every two-qubit gate mixes two basis states: |10⟩ and |11⟩ if it has a control, else |10⟩, |01⟩.
_MIXERS = np.array(
    [np.eye(2), np.diag([1, -1]), np.array([[1, 1j], [1j, 1]]) / np.sqrt(2), *[1 - np.eye(2)] * 2]
)


def gate_set(gates: str) -> int:
    """The kind of two-qubit gate that the option `gates` names."""
    return NAMES.index(one_of("gates", gates, GATE_SETS))


def read_gate(gate: Sequence[Any]) -> tuple[int, tuple[int, int], tuple[float, ...]]:
    """(kind, qubits, angles) from a tuple such as ("h", 0), ("rz", 0, 0.3) or ("cz", 0, 1)."""
    if not isinstance(gate, tuple | list) or not gate:
        raise FermiscopeError(f'A gate is a tuple such as ("cz", 0, 1), but this is {gate!r}.')
    name = one_of("A gate's name", gate[0], [*FIXED_GATES, *ROTATIONS, *NAMES[1:]])
    n_qubits = 2 if name in NAMES[1:] else 1
    n_angles = N_ANGLES[NAMES.index(name)] if name in NAMES else int(name in ROTATIONS)
    if len(gate) != 1 + n_qubits + n_angles:
        raise FermiscopeError(
            f"The gate {name} takes {n_qubits} qubit(s) and then {n_angles} angle(s), but it is "
            f"given as {gate!r}."
        )
    qubits = [whole_number(f"A qubit of {name}", qubit) for qubit in gate[1 : 1 + n_qubits]]
    if n_qubits == 2:
        return NAMES.index(name), (qubits[0], qubits[1]), (*gate[3:], 0.0, 0.0, 0.0)[:3]
    angles = ROTATIONS[name](*gate[2:]) if n_angles else FIXED_GATES[name]  # type: ignore[operator]
    return U, (qubits[0], qubits[0]), angles


def is_plain_turn(theta: Any, phi: Any, lam: Any) -> bool:
    """Whether u(θ, φ, λ) is a Clifford gate, or turns about one of the axes X, Y and Z."""
    if theta == 0 or (phi == -lam and phi in (0, _PI / 2, -_PI / 2)):
        return True
    return all(
        isinstance(angle, float) and abs(math.remainder(angle, _PI / 2)) < NEGLIGIBLE
        for angle in (theta, phi, lam)
    )


def checked_gates(
    n_qubits: Any, kinds: Any, qubits: Any, angles: Any
) -> tuple[int, Array, Array, Array]:
    """The fields of a gate list, as arrays."""
    n_qubits = whole_number("n_qubits", n_qubits, least=1, most=MAX_QUBITS)
    kinds, qubits = np.asarray(kinds), np.asarray(qubits)
    angles = finite_array("angles", angles, float)
    shapes, size = (kinds.shape, qubits.shape, angles.shape), kinds.size
    if shapes != ((size,), (size, 2), (size, 3)) or {kinds.dtype.kind, qubits.dtype.kind} - {*"iu"}:
        raise FermiscopeError(
            "Expected integer kinds (gates,), integer qubits (gates, 2) and angles (gates, 3), "
            f"but the shapes are {shapes}. Try Circuit.from_gates."
        )
    faults = {
        "is of no known kind": (kinds < 0) | (kinds >= len(NAMES)),
        f"must act within qubits 0 to {n_qubits - 1}": ((qubits < 0) | (qubits >= n_qubits)).any(1),
        "has the wrong number of distinct qubits": (kinds == U) != (qubits[:, 0] == qubits[:, 1]),
    }
    for fault, wrong in faults.items():
        if wrong.any():
            place = wrong.argmax()
            raise FermiscopeError(f"Gate {place}, on qubits {qubits[place].tolist()}, {fault}.")
    return n_qubits, kinds, qubits, angles


def merge_gates(
    n_qubits: int, kinds: Array, qubits: Array, gates: Array, *, prune: bool = True
) -> tuple[Array, Array, Array, Array]:
    """(kinds, qubits, angles, counts) with each run of single-qubit gates made into one.

    `kinds` and the SU(2) `gates` have a row for each circuit; all rows share `qubits`. Unless
    `prune` is off, identities are dropped, and Z rotations move on through CZ gates.
    """
    room = kinds.size
    new_kinds, new_qubits = np.empty(room, np.uint8), np.empty((room, 2), np.uint16)
    merged, counts = np.empty((room, 2), complex), np.zeros(len(kinds), np.int64)
    given = np.array(kinds, np.uint8), np.array(qubits, np.int64), np.ascontiguousarray(gates)
    _merge(
        n_qubits, *given, NEGLIGIBLE / 4 if prune else -1.0, new_kinds, new_qubits, merged, counts
    )
    used = slice(counts.sum())
    angles, single = np.zeros((used.stop, 3)), new_kinds[used] == U
    angles[single] = su2.to_angles(merged[used][single])
    return new_kinds[used].copy(), new_qubits[used].copy(), angles, counts


@kernel
def _merge(
    n_qubits: int,
    kinds: Array,
    qubits: Array,
    gates: Array,
    tolerance: float,
    new_kinds: Array,
    new_qubits: Array,
    merged: Array,
    counts: Array,
) -> None:
    waiting, is_waiting = np.zeros((n_qubits, 2), np.complex128), np.zeros(n_qubits, np.bool_)
    size, length = 0, kinds.shape[1]
    for row in range(len(kinds)):
        start = size
        for step in range(length + n_qubits):  # The last steps empty each qubit.
            kind = kinds[row, step] if step < length else ABSENT
            p = qubits[step, 0] if step < length else step - length
            q = qubits[step, 1] if step < length else p
            if kind == U:
                a, b = gates[row, step, 0], gates[row, step, 1]
                if is_waiting[p]:
                    x, y = waiting[p, 0], waiting[p, 1]
                    a, b = a * x - b.conjugate() * y, b * x + a.conjugate() * y
                waiting[p, 0], waiting[p, 1], is_waiting[p] = a, b, True
            if kind == U or (kind == ABSENT and step < length):
                continue
            for qubit in (p, q):
                is_diagonal = abs(waiting[qubit, 1]) <= tolerance
                if not is_waiting[qubit] or (is_diagonal and kind == CZ):
                    continue
                is_waiting[qubit] = False
                if not is_diagonal or abs(waiting[qubit, 0].imag) > tolerance:
                    new_kinds[size], new_qubits[size, 0], new_qubits[size, 1] = U, qubit, qubit
                    merged[size, 0], merged[size, 1] = waiting[qubit, 0], waiting[qubit, 1]
                    size += 1
            if kind != ABSENT:
                new_kinds[size], new_qubits[size, 0], new_qubits[size, 1] = kind, p, q
                size += 1
        counts[row] = size - start


@kernel
def depths(n_qubits: int, qubits: Array, starts: Array, single_cost: int) -> Array:
    """The longest path through each circuit, where a two-qubit gate costs 1."""
    longest, reached = np.zeros(len(starts) - 1, np.int64), np.zeros(n_qubits, np.int64)
    for row in range(len(longest)):
        reached[:] = 0
        for step in range(starts[row], starts[row + 1]):
            p, q = qubits[step, 0], qubits[step, 1]
            reached[p] = reached[q] = max(reached[p], reached[q]) + (single_cost if p == q else 1)
            longest[row] = max(longest[row], reached[p])
    return longest


def apply_gates(amplitudes: Array, kinds: Array, qubits: Array, angles: Array) -> None:
    """Act in place on a complex state vector. The only gate with angles may be u."""
    alpha, beta = su2.from_angles(angles).T
    phase = np.exp(0.5j * (angles[:, 1] + angles[:, 2]))
    singles = (phase * np.array([[alpha, -beta.conj()], [beta, alpha.conj()]])).transpose(2, 0, 1)
    mixers = np.where((kinds == U)[:, None, None], singles, _MIXERS[kinds])
    mix_amplitudes(amplitudes, kinds, qubits, np.ascontiguousarray(mixers))


@kernel
def mix_amplitudes(amplitudes: Array, kinds: Array, qubits: Array, mixers: Array) -> None:
    for step in range(len(kinds)):
        kind, p, q = kinds[step], 1 << np.int64(qubits[step, 0]), 1 << np.int64(qubits[step, 1])
        first, second = 0 if kind == U else p, p | q if kind in (CZ, CX) else q
        low, high = min(p, q), len(amplitudes) if kind == U else max(p, q)
        a, b, c, d = mixers[step, 0, 0], mixers[step, 0, 1], mixers[step, 1, 0], mixers[step, 1, 1]
        for rest in range(len(amplitudes) // (2 if kind == U else 4)):
            base = 2 * rest - (rest & (low - 1))
            base = 2 * base - (base & (high - 1))
            i, j = np.uint64(base + first), np.uint64(base + second)
            x, y = amplitudes[i], amplitudes[j]
            amplitudes[i], amplitudes[j] = a * x + b * y, c * x + d * y
