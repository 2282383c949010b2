"""Circuits from Qiskit."""

from __future__ import annotations

import ast
import math
import operator
from typing import Any

import numpy as np

from fermiscope._support.errors import FermiscopeError
from fermiscope._support.optional import require
from fermiscope.circuits._angles import FUNCTIONS, call, evaluate, is_finite, parameter
from fermiscope.circuits.readers._matrices import from_matrix, powered
from fermiscope.circuits.readers._modifiers import controlled, inverted
from fermiscope.circuits.readers._standard import STANDARD
from fermiscope.circuits.readers._steps import (
    Reading,
    Step,
    moved,
    not_unitary,
    require_nesting,
    require_size,
)

_NOT_UNITARY = {
    "measure": ("A measurement", "Call circuit.remove_final_measurements()."),
    "reset": ("A reset", "Remove it: every qubit starts in |0⟩."),
    "initialize": ("The reset that it begins with", "Use circuit.prepare_state instead."),
    **dict.fromkeys(["if_else", "while_loop", "switch_case"], ("A condition", "Remove it.")),
}
_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
}


def read_qiskit(circuit: Any) -> Reading:
    qiskit = require("qiskit", purpose="Reading a Qiskit circuit", extra="qiskit")
    if not isinstance(circuit, qiskit.QuantumCircuit):
        raise FermiscopeError(f"Expected a QuantumCircuit, but received {type(circuit).__name__}.")
    names, n = tuple(symbol.name for symbol in circuit.parameters), circuit.num_qubits
    steps = _circuit_steps(circuit, 0)
    if circuit.layout is None:
        return Reading(n, steps, names)
    return Reading(n, steps, names, circuit.layout.final_index_layout(), range(n))


def _circuit_steps(circuit: Any, depth: int) -> list[Step]:
    require_nesting(depth)
    places = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    steps = STANDARD["gphase"].steps(_angle(circuit.global_phase)) if depth else []
    for index, instruction in enumerate(circuit.data):
        name, qubits = instruction.name, [places[qubit] for qubit in instruction.qubits]
        try:
            if instruction.is_standard_gate() and name in STANDARD:
                local = STANDARD[name].steps(*map(_angle, instruction.params))
            else:
                local = _operation_steps(instruction.operation, depth + 1)
            steps += moved(local, qubits)
            require_size(len(steps))
        except FermiscopeError as error:
            if depth > 3:
                raise
            place = f"instruction {index} ({name} on qubits {qubits})"
            raise FermiscopeError(f"{'Within it,' if depth else 'At'} {place}: {error}") from None
    return steps


def _operation_steps(operation: Any, depth: int) -> list[Step]:
    from qiskit import circuit as kinds
    from qiskit import quantum_info
    from qiskit.circuit import library

    name, n = operation.name, operation.num_qubits
    if isinstance(operation, kinds.Barrier | kinds.Delay) or (
        name.startswith("save_") and type(operation).__module__.startswith("qiskit_aer")
    ):
        return []
    if name in _NOT_UNITARY and not isinstance(operation, kinds.Gate):
        raise not_unitary(*_NOT_UNITARY[name])
    if isinstance(operation, kinds.AnnotatedOperation):
        return _annotated(operation, depth)
    if isinstance(operation, kinds.BoxOp):
        return _circuit_steps(operation.body, depth)
    if isinstance(operation, kinds.ForLoopOp):
        return _unrolled(operation, depth)
    if isinstance(operation, quantum_info.Clifford):
        return _circuit_steps(operation.to_circuit(), depth)
    if isinstance(operation, library.PermutationGate):
        return _swaps(operation.pattern.tolist())
    if isinstance(operation, library.PauliEvolutionGate) and (steps := _evolution(operation)):
        return steps
    definition = (
        None
        if isinstance(operation, library.UnitaryGate)
        else getattr(operation, "definition", None)
    )
    if definition is None and hasattr(operation, "__array__"):
        matrix = np.asarray(operation)
        if n <= 2 and (steps := from_matrix(matrix)):
            return steps
        definition = library.UnitaryGate(matrix).definition
    if definition is None:
        raise FermiscopeError(
            "It has neither a definition nor a matrix, so it cannot be imported. Replace it with "
            "standard gates."
        )
    return _circuit_steps(definition, depth)


def _annotated(operation: Any, depth: int) -> list[Step]:
    require_nesting(depth)
    steps, n = _operation_steps(operation.base_op, depth + 1), operation.base_op.num_qubits
    for modifier in operation.modifiers:
        if count := getattr(modifier, "num_ctrl_qubits", 0):
            values = [modifier.ctrl_state >> qubit & 1 for qubit in range(count)]
            steps = controlled(moved(steps, range(count, n := n + count)), range(count), values)
        else:
            steps = (
                powered(steps, _angle(modifier.power))
                if hasattr(modifier, "power")
                else inverted(steps)
            )
    return steps


def _unrolled(loop: Any, depth: int) -> list[Step]:
    values, counter, body = loop.params
    require_size(len(values) * max(len(body.data), 1))
    steps: list[Step] = []
    for value in values:
        is_used = counter is not None and counter in body.parameters
        steps += _circuit_steps(
            body.assign_parameters({counter: value}) if is_used else body, depth
        )
        require_size(len(steps))
    return steps


def _swaps(pattern: list[int]) -> list[Step]:
    """Qubit pattern[k] goes to place k."""
    held, steps = sorted(pattern), []
    for place, wanted in enumerate(pattern):
        if (now := held.index(wanted)) != place:
            held[place], held[now] = wanted, held[place]
            steps.append(("swap", (place, now), ()))
    return steps  # type: ignore[return-value]


def _evolution(gate: Any) -> list[Step] | None:
    """The rotations of the gate's own product formula, which is what a device would run."""
    if not hasattr(gate.synthesis, "expand") or getattr(gate.synthesis, "atomic_evolution", None):
        return None
    steps = [
        (word, tuple(qubits), (_angle(angle),))
        for word, qubits, angle in gate.synthesis.expand(gate)
    ]
    return steps if all({*word} <= {*"XYZ"} for word, _, _ in steps) else None  # type: ignore[return-value]


def _angle(value: Any) -> Any:
    if type(value) is float and math.isfinite(value):
        return value
    try:
        if getattr(value, "parameters", None):
            angle = parameter(value.name) if hasattr(value, "name") else _formula(value)
        else:
            angle = float(value)
        if is_finite(angle):
            return angle
    except (ArithmeticError, KeyError, SyntaxError, TypeError):
        pass
    raise FermiscopeError(
        f"The angle {value} cannot be imported. It must be a finite real number, or a formula "
        f"of parameters with + - * / ** and {', '.join(FUNCTIONS)}."
    )


def _formula(expression: Any) -> Any:
    """Without SymPy, Qiskit shows a formula only as text. So that is read, and then checked."""
    from qiskit.circuit import Parameter

    own = list(expression.parameters)
    text = str(expression.subs({symbol: Parameter(f"_{i}_") for i, symbol in enumerate(own)}))

    def value(node: Any) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Name(id=name) if name[0] == "_":
                return parameter(own[int(name[1:-1])].name)
            case ast.UnaryOp():
                return _OPERATORS[type(node.op)](value(node.operand))
            case ast.BinOp():
                return _OPERATORS[type(node.op)](value(node.left), value(node.right))
            case ast.Call(func=ast.Name(id=name), args=[argument]) if name in FUNCTIONS:
                return call(name, value(argument))
        raise KeyError(node)

    angle = value(ast.parse(text, mode="eval").body)
    point = {symbol: 1 / math.sqrt(3 + i) for i, symbol in enumerate(own)}
    with np.errstate(all="ignore"):
        ours = evaluate(
            angle, {s.name: np.float64(x) for s, x in point.items()}, vars(np).__getitem__
        )
    if abs(ours - complex(expression.bind(point).numeric())) > 1e-9 * (1 + abs(ours)):
        raise KeyError(text)
    return angle
