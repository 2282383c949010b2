import cirq
import ffsim
import numpy as np
import preparations
import pytest
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import Pauli, Statevector, random_clifford
from qiskit.transpiler import CouplingMap

import fermiscope as fs
from fermiscope.circuits._import import as_preparation
from fermiscope.circuits._skeleton import Skeleton
from fermiscope.circuits.rewrites._clifford import clifford_values
from fermiscope.circuits.rewrites._twin import Preparation

SPINS = [range(3), range(3, 6)]


def amplitudes(staged, n_modes=6):
    """By Qiskit and ffsim. Spare qubits must end in |0⟩."""
    circuit = staged.body.to_qiskit()
    if staged.ending is not None:
        rotation = ffsim.qiskit.OrbitalRotationSpinlessJW(n_modes, staged.ending)
        circuit.append(rotation, range(n_modes))
    return Statevector(circuit.decompose()).data[: 2**n_modes]


def overlap(a, b):
    return abs(np.vdot(a, b))


def routed(circuit, level):
    ring = CouplingMap.from_ring(7)
    options = {"optimization_level": level, "seed_transpiler": level}
    return transpile(circuit, basis_gates=["rz", "sx", "x", "cz"], coupling_map=ring, **options)


def spelled_out(circuit):
    return qasm3.dumps(transpile(circuit, basis_gates=["u", "cx"], optimization_level=0))


FORMS = {
    "qiskit": lambda circuit: circuit,
    "qasm": spelled_out,
    "cirq": lambda circuit: fs.Circuit.from_qiskit(circuit).to_cirq(),
    "routed": lambda circuit: routed(circuit, 1),
    "resynthesized": lambda circuit: routed(circuit, 3),
}
CASES = [(name, form) for name in ("lucj", "trotter") for form in FORMS]


@pytest.mark.parametrize(("name", "form"), [*CASES, *(("uccsd", f) for f in list(FORMS)[:3])])
def test_a_twin_has_the_circuits_gates_and_the_state_that_we_say(name, form):
    circuit = getattr(preparations, name)()
    imported = as_preparation(FORMS[form](circuit), 6)
    preparation = Preparation(imported.circuit, 6, is_fixed=imported.qubits is not None)
    twin, wanted = preparation.gaussian_twin(absorb=True), preparations.state_of(circuit)
    assert overlap(amplitudes(twin.circuit), wanted) == pytest.approx(1, abs=1e-7)
    assert overlap(amplitudes(twin.twin), twin.state.to_vector()) == pytest.approx(1, abs=1e-7)
    assert 0.6 < overlap(amplitudes(twin.twin), wanted) < 0.9999
    ours, theirs = (Skeleton.from_circuit(part.body).pairs for part in (twin.circuit, twin.twin))
    assert np.array_equal(ours, theirs)
    assert preparation.kept_numbers(SPINS) == [2, 1]
    whole = imported.circuit.rewritten("cz").two_qubit_count
    assert len(ours) == whole if preparation.is_fixed else len(ours) < whole or name == "trotter"


def test_lucj_takes_fewer_gates_than_ffsims_own_passes_even_with_its_ending():
    circuit = preparations.lucj(6, (3, 2))
    body, _ = Preparation(fs.Circuit.from_qiskit(circuit), 12).staged(absorb=False)
    merged = ffsim.qiskit.PRE_INIT.run(circuit)
    theirs = transpile(merged, basis_gates=["u", "cz"], optimization_level=3, seed_transpiler=0)
    assert body.two_qubit_count <= theirs.count_ops()["cz"]
    made = Statevector(body.to_qiskit()).data
    assert overlap(made, preparations.state_of(circuit)) == pytest.approx(1)


def test_a_givens_network_is_its_own_twin_and_merges_into_the_measurement():
    q = cirq.LineQubit.range(6)
    gates = [cirq.givens(0.3 * k + 0.2)(q[p], q[p + 1]) for k, p in enumerate([1, 0, 3, 4, 1])]
    circuit = cirq.Circuit(cirq.X.on_each(q[0], q[1], q[3]), gates, cirq.T(q[2]))
    twin = Preparation(fs.Circuit.from_cirq(circuit), 6).gaussian_twin(absorb=True)
    wanted = circuit.final_state_vector(qubit_order=q[::-1], dtype=complex)
    assert (twin.dropped, twin.circuit.body.two_qubit_count) == (0, 0)
    assert overlap(twin.state.to_vector(), wanted) == pytest.approx(1)


def test_our_own_circuit_of_a_determinant_is_recognized():
    orbitals = ffsim.random.random_unitary(6, seed=3)[:, :3]
    start = fs.compile_gaussian(fs.GaussianState.from_orbitals(orbitals))
    circuit = start + fs.Circuit.from_gates([("cp", 1, 4, 0.3)], n_qubits=6)
    preparation = Preparation(circuit, 6)
    twin = preparation.gaussian_twin(absorb=False)
    assert overlap(amplitudes(twin.twin), twin.state.to_vector()) == pytest.approx(1)
    assert (preparation.kept_numbers(SPINS), preparation.kept_numbers([range(6)])) == (None, [3])


def test_an_ising_chain_has_a_gaussian_twin_and_no_sector():
    circuit = QuantumCircuit(6)
    for step in range(3):
        for q in range(5):
            circuit.rxx(0.9 + step, q, q + 1)
        circuit.rz(0.5, range(6))
        circuit.rzz(0.2, 0, 3)
    preparation = Preparation(fs.Circuit.from_qiskit(circuit), 6)
    twin = preparation.gaussian_twin(absorb=True)
    assert twin.dropped == pytest.approx(3 * 0.2**2)
    assert overlap(amplitudes(twin.twin), twin.state.to_vector()) == pytest.approx(1)
    assert preparation.kept_numbers([range(6)]) is None


@pytest.mark.parametrize(
    "spoil",
    [
        lambda circuit: circuit.append(XXPlusYYGate(0.01), [2, 3]),
        lambda circuit: circuit.rxx(0.01, 0, 1),
        lambda circuit: circuit.ry(0.01, 4),
        lambda circuit: (circuit.rxx(0.3, 0, 1), circuit.rz(0.2, 0), circuit.ryy(0.3, 0, 1)),
    ],
)
@pytest.mark.parametrize("name", ["lucj", "uccsd"])
def test_a_small_leak_from_the_sector_is_noticed(name, spoil):
    circuit = getattr(preparations, name)()
    spoil(circuit)
    assert Preparation(fs.Circuit.from_qiskit(circuit), 6).kept_numbers(SPINS) is None


def test_a_hardware_efficient_circuit_has_only_clifford_twins(rng):
    preparation = Preparation(fs.Circuit.from_qiskit(preparations.hardware_efficient()), 6)
    assert preparation.gaussian_twin(absorb=False) is None
    assert preparation.obstacle() == "gate 3, ry on qubit 0"
    nearest = next(preparation.clifford_twins(rng))
    assert abs(amplitudes(nearest.twin)[0b001011]) == pytest.approx(1)


def test_values_of_a_clifford_circuit_are_qiskits(rng):
    circuit = random_clifford(4, seed=5).to_circuit()
    x, z = rng.random((2, 600, 4)) < 0.5
    state = Statevector(circuit)
    wanted = [state.expectation_value(Pauli((b, a))).real for a, b in zip(x, z, strict=True)]
    found = clifford_values(fs.Circuit.from_qiskit(circuit)._lowered(), x, z)
    assert found == pytest.approx(wanted, abs=1e-9)
    assert {-1, 0, 1} == set(found)
