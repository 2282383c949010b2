"""Circuits for Cirq."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

from fermiscope._support.errors import FermiscopeError
from fermiscope._support.optional import require
from fermiscope.circuits._angles import evaluate, names_in

_PAIRS = {"cz": "CZ", "sqrt-iswap": "SQRT_ISWAP", "cx": "CNOT", "swap": "SWAP"}
_PAIRS |= {"cp": "CZ", "rxx": "XX", "ryy": "YY", "rzz": "ZZ"}


def to_cirq(
    n: int, gates: Iterable[tuple[Any, ...]], qubits: Sequence[Any] | None, measure: bool
) -> Any:
    cirq = require("cirq", purpose="Converting a circuit to Cirq", extra="cirq")
    wires = cirq.LineQubit.range(n) if qubits is None else list(qubits)
    if (
        not all(isinstance(wire, cirq.Qid) for wire in wires)
        or not len(wires) == len({*wires}) == n
    ):
        raise FermiscopeError(f"qubits must be {n} distinct Cirq qubits, but it is {wires!r}.")
    # Single-qubit gates take the even moments and two-qubit gates the odd ones, as devices prefer.
    moments: dict[int, list[Any]] = {}
    free = [0] * n
    for gate in gates:
        p, q = gate[1], gate[1] if gate[0] == "u" else gate[2]
        moment = max(free[p], free[q])
        moment += (moment + (p != q)) % 2
        free[p] = free[q] = moment + 1
        moments.setdefault(moment, []).append(_cirq_operation(gate, wires[p], wires[q]))
    if measure:
        moments[max(free)] = [cirq.measure(*wires, key="c")]
    elif 0 in free:  # Cirq would forget the idle qubits.
        idle = [cirq.I(wire) for wire, moment in zip(wires, free, strict=True) if not moment]
        moments.setdefault(0, []).extend(idle)
    return cirq.Circuit.from_moments(*(cirq.Moment.from_ops(*moments[i]) for i in sorted(moments)))


@lru_cache(maxsize=4096)
def _cirq_operation(gate: tuple[Any, ...], first: Any, second: Any) -> Any:
    import cirq

    name = gate[0]
    turns = [_symbolic(angle / math.pi) for angle in gate[2 if name == "u" else 3 :]]
    if name == "u":
        theta, phi, lam = turns
        turn = cirq.PhasedXZGate(
            x_exponent=theta, z_exponent=phi + lam, axis_phase_exponent=0.5 - lam
        )
        return turn.on(first)
    if name == "xx+yy":
        return cirq.PhasedISwapPowGate(exponent=-turns[0], phase_exponent=turns[1] / 2).on(
            first, second
        )
    pair = getattr(cirq, _PAIRS[name])
    return (pair ** turns[0] if turns else pair).on(first, second)


def _symbolic(angle: Any) -> Any:
    import sympy

    symbols = {name: sympy.Symbol(name) for name in names_in(angle)}
    return evaluate(angle, symbols, lambda name: getattr(sympy, name))
