"""Samplers that run every submitted circuit, twirls and all, under Aer's or Cirq's noise model.

Those simulators take a second or so for each of the thousands of circuits of an experiment. These
samplers take every channel from their models, apply it exactly as a Pauli transfer matrix, and
check the first circuit that they get against the simulator's own density matrix.
"""

import functools
import itertools

import cirq
import cirq_google
import numpy as np
import sympy
from _averaged_aer import transfer
from qiskit.circuit import Parameter
from qiskit.circuit.library import RZZGate, get_standard_gate_name_mapping
from qiskit.primitives import BaseSamplerV2, PrimitiveJob
from qiskit.primitives.containers import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import PTM
from qiskit_aer import AerSimulator, noise

from fermiscope._reproduce._transfer_matrices import Channels
from fermiscope.circuits import _su2 as su2

TO_CHANCES = np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) / 2


class Evolution:
    """Rows of circuits with their gates in the same places. Gates on one pair are fused."""

    def __init__(self, qubits, n_rows):
        self.places, self.n_rows = {qubit: j for j, qubit in enumerate(qubits)}, n_rows
        self.waiting, self.steps, self.latest = [np.eye(4)] * len(qubits), [], {}

    def add(self, qubits, matrix):
        """A 16 × 16 matrix has the first of the qubits as its more significant one."""
        at = [self.places[qubit] for qubit in qubits]
        if len(at) == 1:
            self.waiting[at[0]] = matrix @ self.waiting[at[0]]
            return
        if at[0] > at[1]:
            at, matrix = at[::-1], matrix.reshape(4, 4, 4, 4).transpose(1, 0, 3, 2).reshape(16, 16)
        a, b = (np.broadcast_to(self.waiting[j], (self.n_rows, 4, 4)) for j in at)
        both = matrix @ (a[:, :, None, :, None] * b[:, None, :, None]).reshape(-1, 16, 16)
        self.waiting[at[0]] = self.waiting[at[1]] = np.eye(4)
        if (step := self.latest.get(at[0])) is not None and step is self.latest.get(at[1]):
            step[1] = both @ step[1]
        else:
            self.steps.append([at, both])
            self.latest[at[0]] = self.latest[at[1]] = self.steps[-1]

    def chances(self, read, misreads):
        """Of each row, with read[0] most significant. misreads[q] is P(shown | held) as [s, h]."""
        n, order = len(self.places), [self.places[qubit] for qubit in read]
        start = functools.reduce(np.kron, [np.array([1, 0, 0, 1], np.float32)] * n)
        for row in range(self.n_rows):
            state, axes = start, list(range(n))
            for (a, b), matrices in self.steps:
                rest = [j for j in axes if j not in (a, b)]
                moved = state.reshape((4,) * n).transpose([axes.index(j) for j in (a, b, *rest)])
                state, axes = (
                    matrices[row].astype(np.float32) @ moved.reshape(16, -1),
                    [a, b, *rest],
                )
            for qubit in (list(self.places)[j] for j in axes):
                last = np.broadcast_to(self.waiting[self.places[qubit]], (self.n_rows, 4, 4))[row]
                shown = misreads.get(qubit, np.eye(2)) @ TO_CHANCES @ last
                state = state.reshape(4, -1).T @ shown.T.astype(np.float32)
            spare = [k for k, j in enumerate(axes) if j not in order]
            state = state.reshape((2,) * n).transpose([*map(axes.index, order), *spare])
            found = state.reshape(2 ** len(read), -1).sum(axis=1).astype(float).clip(min=0)
            yield found / found.sum()


class AerJudge(BaseSamplerV2):
    def __init__(self, backend, noise_model, seed=0):
        self.backend, self.model, self.rng = backend, noise_model, np.random.default_rng(seed)
        self.jobs, self.circuits, self.most_gates, self.worst_gap = 0, 0, 0, None
        self.error, self.known, self.shots = functools.cache(self._error), {}, 0

    def run(self, pubs, *, shots=None):
        job = PrimitiveJob(self._run, [SamplerPub.coerce(pub, shots) for pub in pubs])
        job._submit()
        self.jobs += 1
        return job

    def _run(self, pubs):
        results = []
        for pub in pubs:
            values = pub.parameter_values.as_array(pub.circuit.parameters)
            values = values.reshape(pub.parameter_values.size, -1)
            width, drawn = pub.circuit.num_clbits, []
            key = pub.circuit.size(), values.tobytes()
            if key not in self.known:
                self.known[key] = list(self.chances(pub.circuit, values))
            self.shots += len(values) * pub.shots
            for chances in self.known[key]:
                drawn.append(self.rng.choice(len(chances), pub.shots, p=chances).astype(">u2"))
            packed = np.array(drawn, ">u2").view(np.uint8).reshape(*pub.shape, pub.shots, 2)
            bits = BitArray(np.ascontiguousarray(packed[..., -((width + 7) // 8) :]), width)
            results.append(
                SamplerPubResult(DataBin(**{pub.circuit.cregs[0].name: bits}, shape=pub.shape))
            )
        return PrimitiveResult(results)

    def _error(self, name, qubits):
        error = self.model._local_quantum_errors.get(name, {}).get(qubits)
        error = error or self.model._default_quantum_errors.get(name)
        return PTM(error.to_quantumchannel()).data.real if error else np.eye(4 ** len(qubits))

    def chances(self, circuit, values):
        steps = [
            (step, tuple(circuit.find_bit(qubit).index for qubit in step.qubits))
            for step in circuit.data
            if step.name != "barrier"
        ]
        read = {circuit.find_bit(s.clbits[0]).index: q[0] for s, q in steps if s.name == "measure"}
        read = [read[bit] for bit in sorted(read, reverse=True)]
        evolution = Evolution(sorted({q for _, qubits in steps for q in qubits}), len(values))
        columns = dict(zip(circuit.parameters, values.T, strict=True))
        for step, qubits in steps:
            if step.name == "rz":
                gate = transfer(su2.rotation(su2.Z, _angle(step.params[0], columns)))
            elif step.name == "measure":
                continue
            else:
                gate = _fixed_gate(step.name)
            evolution.add(qubits[::-1], self.error(step.name, qubits) @ gate)
        self.circuits += len(values)
        self.most_gates = max(self.most_gates, sum(len(qubits) == 2 for _, qubits in steps))
        if self.worst_gap is None and evolution.steps:
            self._check(circuit, values[0], read, next(evolution.chances(read, {})))
        errors = self.model._local_readout_errors
        found = {q: errors.get((q,), self.model._default_readout_error) for q in read}
        return evolution.chances(read, {q: e.probabilities.T for q, e in found.items() if e})

    def _check(self, circuit, values, read, ours):
        bound = circuit.assign_parameters(values).remove_final_measurements(inplace=False)
        bound.save_probabilities(read[::-1])
        simulator = AerSimulator(method="density_matrix", noise_model=self.model)
        theirs = simulator.run(bound).result().data()["probabilities"]
        self.worst_gap = np.abs(ours - theirs).max()
        assert self.worst_gap < 1e-4, self.worst_gap


def _angle(value, columns):
    return columns[value] if isinstance(value, Parameter) else float(value)


@functools.cache
def _fixed_gate(name):
    return PTM(get_standard_gate_name_mapping()[name]).data.real


class Instant(BaseSamplerV2):
    """Runs nothing. Circuits with a CZ gate get random bits of a sector, and others their own."""

    def __init__(self, backend, sector, m=16):
        self.backend, self.jobs, self.circuits = backend, 0, 0
        self.rng = np.random.default_rng(0)
        ranks = self.rng.random((2**16, 2, m)).argsort(axis=-1)
        self.pool = np.packbits((ranks < [[sector.down], [sector.up]]).reshape(-1, 2 * m), axis=1)

    run = AerJudge.run

    def _run(self, pubs):
        results = []
        for pub in pubs:
            self.circuits += pub.size
            packed = self.pool[self.rng.integers(len(self.pool), size=(*pub.shape, pub.shots))]
            if "cz" not in pub.circuit.count_ops():
                bound = pub.parameter_values.bind_all(pub.circuit)
                for place in np.ndindex(pub.shape):
                    packed[place] = 255 * _flips(bound[place])
            bits = {pub.circuit.cregs[0].name: BitArray(packed, pub.circuit.num_clbits)}
            results.append(SamplerPubResult(DataBin(**bits, shape=pub.shape)))
        return PrimitiveResult(results)


def _flips(circuit):
    """Whether a circuit of single-qubit gates flips the last qubit that it reads."""
    qubits, matrix = circuit.data[-1].qubits, np.eye(2)
    for step in circuit.data:
        if step.qubits == qubits and step.matrix is not None:
            matrix = step.matrix @ matrix
    return abs(matrix[1, 0]) > 0.5


class CirqJudge(cirq.Sampler):
    def __init__(self, name, seed=0):
        engine = cirq_google.engine.create_default_noisy_quantum_virtual_machine(name)
        self.processor, self.channels = engine.get_processor(name), Channels(name)
        self.rng = np.random.default_rng(seed)
        self.jobs, self.circuits, self.most_gates, self.worst_gap = 0, 0, 0, None

    def run_batch(self, programs, params_list=None, repetitions=1):
        self.jobs += 1
        return super().run_batch(programs, params_list, repetitions)

    def run_sweep(self, program, params, repetitions=1):
        (measure,) = program[-1]
        resolvers = list(cirq.to_resolvers(params))
        line = (*measure.qubits, *sorted(program.all_qubits() - {*measure.qubits}))
        evolution = Evolution(line, len(resolvers))
        for moment in program[:-1]:
            for operation in moment:
                evolution.add(operation.qubits, self._noisy(operation, resolvers))
            for qubit, decay in zip(line, self.channels.relaxation(line, moment), strict=True):
                evolution.add([qubit], decay)
        self.circuits += len(resolvers)
        pairs = sum(len(operation.qubits) == 2 for operation in program[:-1].all_operations())
        self.most_gates = max(self.most_gates, pairs)
        if self.worst_gap is None and pairs:
            self._check(program, resolvers[0], line, next(evolution.chances(line, {})))
        for qubit in measure.qubits:
            evolution.add([qubit], self.channels.misread(qubit))
        outcomes = np.array(list(itertools.product((0, 1), repeat=len(measure.qubits))), np.uint8)
        rows = evolution.chances(measure.qubits, {})
        drawn = (self.rng.choice(outcomes, (repetitions, 1), p=chances) for chances in rows)
        return [cirq.ResultDict(records={measure.gate.key: bits}) for bits in drawn]

    def _noisy(self, operation, resolvers):
        if not cirq.is_parameterized(operation):
            return self.channels.noisy(operation)
        gate = operation.gate
        x, z, axis = (
            np.pi * np.array([r.param_dict.get(e.name, r.param_dict.get(e)) for r in resolvers])
            if isinstance(e, sympy.Symbol)
            else np.pi * e
            for e in (gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent)
        )
        turns = (su2.Z, z + axis), (su2.X, x), (su2.Z, -axis)
        idle = cirq.PhasedXZGate(x_exponent=0, z_exponent=0, axis_phase_exponent=0)
        error = self.channels.noisy(idle.on(*operation.qubits))
        return error @ transfer(su2.product(*itertools.starmap(su2.rotation, turns)))

    def _check(self, program, resolver, line, ours):
        noisy = cirq.resolve_parameters(program[:-1], resolver).with_noise(self.channels.model)
        state = cirq.DensityMatrixSimulator().simulate(noisy, qubit_order=line)
        self.worst_gap = np.abs(ours - state.final_density_matrix.diagonal().real).max()
        assert self.worst_gap < 1e-4, self.worst_gap


def aer_device(n_qubits, cz, *, seed=0, phase=0.03, misreads=(0.007, 0.018), decay=True):
    """Uneven depolarizing, decay, a coherent ZZ phase and unequal misreads, on any pair."""
    rng, model = np.random.default_rng(seed), noise.NoiseModel(["cz", "rz", "sx", "x"])

    def spread():
        return rng.lognormal(-0.08, 0.4)

    t1 = [1 / spread() for _ in range(n_qubits)]
    decays = [noise.thermal_relaxation_error(t, t, 0.2 * cz * decay) for t in t1]
    for a, b in itertools.combinations(range(n_qubits), 2):
        error = noise.depolarizing_error((1 - 0.3 * decay) * cz * spread() * 16 / 15, 2)
        error = error.compose(noise.coherent_unitary_error(RZZGate(phase).to_matrix()))
        for first, second in ((a, b), (b, a)):
            both = error.compose(decays[first].expand(decays[second]))
            model.add_quantum_error(both, "cz", [first, second])
    for q in range(n_qubits):
        model.add_quantum_error(noise.depolarizing_error(0.1 * cz * spread(), 1), ["sx", "x"], [q])
        up, down = (p * spread() for p in misreads)
        model.add_readout_error([[1 - up, up], [down, 1 - down]], [q])
    return AerSimulator(noise_model=model), model
