import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import XXPlusYYGate
from qiskit.primitives import BaseEstimatorV2, StatevectorEstimator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError

import fermiscope as fs
from fermiscope._workflows._recognition import molecular_form

import reference
from machines import Laboratory

SECTOR = fs.Sector(up=1, down=0)
SMALL = {"sector": SECTOR, "seed": 1, "plan_options": {"settings": 150}}


@pytest.fixture
def ansatz():
    circuit = QuantumCircuit(4)
    circuit.x(0)
    circuit.append(XXPlusYYGate(Parameter("t"), 0.4), [0, 1])
    return circuit


@pytest.fixture
def observable(rng):
    return fs.interop.to_qiskit(reference.random_hamiltonian(rng, 2))


def both(estimator, pub, **options):
    """Our data, after checking it against Qiskit's exact values."""
    (ours,), (exact,) = (
        e.run([pub], **o).result() for e, o in ((estimator, options), (StatevectorEstimator(), {}))
    )
    assert ours.data.evs.shape == ours.data.stds.shape == exact.data.evs.shape
    assert (np.abs(ours.data.evs - exact.data.evs) <= 4 * ours.data.stds + 1e-12).all()
    return ours


def test_observables_and_parameters_broadcast_as_in_qiskit(ansatz, observable):
    estimator = fs.interop.QiskitEstimator(AerSimulator(seed_simulator=1), shots=20_000, seed=1)
    assert isinstance(estimator, BaseEstimatorV2)
    observables = [[observable], [SparsePauliOp("IIIZ")], ["IIXY"]]
    result = both(estimator, (ansatz, observables, [[0.7], [2.0]]))
    assert result.data.stds.max() < 0.1 and result.metadata["shots"] == 6 * 20_000


def test_a_constant_and_a_circuit_without_parameters(ansatz):
    estimator = fs.interop.QiskitEstimator(AerSimulator(seed_simulator=1), shots=100, seed=1)
    result = both(estimator, (ansatz.assign_parameters([0.7]), SparsePauliOp("IIII", 1.23)))
    assert (result.data.evs, result.data.stds) == (1.23, 0)


def test_a_sector_removes_readout_noise(ansatz, observable):
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[0.95, 0.05], [0.1, 0.9]]))
    device, pub = (
        AerSimulator(noise_model=noise, seed_simulator=1),
        (ansatz, [observable, "IZII"], [0.7]),
    )
    both(fs.interop.QiskitEstimator(device, **SMALL | {"plan_options": {"settings": 400}}), pub)
    (raw,) = fs.interop.QiskitEstimator(device, mitigation="none", **SMALL).run([pub]).result()
    assert 1 - raw.data.evs[1] > 8 * raw.data.stds[1]


def test_a_precision_is_reached_or_refused(ansatz, observable):
    estimator = fs.interop.QiskitEstimator(AerSimulator(seed_simulator=1), shots=1000, seed=1)
    first, second = (both(estimator, (ansatz, observable, [0.7]), precision=0.02) for _ in range(2))
    assert 0.01 < first.data.stds < 0.023
    assert second.metadata["shots"] < first.metadata["shots"]
    with pytest.raises(fs.FermiscopeError, match="max_shots"):
        estimator.run([(ansatz, observable, [0.7])], precision=1e-6).result()


def test_a_circuit_that_was_laid_out_on_a_device(ansatz, observable):
    laid_out = transpile(ansatz, GenericBackendV2(7, seed=1), initial_layout=[5, 2, 0, 3])
    estimator = fs.interop.QiskitEstimator(AerSimulator(seed_simulator=1), shots=20_000, seed=1)
    both(estimator, (laid_out, observable.apply_layout(laid_out.layout), [0.7]))
    with pytest.raises(fs.FermiscopeError, match="apply_layout"):
        estimator.run([(laid_out, "Z" * 7, [0.7])]).result()


def test_a_zero_observable_is_zero(ansatz):
    zero = SparsePauliOp(["IIXZ", "IIXZ"], [1, -1])
    estimator = fs.interop.QiskitEstimator(AerSimulator(), shots=100)
    alone, among = estimator.run([(ansatz, zero, [0.7]), (ansatz, [zero, "ZIII"], [0.7])]).result()
    assert (alone.data.evs, alone.data.stds, alone.metadata["shots"]) == (0, 0, 0)
    assert among.data.evs.tolist() == [0, 1]


def test_a_molecular_hamiltonian_is_recognized_in_its_pauli_strings(rng):
    hamiltonian = reference.random_hamiltonian(rng, 3)
    found = molecular_form(fs.interop.from_qiskit(fs.interop.to_qiskit(hamiltonian)))
    for name in ("one_body", "two_body", "constant"):
        assert np.allclose(getattr(found, name), getattr(hamiltonian, name))
    for extra in ("IIIIIZ", "IIXXXX", "XIIIII"):
        changed = fs.interop.to_qiskit(hamiltonian) + SparsePauliOp(extra, 1e-3)
        assert molecular_form(fs.interop.from_qiskit(changed)) is None


@pytest.fixture
def hydrogen():
    one = np.diag([-1.25, -0.48])
    two = np.einsum("ab,apq,brs->pqrs", [[0.67, 0], [0, 0.18]], *[[np.eye(2), np.eye(2)[::-1]]] * 2)
    return fs.interop.to_qiskit(fs.MolecularHamiltonian(one, two, 0.7))


def correlated():
    circuit = QuantumCircuit(4)
    circuit.x([0, 2])
    for angle in (Parameter("t"), 0.2):
        for pair in ([0, 1], [2, 3]):
            circuit.append(XXPlusYYGate(angle, 0.4), pair)
        circuit.cp(0.3, 1, 2)
    return circuit


def test_the_noise_of_the_gates_is_removed_from_a_molecular_energy(hydrogen):
    device, pub = fs.noise.Device(pair=0.01, readout=0.01), (correlated(), hydrogen, [[0.1], [0.3]])
    result = both(fs.interop.QiskitEstimator(device, shots=10**6, seed=1), pub)
    assert 1.7e6 < result.metadata["shots"] <= 2e6
    with pytest.raises(AssertionError):
        both(fs.interop.QiskitEstimator(device, shots=10**6, gate_mitigation="none", seed=1), pub)


@pytest.mark.parametrize("is_molecular", [False, True])
def test_a_sweep_is_one_job_and_a_folder_keeps_it(tmp_path, hydrogen, is_molecular):
    machine = Laboratory()
    pub = correlated(), hydrogen if is_molecular else "IZXX", [[0.1], [0.2], [0.4]]
    first, again = (
        both(fs.interop.QiskitEstimator(machine, shots=4000, folder=tmp_path), pub) for _ in "12"
    )
    assert len(machine.jobs) == 1 and machine.billed == first.metadata["shots"]
    assert np.allclose(first.data.evs, again.data.evs)


def test_a_default_precision_holds_where_none_is_given(ansatz):
    estimator = fs.interop.QiskitEstimator(
        AerSimulator(), shots=100, default_precision=0.02, seed=1
    )
    assert 0.01 < both(estimator, (ansatz, "IIIZ", [1.5])).data.stds < 0.023
