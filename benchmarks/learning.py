"""How the errors of amplitude estimation and of tomography fall with their cost."""

import time
import warnings

import numpy as np
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import DensityMatrix, Pauli, Statevector, random_statevector

import fermiscope as fs

from harness import QUICK, report


def amplified(seed, iterations, shots, device):
    """(the miss, the error bar) for a random circuit on two qubits."""
    circuit = efficient_su2(2, reps=1)
    angles = np.random.default_rng(seed).uniform(-np.pi, np.pi, circuit.num_parameters)
    circuit, word = circuit.assign_parameters(angles), fs.PauliSum.from_terms({"X0 Y1": 1})
    found = fs.amplified_expectation(
        word, circuit, device, shots=shots, iterations=iterations, seed=seed
    )
    return found.value - Statevector(circuit).expectation_value(Pauli("YX")).real, found.error


def amplitude_estimation():
    seeds, queries, misses, pulls = range(3 if QUICK else 16), [], [], []
    for most in (4, 16, 64):
        depths = np.unique(np.minimum(np.round(2 ** np.arange(-2, 7, 0.5)), most))
        shots = 128 * (len(depths) + 1)
        runs = np.array([amplified(100 * most + s, most, shots, fs.noise.Device()) for s in seeds])
        queries.append(128 * ((2 * depths + 1).sum() + 4))
        misses.append(np.sqrt(np.mean(runs[:, 0] ** 2)))
        pulls += list(runs[:, 0] / runs[:, 1])
    power = np.polyfit(np.log(queries), np.log(misses), 1)[0]
    note = ", ".join(f"{miss:.1e} at {n:,.0f}" for miss, n in zip(misses, queries, strict=True))
    report("Amplitude estimation: power of the queries", power, at_most=-0.85, note=note)
    report("  root mean square of miss / error bar", np.sqrt(np.mean(np.square(pulls))))
    device = fs.noise.Device(pair=0.005, p01=0.01, p10=0.03)
    runs = np.array([amplified(seed, 16, 100_000, device) for seed in seeds])
    note = f"median error bar {np.median(runs[:, 1]):.1e}"
    covered = np.mean(np.abs(runs[:, 0]) < 2 * runs[:, 1])
    report("  with noise, share within two error bars", covered, at_least=0.9, note=note)


def shadows(state, shots, seed):
    plan = fs.plans.pauli(state.num_qubits, shots=shots, seed=seed)
    return fs.estimate(fs.simulate(plan, fs.StateVector(state.data), seed=seed))


def tomography():
    state, shots = random_statevector(2**4, seed=1), [3_000, 30_000, 300_000]
    results, truth = [shadows(state, n, seed=n) for n in shots], DensityMatrix(state).data
    for method in ("linear", "physical"):
        misses = [np.linalg.norm(r.density_matrix(method=method).value - truth) for r in results]
        power = np.polyfit(np.log(shots), np.log(misses), 1)[0]
        report(f"Tomography of 4 qubits, {method}: power of the shots", power, at_most=-0.45)
    state = random_statevector(2 ** (6 if QUICK else 10), seed=2)
    result, start = shadows(state, 45_000, seed=1), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        found = result.density_matrix()
    miss = np.linalg.norm(found.value - DensityMatrix(state).data) / np.linalg.norm(found.stderr)
    work = f"Tomography of {state.num_qubits} qubits from 45,000 shots"
    report(work, time.process_time() - start, "CPU s", note=f"miss / error bar {miss:.2f}")


def main():
    amplitude_estimation()
    tomography()


if __name__ == "__main__":
    main()
