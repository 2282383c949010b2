"""The bias of each mitigation on Google's virtual machines, for a determinant on 8 modes.

Cirq's own simulators would take hours for these shots. `FastMachine` applies the channels of the
same noise model as Pauli transfer matrices, and is checked against Cirq's density matrix first.

The bias is the Frobenius norm of the 2-RDM's mean error, as a matrix over pairs of modes. Its
square is the mean product of the errors of independent runs, whose counts are rounded from the
exact chances. One more run draws its shots as a device does, and gives the whole error.
"""

import functools
import itertools
import sys
from dataclasses import replace

import cirq
import cirq_google
import numpy as np
from scipy.stats import unitary_group

import fermiscope as fs
from fermiscope.interop._run_cirq import CirqMachine

from harness import QUICK, report

MACHINES = ("willow_pink", "rainbow")
SECTOR = fs.Sector(up=3, down=1)
RUNS, SETTINGS, SHOTS = (2, 700, 100) if QUICK else (4, 1000, 8000)
PAULIS = [cirq.unitary(gate) for gate in (cirq.I, cirq.X, cirq.Y, cirq.Z)]
PULSE = cirq.PhasedXZGate(x_exponent=1, z_exponent=0, axis_phase_exponent=0)
TO_CHANCES = np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) / 2
OUTCOMES = (np.arange(256)[:, None] >> np.arange(7, -1, -1) & 1).astype(np.uint8)


def transfer_matrix(operations, qubits):
    words = itertools.product(PAULIS, repeat=len(qubits))
    basis = np.array([functools.reduce(np.kron, word).ravel() for word in words])
    total = np.eye(len(basis))
    for operation in operations:
        moment = cirq.Moment(operation).expand_to(qubits)
        total = cirq.kraus_to_superoperator(cirq.kraus(moment)) @ total
    matrix = (basis.conj() @ total @ basis.T).real / 2 ** len(qubits)
    if list(qubits) != sorted(qubits):
        matrix = matrix.reshape(4, 4, 4, 4).transpose(1, 0, 3, 2).reshape(16, 16)
    return matrix


class FastMachine(cirq.Sampler):
    """For circuits that never join the two spins, each of which has four qubits."""

    has_shot_noise = True

    def __init__(self, name):
        engine = cirq_google.engine.create_default_noisy_quantum_virtual_machine(name)
        self.processor = engine.get_processor(name)
        properties = cirq_google.engine.load_device_noise_properties(name)
        self.model = cirq_google.NoiseModelFromGoogleNoiseProperties(properties)
        self.rng, self.preparations = np.random.default_rng(1), {}
        self.gate, self.idle = functools.cache(self._gate), functools.cache(self._idle)

    def prepare(self, circuit, line, *, is_noisy):
        vacuum = functools.reduce(np.kron, [np.array([1.0, 0, 0, 1])] * 4)
        empty = [vacuum, vacuum], np.tile(np.eye(4), (8, 1, 1))
        moments = circuit.to_cirq(line).moments
        self.preparations[line] = moments, self._evolved(*empty, moments, line, is_noisy), empty

    def run_sweep(self, program, params, repetitions=1):
        chances = self.chances(program)
        if self.has_shot_noise:
            counts = self.rng.multinomial(repetitions, chances)
        else:  # Rounded at random, so that the mean is exact.
            ends = (repetitions * chances.cumsum() + self.rng.random()).astype(int)
            counts = np.diff(ends.clip(max=repetitions)[:-1], prepend=0, append=repetitions)
        return [cirq.ResultDict(records={"c": OUTCOMES.repeat(counts, axis=0)[:, None]})]

    def run_batch(self, programs, params_list=None, repetitions=1):
        return [self.run_sweep(program, None, repetitions) for program in programs]

    def chances(self, circuit):
        *moments, (measure,) = circuit.moments
        line = measure.qubits
        start, prepared, empty = self.preparations[line]
        is_prepared = moments[len(start) - 1 : len(start)] == start[-1:]
        state, rest = (prepared, moments[len(start) :]) if is_prepared else (empty, moments)
        halves, waiting = self._evolved(*state, rest, line, True)
        read = TO_CHANCES @ self.idle(line, None) @ waiting
        for qubit in range(8):
            half, place = divmod(qubit, 4)
            halves[half] = read[qubit] @ halves[half].reshape(2**place, 4, -1)
        chances = np.outer(*halves).ravel().clip(min=0)
        return chances / chances.sum()

    def _evolved(self, halves, waiting, moments, line, is_noisy):
        halves, places = list(halves), {qubit: place for place, qubit in enumerate(line)}
        for moment in moments:
            first = moment.operations[0]
            before = waiting
            kind = first.gate if len(first.qubits) == 2 else PULSE
            waiting = self.idle(line, kind) @ before if is_noisy else before.copy()
            for operation in moment.operations:
                low, matrix = places[operation.qubits[0]], self.gate(operation, is_noisy)
                if len(matrix) == 4:
                    waiting[low] = matrix @ before[low]
                    continue
                half, place = divmod(low, 4)
                assert place < 3 and operation.qubits[1] == line[low + 1]
                both = (before[low][:, None, :, None] * before[low + 1][:, None]).reshape(16, 16)
                halves[half] = matrix @ both @ halves[half].reshape(4**place, 16, -1)
                waiting[low : low + 2] = np.eye(4)
        return halves, waiting

    def _gate(self, operation, is_noisy):
        circuit = cirq.Circuit(operation)
        circuit = circuit.with_noise(self.model) if is_noisy else circuit
        return transfer_matrix(circuit.all_operations(), operation.qubits)

    def _idle(self, line, gate):
        """What each qubit suffers while `gate` acts on others, or with None, as it is read."""
        matrices = []
        for place, qubit in enumerate(line):
            others = line[6:] if place < 4 else line
            if gate is None:
                circuit = cirq.Circuit(cirq.measure(qubit))
            else:
                circuit = cirq.Circuit(gate(*others[: gate.num_qubits()]), cirq.I(qubit))
            noisy = circuit.with_noise(self.model).all_operations()
            own = [op for op in noisy if op.qubits == (qubit,) and not cirq.is_measurement(op)]
            matrices.append(transfer_matrix(own, [qubit]))
        return np.array(matrices)


def check_against_cirq(machine, circuit, line):
    noisy = circuit.with_noise(machine.model).all_operations()
    noisy = cirq.Circuit(op for op in noisy if not cirq.is_measurement(op))
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    exact = simulator.simulate(noisy, qubit_order=line).final_density_matrix.diagonal().real
    assert np.abs(machine.chances(circuit) - exact).max() < 1e-6


def determinant(gates):
    """(a circuit, the exact 2-RDM) of random complex orbitals."""
    parts = []
    for spin, count in enumerate((SECTOR.up, SECTOR.down)):
        state = fs.GaussianState.from_orbitals(unitary_group.rvs(4, random_state=spin)[:, :count])
        parts.append(
            fs.compile_gaussian(state, gates=gates).on(range(4 * spin, 4 * spin + 4), n_qubits=8)
        )
    circuit = parts[0] + parts[1]
    return circuit, fs.StateVector(circuit.apply(np.eye(256)[0])).rdm(2)


def stale(data, rng):
    """The same shots with every number of the calibration off by about 25 %."""
    from fermiscope.noise._device import noted_device

    device = noted_device(data._batches[0].notes)
    names = ("readout", "single", "pair", "t1", "t2")
    off = {n: getattr(device, n) * rng.lognormal(0, 0.25, getattr(device, n).shape) for n in names}
    return data.with_device(replace(device, **off))


def estimates(machine, preparation, line, seed):
    options = {"sector": SECTOR, "shots": SETTINGS * SHOTS, "settings": SETTINGS, "seed": seed}
    plan = fs.plans.matchgate(8, **options)
    calibrated = fs.plans.matchgate(8, calibration_shots=SETTINGS * SHOTS, **options)
    whole = fs.run(calibrated, preparation, machine, qubits=line)
    short = fs.run(plan, preparation, machine, qubits=line)
    averaged = fs.run(plan, preparation, machine, qubits=[line, line[::-1]], short=False)
    return {
        "raw": fs.estimate(whole, mitigation="none"),
        "calibration": fs.estimate(whole, mitigation="calibration"),
        "symmetry": fs.estimate(whole, mitigation="symmetry"),
        "symmetry, two assignments": fs.estimate(averaged, mitigation="symmetry"),
        "device, whole circuits": fs.estimate(whole),
        "device, whole circuits, stale": fs.estimate(stale(whole, np.random.default_rng(0))),
        "device, short circuits": fs.estimate(short),
        "device, short circuits, stale": fs.estimate(stale(short, np.random.default_rng(0))),
    }


def bias(errors):
    """(the norm, what two standard errors above it would be)."""
    products = (errors.conj() @ errors.T).real
    pairs = products[np.triu_indices(len(errors), 1)]
    square, spread = pairs.mean(), pairs.std(ddof=len(pairs) > 1) / np.sqrt(len(errors) / 2)
    return np.sqrt(np.maximum([square, square + 2 * spread], 0))


def study(name):
    machine, pilot = FastMachine(name), fs.plans.matchgate(8, sector=SECTOR, shots=1, seed=0)
    reader = CirqMachine(machine, cirq.Circuit(), pilot, None)
    line, (preparation, truth) = reader.chip.best_line(8), determinant(reader.gates)
    for is_noisy in (False, True):
        for each in (line, line[::-1]):
            machine.prepare(preparation, each, is_noisy=is_noisy)
        if is_noisy:
            measuring = pilot.circuit(0, gates=reader.gates).to_cirq(line, measure=True)
            check_against_cirq(machine, preparation.to_cirq(line) + measuring, line)
        errors = {}
        for seed in range(1 + (2 if is_noisy else RUNS)):  # A large bias needs few runs.
            machine.has_shot_noise = seed == 0
            for method, result in estimates(machine, preparation, line, seed).items():
                # The tensor holds each element of the matrix four times.
                errors.setdefault(method, []).append((result.rdm(2).value - truth).ravel() / 2)
        found = {method: bias(np.array(runs[1:])) for method, runs in errors.items()}
        where = f"{name}, {'noisy' if is_noisy else 'perfect'} preparation"
        for method, (size, most) in found.items():
            note = f"error with shot noise {np.linalg.norm(errors[method][0]):.4f}"
            note += "" if is_noisy else f"; bias at most {most:.4f}"
            report(f"{where}: {method}", size, "bias", note=note)
        ratio = found["device, short circuits"][0] / found["symmetry"][0]
        report(f"{where}: default / symmetry", ratio, at_most=None if is_noisy else 1 / 3)


def main():
    for name in [name for name in MACHINES if name in sys.argv] or MACHINES:
        study(name)


if __name__ == "__main__":
    main()
