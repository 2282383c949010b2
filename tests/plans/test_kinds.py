"""For every kind of setting, the simulator measures what the written circuit does."""

import numpy as np
import pytest
from qiskit.quantum_info import Statevector
from scipy.stats import ortho_group, unitary_group

import fermiscope as fs
from fermiscope.circuits._batch import CircuitBatch
from fermiscope.plans._kinds._gate_lists import GateLists
from fermiscope.plans._kinds._pauli_bases import PauliBases
from fermiscope.plans._kinds._rotations import Rotations

import reference as dense


def gate_lists(rng):
    def circuit():
        turns = [("u", qubit, *rng.uniform(0, 6, 3)) for qubit in range(4)]
        return fs.Circuit.from_gates([*turns, ("cx", 3, 0), ("h", 3)], n_qubits=4)

    return GateLists(CircuitBatch._from_circuits(circuit() for _ in range(6)))


KINDS = {
    "permutation": lambda rng: fs.plans.matchgate(4, shots=6, seed=1).settings,
    "majorana": lambda rng: Rotations(majorana=ortho_group.rvs(8, 6, rng)),
    "orbital": lambda rng: Rotations(orbital=unitary_group.rvs(4, 6, rng)),
    "pauli": lambda rng: PauliBases(rng.integers(3, size=(6, 4))),
    "circuit": gate_lists,
}


@pytest.mark.parametrize("is_gaussian", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_samples_follow_the_circuits_as_qiskit_runs_them(rng, tmp_path, kind, is_gaussian):
    vector, covariance = dense.random_gaussian(rng, 3)
    vector = vector if is_gaussian else dense.random_state(rng, 3)
    calibration = fs.Plan("test", 3, KINDS[kind](rng), np.full(6, 3000))
    made = fs.Plan("test", 3, KINDS[kind](rng), np.full(6, 10_000), calibration=calibration)
    plan = fs.Experiment(fs.Experiment.create(tmp_path, made).path).plan
    state = fs.GaussianState(covariance) if is_gaussian else fs.StateVector(vector)
    inputs = 6 * [dense.with_ancillas(vector, 4)] + 6 * [np.eye(16)[0]]
    expected = [
        Statevector(before).evolve(circuit.to_qiskit()).probabilities()
        for before, circuit in zip(inputs, plan.circuits(), strict=True)
    ]
    dense.assert_drawn_from(dense.histograms(fs.simulate(plan, state, seed=1)), np.array(expected))
