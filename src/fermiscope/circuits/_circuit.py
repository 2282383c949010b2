"""The gate list."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from fermiscope._support.checks import Array, read_only, require_switches, set_fields, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits import _export, _su2
from fermiscope.circuits._gates import (
    CX,
    CZ,
    MAX_QUBITS,
    NAMES,
    SQRT_ISWAP,
    SWAP,
    U,
    apply_gates,
    checked_gates,
    depths,
    gate_set,
    merge_gates,
    read_gate,
)
from fermiscope.circuits.writers._drawing import draw
from fermiscope.gaussian._matrices import checked_amplitudes, distinct_indices


@dataclass(frozen=True, eq=False, repr=False)
class GateArrays:
    """What one circuit and a batch of them have in common."""

    n_qubits: int
    kinds: Array
    qubits: Array
    angles: Array

    def __post_init__(self) -> None:
        n_qubits, kinds, qubits, angles = checked_gates(
            self.n_qubits, self.kinds, self.qubits, self.angles
        )
        self._store(n_qubits, kinds.astype(np.uint8), qubits.astype(np.uint16), angles)

    @classmethod
    def _trusted(cls, n_qubits: int, kinds: Array, qubits: Array, angles: Array) -> Self:
        """From arrays that a compiler made: they are neither checked nor copied."""
        value = object.__new__(cls)
        value._store(n_qubits, kinds, qubits, angles)
        return value

    def _store(self, n_qubits: int, kinds: Array, qubits: Array, angles: Array) -> None:
        set_fields(
            self,
            n_qubits=n_qubits,
            kinds=read_only(np.ascontiguousarray(kinds, np.uint8)),
            qubits=read_only(np.ascontiguousarray(qubits, np.uint16)),
            angles=read_only(angles),
        )


class Circuit(GateArrays):
    """Gates on `n_qubits` qubits, the first acting first. It is defined up to a global phase.

    The gates are u(θ, φ, λ) = Rz(φ) Ry(θ) Rz(λ), cz, sqrt-iswap = exp(iπ(XX + YY)/8), cx and swap.
    `a + b` runs a and then b, and iterating gives the tuples that `from_gates` takes.
    """

    @classmethod
    def from_gates(cls, gates: Iterable[Sequence[Any]], *, n_qubits: int) -> Circuit:
        """From tuples of a name, qubits and angles: `[("h", 0), ("cx", 0, 1), ("rz", 1, 0.3)]`.

        Single-qubit gates may be x, y, z, h, s, sdg, sx, sxdg, rx, ry, rz or u.
        """
        rows = [read_gate(gate) for gate in gates]
        kinds, qubits, angles = ([row[field] for row in rows] for field in range(3))
        shaped = np.array(qubits, int).reshape(-1, 2), angles or np.zeros((0, 3))
        return cls(n_qubits, np.array(kinds, int), *shaped)  # type: ignore[arg-type]

    def __len__(self) -> int:
        return len(self.kinds)

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        rows = zip(self.kinds.tolist(), self.qubits.tolist(), self.angles.tolist(), strict=True)
        for kind, qubits, angles in rows:
            yield ("u", qubits[0], *angles) if kind == U else (NAMES[kind], *qubits)

    def __eq__(self, other: object) -> bool:
        """Whether the gates are the same, one for one."""
        if not isinstance(other, Circuit):
            return NotImplemented
        return self.n_qubits == other.n_qubits and list(self) == list(other)

    def __hash__(self) -> int:
        return hash((self.n_qubits, *self))

    def __add__(self, other: Circuit) -> Circuit:
        if not isinstance(other, Circuit):
            return NotImplemented
        return Circuit._trusted(*joined([self, other]))

    def counts(self) -> dict[str, int]:
        """The number of gates of each kind that occurs."""
        counts = np.bincount(self.kinds).tolist()
        return {name: count for name, count in zip(NAMES, counts, strict=False) if count}

    @property
    def two_qubit_count(self) -> int:
        return int(np.count_nonzero(self.kinds))

    @property
    def depth(self) -> int:
        return self._depth(1)

    @property
    def two_qubit_depth(self) -> int:
        """The depth when single-qubit gates take no time."""
        return self._depth(0)

    def inverse(self) -> Circuit:
        angles = 0.0 - self.angles[::-1, [0, 2, 1]]
        backward = Circuit._trusted(self.n_qubits, self.kinds[::-1], self.qubits[::-1], angles)
        if SQRT_ISWAP not in self.kinds:
            return backward
        undo = Circuit.from_gates([("z", 0), ("sqrt-iswap", 0, 1), ("z", 0)], n_qubits=2)
        return backward._substitute({SQRT_ISWAP: undo}).merged()

    def on(self, qubits: Iterable[int], *, n_qubits: int | None = None) -> Circuit:
        """The same gates with qubit j moved to qubits[j], in a register of `n_qubits`."""
        width = MAX_QUBITS
        if n_qubits is not None:
            width = whole_number("n_qubits", n_qubits, least=1, most=MAX_QUBITS)
        places = distinct_indices("qubit", qubits, width)
        if len(places) != self.n_qubits:
            raise FermiscopeError(
                f"A circuit on {self.n_qubits} qubits needs as many places, but {len(places)} "
                "are given."
            )
        width = int(places.max()) + 1 if n_qubits is None else width
        return Circuit._trusted(width, self.kinds, places[self.qubits], self.angles)

    def merged(self) -> Circuit:
        """With each run of single-qubit gates made into one, and identities dropped."""
        gates = _su2.from_angles(self.angles)[None]
        arrays = merge_gates(self.n_qubits, self.kinds[None], self.qubits, gates)
        return Circuit._trusted(self.n_qubits, *arrays[:3])

    def rewritten(self, gates: str) -> Circuit:
        """With "cz" or "sqrt-iswap" as the only two-qubit gate, on the same pairs, and merged."""
        return self._substitute(_replacements(gate_set(gates))).merged()

    def apply(self, state: object) -> Array:
        """The amplitudes after the circuit acts on a state vector (qubit 0 least significant)."""
        amplitudes = checked_amplitudes(state, self.n_qubits)
        apply_gates(amplitudes, self.kinds, self.qubits, self.angles)
        return amplitudes

    def draw(self, *, width: int = 100) -> str:
        """A text diagram, folded to `width` characters. `print(circuit)` shows it."""
        return draw(self, whole_number("width", width, least=1))

    def to_qiskit(self, *, measure: bool = False) -> Any:
        """A QuantumCircuit. With `measure`, qubit j is read into bit j of the register "c"."""
        require_switches(measure=measure)
        return _export.to_qiskit(self, measure)

    def to_cirq(self, qubits: Sequence[Any] | None = None, *, measure: bool = False) -> Any:
        """A cirq.Circuit on `qubits`, or on a line. With `measure`, all are read under key "c"."""
        require_switches(measure=measure)
        return _export.to_cirq(self, qubits, measure)

    def to_qasm(self, *, version: int = 3, measure: bool = False) -> str:
        """OpenQASM 3 or 2. With `measure`, q[j] is read into c[j]."""
        require_switches(measure=measure)
        return _export.to_qasm(self, whole_number("version", version, least=2, most=3), measure)

    def _depth(self, single_cost: int) -> int:
        starts = read_only(np.array([0, len(self)]))
        return int(depths(self.n_qubits, self.qubits, starts, single_cost)[0])

    def _substitute(self, replacements: Mapping[int, Circuit]) -> Circuit:
        """Put a two-qubit circuit in the place of every gate of the given kinds."""
        lengths = np.array([len(replacements.get(kind, [kind])) for kind in range(len(NAMES))])
        source = np.repeat(np.arange(len(self)), lengths[self.kinds])
        kinds, qubits, angles = self.kinds[source], self.qubits[source], self.angles[source]
        for kind, part in replacements.items():
            pairs, places = self.qubits[self.kinds == kind], self.kinds[source] == kind
            kinds[places] = np.tile(part.kinds, len(pairs))
            qubits[places] = pairs[:, part.qubits].reshape(-1, 2)
            angles[places] = np.tile(part.angles, (len(pairs), 1))
        return Circuit._trusted(self.n_qubits, kinds, qubits, angles)

    def __str__(self) -> str:
        return self.draw()

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {name}" for name, count in self.counts().items())
        return (
            f"<Circuit on {self.n_qubits} qubits: {counts or 'no gates'}; "
            f"two-qubit depth {self.two_qubit_depth}>"
        )


def joined(parts: Sequence[GateArrays]) -> tuple[int, Array, Array, Array]:
    """(n_qubits, kinds, qubits, angles) of gate lists, one after another."""
    if len(widths := sorted({part.n_qubits for part in parts})) > 1:
        raise FermiscopeError(
            f"Cannot join circuits on {widths[0]} and on {widths[-1]} qubits. Widen one with "
            f"circuit.on(range({widths[0]}), n_qubits={widths[-1]})."
        )
    fields = zip(*((part.kinds, part.qubits, part.angles) for part in parts), strict=True)
    kinds, qubits, angles = map(np.concatenate, fields)
    return widths[0], kinds, qubits, angles


@cache
def _replacements(native: int) -> dict[int, Circuit]:
    def both(name: str, *angles: float) -> list[tuple[Any, ...]]:
        return [(name, 0, *angles), (name, 1, *angles)]

    h, root = ("h", 1), ("sqrt-iswap", 0, 1)
    if native == CZ:
        cz: list[tuple[Any, ...]] = [("cz", 0, 1)]
        turns = [h, *cz, *both("rx", -np.pi / 4), *cz, h]  # exp(iπ(XX + ZZ)/8)
        rules = {
            SQRT_ISWAP: [*both("sx"), *turns, *both("sxdg")],
            SWAP: [h, *cz, *both("h"), *cz, *both("h"), *cz, h],
        }
    else:
        # X on one qubit reverses YY, which leaves exp(iπ XX/4).
        cz = [*both("h"), root, ("x", 0), root, ("x", 0), *both("h"), *both("s")]
        rules = {CZ: cz, SWAP: [root, *both("u", np.pi / 2, 0, np.pi / 2)] * 3}
    rules[CX] = [h, *cz, h]
    return {kind: Circuit.from_gates(gates, n_qubits=2) for kind, gates in rules.items()}
