"""Sampling and estimating matchgate shadows, beside plain baselines from the same run."""

import itertools
import os
import subprocess
import sys
import tempfile
from collections import defaultdict

import numpy as np

import fermiscope as fs

from harness import QUICK, report, seconds

SCALE = 20 if QUICK else 1
RNG = np.random.default_rng(1)


def gaussian_state(n):
    rotation = np.linalg.qr(RNG.normal(size=(2 * n, 2 * n)))[0]
    return fs.GaussianState(rotation @ np.kron(np.eye(n), [[0, 1], [-1, 0]]) @ rotation.T)


def one_shot_plan(n, shots):
    return fs.plans.matchgate(n, shots=shots, settings=shots, seed=1)


def dictionary_tally(settings, bits):
    """The baseline: each snapshot's terms of degree 2 and 4, sorted, signed and added to a dict."""
    totals = defaultdict(float)
    for order, signs, row in zip(
        settings.order.tolist(), settings.signs.tolist(), bits, strict=True
    ):
        values = [signs[2 * j] * signs[2 * j + 1] * (1 - 2 * bit) for j, bit in enumerate(row)]
        for k in (1, 2):
            for qubits in itertools.combinations(range(len(row)), k):
                indices, value = [], 1
                for j in qubits:
                    indices += order[2 * j : 2 * j + 2]
                    value *= values[j]
                exchanges = sum(a > b for a, b in itertools.combinations(indices, 2))
                totals[tuple(sorted(indices))] += -value if exchanges % 2 else value
    return totals


def estimating():
    for n, shots, target in ((16, 4_000_000 // SCALE, 500), (32, 2_000_000 // SCALE, 350)):
        state = gaussian_state(n)
        few = fs.simulate(one_shot_plan(n, 1000), state, seed=2)
        bits = few.to_bits()[1].tolist()
        baseline = 1000 / seconds(lambda: dictionary_tally(few.plan.settings, bits), warm=False)
        data = fs.simulate(one_shot_plan(n, shots), state, seed=2)
        rate = shots / seconds(lambda: fs.estimate(data).rdm(2), repeats=2)
        note = f"{rate:,.0f} shots/s; Python loop: {baseline:,.0f}"
        work = f"2-RDM with error bars, {n} modes, one shot a setting"
        report(work, rate / baseline, "× baseline", at_least=target, note=note)
    plan = fs.plans.matchgate(16, shots=20_000_000 // SCALE, settings=20_000, seed=1)
    data = fs.simulate(plan, gaussian_state(16), seed=2)
    rate = plan.shots / seconds(lambda: fs.estimate(data).rdm(2))
    report("2-RDM with error bars, 16 modes, 1,000 shots a setting", rate, "shots/s", at_least=2e7)


def sampling_state_vectors():
    from qiskit import QuantumCircuit
    from qiskit_aer import AerSimulator

    vector = RNG.normal(size=2**16) + 1j * RNG.normal(size=2**16)
    state, plan = fs.StateVector(vector / np.linalg.norm(vector)), one_shot_plan(16, 4000 // SCALE)
    ours = seconds(lambda: fs.simulate(plan, state, seed=2)) / plan.shots
    circuits = []
    for setting in range(10):
        circuit = QuantumCircuit(16)
        circuit.set_statevector(state.amplitudes)
        circuit.compose(plan.circuit(setting).to_qiskit(), inplace=True)
        circuit.measure_all()
        circuits.append(circuit)
    aer = seconds(lambda: AerSimulator().run(circuits, shots=1).result(), repeats=2) / 10
    note = f"{1e3 * ours:.2f} ms a setting; Aer: {1e3 * aer:.0f} ms"
    report("Sampling a state vector, 16 qubits", aer / ours, "× Aer", at_least=200, note=note)


def numpy_sampler(plan, covariance):
    """The baseline: one covariance update for each qubit of each shot."""
    for setting in range(plan.n_settings):
        rotation = plan.settings.matrices([setting])[0]
        matrix = rotation @ covariance @ rotation.T
        while len(matrix):
            z = 1 if RNG.random() < (1 + matrix[0, 1]) / 2 else -1
            update = np.outer(matrix[1, 2:], matrix[0, 2:]) * (z / (1 + z * matrix[0, 1]))
            matrix = matrix[2:, 2:] + update - update.T


def sampling_gaussian_states():
    state, plan, few = (
        gaussian_state(16),
        one_shot_plan(16, 500_000 // SCALE),
        one_shot_plan(16, 1000),
    )
    rate = plan.shots / seconds(lambda: fs.simulate(plan, state, seed=2))
    baseline = 1000 / seconds(lambda: numpy_sampler(few, state.covariance))
    note = f"{rate / baseline:.0f}× a NumPy loop at {baseline:,.0f}"
    report("Sampling a Gaussian state, 16 modes", rate, "shots/s", at_least=350_000, note=note)
    state, plan = gaussian_state(128), one_shot_plan(128, 2000 // SCALE)
    rate = plan.shots / seconds(lambda: fs.simulate(plan, state, seed=2))
    report("Sampling a Gaussian state, 128 modes", rate, "shots/s")


def python(*arguments, **variables):
    command = [sys.executable, *arguments]
    return lambda: subprocess.run(
        command, env=os.environ | variables, capture_output=True, check=True
    )


def commands():
    report("import fermiscope", seconds(python("-c", "import fermiscope")), "s", at_most=0.3)
    report("fermiscope --help", seconds(python("-m", "fermiscope", "--help")), "s", at_most=0.3)
    with tempfile.TemporaryDirectory() as cache:
        run = python("-m", "fermiscope", "run", NUMBA_CACHE_DIR=cache)
        report("fermiscope run, compiling", seconds(run, repeats=1, warm=False), "s", at_most=60)
        report("fermiscope run", seconds(run, warm=False), "s", at_most=10)


def main():
    estimating()
    sampling_gaussian_states()
    commands()
    sampling_state_vectors()


if __name__ == "__main__":
    main()
