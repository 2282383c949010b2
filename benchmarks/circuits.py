"""Gaussian circuits for 16 modes on a line, beside those of OpenFermion and ffsim.

A peer's two-qubit gate counts as the fewest CZ that make it, and single-qubit gates are free.
"""

import cirq
import ffsim
import numpy as np
import openfermion
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator
from scipy.linalg import block_diag

from fermiscope.circuits import (
    Circuit,
    compile_gaussian,
    compile_gaussians,
    compile_permutations,
    shorten_permutations,
)
from fermiscope.gaussian import GaussianState, GaussianUnitary, QuadraticHamiltonian

from harness import QUICK, report, seconds

N = 16
LINE = cirq.LineQubit.range(N)


def size(circuit):
    return circuit.two_qubit_count, circuit.two_qubit_depth


def peer_size(gates):
    """From (first qubit, second qubit, matrix) for each two-qubit gate."""
    czs = [("cz", p, q) for p, q, matrix in gates for _ in range(cirq.num_cnots_required(matrix))]
    return size(Circuit.from_gates(czs, n_qubits=N))


def cirq_size(operations):
    steps = (step for step in cirq.flatten_to_ops(operations) if len(step.qubits) == 2)
    return peer_size((*(qubit.x for qubit in step.qubits), cirq.unitary(step)) for step in steps)


def ffsim_size(gate):
    circuit = QuantumCircuit(N).compose(gate).decompose()
    return peer_size(
        (*(circuit.find_bit(qubit).index for qubit in step.qubits), Operator(step.operation).data)
        for step in circuit.data
        if len(step.qubits) == 2
    )


def by_openfermion(unitary):
    u, v = unitary.to_bogoliubov()
    return list(cirq.flatten_to_ops(openfermion.bogoliubov_transform(LINE, np.hstack([u.T, v.T]))))


def compare(work, ours, peers, targets=(None, None)):
    for i, unit in enumerate(["gates", "deep"]):
        note = ", ".join(f"{name} {figures[i]:.4g}" for name, figures in peers.items())
        report(work, ours[i], unit, at_most=targets[i], note=note)


def general_unitaries():
    haar = GaussianUnitary.random(N, seed=1)
    peers = {
        "OpenFermion": cirq_size(by_openfermion(haar)),
        "Givens design": size(compile_gaussian(haar, design="givens")),
    }
    compare("Haar O(2n), CZ", size(compile_gaussian(haar)), peers, (240, 32))
    compare("Haar O(2n), √iSWAP", size(compile_gaussian(haar, gates="sqrt-iswap")), {})
    ours = seconds(lambda: compile_gaussian(haar.matrix), repeats=20)
    theirs = seconds(lambda: by_openfermion(haar), repeats=20)
    note = f"{1e3 * ours:.2g} ms, OpenFermion {1e3 * theirs:.2g} ms"
    report("Compiling a Haar matrix", theirs / ours, "× faster", at_least=1, note=note)
    stack = [GaussianUnitary.random(N, seed=seed).matrix for seed in range(10 if QUICK else 1000)]
    report(
        f"Compiling {len(stack):,} Haar matrices", seconds(lambda: compile_gaussians(stack)), "s"
    )


def permutations():
    rng = np.random.default_rng(1)
    order = rng.permuted(np.tile(np.arange(2 * N), (100 if QUICK else 10_000, 1)), axis=1)
    signs = rng.choice([-1, 1], order.shape)

    def mean_size(settings, gates):
        batch = compile_permutations(*settings, gates=gates)
        return batch.two_qubit_counts.mean(), batch.two_qubit_depths.mean()

    sample = map(GaussianUnitary.from_permutation, order[: 2 if QUICK else 100], signs)
    peers = {"OpenFermion": np.mean([cirq_size(by_openfermion(one)) for one in sample], axis=0)}
    whole, short = (order, signs), shorten_permutations(order, signs)
    compare("Signed permutation, mean, CZ", mean_size(whole, "cz"), peers, (120, 26))
    bound = np.abs(order // 2 - np.arange(2 * N) // 2).sum(axis=1).mean() / 2
    report("Signed permutation, mean, lower bound for exchanges", bound, "gates")
    compare("Signed permutation, mean, √iSWAP", mean_size(whole, "sqrt-iswap"), {})
    compare("Permutation for measuring only, mean, CZ", mean_size(short, "cz"), {}, (60, 14))
    compare("Permutation for measuring only, mean, √iSWAP", mean_size(short, "sqrt-iswap"), {})
    taken = seconds(lambda: list(compile_permutations(order, signs)))
    report(f"Compiling {len(order):,} permutations", taken, "s", at_most=1)


def orbitals_and_states():
    u = ffsim.random.random_unitary(N, seed=1)
    up, down = (ffsim.random.random_unitary(N // 2, seed=seed) for seed in (2, 3))
    for work, matrix, gate in [
        ("Orbital rotation, CZ", u, ffsim.qiskit.OrbitalRotationSpinlessJW(N, u)),
        (
            "Orbital rotation by spin, CZ",
            block_diag(up, down),
            ffsim.qiskit.OrbitalRotationJW(N // 2, (up, down)),
        ),
    ]:
        ways = (openfermion.optimal_givens_decomposition, openfermion.bogoliubov_transform)
        peers = {
            "OpenFermion": min(cirq_size(way(LINE, matrix.copy())) for way in ways),
            "ffsim": ffsim_size(gate),
        }
        compare(work, size(compile_gaussian(GaussianUnitary.from_orbitals(matrix))), peers)

    filled = u[:, : N // 2]
    peers = {
        "OpenFermion": cirq_size(openfermion.prepare_slater_determinant(LINE, filled.T)),
        "ffsim": ffsim_size(ffsim.qiskit.PrepareSlaterDeterminantSpinlessJW(N, range(N // 2), u)),
    }
    ours = size(compile_gaussian(GaussianState.from_orbitals(filled)))
    compare("Slater determinant, half filled, CZ", ours, peers)

    one_body, pairing = u + u.conj().T, u - u.T
    theirs = openfermion.QuadraticHamiltonian(one_body, pairing)
    peers = {"OpenFermion": cirq_size(openfermion.prepare_gaussian_state(LINE, theirs))}
    ours = size(compile_gaussian(QuadraticHamiltonian(one_body, pairing).ground_state()))
    compare("Pure Gaussian state, CZ", ours, peers)


def main():
    general_unitaries()
    permutations()
    orbitals_and_states()


if __name__ == "__main__":
    main()
