"""Two-qubit gates in terms of one native gate, and Pauli rotations in terms of CX.

Every angle of a gate ends up in rotations about one axis, with only Clifford gates between them.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.circuits._angles import Binder, angle_table, parameter
from fermiscope.circuits._gates import CX, CZ, FIXED_GATES, NAMES, SQRT_ISWAP, U, read_gate

Gates = list[tuple[Any, ...]]
_FIRST, _SECOND, _THIRD = parameter("0"), parameter("1"), parameter("2")
_TO_Z = {"X": ("h", "h"), "Y": ("sx", "sxdg")}
"""The gate that takes each to Z, and its inverse."""


class Rule:
    """What replaces a gate on qubits 0 and 1, with angles that are affine in the gate's own."""

    def __init__(self, gates: Gates) -> None:
        kinds, qubits, angles = zip(*map(read_gate, gates), strict=True)
        self.kinds, self.qubits = np.array(kinds), np.array(qubits)
        at_corners = Binder(angle_table(angles), "012")(np.eye(4, 3, -1)).reshape(4, -1)
        self.constants, self.slopes = at_corners[0], np.round(at_corners[1:] - at_corners[0], 9)


class Ladders:
    """A growing gate list, in which a Pauli rotation is one Rz between two ladders of CX gates.

    Where consecutive words start alike, the rungs that would undo each other are left out.
    """

    def __init__(self) -> None:
        self.rows: list[tuple[int, int, int]] = []
        self._angles: list[tuple[Any, ...]] = []
        self._ladder: list[tuple[int, str]] = []  # The factors whose parity is on the last of them.

    def add(self, kind: int, qubits: Sequence[int], angles: Sequence[Any]) -> None:
        self._climb_to([])
        self._append(kind, qubits[0], qubits[-1], *angles)

    def rotate(self, word: list[tuple[int, str]], angle: Any) -> None:
        """exp(−i angle P / 2), where P is given as (qubit, letter) for each factor."""
        self._climb_to(word)
        self._append(U, word[-1][0], word[-1][0], 0.0, 0.0, angle)

    def arrays(self) -> tuple[Array, Array, Array]:
        self._climb_to([])
        table = np.array(self.rows, int).reshape(-1, 3)
        return table[:, 0], table[:, 1:], angle_table(self._angles)

    def _append(self, kind: int, p: int, q: int, *angles: Any) -> None:
        self.rows.append((kind, p, q))
        self._angles.append((*angles, 0.0, 0.0, 0.0)[:3])

    def _climb_to(self, word: list[tuple[int, str]]) -> None:
        ladder = self._ladder
        while ladder != word[: len(ladder)]:
            qubit, letter = ladder.pop()
            if ladder:
                self._append(CX, ladder[-1][0], qubit)
            if letter in _TO_Z:
                self._append(U, qubit, qubit, *FIXED_GATES[_TO_Z[letter][1]])
        for qubit, letter in word[len(ladder) :]:
            if letter in _TO_Z:
                self._append(U, qubit, qubit, *FIXED_GATES[_TO_Z[letter][0]])
            if ladder:
                self._append(CX, ladder[-1][0], qubit)
            ladder.append((qubit, letter))


def substituted(
    kinds: Array, qubits: Array, angles: Array, rules: dict[int, Rule]
) -> tuple[Array, Array, Array]:
    """A gate list with every gate of the given kinds replaced."""
    lengths = np.ones(256, int)
    lengths[list(rules)] = [len(rule.kinds) for rule in rules.values()]
    source = np.repeat(np.arange(len(kinds)), lengths[kinds])
    new_kinds, new_qubits, new_angles = kinds[source], qubits[source], angles[source]
    for kind, rule in rules.items():
        if (chosen := kinds == kind).any():
            places = chosen[source]
            new_kinds[places] = np.tile(rule.kinds, np.count_nonzero(chosen))
            new_qubits[places] = qubits[chosen][:, rule.qubits].reshape(-1, 2)
            new_angles[places] = (angles[chosen] @ rule.slopes + rule.constants).reshape(-1, 3)
    return new_kinds, new_qubits, new_angles


@cache
def native_rules(native: int) -> dict[int, Rule]:
    """For every two-qubit gate but the native one, which is CZ or √iSWAP."""
    h, root = ("h", 1), ("sqrt-iswap", 0, 1)
    # X on one qubit reverses YY, which leaves exp(iπ XX/4).
    from_roots: Gates = [*_both("h"), root, ("x", 0), root, ("x", 0), *_both("h"), *_both("s")]
    cz: Gates = [("cz", 0, 1)] if native == CZ else from_roots

    def between_cx(*gates: tuple[Any, ...]) -> Gates:
        """Rx on qubit 0 acts as a rotation about XX, and Rx on qubit 1 as one about ZZ."""
        return [h, *cz, *gates, *cz, h]

    def exchange(angle: Any) -> Gates:
        return [*_both("sx"), *between_cx(*_both("rx", angle / 2)), *_both("sxdg")]

    rules = {
        "cx": [h, *cz, h],
        "cp": [*_both("rz", _FIRST / 2), *between_cx(("rx", 1, -_FIRST / 2))],
        "rxx": between_cx(("rx", 0, _FIRST)),
        "ryy": [*_both("sx"), *between_cx(("rx", 1, _FIRST)), *_both("sxdg")],
        "rzz": between_cx(("rx", 1, _FIRST)),
    }
    if native == CZ:
        rules["sqrt-iswap"], turn = exchange(-np.pi / 2), exchange(_FIRST)
        rules["swap"] = [h, *cz, *_both("h"), *cz, *_both("h"), *cz, h]
    else:
        rules["cz"], rules["swap"] = cz, [root, *_both("u", np.pi / 2, 0, np.pi / 2)] * 3
        phases = [("rz", 0, _FIRST / 2), ("rz", 1, -_FIRST / 2)]
        turn = [("sdg", 0), root, *phases, ("z", 0), root, ("sdg", 0)]
    rules["xx+yy"] = [("rz", 0, _SECOND), *turn, ("rz", 0, -_SECOND)]
    return {NAMES.index(name): Rule(gates) for name, gates in rules.items()}


@cache
def inverse_root_rule() -> dict[int, Rule]:
    return {SQRT_ISWAP: Rule([("z", 0), ("sqrt-iswap", 0, 1), ("z", 0)])}


@cache
def euler_rule() -> Rule:
    """u as three rotations."""
    return Rule([("rz", 0, _THIRD), ("ry", 0, _FIRST), ("rz", 0, _SECOND)])


def _both(name: str, *angles: Any) -> Gates:
    return [(name, 0, *angles), (name, 1, *angles)]
