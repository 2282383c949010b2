"""The bias of each mitigation on Google's virtual machines, for a determinant on 8 modes.

Cirq's own simulators would take hours for these shots. `FastMachine` applies the channels of the
same noise model as Pauli transfer matrices, and is checked against Cirq's density matrix first.

The bias is the Frobenius norm of the 2-RDM's mean error, as a matrix over pairs of modes. Its
square is the mean product of the errors of independent runs, whose counts are rounded from the
exact chances, averaged over the signs of each setting. One more run draws its shots as a device
does, and gives the whole error.
"""

import functools
import sys
from dataclasses import replace

import cirq
import cirq_google
import numpy as np
from scipy.linalg import hadamard
from scipy.stats import unitary_group

import fermiscope as fs
from fermiscope._devices.cirq._machine import CirqMachine
from fermiscope._reproduce._transfer_matrices import Channels, transfer_matrix

from harness import QUICK, report

MACHINES = ("willow_pink", "rainbow")
SECTOR = fs.Sector(up=3, down=1)
RUNS, SETTINGS, SHOTS = (2, 700, 100) if QUICK else (3, 800, 10_000)
TO_CHANCES = hadamard(16) / 16
VACUUM = functools.reduce(np.kron, [np.array([1.0, 0, 0, 1])] * 4)
OUTCOMES = (np.arange(256)[:, None] >> np.arange(7, -1, -1) & 1).astype(np.uint8)


def stacked_kron(a, b):
    return (a[:, :, None, :, None] * b[:, None, :, None]).reshape(2, a.shape[1] * b.shape[1], -1)


class FastMachine(cirq.Sampler):
    """For circuits that never join the two spins, each of which has four qubits."""

    is_real = True

    def __init__(self, name):
        engine = cirq_google.engine.create_default_noisy_quantum_virtual_machine(name)
        self.processor = engine.get_processor(name)
        self.channels, self.rng, self.preparations = Channels(name), np.random.default_rng(1), {}
        self.gate = functools.cache(self._gate)

    def prepare(self, circuit, line, *, is_noisy):
        moments = circuit.to_cirq(line).moments
        steps, waiting = self._steps(moments, line)
        states = []
        for half in range(2):
            state = VACUUM
            for place, matrices in steps[half]:
                state = matrices[int(is_noisy)] @ state.reshape(4**place, 16, -1)
            last = functools.reduce(np.kron, waiting[4 * half : 4 * half + 4, int(is_noisy)])
            states.append(last @ state.ravel())
        self.preparations[line] = moments, states

    def run_sweep(self, program, params, repetitions=1):
        chances = self.chances(program)
        if self.is_real:
            counts = self.rng.multinomial(repetitions, chances)
        else:  # Rounded at random, so that the mean is exact.
            ends = (repetitions * chances.cumsum() + self.rng.random()).astype(int)
            counts = np.diff(ends.clip(max=repetitions)[:-1], prepend=0, append=repetitions)
        return [cirq.ResultDict(records={"c": OUTCOMES.repeat(counts, axis=0)[:, None]})]

    def run_batch(self, programs, params_list=None, repetitions=1):
        return [self.run_sweep(program, None, repetitions) for program in programs]

    def chances(self, circuit):
        *moments, (measure,) = circuit.moments
        start, states = self.preparations[measure.qubits]
        is_prepared = moments[len(start) - 1 : len(start)] == start[-1:]
        steps, waiting = self._steps(moments[len(start) * is_prepared :], measure.qubits)
        waiting[:, 1] = [self.channels.misread(qubit) for qubit in measure.qubits] @ waiting[:, 1]
        read, halves = waiting[:, :, ::3], []
        for half, state in enumerate(states if is_prepared else [VACUUM] * 2):
            # Each product of Z, carried back to the start without noise and with it.
            words = functools.reduce(stacked_kron, read[4 * half : 4 * half + 4]).mT
            for place, matrices in reversed(steps[half]):
                words = matrices.mT[:, None] @ words.reshape(2, 4**place, 16, -1)
            ideal, noisy = words.reshape(2, 256, 16)
            # The mean over a setting's random signs keeps only the word that was meant.
            means = state @ noisy if self.is_real else (state @ ideal) * (ideal * noisy).sum(axis=0)
            halves.append(TO_CHANCES @ means)
        chances = np.outer(*halves).ravel().clip(min=0)
        return chances / chances.sum()

    def _steps(self, moments, line):
        """(two-qubit steps of each half, what is left on each qubit), without noise and with it."""
        steps, waiting = ([], []), np.tile(np.eye(4), (8, 2, 1, 1))
        places = {qubit: place for place, qubit in enumerate(line)}
        for moment in moments:
            for operation in moment.operations:
                low, matrices = places[operation.qubits[0]], self.gate(operation)
                if len(operation.qubits) == 1:
                    waiting[low] = matrices @ waiting[low]
                    continue
                half, place = divmod(low, 4)
                assert place < 3 and operation.qubits[1] == line[low + 1]
                steps[half].append((place, matrices @ stacked_kron(*waiting[low : low + 2])))
                waiting[low : low + 2] = np.eye(4)
            waiting[:, 1] = self.channels.relaxation(line, moment) @ waiting[:, 1]
        return steps, waiting

    def _gate(self, operation):
        ideal = transfer_matrix([operation], operation.qubits)
        return np.array([ideal, self.channels.noisy(operation)])


def check_against_cirq(machine, circuit, line):
    machine.is_real = True
    noisy = circuit.with_noise(machine.channels.model).all_operations()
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
    pairs = products[np.triu_indices(len(errors), len(errors) > 1)]
    square, spread = pairs.mean(), pairs.std(ddof=len(pairs) > 1) / np.sqrt(len(errors) / 2)
    return np.sqrt(np.maximum([square, square + 2 * spread], 0))


def study(name):
    machine, pilot = FastMachine(name), fs.plans.matchgate(8, sector=SECTOR, shots=1, seed=0)
    reader = CirqMachine(machine)
    line, (preparation, truth) = reader._chip.best_line(8), determinant(reader.gates)
    for is_noisy in (False, True):
        for each in (line, line[::-1]):
            machine.prepare(preparation, each, is_noisy=is_noisy)
        if is_noisy:
            measuring = pilot.circuit(0, gates=reader.gates).to_cirq(line, measure=True)
            check_against_cirq(machine, preparation.to_cirq(line) + measuring, line)
        errors = {}
        for seed in range(1 + (1 if is_noisy else RUNS)):  # A large bias needs one run.
            machine.is_real = seed == 0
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
