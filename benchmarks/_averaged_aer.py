"""A judge for many noisy experiments: Aer's channels, averaged exactly over all Pauli twirls.

Aer would take minutes for the thousands of twirled circuits of one experiment. Their average is one
circuit with Pauli noise. So Aer runs each arm's preparation once, as a density matrix, and the
measuring circuits follow as Pauli transfer matrices. The scatter among a finite number of twirls is
not in this judge: the cases that run whole circuits on Aer and Cirq have it.
"""

import functools
import itertools
import zlib
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import CZGate, RZZGate
from qiskit.quantum_info import PTM, Pauli
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    coherent_unitary_error,
    depolarizing_error,
    thermal_relaxation_error,
)

from fermiscope.circuits._skeleton import Skeleton
from fermiscope.circuits.rewrites._conserving import _runs
from fermiscope.circuits.rewrites._fold import folded
from fermiscope.circuits.rewrites._pair_gates import as_matrices

PAULIS = np.array([Pauli(letter).to_matrix() for letter in "IXYZ"])
SIGNS = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
CZ = PTM(CZGate()).data.real


@dataclass(frozen=True)
class Noise:
    """A device whose CZ gates have the Pauli error `cz` on average, and differ by the `seed`.

    The others are in units of `cz`: `decay` is the part of it that comes from T1 and T2, `idle` the
    decay of a qubit that waits for one gate, `crosstalk` a ZZ error with a spectator, and `fixed`
    noise that folding does not amplify. `phase` is a coherent ZZ angle, and `drift` the relative
    change of all errors over the experiment.
    """

    cz: float
    seed: int = 0
    decay: float = 0.3
    phase: float = 0.03
    single: float = 0.1
    idle: float = 0.0
    crosstalk: float = 0.0
    fixed: float = 0.0
    drift: float = 0.0
    misreads: tuple = (0.007, 0.018)

    def _spread(self, *place):
        rng = np.random.default_rng([self.seed, zlib.crc32(repr(place).encode())])
        return rng.lognormal(-0.08, 0.4)

    def _decay(self, qubit, error):
        t1 = 1 / self._spread("t1", qubit)
        return thermal_relaxation_error(t1, t1 * min(2, self._spread("t2", qubit)), 4 * error / 3)

    @functools.cache  # noqa: B019
    def of_gate(self, a, b):
        """The diagonal of the transfer matrix of the noise after a CZ gate, as [on a, on b]."""
        error = self.cz * (1 - self.decay) * self._spread("pair", min(a, b), max(a, b))
        decays = [self._decay(qubit, self.cz * self.decay / 2) for qubit in (a, b)]
        channel = depolarizing_error(error * 16 / 15, 2).compose(decays[0].tensor(decays[1]))
        channel = channel.compose(coherent_unitary_error(RZZGate(self.phase).to_matrix()))
        return PTM(channel.to_quantumchannel()).data.real.diagonal().reshape(4, 4)

    @functools.cache  # noqa: B019
    def of_slot(self, qubit):
        error = self.cz * self.single * self._spread("single", qubit)
        return np.r_[1, [1 - 4 * error / 3] * 3] ** 2

    @functools.cache  # noqa: B019
    def of_waiting(self, qubit):
        channel = self._decay(qubit, self.cz * self.idle).to_quantumchannel()
        return PTM(channel).data.real.diagonal()

    def readout(self, n):
        """[qubit, held] is the chance of a misread."""
        spreads = [[self._spread("read", q, b) for b in (0, 1)] for q in range(n)]
        return np.array(spreads) * self.misreads

    def steps(self, circuit, scale, level, n):
        """(qubits, transfer matrices with a row for each circuit, is a CZ) of a folded Skeleton."""
        circuit, clock, steps = folded(circuit, scale), np.zeros(n), []
        turns = transfer(circuit.turns)
        for gate, (a, b) in enumerate(circuit.pairs.tolist()):
            start, slots = clock[[a, b]].max(), []
            for side, q in enumerate((a, b)):
                waited = self.of_waiting(q) ** (level * (start - clock[q]) * (clock[q] > 0))
                slots.append(self.of_slot(q)[:, None] ** level * turns[:, 2 * gate + side] * waited)
            clock[[a, b]] = start + 1
            after = self.of_gate(a, b).ravel() ** (level * (1 - self.fixed + self.fixed / scale))
            both = np.einsum("rij,rkl->rikjl", *slots).reshape(-1, 16, 16)
            steps.append(((a, b), after[:, None] * CZ @ both))
        fused = []
        for members in _runs(circuit.pairs, n):
            (a, b), product = steps[members[0]]
            for member in members[1:]:
                pair, matrix = steps[member]
                if pair != (a, b):
                    matrix = matrix.reshape(-1, 4, 4, 4, 4).transpose(0, 2, 1, 4, 3)
                product = matrix.reshape(-1, 16, 16) @ product
            fused.append(((a, b), product))
            high = max(a, b)
            if self.crosstalk and (high + 1) % (n // 2):
                kept = (1 - 2 * level * self.cz * self.crosstalk) ** len(members)
                diagonal = np.where(np.outer(SIGNS[3], SIGNS[3]).ravel() < 0, kept, 1)
                fused.append(((high, high + 1), np.diag(diagonal)[None].repeat(len(circuit), 0)))
        for q in range(n):
            waited = self.of_waiting(q) ** (level * (clock.max() - clock[q]))
            fused.append(((q,), turns[:, q - n] * waited))
        return fused


def transfer(turns):
    gates = as_matrices(turns)[..., None, :, :]
    return np.einsum("iab,...jba->...ij", PAULIS, gates @ PAULIS @ gates.conj().mT).real / 2


def applied(matrix, tensor, axes):
    out = np.tensordot(matrix.reshape((4,) * 2 * len(axes)), tensor, (range(-len(axes), 0), axes))
    return np.moveaxis(out, range(len(axes)), axes)


def prepared(steps, n, by_aer=True):
    """⟨P⟩ of every Pauli word, with an axis for each qubit."""
    if not by_aer:
        state = functools.reduce(np.multiply.outer, [np.array([1.0, 0, 0, 1])] * n)
        for qubits, (matrix,) in steps:
            state = applied(matrix, state, qubits)
        return state
    circuit = QuantumCircuit(n)
    for qubits, (matrix,) in steps:
        circuit.append(PTM(matrix).to_instruction(), qubits[::-1])
    circuit.save_density_matrix()
    simulator = AerSimulator(method="density_matrix", fusion_enable=False)
    state = np.asarray(simulator.run(circuit).result().data()["density_matrix"])
    order = itertools.chain(*((n - 1 - q, 2 * n - 1 - q) for q in range(n)))
    state = state.reshape((2,) * 2 * n).transpose(*order).reshape((4,) * n)
    for q in range(n):
        state = applied(PAULIS.mT.reshape(4, 4), state, (q,))
    return state.real


def distributions(arm, noise, level=1.0, by_aer=True):
    """[setting, outcome] for an arm, with qubit 0 the least significant bit of an outcome."""
    n, settings = arm.plan.n_qubits, arm.plan.settings
    widened = arm.preparation.on(range(arm.preparation.n_qubits), n_qubits=n)
    first = noise.steps(Skeleton.from_circuit(widened), arm.scale, level, n)
    state, scale = prepared(first, n, by_aer), arm.scale if arm.folds_measuring else 1
    contrast = 1 - 2 * noise.readout(n)
    effects = [
        np.array([[2 + a - b, 0, 0, a + b], [2 - a + b, 0, 0, -a - b]]) / 4 for a, b in contrast
    ]
    shared, rows = settings.skeleton(arm.ending), np.arange(len(settings))
    parts = [shared] if shared else map(Skeleton.from_circuit, settings.circuits(rows, "cz"))
    found, is_clifford = [], settings.kind == "permutation"
    for part in parts:
        steps = noise.steps(part, scale, level, n)
        by_spin = all(len({2 * q // n for q in qubits}) == 1 for qubits, _ in steps)
        for row in range(len(part)):
            own = [(qubits, matrices[row]) for qubits, matrices in steps]
            read = _by_spin if by_spin else _forward
            found.append((_backward if is_clifford else read)(state, own, effects).T.ravel())
    return np.clip(found, 0, None)


def _forward(state, steps, effects):
    for qubits, matrix in steps:
        state = applied(matrix, state, qubits)
    for effect in effects:
        state = np.tensordot(state, effect, (0, 1))
    return state


def _backward(state, steps, effects):
    """Clifford gates with Pauli noise take each product of Z to one Pauli word."""
    words = 3 * np.indices((2,) * state.ndim).reshape(state.ndim, -1)
    values = np.ones(words.shape[1])
    for qubits, matrix in reversed(steps):
        shape = (4,) * len(qubits)
        rows = np.ravel_multi_index(words[list(qubits)], shape)
        columns = np.abs(matrix).argmax(axis=1)[rows]
        words[list(qubits)] = np.unravel_index(columns, shape)
        values *= matrix[rows, columns]
    found = values * state[tuple(words)]
    for effect in effects:
        found = found.reshape(2, -1).T @ effect[:, ::3].T
    return found.reshape((2,) * state.ndim)


def _by_spin(state, steps, effects):
    m, halves = state.ndim // 2, []
    for start in (0, m):
        half = functools.reduce(np.kron, effects[start : start + m]).T.reshape(*[4] * m, -1)
        for qubits, matrix in reversed(steps):
            if start <= qubits[0] < start + m:
                half = applied(matrix.T, half, [q - start for q in qubits])
        halves.append(half.reshape(4**m, -1))
    return (halves[0].T @ state.reshape(4**m, -1) @ halves[1]).reshape((2,) * 2 * m)
