"""The values of OpenQASM expressions: numbers, angles with parameters, and lists of qubits."""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping, Sequence
from typing import Any

from openqasm3 import ast

from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits._angles import FUNCTIONS, call, is_finite
from fermiscope.circuits._gates import MAX_QUBITS

CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau}
CONSTANTS |= {"euler": math.e, "ℇ": math.e}
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "%": operator.mod}
_ALIASES = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan"}


class Qubits(tuple[int, ...]):
    """A register, or a part of one. A gate is applied to each of its qubits in turn."""


class Qubit(Qubits):
    """One qubit, which takes part in every application of a gate."""


def number(node: Any, scope: Mapping[str, Any], division: str) -> Any:
    """A number or an Angle. A quotient of integers is "real", "whole", or "exact" or refused."""
    try:
        value = _number(node, scope, division)
        if is_finite(value):
            return value
    except FermiscopeError:
        raise
    except (ArithmeticError, TypeError, ValueError):
        pass
    raise FermiscopeError("An expression here has no finite real value.")


def whole(node: Any, scope: Mapping[str, Any]) -> int:
    if not isinstance(value := number(node, scope, "whole"), int):
        raise FermiscopeError(f"Expected a whole number, but this is {value}.")
    return value


def _number(node: Any, scope: Mapping[str, Any], division: str) -> Any:
    match node:
        case ast.Identifier(name=name):
            if (value := scope.get(name)) is None or isinstance(value, Qubits):
                raise FermiscopeError(
                    f"{name} is not a known number. Declare it as const or input."
                )
            return value
        case ast.IntegerLiteral() | ast.FloatLiteral():
            return node.value
        case ast.UnaryExpression() if node.op.name == "-":
            return -_number(node.expression, scope, division)
        case ast.BinaryExpression() if (sign := node.op.name) in (*_OPERATORS, "/", "**"):
            a, b = _number(node.lhs, scope, division), _number(node.rhs, scope, division)
            are_whole = isinstance(a, int) and isinstance(b, int)
            if sign == "**":
                power = (float(a) if isinstance(a, int) else a) ** b
                return round(power) if are_whole and b >= 0 else power
            if sign != "/":
                return _OPERATORS[sign](a, b)
            if are_whole and division == "exact" and a % b:
                raise FermiscopeError(
                    f"{a}/{b} is {int(a / b)} to some readers of OpenQASM 3, and {a / b:g} to "
                    f"others. Write {a}.0/{b}."
                )
            return int(a / b) if are_whole and division != "real" else a / b
        case ast.FunctionCall(arguments=[argument]):
            name, value = (
                _ALIASES.get(node.name.name, node.name.name),
                _number(argument, scope, division),
            )
            if name not in (*FUNCTIONS, "sqrt"):
                raise FermiscopeError(f"The function {name} cannot be imported.")
            return value**0.5 if name == "sqrt" else call(name, value)
        case ast.Cast(type=ast.FloatType() | ast.AngleType()):
            return 1.0 * _number(node.argument, scope, division)
    raise FermiscopeError(
        f"An expression here cannot be imported. Use + - * / ** and {', '.join(FUNCTIONS)}, sqrt."
    )


def values_of(node: Any, scope: Mapping[str, Any], size: int | None = None) -> Sequence[int]:
    """The members of a set, or of a range with both ends. `size` is that of what they index."""
    if isinstance(node, ast.DiscreteSet):
        return [whole(value, scope) for value in node.values]
    if not isinstance(node, ast.RangeDefinition) or (
        size is None and None in (node.start, node.end)
    ):
        raise FermiscopeError("A loop runs over a range such as [0:3], or a set such as {0, 2}.")
    if not (step := 1 if node.step is None else whole(node.step, scope)):
        raise FermiscopeError("The step of a range cannot be 0.")
    defaults = zip((node.start, node.end), (0, -1) if step > 0 else (-1, 0), strict=True)
    ends = [default if end is None else whole(end, scope) for end, default in defaults]
    start, end = ends if size is None else (_place(end, size) for end in ends)
    return range(start, end + (1 if step > 0 else -1), step)


def qubits_of(node: Any, scope: Mapping[str, Any]) -> Qubits:
    match node:
        case ast.Identifier(name=name):
            if name[0] == "$":
                if len(name) > 6 or int(name[1:]) >= MAX_QUBITS:
                    raise FermiscopeError(f"A circuit has at most {MAX_QUBITS:,} qubits.")
                return Qubit([int(name[1:])])
            if not isinstance(found := scope.get(name), Qubits):
                raise FermiscopeError(f"{name} is not a declared qubit or register.")
            return found
        case ast.Concatenation():
            joined = Qubits(qubits_of(node.lhs, scope) + qubits_of(node.rhs, scope))
            if len({*joined}) < len(joined):
                raise FermiscopeError("Registers that are joined with ++ must not overlap.")
            return joined
        case ast.IndexedIdentifier(name=register, indices=[index]):
            return _indexed(qubits_of(register, scope), index, scope)
        case ast.IndexExpression():
            return _indexed(qubits_of(node.collection, scope), node.index, scope)
    raise FermiscopeError("Expected qubits, such as q, q[0] or q[0:3].")


def _indexed(register: Qubits, index: Any, scope: Mapping[str, Any]) -> Qubits:
    if isinstance(index, list) and len(index) == 1:
        index = index[0]
    if isinstance(index, ast.DiscreteSet | ast.RangeDefinition):
        places = values_of(index, scope, len(register))
        return Qubits(register[_place(place, len(register))] for place in places)
    return Qubit([register[_place(whole(index, scope), len(register))]])


def _place(index: int, size: int) -> int:
    if not -size <= index < size:
        raise FermiscopeError(f"The index {index} is outside a register of {size} qubit(s).")
    return index % size
