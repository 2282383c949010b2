"""The known values of training circuits, against Qiskit's state vectors."""

import numpy as np
import preparations
import pytest
from qiskit import transpile
from qiskit.quantum_info import Pauli, Statevector
from qiskit.transpiler import CouplingMap

import fermiscope as fs
from fermiscope.circuits._import import as_preparation
from fermiscope.circuits._skeleton import Skeleton
from fermiscope.circuits.rewrites._conserving import peeled
from fermiscope.circuits.rewrites._near_clifford import near_clifford_values
from fermiscope.circuits.rewrites._training import rephased, rounded_pairs, rounded_rotations
from fermiscope.circuits.rewrites._twin import Preparation
from fermiscope.circuits.rewrites._twin_of_rotations import as_rotations


def prepared(circuit):
    return Preparation(fs.Circuit.from_qiskit(circuit), 6)


def has_the_gates_of(circuit, skeleton):
    return np.array_equal(Skeleton.from_circuit(circuit).pairs, skeleton.pairs)


@pytest.mark.parametrize("kind", ["lucj", "hardware_efficient"])
def test_near_clifford_values(kind, rng):
    original = prepared(getattr(preparations, kind)())
    if kind == "lucj":
        skeleton = Skeleton.from_circuit(original.staged(absorb=False).body)
        circuit = rounded_pairs(skeleton, peeled(skeleton), 8, rng)
    else:
        skeleton = Skeleton.from_circuit(original.circuit)
        circuit = rounded_rotations(original.circuit._lowered(), 8, rng)
    rotated, state = as_rotations(circuit)[0], Statevector(circuit.to_qiskit())
    assert has_the_gates_of(circuit, skeleton) and 4 <= len(rotated.angles) <= 8
    x, z = np.split(np.arange(4**6)[:, None] >> np.arange(12) & 1 > 0, 2, axis=1)
    values = near_clifford_values(rotated, x, z)
    assert (values**2).sum() == pytest.approx(2**6)
    for k in rng.choice(np.flatnonzero(np.abs(values) > 1e-9), 60):
        assert values[k] == pytest.approx(state.expectation_value(Pauli((z[k], x[k]))).real)


@pytest.mark.parametrize("is_routed", [False, True])
def test_a_rephased_twin_makes_the_state_that_it_claims(is_routed, rng):
    original = prepared(preparations.lucj())
    if is_routed:
        line, gates = CouplingMap.from_line(6), ["rz", "sx", "cz"]
        routed = transpile(preparations.lucj(), None, gates, coupling_map=line, seed_transpiler=1)
        original = Preparation(as_preparation(routed, 6).circuit, 6, is_fixed=True)
    twin = original.gaussian_twin(absorb=False)
    skeleton = Skeleton.from_circuit(twin.twin.body)
    circuit, state = rephased(skeleton, peeled(skeleton), 6, 0.7, rng)
    assert has_the_gates_of(circuit, skeleton) and state.fidelity(twin.state) < 0.99
    assert abs(np.vdot(Statevector(circuit.to_qiskit()).data, state.to_vector())) == pytest.approx(
        1
    )
