"""From settings to circuits in a Qiskit device's own gates, on one line of its qubits."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import ParameterVector
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.exceptions import QiskitError
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager
from qiskit.transpiler.passes import Optimize1qGatesDecomposition

from fermiscope._devices._machine import fits_a_line, shared_layout
from fermiscope._devices._placement import Chip, Line
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits import Circuit
from fermiscope.plans._core._settings import Settings
from fermiscope.plans._kinds._pauli_circuits import line_swaps

_NO_VALUES = np.zeros(0)


class Compiler:
    """The preparation is transpiled once, and so is each Clifford gate on each qubit."""

    def __init__(self, target: Any, chip: Chip | None, line: Line, preparation: Any) -> None:
        self.target, self.line = target, line
        is_placed = target is not None and (chip is not None or line != tuple(range(len(line))))
        self.manager = target and generate_preset_pass_manager(
            1, target=target, initial_layout=list(line) if is_placed else None, seed_transpiler=0
        )
        self.is_placed = is_placed
        try:
            self.prepared = self._native(_routed(preparation, chip, line) if chip else preparation)
        except QiskitError as error:
            raise FermiscopeError(
                f"The preparation cannot be compiled for this device: {error}"
            ) from error
        if is_placed and self.prepared.layout.final_index_layout() != list(line):
            raise FermiscopeError(
                "Compiling the preparation moved its qubits off their places. Write it with gates "
                "on one qubit, or on two neighbours."
            )
        self.prepared.add_register(ClassicalRegister(len(line), "c"))
        self.unprepared = self.prepared.copy_empty_like()
        self._templates: dict[bytes, Any] = {}
        self._steps: dict[tuple[Any, ...], list[Any]] = {}
        self._turns: dict[tuple[Any, ...], list[Any]] = {}

    def pubs(self, settings: Settings, rows: Array, *, prepare: bool) -> list[tuple[Any, Array]]:
        start = self.prepared if prepare else self.unprepared
        if shared := shared_layout(settings, rows, "cz"):
            layout, angles = shared
            return [(start.compose(self._template(layout)), angles.reshape(len(rows), -1))]
        circuits = settings.circuits(rows, "cz")
        quarters = circuits.angles / (np.pi / 2)
        if self.is_placed and fits_a_line(circuits) and (quarters == quarters.round()).all():
            return [(self._from_steps(start, circuit), _NO_VALUES) for circuit in circuits]
        measured = (self._native(circuit.to_qiskit(measure=True)) for circuit in circuits)
        return [(start.compose(circuit), _NO_VALUES) for circuit in measured]

    def _native(self, circuit: Any) -> Any:
        return self.manager.run(circuit) if self.manager else circuit

    def _template(self, layout: Circuit) -> Any:
        key = layout.kinds.tobytes() + layout.qubits.tobytes()
        if key not in self._templates:
            n, angles = layout.n_qubits, iter(ParameterVector("θ", 3 * layout.counts()["u"]))
            circuit = QuantumCircuit(n, n)
            for name, *qubits in layout:
                if name == "u":
                    circuit.u(*itertools.islice(angles, 3), qubits[0])
                else:
                    circuit.cz(*qubits)
            circuit.measure(range(n), range(n))
            self._templates[key] = self._native(circuit)
        return self._templates[key]

    def _from_steps(self, start: Any, circuit: Circuit) -> Any:
        whole, steps = start.copy(), []
        for gate in circuit:
            steps += self._steps.get(gate) or self._translated(gate)
        whole._data.extend(steps)
        whole.measure(self.line, range(len(self.line)))
        if "cz" in self.target:
            return whole
        # A CZ made of another gate brings single-qubit gates, which merge with their neighbours.
        merge = Optimize1qGatesDecomposition(basis=list(self.target.operation_names))
        return dag_to_circuit(merge.run(circuit_to_dag(whole, False)), False)

    def _translated(self, gate: tuple[Any, ...]) -> list[Any]:
        """A single-qubit gate is taken from another qubit, if this one has the same pulses."""
        physical = self.line[gate[1]]
        known = self._turns.get(gate[2:]) if gate[0] == "u" else None
        if known and all(self.target.instruction_supported(s.name, (physical,)) for s in known):
            steps = [step.replace(qubits=(self.prepared.qubits[physical],)) for step in known]
        else:
            alone = Circuit.from_gates([gate], n_qubits=len(self.line)).to_qiskit()
            steps = self._turns[gate[2:]] = list(self._native(alone).data)
        self._steps[gate] = steps
        return steps


def in_plain_gates(circuit: Any) -> Any:
    try:
        return transpile(circuit, basis_gates=["u", "cx", "reset"], optimization_level=0)
    except QiskitError as error:
        raise FermiscopeError(f"The preparation is not made of known gates: {error}") from error


def _routed(circuit: Any, chip: Chip, line: Line) -> Any:
    """With gates only between coupled qubits of the line, and every qubit back in its place."""
    pairs = itertools.permutations(range(len(line)), 2)
    edges = [(i, j) for i, j in pairs if (line[i], line[j]) in chip.couplers]
    if not edges:
        return circuit
    if any(len(step.qubits) > 2 and not step.is_directive() for step in circuit.data):
        circuit = in_plain_gates(circuit)  # The router would let a wider gate pass as it is.
    routed = transpile(
        circuit,
        coupling_map=CouplingMap(edges),
        initial_layout=list(range(len(line))),
        optimization_level=1,
        seed_transpiler=0,
    )
    restored = QuantumCircuit(len(line)).compose(routed)
    for bond in line_swaps(routed.layout.final_index_layout()).tolist():
        restored.swap(bond, bond + 1)
    return restored
