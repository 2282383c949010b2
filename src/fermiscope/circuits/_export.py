"""Circuits for Qiskit, Cirq and OpenQASM."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from fermiscope._support.errors import FermiscopeError
from fermiscope._support.optional import require
from fermiscope.circuits._gates import SQRT_ISWAP

if TYPE_CHECKING:
    from fermiscope.circuits._circuit import Circuit

_QASM_HEADS = {
    2: 'OPENQASM 2.0;\ninclude "qelib1.inc";\n',
    3: 'OPENQASM 3.0;\ninclude "stdgates.inc";\n',
}
_SQRT_ISWAP_QASM = """gate sqrt_iswap a, b {
  rx(pi/2) a; rx(pi/2) b; cx a, b;
  rx(-pi/4) a; rz(-pi/4) b;
  cx a, b; rx(-pi/2) a; rx(-pi/2) b;
}
"""
_QUARTER_TURNS = {0.0: "0", math.pi / 2: "pi/2", -math.pi / 2: "-pi/2", math.pi: "pi"}


def to_qiskit(circuit: Circuit, measure: bool) -> Any:
    qiskit = require("qiskit", purpose="Converting a circuit to Qiskit", extra="qiskit")
    n = circuit.n_qubits
    converted = qiskit.QuantumCircuit(n, n) if measure else qiskit.QuantumCircuit(n)
    for gate in circuit:
        # Qiskit documents _append as its fast path for arguments that are known to be valid.
        converted._append(_qiskit_instruction(n, gate))
    if measure:
        converted.measure(range(n), range(n))
    return converted.copy()  # So that it shares no gate object with the cache.


@lru_cache(maxsize=4096)
def _qiskit_instruction(n_qubits: int, gate: tuple[Any, ...]) -> Any:
    """Clifford circuits repeat a few hundred instructions, which are slow to make."""
    from qiskit.circuit import CircuitInstruction, library

    wires = _qiskit_wires(n_qubits)
    if gate[0] == "u":
        return CircuitInstruction(library.UGate(*gate[2:]), (wires[gate[1]],))
    if gate[0] == "sqrt-iswap":
        operation = library.XXPlusYYGate(-math.pi / 2)
    else:
        operation = {"cz": library.CZGate, "cx": library.CXGate, "swap": library.SwapGate}[
            gate[0]
        ]()
    return CircuitInstruction(operation, (wires[gate[1]], wires[gate[2]]))


@lru_cache(maxsize=8)
def _qiskit_wires(n_qubits: int) -> list[Any]:
    from qiskit import QuantumCircuit

    return list(QuantumCircuit(n_qubits).qubits)


def to_cirq(circuit: Circuit, qubits: Sequence[Any] | None, measure: bool) -> Any:
    cirq = require("cirq", purpose="Converting a circuit to Cirq", extra="cirq")
    n = circuit.n_qubits
    wires = cirq.LineQubit.range(n) if qubits is None else list(qubits)
    if (
        not all(isinstance(wire, cirq.Qid) for wire in wires)
        or not len(wires) == len({*wires}) == n
    ):
        raise FermiscopeError(f"qubits must be {n} distinct Cirq qubits, but it is {wires!r}.")
    # Single-qubit gates take the even moments and two-qubit gates the odd ones, as devices prefer.
    moments: dict[int, list[Any]] = {}
    free = [0] * n
    for gate in circuit:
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

    if gate[0] != "u":
        pairs = {"cz": cirq.CZ, "sqrt-iswap": cirq.SQRT_ISWAP, "cx": cirq.CNOT, "swap": cirq.SWAP}
        return pairs[gate[0]].on(first, second)
    theta, phi, lam = (angle / math.pi for angle in gate[2:])
    turn = cirq.PhasedXZGate(x_exponent=theta, z_exponent=phi + lam, axis_phase_exponent=0.5 - lam)
    return turn.on(first)


def to_qasm(circuit: Circuit, version: int, measure: bool) -> str:
    n = circuit.n_qubits
    parts = [_QASM_HEADS[version], _SQRT_ISWAP_QASM * (SQRT_ISWAP in circuit.kinds)]
    if version == 3:
        parts += [f"qubit[{n}] q;\n", f"bit[{n}] c;\n" * bool(measure)]
    else:
        parts += [f"qreg q[{n}];\n", f"creg c[{n}];\n" * bool(measure)]
    parts += [_qasm_line(gate, version) for gate in circuit]
    if measure:
        line = "c[{0}] = measure q[{0}];\n" if version == 3 else "measure q[{0}] -> c[{0}];\n"
        parts += map(line.format, range(n))
    return "".join(parts)


@lru_cache(maxsize=4096)
def _qasm_line(gate: tuple[Any, ...], version: int) -> str:
    name, p, *rest = gate
    if name == "u":
        return f"u3({', '.join(map(_qasm_number, rest))}) q[{p}];\n"
    pair = f"q[{p}], q[{rest[0]}]"
    if name == "swap" and version == 2:  # The standard qelib1.inc has no swap.
        return f"cx {pair};\ncx q[{rest[0]}], q[{p}];\ncx {pair};\n"
    return f"{name.replace('-', '_')} {pair};\n"


def _qasm_number(angle: float) -> str:
    text = _QUARTER_TURNS.get(angle) or repr(angle)
    return text if "." in text else text.replace("e", ".0e")  # Version 2 insists on the point.
