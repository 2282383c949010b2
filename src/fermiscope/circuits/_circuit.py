"""The gate list."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._support.checks import (
    Array,
    finite_array,
    one_of,
    read_only,
    require_switches,
    set_fields,
    whole_number,
)
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits import _gates, _lowering, _su2
from fermiscope.circuits._angles import Binder, angle_table, is_symbolic, names_in
from fermiscope.circuits._gates import CP, CZ, MAX_QUBITS, N_ANGLES, NAMES, OPAQUE, SQRT_ISWAP, U
from fermiscope.circuits.readers._steps import Reading, gate_arrays, gathered
from fermiscope.circuits.writers import _cirq, _drawing, _qasm, _qiskit
from fermiscope.gaussian._matrices import checked_amplitudes, distinct_indices

_FIELDS = ("n_qubits", "kinds", "qubits", "angles")


@dataclass(frozen=True, eq=False, repr=False)
class GateArrays:
    """What one circuit and a batch of them have in common."""

    n_qubits: int
    kinds: Array
    qubits: Array
    angles: Array

    def __post_init__(self) -> None:
        n_qubits, kinds, qubits, angles = _gates.checked_gates(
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

    `a + b` runs a and then b, and iterating gives the tuples that `from_gates` takes. The gates are

    - u(θ, φ, λ) = Rz(φ) Ry(θ) Rz(λ), where Rz(θ) = exp(−iθZ/2);
    - cz, cx, swap and sqrt-iswap = exp(iπ(XX + YY)/8);
    - cp(θ) = diag(1, 1, 1, exp(iθ)), and rxx(θ) = exp(−iθXX/2), ryy and rzz;
    - xx+yy(θ, β) = Rz(−β) exp(−iθ(XX + YY)/4) Rz(β), with Rz on its first qubit, as in Qiskit.
      It is a real Givens rotation by θ/2 at β = ±π/2.

    Attributes:
        n_qubits: the width.
        kinds: (gates,) places in u, cz, sqrt-iswap, cx, swap, cp, xx+yy, rxx, ryy, rzz.
        qubits: (gates, 2). A single-qubit gate names its qubit twice.
        angles: (gates, 3) in radians, padded with zeros. Floats, unless there are parameters.
        parameters: the names of the angles that are still open, in the order that `bind` takes.

    Example:
        >>> import fermiscope as fs
        >>> fs.Circuit.from_gates([("x", 0), ("xx+yy", 0, 1, 0.3, 0.0)], n_qubits=2).counts()
        {'u': 1, 'xx+yy': 1}
    """

    parameters: tuple[str, ...] = ()

    @classmethod
    def from_gates(cls, gates: Iterable[Sequence[Any]], *, n_qubits: int) -> Circuit:
        """From tuples of a name, qubits and angles: `[("h", 0), ("cx", 0, 1), ("rz", 1, 0.3)]`.

        Args:
            gates: any of the class's gates, and x, y, z, h, s, sdg, sx, sxdg, rx, ry or rz.
            n_qubits: the width.

        Returns:
            The circuit, with each single-qubit gate as a u.

        Raises:
            FermiscopeError: a gate is unknown, or has the wrong qubits or angles.
        """
        rows = [_gates.read_gate(gate) for gate in gates]
        kinds, qubits, angles = ([row[field] for row in rows] for field in range(3))
        names = dict.fromkeys(name for row in rows for a in row[2] for name in names_in(a))
        table: Any = angle_table(angles) if names else angles or np.zeros((0, 3))
        arrays = np.array(kinds, int), np.array(qubits, int).reshape(-1, 2)
        circuit = cls(
            n_qubits, *arrays, np.where(is_symbolic(table), 0, table).tolist() if names else table
        )  # type: ignore[arg-type]
        return circuit._like(circuit.n_qubits, *arrays, table, tuple(names)) if names else circuit

    @classmethod
    def from_qiskit(cls, circuit: Any) -> Circuit:
        """From a Qiskit circuit, with its gates, gates of angle 0 included, and its parameters.

        Other gates than the class's own, such as ffsim's, are read through their definitions or
        matrices. A PauliEvolutionGate gives the rotations of its product formula, each as one Rz
        between ladders of CX gates. Barriers and delays are dropped.

        Args:
            circuit: a QuantumCircuit. If it was transpiled, logical qubit j ends on qubit j of the
                result. The other physical qubits that it uses follow, and idle ones are dropped.

        Returns:
            The circuit, with `parameters` in Qiskit's order.

        Raises:
            FermiscopeError: it holds a measurement, a reset, a condition, or a gate with neither
                definition nor matrix. The message gives its name and place.
        """
        from fermiscope.circuits.readers._qiskit import read_qiskit

        reading = read_qiskit(circuit)
        return cls._from_reading(
            reading if reading.ends is None else gathered(reading, reading.ends)[0]
        )

    @classmethod
    def from_cirq(cls, circuit: Any, qubits: Sequence[Any] | None = None) -> Circuit:
        """From a Cirq circuit, with its gates, gates of angle 0 included, and its symbols.

        `givens` and the iSWAP gates become xx+yy, FSimGate becomes xx+yy and cp, and a
        PauliStringPhasor one Rz between ladders of CX gates. Others are decomposed by Cirq.

        Args:
            circuit: a cirq.Circuit.
            qubits: the Cirq qubit that becomes each of ours. By default they are the circuit's
                own, sorted. A Cirq circuit does not know of qubits that no gate touches.

        Returns:
            The circuit, with `parameters` sorted by name, and t2 before t10.

        Raises:
            FermiscopeError: it holds a measurement, a reset, a condition, noise, or a gate that
                Cirq cannot decompose. The message gives its name and moment.
        """
        from fermiscope.circuits.readers._cirq import read_cirq

        return cls._from_reading(read_cirq(circuit, qubits))

    @classmethod
    def from_qasm(cls, source: str | os.PathLike[str]) -> Circuit:
        """From OpenQASM 2 or 3, as Qiskit, Cirq or Braket write it.

        It reads gate definitions, the modifiers inv, pow, ctrl and negctrl, constants, inputs,
        aliases and for loops. Registers are joined in the order of their declarations, and the
        physical qubit $k is qubit k. The standard includes are built in, and no other is read.

        Args:
            source: the program, or the path of its file. At most 16 MiB and a million gates.

        Returns:
            The circuit, with `parameters` in the order of the program's inputs.

        Raises:
            FermiscopeError: the program is not valid, or holds a measurement, a reset, a
                condition or an undefined gate. The message gives the line.

        Example:
            >>> import fermiscope as fs
            >>> text = "input float t; qubit[2] q; x q[0]; cp(2 * t) q[0], q[1];"
            >>> list(fs.Circuit.from_qasm(text).bind([0.25]))[-1]
            ('cp', 0, 1, 0.5)
        """
        from fermiscope.circuits.readers._qasm import read_qasm

        return cls._from_reading(read_qasm(source))

    def __len__(self) -> int:
        return len(self.kinds)

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        rows = zip(self.kinds.tolist(), self.qubits.tolist(), self.angles.tolist(), strict=True)
        for kind, qubits, angles in rows:
            yield (
                ("u", qubits[0], *angles)
                if kind == U
                else (NAMES[kind], *qubits, *angles[: N_ANGLES[kind]])
            )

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
        names = tuple(dict.fromkeys(self.parameters + other.parameters))
        return self._like(*joined([self, other]), names)

    def bind(self, values: ArrayLike | Mapping[Any, float]) -> Circuit:
        """The same gates with a number for every parameter. Gates of angle 0 are kept.

        Args:
            values: one for each of `parameters`, in that order, or a dictionary by name.

        Returns:
            A circuit with no parameters.

        Raises:
            FermiscopeError: a value is missing, is for no parameter, or is not finite.
        """
        if isinstance(values, Mapping):
            named = {str(key): value for key, value in values.items()}
            if wrong := sorted(named.keys() ^ {*self.parameters}):
                fault = "is no parameter of the circuit" if wrong[0] in named else "has no value"
                raise FermiscopeError(f"{wrong[0]} {fault}. See circuit.parameters.")
            values = [named[name] for name in self.parameters]
        return self.bind_rows([values])[0]  # type: ignore[arg-type]

    def bind_rows(self, rows: ArrayLike) -> list[Circuit]:
        """`bind` for many sets of values at once.

        Args:
            rows: [set, parameter], in the order of `parameters`.

        Returns:
            A circuit for each row.

        Raises:
            FermiscopeError: the rows have the wrong length, or a value is not finite.
        """
        tables = self._bound_angles(rows)
        return [Circuit._trusted(self.n_qubits, self.kinds, self.qubits, table) for table in tables]

    def counts(self) -> dict[str, int]:
        """The number of gates of each kind that occurs.

        Returns:
            A dictionary such as {"u": 4, "cz": 2}.
        """
        counts = np.bincount(self.kinds).tolist()
        return {name: count for name, count in zip(NAMES, counts, strict=False) if count}

    @property
    def two_qubit_count(self) -> int:
        """The number of two-qubit gates as written. `rewritten` shows what a device would run."""
        return int(np.count_nonzero(self.kinds))

    @property
    def depth(self) -> int:
        """The number of gates on the longest path through the circuit."""
        return self._depth(1)

    @property
    def two_qubit_depth(self) -> int:
        """The depth when single-qubit gates take no time."""
        return self._depth(0)

    def inverse(self) -> Circuit:
        """The circuit that undoes this one.

        Returns:
            The inverse gates in reverse order, with the same two-qubit gates.
        """
        angles, single = self.angles.copy(), self.kinds == U
        angles[:, 0], angles[single, 1:] = 0.0 - angles[:, 0], 0.0 - angles[single, :0:-1]
        backward = self._like(self.n_qubits, self.kinds[::-1], self.qubits[::-1], angles[::-1])
        if SQRT_ISWAP not in self.kinds:
            return backward
        return backward._substitute(_lowering.inverse_root_rule()).merged()

    def on(self, qubits: Iterable[int], *, n_qubits: int | None = None) -> Circuit:
        """The same gates on other qubits.

        Args:
            qubits: qubit j moves to qubits[j].
            n_qubits: the new width. By default it just holds the highest qubit.

        Returns:
            The moved circuit.

        Raises:
            FermiscopeError: the qubits repeat, are too few or too many, or do not fit.
        """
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
        return self._like(width, self.kinds, places[self.qubits], self.angles)

    def merged(self) -> Circuit:
        """With each run of single-qubit gates made into one, and identities dropped.

        Returns:
            An equivalent circuit. Two-qubit gates, and gates with parameters, stay as they are.
        """
        stays = (self.kinds >= CP) | is_symbolic(self.angles).any(axis=1)
        gates = _su2.from_angles(np.where(stays[:, None], 0, self.angles).astype(float))[None]
        marked = np.where(stays, OPAQUE, self.kinds)[None]
        kinds, qubits, angles, _ = _gates.merge_gates(self.n_qubits, marked, self.qubits, gates)
        angles, places = angles.astype(self.angles.dtype, copy=False), kinds == OPAQUE
        kinds[places], angles[places] = self.kinds[stays], self.angles[stays]
        return self._like(self.n_qubits, kinds, qubits, angles)

    def rewritten(self, gates: str) -> Circuit:
        """With only one kind of two-qubit gate, on the same pairs, and then merged.

        Args:
            gates: "cz" or "sqrt-iswap".

        Returns:
            An equivalent circuit. A two-qubit gate with an angle takes two CZ gates.

        Raises:
            FermiscopeError: `gates` is neither.
        """
        return self._substitute(_lowering.native_rules(_gates.gate_set(gates))).merged()

    def apply(self, state: object) -> Array:
        """The circuit's action on a state vector.

        Args:
            state: a StateVector, or 2^n amplitudes with qubit 0 as the least significant bit.

        Returns:
            The new amplitudes, up to a global phase.

        Raises:
            FermiscopeError: the state has another size, or parameters are still open.
        """
        self._require_bound()
        amplitudes = checked_amplitudes(state, self.n_qubits)
        rules = {kind: rule for kind, rule in _lowering.native_rules(CZ).items() if kind >= CP}
        plain = self._substitute(rules)
        _gates.apply_gates(amplitudes, plain.kinds, plain.qubits, plain.angles)
        return amplitudes

    def draw(self, *, width: int = 100) -> str:
        """A text diagram, which `print(circuit)` shows too.

        Args:
            width: the number of characters at which it is folded.

        Returns:
            The diagram, with qubit 0 on top.
        """
        return _drawing.draw(self.n_qubits, self, whole_number("width", width, least=1))

    def to_qiskit(self, *, measure: bool = False) -> Any:
        """The same gates for Qiskit, where a u is a UGate and √iSWAP is XXPlusYYGate(−π/2).

        Args:
            measure: whether qubit j is then read into bit j of the register "c".

        Returns:
            A QuantumCircuit, with new Parameters of the same names.

        Raises:
            FermiscopeError: Qiskit is not installed.
        """
        require_switches(measure=measure)
        return _qiskit.to_qiskit(self.n_qubits, self, self.parameters, measure)

    def to_cirq(self, qubits: Sequence[Any] | None = None, *, measure: bool = False) -> Any:
        """The same gates for Cirq, with single-qubit and two-qubit gates in alternate moments.

        Args:
            qubits: a Cirq qubit for each of ours. By default they are `cirq.LineQubit`s.
            measure: whether all are then read, under the key "c".

        Returns:
            A cirq.Circuit, with SymPy symbols for parameters.

        Raises:
            FermiscopeError: Cirq is not installed, or the qubits do not fit.
        """
        require_switches(measure=measure)
        return _cirq.to_cirq(self.n_qubits, self, qubits, measure)

    def to_qasm(self, *, version: int = 3, measure: bool = False, dialect: str = "standard") -> str:
        """The same gates as OpenQASM.

        Args:
            version: 3 or 2. Only version 3 holds parameters, as inputs in the same order.
            measure: whether q[j] is then read into c[j].
            dialect: "standard", or "braket" for Amazon Braket, which has no includes and its
                own names for gates.

        Returns:
            The program's text.

        Raises:
            FermiscopeError: version 2 is asked for with parameters, or for Braket.
        """
        return self._to_qasm(version=version, measure=measure, dialect=dialect)

    def _to_qasm(
        self,
        *,
        version: int = 3,
        measure: bool = False,
        dialect: str = "standard",
        barriers: bool = False,
    ) -> str:
        """With `barriers`, one follows each two-qubit gate, so that no compiler cancels a fold."""
        require_switches(measure=measure)
        form = str(whole_number("version", version, least=2, most=3))
        if one_of("dialect", dialect, ("standard", "braket")) == "braket":
            if form == "2":
                raise FermiscopeError("Amazon Braket loads only version 3 of OpenQASM.")
            form = "braket"
        return _qasm.to_qasm(self.n_qubits, list(self), self.parameters, form, measure, barriers)

    @classmethod
    def _from_reading(cls, reading: Reading) -> Circuit:
        circuit = cls._trusted(*gate_arrays(reading))
        set_fields(circuit, parameters=reading.parameters)
        return circuit

    @classmethod
    def _from_arrays(cls, arrays: Mapping[str, Array]) -> Circuit:
        """The inverse of `_to_arrays`, checked."""
        if missing := [name for name in _FIELDS if name not in arrays]:
            raise FermiscopeError(f"These arrays hold no circuit: {', '.join(missing)} missing.")
        return cls(np.asarray(arrays["n_qubits"]).tolist(), *(arrays[key] for key in _FIELDS[1:]))

    def _to_arrays(self) -> dict[str, Array]:
        self._require_bound()
        return {name: np.asarray(getattr(self, name)) for name in _FIELDS}

    def _lowered(self) -> Circuit:
        """Only u and cz, not merged. Each u is a Clifford gate, or turns about X, Y or Z."""
        kinds = self.kinds.copy()
        singles = np.flatnonzero(kinds == U)
        is_plain = [_gates.is_plain_turn(*row) for row in self.angles[singles].tolist()]
        kinds[singles[~np.array(is_plain, bool)]] = OPAQUE
        rules = _lowering.native_rules(CZ) | {OPAQUE: _lowering.euler_rule()}
        return self._like(
            self.n_qubits, *_lowering.substituted(kinds, self.qubits, self.angles, rules)
        )

    def _bound_angles(self, rows: ArrayLike) -> Array:
        """[row, gate, 3], from [row, parameter]."""
        values, n = finite_array("The parameters' values", rows, float), len(self.parameters)
        if values.ndim != 2 or values.shape[1] != n:
            raise FermiscopeError(
                f"The circuit has {n} parameter(s), but a set of values has the shape "
                f"{values.shape[1:]}. Use bind for one set, and bind_rows for a table of them."
            )
        return self._binder(values)

    @cached_property
    def _binder(self) -> Binder:
        return Binder(self.angles, self.parameters)

    def _require_bound(self) -> None:
        if names := self.parameters:
            raise FermiscopeError(
                f"The circuit has {len(names)} parameter(s) with no value, such as {names[0]}. "
                "Give them values first, with circuit.bind(values) or in the library that made it."
            )

    def _like(
        self, n_qubits: int, kinds: Array, qubits: Array, angles: Array, names: tuple[str, ...] = ()
    ) -> Circuit:
        """Other gates, with the parameters `names`, or else with the same ones."""
        circuit = Circuit._trusted(n_qubits, kinds, qubits, angles)
        set_fields(circuit, parameters=names or self.parameters)
        return circuit

    def _depth(self, single_cost: int) -> int:
        starts = read_only(np.array([0, len(self)]))
        return int(_gates.depths(self.n_qubits, self.qubits, starts, single_cost)[0])

    def _substitute(self, rules: dict[int, _lowering.Rule]) -> Circuit:
        return self._like(
            self.n_qubits, *_lowering.substituted(self.kinds, self.qubits, self.angles, rules)
        )

    def __str__(self) -> str:
        return self.draw()

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {name}" for name, count in self.counts().items())
        parameters = f"; {len(self.parameters)} parameter(s)" * bool(self.parameters)
        return (
            f"<Circuit on {self.n_qubits} qubits: {counts or 'no gates'}; "
            f"two-qubit depth {self.two_qubit_depth}{parameters}>"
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
