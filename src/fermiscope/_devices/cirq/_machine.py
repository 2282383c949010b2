"""Running on Cirq's samplers."""

from __future__ import annotations

import hashlib
import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

from fermiscope._devices._machine import (
    MEASURED,
    UNBOUND,
    Machine,
    fits_a_line,
    shared_layout,
    wrong_width,
)
from fermiscope._devices._placement import Line
from fermiscope._devices.cirq._noise import chip_of, device_of, native_gates, properties_of
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits import Circuit
from fermiscope.noise._device import Device
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._settings import Settings
from fermiscope.plans._kinds._pauli_circuits import line_swaps

_ENTANGLERS = {"cz": cirq.CZ, "sqrt-iswap": cirq.SQRT_ISWAP}
_GATE_SETS = {"cz": cirq.CZTargetGateset, "sqrt-iswap": cirq.SqrtIswapTargetGateset}


class CirqMachine(Machine):
    """Cirq's samplers give no handle to a job, so the circuits run when their bits are read."""

    most_circuits = 200

    def __init__(self, sampler: Any, preparation: Any, plan: Plan, line: Line | None) -> None:
        self.sampler, self.n_qubits = sampler, plan.n_qubits
        self.preparation = _checked(preparation, plan, line)
        self.preparation_hash = _fingerprint(self.preparation)
        processor = getattr(sampler, "processor", None)
        self.name = str(getattr(processor, "processor_id", self.name))
        device = processor.get_device() if processor is not None else None
        self.properties = properties_of(sampler, processor, device)
        self.gates = native_gates(self.properties, device)
        self.chip = chip_of(self.properties, device, self.gates)
        self._has_processor = processor is not None
        self._prepared: dict[Line, Any] = {}

    def default_line(self) -> Line:
        return tuple(cirq.LineQubit.range(self.n_qubits))

    def check_line(self, line: Line) -> None:
        if not all(isinstance(qubit, cirq.Qid) for qubit in line):
            raise FermiscopeError(f"A Cirq sampler needs Cirq's qubits, but qubits is {line}.")
        circuit = self.preparation.transform_qubits(lambda qubit: line[qubit.x])
        if self.chip:
            self.chip.require_line(line)
            if not all(map(self._is_native, circuit.all_operations())):
                circuit, places = self._routed(circuit, line)
                circuit.append(cirq.SWAP(*line[b : b + 2]) for b in line_swaps(places))
                circuit = self._in_native_gates(circuit)
        self._prepared[line] = circuit

    def device(self, line: Line) -> Device | None:
        return self.properties and device_of(self.properties, line, self.gates)

    def programs(self, settings: Settings, rows: Array, line: Line, *, prepare: bool) -> Any:
        start = self._prepared[line].moments if prepare else []
        # Cirq's simulators take longer to bind a circuit than we take to write it.
        if self._has_processor and (shared := shared_layout(settings, rows, self.gates)):
            moments, sweep = _with_symbols(*shared, line)
            return [(cirq.Circuit.from_moments(*start, *moments), sweep)]
        return [
            (cirq.Circuit.from_moments(*start, *self._measured(circuit, line)), None)
            for circuit in settings.circuits(rows, self.gates)
        ]

    def submit(self, programs: Any, shots: int, key: Sequence[int]) -> Any:
        # A resumed run with the same seed would otherwise replay the stream of its first jobs.
        if isinstance(stream := getattr(self.sampler, "_prng", None), np.random.RandomState):
            stream.seed(np.random.SeedSequence([stream.randint(2**31), *key]).generate_state(4))
        return programs, shots

    def bits(self, handle: Any) -> Array:
        programs, shots = handle
        circuits, sweeps = map(list, zip(*programs, strict=True))
        results = self.sampler.run_batch(circuits, sweeps, repetitions=shots)
        tables = (result.records["c"][:, 0] for swept in results for result in swept)
        return np.concatenate([np.packbits(t, axis=1, bitorder="little") for t in tables])

    def _measured(self, circuit: Circuit, line: Line) -> Any:
        if self.chip is None or fits_a_line(circuit):
            return circuit.to_cirq(line, measure=True).moments
        routed, places = self._routed(circuit.to_cirq(line), line)
        measure = cirq.measure(*(line[place] for place in places), key="c")
        return [*self._in_native_gates(routed).moments, cirq.Moment(measure)]

    def _is_native(self, operation: Any) -> bool:
        assert self.chip
        return isinstance(operation.gate, cirq.PhasedXZGate) or (
            operation.gate == _ENTANGLERS[self.gates] and operation.qubits in self.chip.couplers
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

    def _routed(self, circuit: Any, line: Line) -> tuple[Any, list[int]]:
        """(with gates only between coupled qubits of the line, where each of its qubits ends)."""
        import networkx

        assert self.chip
        graph = networkx.Graph(
            p for p in itertools.combinations(line, 2) if p in self.chip.couplers
        )
        if not all(len(op.qubits) < 3 for op in circuit.all_operations()):
            circuit = self._in_native_gates(circuit)
        if all(len(op.qubits) < 2 or graph.has_edge(*op.qubits) for op in circuit.all_operations()):
            return circuit.unfreeze(), list(range(len(line)))
        mapper = cirq.HardCodedInitialMapper({qubit: qubit for qubit in line})
        routed, _, ends = cirq.RouteCQC(graph).route_circuit(circuit, initial_mapper=mapper)
        return routed.unfreeze(), [line.index(ends[qubit]) for qubit in line]


def _with_symbols(layout: Circuit, angles: Array, line: Line) -> tuple[list[Any], Any]:
    """(the moments of `layout` with symbols in its single-qubit gates, a sweep of their values)."""
    import sympy

    theta, phi, lam = np.moveaxis(angles / np.pi, -1, 0)
    exponents = {"x_exponent": theta, "z_exponent": phi + lam, "axis_phase_exponent": 0.5 - lam}
    turns, points = defaultdict(list), []
    for number, place in enumerate(gate[1] for gate in layout if gate[0] == "u"):
        symbols = {name: sympy.Symbol(f"{name[0]}{number}") for name in exponents}
        turns[line[place]].append(cirq.PhasedXZGate(**symbols).on(line[place]))
        points += [cirq.Points(s, exponents[n][:, number].tolist()) for n, s in symbols.items()]
    *moments, measure = layout.to_cirq(line, measure=True).moments
    moments = [
        cirq.Moment(turns[op.qubits[0]].pop(0) if len(op.qubits) == 1 else op for op in moment)
        for moment in moments
    ]
    return [*moments, measure], cirq.Zip(*points)


def _checked(preparation: Any, plan: Plan, line: Line | None) -> Any:
    """The preparation with mode j on LineQubit(j)."""
    if isinstance(preparation, Circuit):
        if preparation.n_qubits != plan.n_modes:
            raise wrong_width(preparation.n_qubits, plan)
        return preparation.to_cirq()
    if not isinstance(preparation, cirq.AbstractCircuit):
        raise FermiscopeError(
            "A Cirq sampler needs a Cirq circuit as the preparation, but received "
            f"{type(preparation).__module__}.{type(preparation).__name__}."
        )
    if preparation.has_measurements():
        raise FermiscopeError(MEASURED)
    if names := cirq.parameter_names(preparation):
        raise FermiscopeError(UNBOUND.format(min(names)))
    used: frozenset[Any] = preparation.all_qubits()
    modes = cirq.LineQubit.range(plan.n_modes)
    if line and used <= set(line[: plan.n_modes]):
        places: dict[Any, Any] = dict(zip(line, modes, strict=False))
        if used <= set(modes) and (moved := [q for q in sorted(used) if places[q] != q]):
            raise FermiscopeError(
                f"The preparation's {moved[0]!r} could be mode {moved[0].x}, by its number, or "
                f"mode {places[moved[0]].x}, by its place in qubits. Give a first line on which "
                "the two agree, or a line of other qubits."
            )
        return preparation.unfreeze().transform_qubits(places)
    if all(isinstance(qubit, cirq.LineQubit) and qubit.x >= 0 for qubit in used):
        if not used <= set(modes):
            raise wrong_width(max(used).x + 1, plan)
        return preparation.unfreeze()
    if len(used) > plan.n_modes:
        raise wrong_width(len(used), plan)
    raise FermiscopeError(
        f"The preparation's qubits, such as {min(used)!r}, do not say which modes they are. Write "
        "it on LineQubits, or list its qubits in the order of the modes, with qubits=."
    )


def _fingerprint(circuit: Any) -> str:
    digest = hashlib.sha256()
    for operation in circuit.all_operations():
        digest.update(repr(operation.qubits).encode())
        matrix = cirq.unitary(operation, None) if len(operation.qubits) < 7 else None
        digest.update(repr(operation).encode() if matrix is None else _rounded(matrix))
    return digest.hexdigest()[:32]


def _rounded(matrix: Array) -> bytes:
    return (matrix.astype(complex).round(9) + 0).tobytes()
