import numpy as np
import pytest
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import Pauli, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, amplitude_damping_error

import fermiscope as fs
from fermiscope._estimate.statistics._amplitude import fitted_amplitude

DEPTHS = np.array([0, 1, 2, 3, 4, 6, 8, 11, 16])


def case(label, seed=0):
    circuit = efficient_su2(len(label), reps=1)
    angles = np.random.default_rng(seed).normal(0, 0.9, circuit.num_parameters)
    circuit = circuit.assign_parameters(angles)
    truth = Statevector(circuit).expectation_value(Pauli(label[::-1])).real
    if abs(truth) < 0.1:  # The gain is small there, which has a test of its own.
        return case(label, seed + 1)
    return fs.PauliSum.from_terms({label: -2.0}), circuit, -2 * truth


@pytest.mark.parametrize("label", ["Y", "YX", "ZIY", "IXZY"])
def test_it_beats_plain_sampling_with_as_many_uses_of_the_circuit(label):
    word, circuit, truth = case(label)
    found = fs.amplified_expectation(word, circuit, fs.noise.Device(), shots=20_000, seed=1)
    assert abs(found.value - truth) < 3.5 * found.error
    assert found.error < np.sqrt((4 - truth**2) / (20_000 * np.mean(2 * DEPTHS + 1))) / 2


def test_near_zero_the_damping_is_unknown_and_the_error_allows_for_it():
    means, shots = np.exp(-0.1 * DEPTHS) * np.cos((2 * DEPTHS + 1) * 1.56), np.full(9, 10_000)
    found = fitted_amplitude(DEPTHS, shots, np.round(shots * (1 - means) / 2), 0.9)
    assert abs(found.value - np.cos(1.56)) < found.error
    assert found.error > 1 / np.sqrt(shots @ (2 * DEPTHS + 1) ** 2) * 5


def test_its_error_covers_noise_that_it_does_not_assume():
    word, circuit, truth = case("XY", seed=2)
    noise, decay = NoiseModel(["cz", "u"]), amplitude_damping_error(0.01)
    noise.add_all_qubit_quantum_error(decay.tensor(decay), "cz")
    noise.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.06, 0.94]]))
    aer = AerSimulator(noise_model=noise, method="density_matrix", max_parallel_threads=1)
    found = fs.amplified_expectation(word, circuit, aer, shots=50_000, iterations=6, seed=1)
    assert abs(found.value - truth) < 3 * found.error < 0.1
    assert found.systematic > found.stderr


def test_few_shots_leave_several_peaks_and_the_error_covers_them():
    rng, pulls = np.random.default_rng(0), []
    for angle in rng.uniform(0, np.pi, 60):
        means = 0.9 * np.exp(-0.03 * DEPTHS) * np.cos((2 * DEPTHS + 1) * angle)
        shots = np.full(len(DEPTHS), 12)
        found = fitted_amplitude(DEPTHS, shots, rng.binomial(shots, (1 - means) / 2), 0.85)
        pulls.append(abs(found.value - np.cos(angle)) / found.error)
    assert np.mean(np.array(pulls) < 2) > 0.9
    assert max(pulls) < 4


def test_a_fit_that_fails_says_so():
    shots = np.full(len(DEPTHS), 1000)
    for odd, fidelity in ((shots // 2, 0.0), (np.arange(9) % 3 * 400 + 50, 0.99)):
        with pytest.warns(fs.FermiscopeWarning, match="failed"):
            assert fitted_amplitude(DEPTHS, shots, odd, fidelity).error >= 1


def test_a_folder_is_resumed_and_bad_requests_are_refused(tmp_path):
    word, circuit, _ = case("XY")

    def run(word=word, **options):
        options = {"shots": 2000, "iterations": 3, "folder": tmp_path} | options
        return fs.amplified_expectation(word, circuit, fs.noise.Device(), **options)

    assert run(seed=1).value == run().value
    for message, options in [
        ("another word", {"iterations": 4}),
        ("iterations", {"iterations": 2}),
        ("at least 160", {"shots": 100}),
        ("one Pauli word", {"word": fs.PauliSum.from_terms({"XY": 1, "ZZ": 1})}),
    ]:
        with pytest.raises(fs.FermiscopeError, match=message):
            run(**options)
