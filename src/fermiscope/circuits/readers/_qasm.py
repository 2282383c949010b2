"""Circuits from OpenQASM 2 and 3."""

from __future__ import annotations

import re
from collections import ChainMap
from collections.abc import MutableMapping, Sequence
from typing import Any

from openqasm3 import ast

from fermiscope._support.errors import FermiscopeError, naming, warn
from fermiscope.circuits._angles import parameter
from fermiscope.circuits._gates import MAX_QUBITS
from fermiscope.circuits.readers import _qasm_text as text
from fermiscope.circuits.readers._matrices import agree, matrix_of, powered
from fermiscope.circuits.readers._modifiers import controlled, inverted
from fermiscope.circuits.readers._qasm_values import (
    CONSTANTS,
    Qubit,
    Qubits,
    number,
    qubits_of,
    values_of,
    whole,
)
from fermiscope.circuits.readers._standard import STANDARD, Standard
from fermiscope.circuits.readers._steps import (
    MAX_STEPS,
    Reading,
    Step,
    moved,
    not_unitary,
    require_nesting,
    require_size,
)

Scope = MutableMapping[str, Any]

_INCLUDES = ("qelib1.inc", "stdgates.inc", "hqslib1.inc", "braket_gates.inc")
_KEPT = [STANDARD[name] for name in ("cp", "rxx", "ryy", "rzz", "xx_plus_yy")]
_KEPT.append(Standard(2, 0, lambda: [("sqrt-iswap", (0, 1), ())]))
_TURNS = "number of turns"
"""Under this key a loop's scope holds how often its body runs, with outer loops counted in."""
_PROBES = ((0.7390851, 1.9021605), (-4.6692016, -2.5029078))
"""Angles with nothing special about them."""


def read_qasm(source: object) -> Reading:
    place, content = text.source_text(source)
    with naming(place):
        version, content = text.cleaned(content)
        program, parse, steps = _Program(version), text.Parser(), []
        for line, statement in text.statements(content):
            try:
                if opaque := re.fullmatch(r"opaque\s+(\w+)[^;]*;", statement):
                    program.opaque.add(opaque[1])
                    continue
                nodes, numbers = parse(statement)
                steps += program.run(nodes, ChainMap(program.names, numbers), 0)
                require_size(len(steps))
            except (FermiscopeError, RecursionError) as error:
                cause = "It nests too deeply." if isinstance(error, RecursionError) else error
                shown = " ".join(statement[:60].split()) + "…" * (len(statement) > 60)
                raise FermiscopeError(f"line {line} ({shown}): {cause}") from None
        n = program.n_declared + program.n_physical
        if not n or (program.n_declared and program.n_physical):
            raise FermiscopeError(
                "Expected either declared qubits, as in `qubit[4] q;` or `qreg q[4];`, or physical "
                f"ones, as in $0, but the program has {'both' if n else 'neither'}."
            )
    if program.controls_builtin:
        warn(
            f"{place}: A gate made from U is controlled, or raised to a fractional power. U has "
            "the matrix that Qiskit and Braket give it, which lacks the phase exp(iθ/2) of the "
            "OpenQASM 3 specification. Write rz, ry and p to leave no doubt."
        )
    return Reading(
        n, steps, tuple(program.parameters), None, range(n) if program.n_physical else None
    )


class _Program:
    def __init__(self, version: int) -> None:
        self.division = "real" if version == 2 else "exact"
        self.names: Scope = {"pi": CONSTANTS["pi"]} if version == 2 else dict(CONSTANTS)
        self.definitions: dict[str, tuple[Any, Scope]] = {}
        self.kept: dict[str, Standard | None] = {}
        self.sizes: dict[str, int] = {}
        self.opaque: set[str] = set()
        self.parameters: list[str] = []
        self.n_declared = self.n_physical = self.n_builtin_calls = self.n_modified = self.work = 0
        self.controls_builtin = False

    def run(self, nodes: Sequence[Any], scope: Scope, depth: int) -> list[Step]:
        require_nesting(depth)
        self.work += len(nodes) or 1  # Loops and definitions that make no gate take time too.
        require_size(self.work / 2)
        steps: list[Step] = []
        for node in nodes:
            steps += self._statement(node, scope, depth)
            require_size(len(steps))
        return steps

    def _statement(self, node: Any, scope: Scope, depth: int) -> list[Step]:
        match node:
            case ast.QuantumGate():
                return self._call(node, node.name.name, node.arguments, scope, depth)
            case ast.QuantumPhase():
                return self._call(node, "gphase", [node.argument], scope, depth)
            case ast.Box():
                return self.run(node.body, ChainMap({}, scope), depth + 1)
            case ast.ForInLoop():
                return self._loop(node, scope, depth)
            case ast.QuantumBarrier() | ast.DelayInstruction():
                pass
            case ast.Pragma() if not re.match(r"\s*braket\s+(unitary|noise)", node.command):
                pass
            case ast.Include():
                if node.filename not in _INCLUDES:
                    raise FermiscopeError(
                        "Other files are never read. Only qelib1.inc and stdgates.inc are known: "
                        "paste any further definitions into the program."
                    )
            case (
                ast.QuantumMeasurementStatement()
                | ast.ClassicalDeclaration(init_expression=ast.QuantumMeasurement())
            ):
                raise not_unitary("A measurement")
            case ast.QuantumReset():
                raise not_unitary("A reset", "Remove it: every qubit starts in |0⟩.")
            case ast.BranchingStatement() | ast.WhileLoop() | ast.SwitchStatement():
                raise not_unitary("A condition")
            case ast.QuantumGateDefinition():
                if node.name.name in self.definitions:
                    raise FermiscopeError(f"The gate {node.name.name} is defined twice.")
                if len({part.name for part in node.arguments + node.qubits}) < len(
                    node.arguments + node.qubits
                ):
                    raise FermiscopeError("The gate's angles and qubits need distinct names.")
                constants = {n: v for n, v in self.names.items() if not isinstance(v, Qubits)}
                self.definitions[node.name.name] = node, constants
                calls = (getattr(getattr(part, "name", None), "name", "") for part in node.body)
                self.sizes[node.name.name] = sum(self.sizes.get(call, 1) for call in calls) or 1
            case _:
                name, value = self._declared(node, scope)
                if name in (self.names if not depth else getattr(scope, "maps", [scope])[0]):
                    raise FermiscopeError(f"The name {name} is already in use.")
                scope[name] = value
        return []

    def _declared(self, node: Any, scope: Scope) -> tuple[str, Any]:
        """A new name and its value, which is None if a preparation has no use for it."""
        match node:
            case ast.QubitDeclaration():
                start, size = self.n_declared, 1 if node.size is None else whole(node.size, scope)
                if not 1 <= size <= MAX_QUBITS - start:
                    raise FermiscopeError(f"A circuit has 1 to {MAX_QUBITS:,} qubits.")
                self.n_declared += size
                kind = Qubit if node.size is None else Qubits
                return node.qubit.name, kind(range(start, start + size))
            case ast.AliasStatement():
                return node.target.name, qubits_of(node.value, scope)
            case ast.IODeclaration(type=ast.FloatType() | ast.AngleType()) if (
                node.io_identifier.name == "input"
            ):
                self.parameters.append(node.identifier.name)
                return node.identifier.name, parameter(node.identifier.name)
            case ast.ConstantDeclaration() | ast.ClassicalDeclaration() | ast.IODeclaration():
                value = getattr(node, "init_expression", None)
                if value is not None and isinstance(node.type, ast.IntType | ast.UintType):
                    return node.identifier.name, whole(value, scope)
                if value is not None and isinstance(node.type, ast.FloatType | ast.AngleType):
                    return node.identifier.name, 1.0 * number(value, scope, self.division)
                return node.identifier.name, None
        raise FermiscopeError(
            "This statement cannot be imported. A preparation holds declarations, gates, gate "
            "definitions, for loops, barriers and delays."
        )

    def _loop(self, node: Any, scope: Scope, depth: int) -> list[Step]:
        values, steps = values_of(node.set_declaration, scope), []
        outer = scope.get(_TURNS, 1)
        require_size(turns := outer * len(values[: MAX_STEPS + 1]))
        for value in values:
            inner = ChainMap({node.identifier.name: value, _TURNS: turns}, scope)
            steps += self.run(node.block, inner, depth + 1)
            require_size(len(steps))
        return steps

    def _call(
        self, node: Any, name: str, arguments: list[Any], scope: Scope, depth: int
    ) -> list[Step]:
        if name in self.opaque and name == "delay_":
            return []
        angles = [1.0 * number(argument, scope, self.division) for argument in arguments]
        builtin_calls = self.n_builtin_calls
        self.n_modified += bool(node.modifiers)
        try:
            n, steps = self._gate(name, angles, depth)
        finally:
            self.n_modified -= bool(node.modifiers)
        for modifier in reversed(node.modifiers):
            word, needs_phase = modifier.modifier.name, True
            if word == "inv":
                steps, needs_phase = inverted(steps), False
            elif word == "pow":
                exponent = number(modifier.argument, scope, "real")
                steps, needs_phase = powered(steps, exponent), not float(exponent).is_integer()
            else:
                count = 1 if modifier.argument is None else whole(modifier.argument, scope)
                if not 1 <= count <= len(node.qubits):
                    raise FermiscopeError(f"The gate {name} cannot have {count} controls here.")
                shifted = moved(steps, range(count, n := n + count))
                steps = controlled(shifted, range(count), [word == "ctrl"] * count)
            self.controls_builtin |= needs_phase and self.n_builtin_calls > builtin_calls
        operands = [qubits_of(operand, scope) for operand in node.qubits]
        if name == "gphase":
            operands = operands[:n]
        if len(operands) != n:
            raise FermiscopeError(f"The gate {name} takes {n} qubit(s), but has {len(operands)}.")
        for operand, qubits in zip(node.qubits, operands, strict=False):
            if isinstance(operand, ast.Identifier) and operand.name[0] == "$":
                self.n_physical = max(self.n_physical, qubits[0] + 1)
        return _broadcast(steps, operands)

    def _gate(self, name: str, angles: list[Any], depth: int) -> tuple[int, list[Step]]:
        """The number of a gate's qubits, and its steps on qubits 0, 1, …"""
        if name in self.definitions:
            require_size(self.sizes[name])
            node = self.definitions[name][0]
            gate = Standard(
                len(node.qubits), len(node.arguments), lambda *a: self._body(name, a, depth)
            )
            gate = self._recognized(name, gate) or gate
        elif name in STANDARD and name not in self.opaque:
            gate = STANDARD[name]
            self.n_builtin_calls += name == "U" and angles[:1] != [0]
        else:
            raise FermiscopeError(
                f"The gate {name} has no definition, so it cannot be imported. Define it before "
                "its first use."
            )
        if len(angles) != gate.n_angles:
            raise FermiscopeError(
                f"The gate {name} takes {gate.n_angles} angle(s), but has {len(angles)}."
            )
        return gate.n_qubits, gate.steps(*angles)

    def _body(self, name: str, angles: Sequence[Any], depth: int) -> list[Step]:
        node, constants = self.definitions[name]
        own = {argument.name: angle for argument, angle in zip(node.arguments, angles, strict=True)}
        own |= {qubit.name: Qubit([place]) for place, qubit in enumerate(node.qubits)}
        n_physical, self.n_physical = self.n_physical, 0
        try:
            steps = self.run(node.body, ChainMap(own, constants), depth + 1)
            if self.n_physical:
                raise FermiscopeError(f"The gate {name} may act only on its own qubits.")
        finally:
            self.n_physical = n_physical
        return steps

    def _recognized(self, name: str, gate: Standard) -> Standard | None:
        """The kept gate that a definition spells out. Its matrix decides, and never its name."""
        if name not in self.kept:
            self.kept[name] = None
            builtin_calls = self.n_builtin_calls
            for known in (known for known in _KEPT if known[:2] == gate[:2]):
                if _same_gate(gate, known):
                    self.kept[name] = known
            self.n_builtin_calls = builtin_calls
        return None if self.n_modified else self.kept[name]  # A modifier may need the global phase.


def _same_gate(gate: Standard, known: Standard) -> bool:
    for probe in _PROBES:
        angles = probe[: gate.n_angles]
        try:
            steps = gate.steps(*angles)
            if len(steps) > 100 or not agree(
                matrix_of(steps, 2), matrix_of(known.steps(*angles), 2)
            ):
                return False
        except (FermiscopeError, TypeError):  # It is not defined there, or has a parameter.
            return False
    return True


def _broadcast(steps: list[Step], operands: list[Qubits]) -> list[Step]:
    if not all(operands):
        raise FermiscopeError("A range of qubits here is empty.")
    sizes = {len(operand) for operand in operands if not isinstance(operand, Qubit)} or {1}
    if len(sizes) > 1:
        raise FermiscopeError(
            f"Its registers must be of one size, but have {sorted(sizes)} qubits."
        )
    require_size(max(len(steps), 1) * (size := sizes.pop()))
    result = []
    for place in range(size):
        qubits = [operand[place % len(operand)] for operand in operands]
        if len({*qubits}) < len(qubits):
            raise FermiscopeError("A gate cannot take the same qubit twice.")
        result += moved(steps, qubits)
    return result
