"""Functions of ρ², and shadows that were taken elsewhere."""

import json

import numpy as np
import pytest

import fermiscope as fs

import reference as dense


def reduced(vector, n_kept):
    """The state of the first qubits."""
    matrix = vector.reshape(-1, 2**n_kept)
    return matrix.T @ matrix.conj()


def test_huangs_observables_and_entropies(public_data):
    folder = public_data / "shadows" / "huang"
    expected = json.loads((folder / "expected.json").read_text())
    data = fs.read_shadows(folder / "measurement.txt")

    def rows(name):
        return [line.split()[1:] for line in (folder / name).read_text().splitlines()[1:]]

    words = [fs.PauliSum.from_terms({"".join(r): 1}, n_modes=10) for r in rows("observables.txt")]
    result = fs.estimate(data)
    assert np.allclose(result.expectations(words).value, expected["readme_observables"], atol=1e-6)
    plain = fs.estimate(data, estimator="plain").expectations(words)
    assert np.allclose(plain.value, expected["computed_3k_inverse_channel_mean"])
    entropies = [result.renyi_entropy(map(int, row)) for row in rows("subsystems.txt")]
    assert np.allclose([e.value for e in entropies], expected["readme_renyi2_bits"], atol=2e-6)
    for entropy, truth in zip(entropies, expected["true_renyi2_bits"], strict=True):
        dense.assert_within_errors(entropy, truth, sigmas=3)


@pytest.mark.parametrize("settings", [400, 1200])
def test_purity_is_unbiased_with_few_shots_and_its_error_bar_is_not_too_small(rng, settings):
    vector = dense.random_state(rng, 4)
    rho, state, found = reduced(vector, 3), fs.StateVector(vector), []
    for seed in range(100):
        plan = fs.plans.pauli(4, shots=1200, settings=settings, seed=seed)
        found.append(fs.estimate(fs.simulate(plan, state, seed=seed)).purity([2, 0, 1]))
    values, stderr = np.array([e.value for e in found]), np.mean([e.stderr for e in found])
    assert abs(values.mean() - np.trace(rho @ rho).real) < 4 * values.std() / 10
    assert 0.8 < stderr / values.std() < 1.5


@pytest.mark.parametrize("noise", [None, "bitflip:0.04"])
def test_distillation_and_entropy_of_a_mixed_state(rng, noise):
    sector = fs.Sector(particles=1)
    vector = dense.random_state(rng, 4, sector)
    plan = fs.plans.symmetrized_pauli(4, shots=400_000, sector=noise and sector, seed=1)
    result = fs.estimate(fs.simulate(plan, fs.StateVector(vector), noise=noise, seed=1))
    square = np.linalg.matrix_power(reduced(vector, 3), 2)
    terms = {"XYI": 1, "YZX": -0.5, "IZI": 0.7, "III": 2, "IXX": 0.3j}
    truth = np.trace(dense.matrix(fs.PauliSum.from_terms(terms)) @ square) / np.trace(square)
    found = result.distilled(fs.PauliSum.from_terms(terms, n_modes=4), range(3))
    dense.assert_within_errors(found, truth, sigmas=4)
    entropy = result.renyi_entropy(range(3))
    dense.assert_within_errors(entropy, -np.log2(np.trace(square).real), sigmas=4)
    assert found.stderr < 0.03 and entropy.stderr < 0.03


def test_questions_that_the_shots_cannot_answer():
    vacuum = fs.GaussianState.from_occupations([0] * 12)
    result = fs.estimate(fs.simulate(fs.plans.pauli(12, shots=100, seed=1), vacuum, seed=1))
    for qubits, cause in [
        (range(7), "Too few shots"),
        (None, "at most 10"),
        ([1, 1], "once"),
        ([12], "at most 11"),
        (3, "list of qubits"),
    ]:
        with pytest.raises(fs.FermiscopeError, match=cause):
            result.purity(qubits)
    with pytest.raises(fs.FermiscopeError, match="outside"):
        result.distilled(fs.PauliSum.from_terms({"Z11": 1}), [0])
    with pytest.raises(fs.FermiscopeError, match="Use the method pauli"):
        fs.estimate(fs.simulate(fs.plans.matchgate(12, shots=10), vacuum)).purity([0])
