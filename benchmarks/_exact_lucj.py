"""LUCJ on four orbitals and four electrons, simulated fast enough to tune optimizers on.

Energies are those of a plan's estimate without noise. `circuit` gives the same state through
ffsim, as a check.
"""

import itertools

import ffsim
import numba
import numpy as np
from _circuits import molecule
from qiskit import QuantumCircuit

import fermiscope as fs
from fermiscope._workflows.minimizing._search import Measured

PAIRS = [(0, 1), (1, 2), (2, 3)], [(p, p) for p in range(4)]
_FILLED = np.array(sorted(itertools.combinations(range(4), 2), key=lambda pair: pair[::-1]))
_OCCUPIED = np.eye(4)[_FILLED].sum(axis=1)


def ccsd_start(name, repeats):
    _, t1, t2 = molecule(name)
    ansatz = ffsim.UCJOpSpinBalanced.from_t_amplitudes(
        t2, t1=t1, n_reps=repeats, interaction_pairs=PAIRS
    )
    return ansatz.to_parameters(interaction_pairs=PAIRS)


def circuit(parameters):
    ansatz = ffsim.UCJOpSpinBalanced.from_parameters(
        parameters,
        norb=4,
        n_reps=len(parameters) // 23,
        interaction_pairs=PAIRS,
        with_final_orbital_rotation=True,
    )
    found = QuantumCircuit(8)
    found.append(ffsim.qiskit.PrepareHartreeFockJW(4, (2, 2)), range(8))
    found.append(ffsim.qiskit.UCJOpSpinBalancedJW(ansatz), range(8))
    return found


class ExactLucj:
    def __init__(self, name):
        """The plan is like that which `measure` makes for a noisy device."""
        self.hamiltonian = molecule(name)[0]
        plan = fs.plans.tailored(self.hamiltonian, shots=10**6, settings=20, hedge=0.15, seed=1)
        self.constant, self.shares = plan.score.constant, plan.shares / plan.shots
        strings, rows = (1 << _FILLED).sum(axis=1), np.arange(len(plan.settings))
        outcomes = (strings[:, None] + 16 * strings).ravel()
        self.turns = np.hstack(
            [
                [gates.apply(np.eye(256)[k] + 0j)[outcomes] for k in outcomes]
                for gates in plan.settings.circuits(rows, "cz")
            ]
        )
        self.values = np.array([plan.score.values(np.full(36, k), outcomes[:, None]) for k in rows])
        signs = 1 - 2 * (outcomes[:, None] >> np.arange(9) & 1)
        self.parities = signs[:, np.triu_indices(9, 1)].prod(axis=1)

    def chances(self, points):
        amplitudes = _states(np.atleast_2d(points)) @ self.turns
        return (amplitudes.real**2 + amplitudes.imag**2).reshape(len(amplitudes), -1, 36)

    def _moments(self, chances):
        means, squares = (np.einsum("pso,so->ps", chances, self.values**k) for k in (1, 2))
        return self.constant + means.sum(axis=1), (squares - means**2) @ (1 / self.shares)

    def energies(self, points):
        return self._moments(self.chances(points))[0]

    def noisy(self, points, shots, rng):
        """From the normal law with the estimate's mean and variance, at `shots` for each point."""
        energies, variances = self._moments(self.chances(points))
        return rng.normal(energies, np.sqrt(variances / shots))

    def measured(self, points, shots, rng):
        """From drawn outcomes, with `shots` for all points together."""
        counts, chances = (self.shares * shots / len(points)).astype(int), self.chances(points)
        seen = rng.multinomial(counts, chances / chances.sum(-1, keepdims=True)) / counts[:, None]
        energies, variances = self._moments(seen)
        errors = np.sqrt(variances / counts.sum())
        return Measured(energies, errors, seen @ self.parities, counts, shots)


@numba.njit(cache=True, fastmath=True)
def _product(a, b):
    found = np.zeros_like(a)
    for i in range(len(a)):
        for k in range(len(a)):
            for j in range(len(a)):
                found[i, j] += a[i, k] * b[k, j]
    return found


@numba.njit(cache=True, fastmath=True)
def _rotation(x):
    """On the states of two electrons of one spin, from ffsim's 16 parameters."""
    step, turn, real, imaginary = (
        np.zeros((4, 4), np.complex128),
        np.zeros((4, 4), np.complex128),
        0,
        6,
    )
    for i in range(4):
        for j in range(i, 4):
            step[i, j] = step[j, i] = 1j * x[imaginary] / 64
            imaginary += 1
            if j > i:
                step[i, j] += x[real] / 64
                step[j, i] -= x[real] / 64
                real += 1
    for order in range(8, 0, -1):
        turn = _product(step, turn)
        for i in range(4):
            for j in range(4):
                turn[i, j] = turn[i, j] * (1 / order) + (i == j)
    for _ in range(6):
        turn = _product(turn, turn)
    found = np.empty((6, 6), np.complex128)
    for a in range(6):
        for b in range(6):
            p, q, r, s = _FILLED[a, 0], _FILLED[a, 1], _FILLED[b, 0], _FILLED[b, 1]
            found[a, b] = turn[p, r] * turn[q, s] - turn[p, s] * turn[q, r]
    return found


@numba.njit(cache=True, fastmath=True)
def _states(points):
    found, n = np.empty((len(points), 36), np.complex128), _OCCUPIED
    for row in range(len(points)):
        x, state = points[row], np.zeros((6, 6), np.complex128)
        state[0, 0] = 1
        for first in range(0, len(x), 23):
            turn = _rotation(x[first : first + 16])
            if first + 16 < len(x):
                back = turn.conj().T.copy()
                state = _product(_product(back, state), back.T.copy())
                for a in range(6):
                    for b in range(6):
                        phase = 0.0
                        for p in range(3):
                            phase += x[first + 16 + p] * (
                                n[a, p] * n[a, p + 1] + n[b, p] * n[b, p + 1]
                            )
                        for p in range(4):
                            phase += x[first + 19 + p] * n[a, p] * n[b, p]
                        state[a, b] *= np.exp(1j * phase)
            state = _product(_product(turn, state), turn.T.copy())
        found[row] = state.ravel()
    return found
