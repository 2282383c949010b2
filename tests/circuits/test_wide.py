"""Circuits of 64 qubits, followed gate by gate through their covariance matrices.

Merged single-qubit gates are not Gaussian. So the state is kept as a Gaussian one, times a
single-qubit frame for each qubit, and new frames are found after each pair of entanglers.
"""

import numpy as np
import pytest
from qiskit.circuit.library import CZGate, UGate, iSwapGate

from fermiscope.circuits import compile_gaussian
from fermiscope.gaussian import GaussianState, GaussianUnitary

import reference

N = 64
ENTANGLERS = {"cz": CZGate().to_matrix(), "sqrt-iswap": iSwapGate().power(0.5).to_matrix()}
PAULIS = np.array([reference.pauli(letter) for letter in "XYZ"])
PAIRS = np.array([[reference.pauli(a + b) for b in "XYZ"] for a in "XYZ"])


def evolve(covariance, unitary, p):
    """Apply a Gaussian gate on qubit p and up. An odd one also negates all later Majoranas."""
    n = len(unitary) // 2
    gammas = np.array([reference.majorana(i, n) for i in range(2 * n)])
    q = np.einsum("aij,bji->ab", gammas, unitary @ gammas @ unitary.conj().T).real / len(unitary)
    assert np.abs(q @ q.T - np.eye(2 * n)).max() < 1e-10
    for side in (covariance, covariance.T):
        side[2 * p : 2 * (p + n)] = q @ side[2 * p : 2 * (p + n)]
        side[2 * (p + n) :] *= np.sign(np.linalg.det(q))


def split_matchgate(unitary):
    """The parity ZZ goes to a product of two axes, which the frames take back to Z."""
    parity = unitary @ PAIRS[2, 2] @ unitary.conj().T
    left, _, right = np.linalg.svd(np.einsum("abij,ji->ab", PAIRS, parity).real)
    axes = np.tensordot([left[:, 0], right[0]], PAULIS, 1)
    frames = np.linalg.eigh(-axes)[1]
    return reference.kron(frames).conj().T @ unitary, frames


def split_pair(unitary):
    """In its Schmidt bases, any state of two qubits is a Gaussian gate away from |00⟩."""
    left, (c, s), right = np.linalg.svd(unitary[:, 0].reshape(2, 2).T)
    return c * np.eye(4) - 1j * s * reference.pauli("XY"), [left, right.T]


def run(circuit, covariance, *, from_vacuum=False):
    covariance, frames, fresh = covariance.copy(), [np.eye(2)] * N, [from_vacuum] * N
    opened = None
    for name, p, *rest in circuit:
        if name == "u":
            frames[p] = UGate(*rest).to_matrix() @ frames[p]
            continue
        gate = ENTANGLERS[name] @ reference.kron(frames[p : p + 2])
        frames[p : p + 2] = [np.eye(2)] * 2
        if fresh[p] and fresh[p + 1]:
            gaussian, frames[p : p + 2] = split_pair(gate)
        elif opened is None:
            opened = gate
            continue
        else:
            gaussian, frames[p : p + 2] = split_matchgate(gate @ opened)
        opened, fresh[p], fresh[p + 1] = None, False, False
        evolve(covariance, gaussian, p)
    for p, frame in enumerate(frames):
        evolve(covariance, frame, p)
    return covariance


@pytest.mark.parametrize("gates", ENTANGLERS)
@pytest.mark.parametrize("design", ["blocks", "givens", "orbital"])
def test_unitaries(rng, design, gates):
    q = GaussianUnitary.random(N, orbital=design == "orbital", seed=1).matrix.copy()
    if design != "orbital":
        q[0] *= -np.sign(np.linalg.det(q))
    start = rng.normal(size=q.shape)
    start = (start - start.T) / 40
    circuit = compile_gaussian(q, gates=gates, design=design)
    np.testing.assert_allclose(run(circuit, start), q @ start @ q.T, atol=1e-11)


@pytest.mark.parametrize(("gates", "orbital"), [("cz", False), ("sqrt-iswap", True)])
def test_states(gates, orbital):
    filled = GaussianState.from_occupations(np.arange(N) < 21)
    state = GaussianUnitary.random(N, orbital=orbital, seed=2).apply(filled)
    circuit = compile_gaussian(state, gates=gates)
    vacuum = GaussianState.from_occupations([0] * N).covariance
    np.testing.assert_allclose(run(circuit, vacuum, from_vacuum=True), state.covariance, atol=1e-10)
    assert circuit.two_qubit_count == (2 * 21 * 43 - 21 if orbital else N * (N - 1) // 2)
