"""The damping of each monomial, against dense noisy simulations and on noisy fake devices."""

import itertools

import cirq
import cirq_google
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap

import fermiscope as fs
from fermiscope._devices.cirq._noise import device_of
from fermiscope.circuits._batch import CircuitBatch
from fermiscope.noise._losses import device_factors

import reference as dense

SECTOR = fs.Sector(particles=1)


def dense_factor(circuit, noisy, line, qubits):
    """Tr[P N(P0)] / 2^n, for the noisy run N of a circuit that takes P0 to the product P of Z."""
    read = cirq.PauliString({line[q]: cirq.Z for q in qubits}).matrix(line)
    unitary = circuit.unitary(qubit_order=line)
    start, size = unitary.conj().T @ read @ unitary, len(read)
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    ends = [
        simulator.simulate(noisy, qubit_order=line, initial_state=(np.eye(size) + s * start) / size)
        for s in (1, -1)
    ]
    return np.trace(read @ (ends[0].final_density_matrix - ends[1].final_density_matrix)).real / 2


@pytest.mark.parametrize(
    ("name", "gates", "tolerance"), [("willow_pink", "cz", 0.01), ("rainbow", "sqrt-iswap", 0.03)]
)
def test_the_factors_are_those_of_cirqs_own_noise_model(name, gates, tolerance):
    properties = cirq_google.engine.load_device_noise_properties(name)
    # Coherent errors add up between gates, which the model leaves out, so they are kept small.
    unwanted = cirq.PhasedFSimGate(0.01, phi=0.02) if gates == "cz" else cirq.PhasedFSimGate(0)
    properties = properties.with_params(fsim_errors=unwanted)
    line = tuple(cirq.GridQubit(5, column) for column in (2, 3, 4))
    model = cirq_google.NoiseModelFromGoogleNoiseProperties(properties)
    batch = fs.plans.matchgate(3, shots=3, seed=5).settings.circuits(np.arange(3), gates)
    sets = [(0, -1), (2, -1), (0, 1), (1, 2)]
    found = device_factors(device_of(properties, line), batch, 4 * np.arange(4), np.array(sets * 3))
    exact = []
    for circuit, qubits in itertools.product(batch, sets):
        noisy = circuit.to_cirq(line, measure=True).with_noise(model)
        noisy = cirq.Circuit(op for op in noisy.all_operations() if not cirq.is_measurement(op))
        exact.append(
            dense_factor(circuit.to_cirq(line), noisy, line, [q for q in qubits if q >= 0])
        )
    assert np.ptp(exact) > 0.02
    assert np.allclose(np.log(found), np.log(exact), rtol=tolerance, atol=0)


def test_a_late_schedule_makes_idle_qubits_wait_at_the_start():
    circuit = fs.Circuit.from_gates([("cz", 0, 1), ("s", 1), ("h", 2), ("cz", 0, 1)], n_qubits=3)
    batch = CircuitBatch._from_circuits([circuit])
    times = {"t1": 1e-3, "t2": 1e-4, "single_time": 1e-6, "pair_time": 5e-6}
    for schedule, loss in (("late", 1e-3 + 9e-2), ("none", 1e-3)):
        device = fs.noise.Device(readout=0, schedule=schedule, **times)
        factor = device_factors(device, batch, np.array([0, 1]), np.array([[2]]))
        assert factor == pytest.approx(np.exp(-loss))


@pytest.fixture
def uneven(rng):
    """(a state, its shots from short circuits under uneven readout errors, those errors)."""
    vector, flips = dense.random_state(rng, 4, SECTOR), [0.15, 0.0, 0.03, 0.08]
    plan = fs.plans.matchgate(4, sector=SECTOR, shots=10**6, settings=2000, short=True, seed=1)
    data = fs.simulate(plan, fs.StateVector(vector), noise=fs.noise.BitFlip(flips), seed=2)
    return vector, data, fs.noise.Device(readout=flips)


def test_the_calibration_removes_the_bias_of_short_circuits(uneven):
    vector, data, device = uneven
    result = fs.estimate(data.with_device(device))
    assert result.mitigation == "device"
    assert fs.estimate(data.with_device(device), mitigation="symmetry").mitigation == "device"
    dense.assert_within_errors(result.rdm(1), dense.rdm(vector, 1))
    dense.assert_within_errors(result.rdm(2), dense.rdm(vector, 2))
    for indices in [(0, 5), (0, 1, 2, 4, 5, 7)]:
        term = fs.MajoranaSum.from_terms({indices: 1}, n_modes=4)
        dense.assert_within_errors(result.expectation(term), dense.expectation(vector, term).real)
    even = fs.estimate(data.with_device(fs.noise.Device(readout=0.06))).rdm(1)
    assert (np.abs(even.value - dense.rdm(vector, 1)) > 10 * even.stderr).any()


def test_short_circuits_are_never_mitigated_without_a_calibration(uneven):
    _, data, _ = uneven
    with pytest.warns(fs.FermiscopeWarning, match="not mitigated"):
        assert fs.estimate(data).mitigation == "none"
    for mitigation, message in (("symmetry", "would be biased"), ("device", "carry the calib")):
        with pytest.raises(fs.FermiscopeError, match=message):
            fs.estimate(data, mitigation=mitigation)


def test_short_circuits_have_about_half_the_gates():
    whole, short = (
        sum(c.two_qubit_count for c in fs.plans.matchgate(8, shots=50, short=s, seed=1).circuits())
        for s in (False, True)
    )
    assert short < 0.6 * whole


@pytest.mark.parametrize("has_sector", [True, False])
def test_a_noisy_backend_is_mitigated(has_sector):
    backend = GenericBackendV2(
        3, ["cz", "rz", "sx", "x"], coupling_map=CouplingMap.from_line(3), seed=1
    )
    for qubit, error in enumerate([0.12, 0.01, 0.05]):
        backend.target["measure"][qubit,].error = error
    backend.set_options(seed_simulator=1)
    preparation = QuantumCircuit(3)
    preparation.x(1)
    options = {"sector": SECTOR} if has_sector else {"calibration_shots": 30_000}
    plan = fs.plans.matchgate(3, shots=30_000, settings=150, seed=1, **options)
    data, truth = fs.run(plan, preparation, backend), dense.rdm(np.eye(8)[2], 2)
    assert {bool(batch.notes["short"]) for batch in data._batches} == {has_sector}
    for mitigation in [None] if has_sector else [None, "calibration"]:
        dense.assert_within_errors(fs.estimate(data, mitigation=mitigation).rdm(2), truth)
    raw = fs.estimate(data).raw.rdm(1)
    assert (np.abs(raw.value - np.diag([0, 1, 0])) > 5 * raw.stderr).any()


@pytest.mark.parametrize(
    "numbers", [{"readout": 2}, {"readout": 0, "t1": 0}, {"readout": 0, "pair_time": 68}]
)
def test_an_impossible_calibration_is_refused(numbers):
    with pytest.raises(fs.FermiscopeError, match="times in seconds"):
        fs.noise.Device(**numbers)
