"""From programs to circuits in a Qiskit device's own gates, on its physical qubits."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import Barrier, CircuitInstruction
from qiskit.circuit.library import CXGate
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.exceptions import QiskitError
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager
from qiskit.transpiler.passes import Optimize1qGatesDecomposition, SabreSwap

from fermiscope._devices._chip import Line
from fermiscope._devices._machine import Program
from fermiscope._devices._routing import ADDED, Layout, Step
from fermiscope._devices.qiskit._template import NativeGates, Template
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits import Circuit

_NO_VALUES = np.zeros(0)


class Compiler:
    """A skeleton is translated once, and so is each Clifford gate on each qubit."""

    def __init__(self, target: Any, gates: NativeGates, *, has_chip: bool) -> None:
        self.target, self._gates, self._has_chip = target, gates, has_chip
        self._managers: dict[int, Any] = {}
        self._starts: dict[int, QuantumCircuit] = {}
        self._template = lru_cache(maxsize=512)(self._new_template)
        self._after = lru_cache(maxsize=512)(self._composed)
        self._steps: dict[Line, dict[tuple[Any, ...], list[Any]]] = {}
        self._turns: dict[tuple[Any, ...], list[Any]] = {}

    def blank(self, wires: Line) -> QuantumCircuit:
        return QuantumCircuit(self._width(wires))

    def _width(self, wires: Line) -> int:
        return self.target.num_qubits if self._has_chip else max(wires) + 1

    def start(self, circuit: QuantumCircuit, layout: Layout) -> QuantumCircuit:
        """A logical preparation, of gates on two qubits at most if the device has a chip."""
        placed = self.blank(layout.wires)
        if layout.joins(pairs_of(circuit)):
            placed.compose(circuit, layout.homes[: circuit.num_qubits], inplace=True)
            return self.native(placed, 1)
        steps = []
        for step in circuit.data:  # A barrier on each qubit holds the gates as well as a wide one.
            is_barrier = step.name == "barrier"
            steps += [CircuitInstruction(Barrier(1), (q,)) for q in step.qubits if is_barrier]
            steps += [] if is_barrier else [step]
        numbers = [[circuit.find_bit(step.qubits[i]).index for i in (0, -1)] for step in steps]
        source, wires, _ = layout.routed(np.array(numbers), "prepare")
        for number, pair in zip(source.tolist(), wires.tolist(), strict=True):
            operation = CXGate() if number == ADDED else steps[number].operation
            placed.append(operation, [layout.wires[wire] for wire in pair[: operation.num_qubits]])
        return self.native(placed, 1)

    def native(self, circuit: QuantumCircuit, level: int) -> QuantumCircuit:
        """In the device's gates, with every qubit in its place."""
        if self.target is None:
            return circuit
        if level not in self._managers:
            self._managers[level] = manager = generate_preset_pass_manager(
                level, target=self.target, seed_transpiler=0
            )
            manager.layout = manager.routing = None
        try:
            return self._managers[level].run(circuit)
        except QiskitError as error:
            raise FermiscopeError(
                f"The preparation cannot be compiled for this device: {error}"
            ) from error

    def pubs(self, program: Program) -> list[tuple[QuantumCircuit, Array]]:
        """Circuits that measure into the register "c", and rows of values for their parameters."""
        body, wires = program.body, program.wires
        reads = tuple(wires[wire] for wire in program.reads)
        if isinstance(body, Circuit):
            whole = self._followed(program.start, body, wires)
            return [(_measured(whole, reads), _NO_VALUES)] * len(program.places)
        shape = body.pairs.tobytes(), wires, reads, program.is_rigid
        self._starts[id(program.start)] = program.start
        return [(self._after(id(program.start), shape), self._template(*shape).values(body))]

    def _new_template(self, pairs: bytes, wires: Line, reads: Line, rigid: bool) -> Template:
        table = np.frombuffer(pairs, np.int64).reshape(-1, 2)
        template = Template(self.blank(wires), self._gates, table, wires, rigid=rigid)
        if not self._gates.is_complete:
            template.circuit = self.native(template.circuit, 0)
        return template

    def _composed(self, start: int, shape: tuple[Any, ...]) -> QuantumCircuit:
        wires, reads, body = *shape[1:3], self._template(*shape).circuit
        whole = self._begun(self._starts[start], wires)
        whole.compose(body, range(body.num_qubits), inplace=True, copy=False)
        return _measured(whole, reads)

    def _begun(self, start: QuantumCircuit | None, wires: Line) -> QuantumCircuit:
        if start is not None and start.num_qubits >= self._width(wires):
            return start.copy()
        whole = self.blank(wires)
        return whole if start is None else whole.compose(start, range(start.num_qubits))

    def _followed(self, start: QuantumCircuit | None, body: Circuit, wires: Line) -> QuantumCircuit:
        whole, quarters = self._begun(start, wires), body.angles / (np.pi / 2)
        if not self._has_chip or (quarters != quarters.round()).any():
            placed = self.native(self.blank(wires).compose(body.to_qiskit(), wires), 1)
            whole.compose(placed, range(placed.num_qubits), inplace=True, copy=False)
            return whole
        known, steps = self._steps.setdefault(wires, {}), []
        for gate in body:
            steps += known.get(gate) or known.setdefault(gate, self._translated(gate, wires))
        if "cz" in self.target:
            whole._data.extend(steps)
            return whole
        # A CZ made of another gate brings single-qubit gates, which merge with their neighbours.
        placed = self.blank(wires)
        placed._data.extend(steps)
        merge = Optimize1qGatesDecomposition(basis=list(self.target.operation_names))
        merged = dag_to_circuit(merge.run(circuit_to_dag(placed, False)), False)
        whole.compose(merged, inplace=True, copy=False)
        return whole

    def _translated(self, gate: tuple[Any, ...], wires: Line) -> list[Any]:
        """A single-qubit gate is taken from another qubit, if this one has the same pulses."""
        physical, alone = wires[gate[1]], self.blank(wires)
        known = self._turns.get(gate[2:]) if gate[0] == "u" else None
        if known and all(self.target.instruction_supported(s.name, (physical,)) for s in known):
            return [step.replace(qubits=(alone.qubits[physical],)) for step in known]
        alone.compose(
            Circuit.from_gates([gate], n_qubits=len(wires)).to_qiskit(), wires, inplace=True
        )
        steps = self._turns[gate[2:]] = list(self.native(alone, 1).data)
        return steps


def _measured(circuit: QuantumCircuit, reads: Line) -> QuantumCircuit:
    circuit.add_register(ClassicalRegister(len(reads), "c"))
    circuit.measure(reads, range(len(reads)))
    return circuit


def pairs_of(circuit: QuantumCircuit) -> Array:
    steps = (step for step in circuit.data if len(step.qubits) == 2 and not step.is_directive())
    pairs = [[circuit.find_bit(qubit).index for qubit in step.qubits] for step in steps]
    return np.array(pairs, np.int64).reshape(-1, 2)


def in_plain_gates(circuit: QuantumCircuit) -> QuantumCircuit:
    try:
        return transpile(circuit, basis_gates=["u", "cx", "reset", "delay"], optimization_level=0)
    except QiskitError as error:
        raise FermiscopeError(f"The preparation is not made of known gates: {error}") from error


def sabre_swaps(pairs: list[Any], couplers: list[Any], width: int) -> list[Step] | None:
    """SABRE routes a stand-in, whose angles are the numbers of the gates."""
    coupling, circuit = CouplingMap(couplers), QuantumCircuit(width)
    if coupling.size() != width or not coupling.is_connected():
        return None
    for number, pair in enumerate(pairs):
        circuit.rzz(number, *pair)
    routed = SabreSwap(coupling, heuristic="decay", seed=0, trials=8)(circuit)
    numbers = (ADDED if step.name == "swap" else round(step.params[0]) for step in routed.data)
    return [(n, p, q) for n, (p, q) in zip(numbers, pairs_of(routed).tolist(), strict=True)]
