"""Running on Cirq's samplers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

from fermiscope._devices._chip import Line
from fermiscope._devices._machine import Adopted, Machine, Program, comes_from
from fermiscope._devices._replies import Packed, Partial
from fermiscope._devices._routing import ADDED, Layout, Step
from fermiscope._devices.cirq._noise import chip_of, device_of, native_gates, properties_of
from fermiscope._devices.cirq._preparation import checked, fingerprint
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits import Circuit
from fermiscope.noise._device import Device
from fermiscope.plans._core._plan import Plan

_UNSAVED_CIRCUITS = 200
"""A sampler that names no job loses at most so many if the process dies."""
_ENTANGLERS = {"cz": cirq.CZ, "sqrt-iswap": cirq.SQRT_ISWAP}
_GATE_SETS = {"cz": cirq.CZTargetGateset, "sqrt-iswap": cirq.SqrtIswapTargetGateset}


class CirqMachine(Machine):
    """It submits triples of a circuit, a sweep or None, and shots.

    A sampler gives no handle to a job, so the circuits run when their bits are fetched.
    """

    max_circuits = 2000
    _is_remote, _mixes_shots = False, True
    _takes_any_gate = True

    def __init__(self, sampler: Any) -> None:
        self.sampler = sampler
        self.processor: Any = getattr(sampler, "processor", None)
        self.name = str(getattr(self.processor, "processor_id", self.name))
        device = self.processor.get_device() if self.processor is not None else None
        self.properties = properties_of(sampler, self.processor, device)
        self.gates = native_gates(self.properties, device)
        self._chip = chip_of(self.properties, device, self.gates)
        self._is_simulator = isinstance(sampler, cirq.SimulatesSamples) or (
            comes_from(sampler, "cirq_google", "ProcessorSampler")
            and type(self.processor).__name__ == "SimulatedLocalProcessor"
        )
        self._takes_any_gate &= self._chip is None
        if type(self) is CirqMachine and not self._is_simulator:
            self.max_circuits = _UNSAVED_CIRCUITS
        self._jobs: dict[str, Any] = {}

    def _first(self, n_qubits: int) -> Line:
        return tuple(cirq.LineQubit.range(n_qubits))

    def _checked_qubits(self, line: Line) -> Line:
        if not all(isinstance(qubit, cirq.Qid) for qubit in line):
            raise FermiscopeError(f"A Cirq sampler needs Cirq's qubits, but qubits is {line}.")
        return self._on_chip(line)

    def _is_foreign(self, line: Line) -> bool:
        is_local = self._is_simulator and self._chip is None
        return is_local and not any(isinstance(qubit, cirq.Qid) for qubit in line)

    def _device(self, line: Line) -> Device | None:
        return self.properties and device_of(self.properties, line)

    def _swaps(self, pairs: list[Any], couplers: list[Any], width: int) -> list[Step] | None:
        import networkx

        wires = cirq.LineQubit.range(width)
        graph = networkx.Graph((wires[a], wires[b]) for a, b in couplers)
        if len(graph) != width or not networkx.is_connected(graph):
            return None
        gates = (cirq.CZ(wires[p], wires[q]).with_tags(g) for g, (p, q) in enumerate(pairs))
        mapper = cirq.HardCodedInitialMapper({wire: wire for wire in wires})
        routed: Any = cirq.RouteCQC(graph)(cirq.Circuit(gates), initial_mapper=mapper)
        return [
            (op.tags[0] if op.tags else ADDED, op.qubits[0].x, op.qubits[1].x)
            for op in routed.all_operations()
        ]

    def _is_own(self, preparation: Any) -> bool:
        return isinstance(preparation, cirq.AbstractCircuit)

    def _adopted(self, preparation: Any, plan: Plan, line: Line | None) -> Adopted:
        circuit = checked(preparation, plan, line)
        digest, is_final = fingerprint(circuit), self._takes_any_gate or self._is_native(circuit)
        if self._chip and any(len(op.qubits) > 2 for op in circuit.all_operations()):
            circuit = self._in_native_gates(circuit)
        return Adopted(circuit, digest, _qubits(circuit), None, is_final)

    def _start(self, preparation: Any, layout: Layout) -> Any:
        circuit = preparation.to_cirq() if isinstance(preparation, Circuit) else preparation
        if layout.joins(qubits := _qubits(circuit)):
            placed = circuit.transform_qubits(lambda qubit: layout.homes[qubit.x])
        else:
            steps = [op for op in circuit.all_operations() if op.qubits]
            source, wires, _ = layout.routed(qubits, "prepare")
            placed = cirq.Circuit()
            for number, pair in zip(source.tolist(), wires.tolist(), strict=True):
                on = [layout.wires[wire] for wire in dict.fromkeys(pair)]
                placed.append(cirq.CNOT(*on) if number == ADDED else steps[number].with_qubits(*on))
        is_ready = self._takes_any_gate or self._is_native(placed)
        return placed if is_ready else self._in_native_gates(placed)

    def _translated(self, program: Program) -> list[Any]:
        start = [] if program.start is None else program.start.moments
        wires, circuits = program.wires, program.circuits(self.gates)
        measure = cirq.Moment(cirq.measure(*(wires[wire] for wire in program.reads), key="c"))

        def whole(moments: Sequence[Any]) -> Any:
            return cirq.Circuit.from_moments(*start, *moments, measure)

        if isinstance(program.body, Circuit):
            return [(whole(_moments(circuits[0], wires)), None, program.shots)] * len(circuits)
        # Cirq's simulators take longer to bind a circuit than we take to write it.
        if self.processor is None or self._is_simulator:
            return [(whole(_moments(circuit, wires)), None, program.shots) for circuit in circuits]
        moments, sweep = _with_symbols(circuits, wires)
        return [(whole(moments), sweep, program.shots)]

    def _reseed(self, seed: int | None, key: Sequence[int]) -> None:
        """A resumed run would otherwise replay the stream of its first jobs."""
        if isinstance(stream := getattr(self.sampler, "_prng", None), np.random.RandomState):
            stream.seed(np.random.SeedSequence([stream.randint(2**31), *key]).generate_state(4))

    def submit(self, circuits: Sequence[Any], shots: int, tag: str) -> str:
        self._jobs[tag] = circuits
        return tag

    def fetch(self, job: str) -> Any:
        """One by one, since a batch gives nothing if any of its circuits fails."""
        reply, errors = Partial(), []
        for circuit, sweep, shots in self._jobs[job]:
            try:
                reply += self._sampled(circuit, sweep, shots)
            except Exception as error:
                reply += [None] * (1 if sweep is None else len(sweep))
                errors.append(error)
        if errors and all(outcomes is None for outcomes in reply):
            raise errors[0]
        reply.cause = repr(errors[0]) if errors else ""
        return reply

    def _sampled(self, circuit: Any, sweep: Any, shots: int) -> list[Packed]:
        return list(map(self._bits, self.sampler.run_sweep(circuit, sweep, shots)))

    def _bits(self, result: Any) -> Packed:
        return Packed(np.packbits(result.records["c"][:, 0], axis=1, bitorder="little"))

    def _release(self, job: str) -> None:
        self._jobs.pop(job, None)

    def _is_native(self, circuit: Any) -> bool:
        return all(
            isinstance(op.gate, cirq.PhasedXZGate) or op.gate == _ENTANGLERS[self.gates]
            for op in circuit.all_operations()
        )

    def _in_native_gates(self, circuit: Any) -> Any:
        try:
            return cirq.optimize_for_target_gateset(
                circuit, gateset=_GATE_SETS[self.gates](), ignore_failures=False
            )
        except ValueError as error:
            raise FermiscopeError(
                f"The preparation cannot be compiled for this device: {error}"
            ) from error


def _qubits(circuit: Any) -> Array:
    pairs = [(op.qubits[0].x, op.qubits[-1].x) for op in circuit.all_operations() if op.qubits]
    return np.array(pairs, np.int64).reshape(-1, 2)


def _moments(circuit: Circuit, wires: Line) -> Sequence[Any]:
    """Those of a measured circuit, which needs no gates to mark its idle qubits."""
    return circuit.to_cirq(wires, measure=True).moments[:-1]


def _with_symbols(circuits: list[Circuit], wires: Line) -> tuple[list[Any], Any]:
    """(their moments with symbols in the single-qubit gates, a sweep of those)."""
    import sympy

    layout = circuits[0]
    angles = np.array([circuit.angles[layout.kinds == 0] for circuit in circuits])
    theta, phi, lam = np.moveaxis(angles / np.pi, -1, 0)
    exponents = {"x_exponent": theta, "z_exponent": phi + lam, "axis_phase_exponent": 0.5 - lam}
    turns, points = defaultdict(list), []
    for number, place in enumerate(gate[1] for gate in layout if gate[0] == "u"):
        symbols = {name: sympy.Symbol(f"{name[0]}{number}") for name in exponents}
        turns[wires[place]].append(cirq.PhasedXZGate(**symbols).on(wires[place]))
        points += [cirq.Points(s, exponents[n][:, number].tolist()) for n, s in symbols.items()]
    moments = [
        cirq.Moment(turns[op.qubits[0]].pop(0) if len(op.qubits) == 1 else op for op in moment)
        for moment in _moments(layout, wires)
    ]
    return moments, cirq.Zip(*points)
