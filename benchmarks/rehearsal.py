"""The rehearsal device: twirled LUCJ circuits with a measuring rotation of each spin, beside Aer.

Times are CPU seconds. `--only=8`, `--only=12` or `--only=wide` runs one part.
"""

import itertools
import sys
import time

import ffsim
import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from scipy import linalg, stats

import fermiscope as fs
from fermiscope._simulate.rehearsal._sampler import sample
from fermiscope._support.bits import unpack_words
from fermiscope.circuits._compile import fixed_layout
from fermiscope.circuits._skeleton import Skeleton
from fermiscope.circuits.rewrites._absorb import staged
from fermiscope.circuits.rewrites._fold import folded
from fermiscope.circuits.rewrites._twirl import twirl_codes, twirled

from harness import QUICK, report

KEY, COPIES, SHOTS = np.uint64(1), 4, 10_000
ERRORS = {"pair": 0.003, "single": 0.0003, "p01": 0.006, "p10": 0.018}
PAULI = fs.noise.Device(**ERRORS)
DECAYING = fs.noise.Device(
    **ERRORS, t1=15e-5, t2=1e-4, single_time=5e-8, pair_time=7e-8, pair_phase=0.03
)
PARTS = [flag.partition("=")[2] for flag in sys.argv if flag.startswith("--only=")]


def circuits_of(n, rows, scale=1):
    """An arm of `rows` circuits. The two spins interact on every orbital."""
    m = n // 2
    pairs = list(itertools.pairwise(range(m))), [(p, p) for p in range(m)]
    ansatz = ffsim.random.random_ucj_op_spin_balanced(m, n_reps=1, interaction_pairs=pairs, seed=1)
    circuit = QuantumCircuit(n)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(m, (m // 2, m // 2)), range(n))
    circuit.append(ffsim.qiskit.UCJOpSpinBalancedJW(ansatz), range(n))
    body = Skeleton.from_circuit(staged(fs.Circuit.from_qiskit(circuit), n).body)
    settings, copies = np.divmod(np.arange(rows), COPIES)
    rotations = [ffsim.random.random_orthogonal(m, seed=s) for s in range(settings[-1] + 1)]
    layout = fixed_layout(np.array([linalg.block_diag(u, u) for u in rotations]), orbital=True)
    whole = folded(body.then(Skeleton.from_circuit(*layout)[settings]), scale)
    return twirled(whole, twirl_codes(KEY, settings, copies, len(whole.pairs)))


def timed(work):
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def ours(device, arms, shots=SHOTS):
    sample(device, arms[0][:1], range(arms[0].n_qubits), 10, KEY)  # Loads the kernels.
    return timed(lambda: [sample(device, arm, range(arm.n_qubits), shots, KEY) for arm in arms])


def with_aer(circuits, method):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(16 / 15 * ERRORS["pair"], 2), "cz")
    noise.add_all_qubit_quantum_error(depolarizing_error(4 / 3 * ERRORS["single"], 1), "u")
    p01, p10 = ERRORS["p01"], ERRORS["p10"]
    noise.add_all_qubit_readout_error(ReadoutError([[1 - p01, p01], [p10, 1 - p10]]))
    simulator = AerSimulator(
        method=method, noise_model=noise, precision="single", max_parallel_threads=1
    )
    return lambda shots: simulator.run(circuits, shots=shots, seed_simulator=1).result()


def eight_qubits():
    arms = [circuits_of(8, 4 if QUICK else 76, scale) for scale in (1, 3) * 10]
    rows, gates = sum(map(len, arms)), " and ".join(str(len(arm.pairs)) for arm in arms[:2])
    seconds, bits = ours(PAULI, arms)
    report(f"8 qubits, {rows:,} circuits of {gates} CZ, Pauli noise", seconds, "s", at_most=15)
    slower = ours(DECAYING, arms)[0]
    report("The same with decay and a coherent phase", slower, "s", at_most=15)
    some = [arm.circuit(row).to_qiskit(measure=True) for arm in arms[:2] for row in range(4)]
    aer, result = timed(lambda: with_aer(some, "density_matrix")(SHOTS))
    by_shots = timed(lambda: with_aer(some[::4], "statevector")(200))[0] * 4 * SHOTS / 200
    best = min(aer, by_shots) * rows / len(some)
    note = f"Aer, a circuit: density matrix {aer / 8:.3g} s, state vector {by_shots / 8:.3g}"
    report("Speed over Aer's fastest method", best / seconds, "x", at_least=30, note=note)
    report("The same, if we share nothing between twirls", best / slower, "x")
    table = np.zeros((2, 256))
    for row in range(4):
        np.add.at(
            table[0], unpack_words(bits[0][row * SHOTS :][:SHOTS], 8) @ (1 << np.arange(8)), 1
        )
        for key, count in result.get_counts(row).items():
            table[1, int(key, 2)] += count
    p_value = stats.chi2_contingency(table[:, table.sum(axis=0) >= 10]).pvalue
    report("Chi-square against Aer's counts, p", p_value, at_least=0.001)


def twelve_qubits():
    arms = [circuits_of(12, 4 if QUICK else 136, scale) for scale in (1, 3)]
    gates, rows = " and ".join(str(len(arm.pairs)) for arm in arms), sum(map(len, arms))
    seconds = ours(PAULI, arms)[0] * 2700 / rows
    report(
        f"12 qubits, 2,700 circuits of {gates} CZ, Pauli noise",
        seconds,
        "s",
        at_most=120,
        note=f"from {rows}",
    )
    seconds = ours(DECAYING, [arm[:8] for arm in arms])[0] * 2700 / (2 * min(len(arms[0]), 8))
    report("The same with decay and a coherent phase", seconds, "s", note="from 16")


def wide():
    for n, shots in ((14, 20),) if QUICK else ((16, 1000), (20, 200)):
        arm = circuits_of(n, 4)
        for name, device in (("Pauli noise", PAULI), ("decay and a coherent phase", DECAYING)):
            seconds = ours(device, [arm], shots)[0] * 1e5 / (4 * shots)
            note = f"from {4 * shots:,}"
            report(f"{n} qubits, 1e5 shots of {len(arm.pairs)} CZ, {name}", seconds, "s", note=note)


def main():
    for name, part in {"8": eight_qubits, "12": twelve_qubits, "wide": wide}.items():
        if name in PARTS or not PARTS:
            part()


if __name__ == "__main__":
    main()
