"""Pauli bases for one Hamiltonian, and exact variances."""

import itertools

import numpy as np
import pytest

import fermiscope as fs
from fermiscope._workflows._pauli_variance import pauli_variance

import reference as dense

PUBLISHED = {  # By Hadfield, Bravyi, Raymond and Mezzacapo: electrons of a spin, uniform, biased.
    "H2_6-31G_8qubits": (1, 51.4, 17.7),
    "LiH_STO3g_12qubits": (2, 266, 14.8),
    "BeH2_STO3g_14qubits": (3, 1670, 67.6),
    "H2O_STO3g_14qubits": (5, 2840, 258),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_variances(public_data, name):
    electrons, uniform, biased = PUBLISHED[name]
    hamiltonian = fs.read_hamiltonian(public_data / "hamiltonians" / name / "jw.txt")
    state = fs.ground_state(hamiltonian, sector=fs.Sector(up=electrons, down=electrons))
    for method, variance in (("pauli", uniform), ("biased-pauli", biased)):
        plan = fs.make_plan(hamiltonian, method=method, shots=1)
        assert pauli_variance(plan, hamiltonian, state, "plain") == pytest.approx(
            variance, rel=0.02
        )


@pytest.mark.parametrize("encoding", ["jordan-wigner", "bravyi-kitaev"])
@pytest.mark.parametrize(
    ("method", "estimator"),
    [
        *itertools.product(["pauli", "biased-pauli"], ["plain", "count-normalized"]),
        ("derandomized-pauli", "count-normalized"),
    ],
)
def test_exact_variances_are_those_of_simulated_shots(rng, method, estimator, encoding):
    hamiltonian, shots = dense.random_hamiltonian(rng, 2), 100_000
    state = fs.ground_state(hamiltonian, sector=fs.Sector(particles=2))
    plan = fs.make_plan(hamiltonian, method=method, shots=shots, encoding=encoding, seed=1)
    if plan.random:
        plan = fs.make_plan(
            hamiltonian, method=method, shots=shots, settings=shots, encoding=encoding, seed=1
        )
    found = fs.estimate(fs.simulate(plan, state, seed=2), estimator=estimator).expectation(
        hamiltonian
    )
    dense.assert_within_errors(found, state.expectation(hamiltonian))
    exact = pauli_variance(plan, hamiltonian, state, estimator)
    assert found.stderr**2 * shots == pytest.approx(exact, rel=4 * np.sqrt(2 / 2048))


def test_each_design_beats_the_one_before(h4_file):
    hamiltonian = fs.read_hamiltonian(h4_file)
    state = fs.ground_state(hamiltonian)
    uniform, biased, derandomized = (
        pauli_variance(fs.make_plan(hamiltonian, method=method, shots=10_000), hamiltonian, state)
        for method in ("pauli", "biased-pauli", "derandomized-pauli")
    )
    assert uniform > 1.2 * biased > 3 * derandomized


def test_derandomization_ends_with_every_word_hit_100_000_times():
    places = [c for k in (1, 2) for c in itertools.combinations(range(10), k)]
    words = [
        dict(zip(c, w, strict=True)) for c in places for w in itertools.product("XZ", repeat=len(c))
    ]
    labels = [" ".join(f"{letter}{qubit}" for qubit, letter in word.items()) for word in words]
    plan = fs.plans.derandomized_pauli(fs.PauliSum.from_terms(dict.fromkeys(labels, 1)), hits=10**5)
    letters = np.array(list("XYZ"))[plan.settings.bases]
    for word in words:
        shows = (letters[:, list(word)] == list(word.values())).all(axis=1)
        assert plan.shares[shows].sum() >= 10**5
    assert plan.shots < 4.4 * 10**5  # A pair of qubits needs four settings.


@pytest.mark.parametrize("method", ["pauli", "biased-pauli", "derandomized-pauli"])
@pytest.mark.parametrize(
    ("terms", "value"),
    [
        ([("Z0 Z4", 0.5), ("Z4 Z0", 1.0)], 1.5),
        ([("", 1.23)], 1.23),
        ([("X", 0), ("Y", 0), ("Z", 1)], 1),
    ],
)
def test_repeated_identity_and_zero_terms(method, terms, value):
    operator = fs.PauliSum.from_terms(terms)
    vacuum = fs.StateVector(np.eye(2**operator.n_modes)[0])
    data = fs.simulate(fs.make_plan(operator, method=method, shots=3000, seed=1), vacuum, seed=1)
    found = fs.estimate(data).expectation(operator)
    assert found.value == pytest.approx(value) and found.stderr <= 0.02 * (value != 1.23)


@pytest.mark.parametrize("method", ["biased-pauli", "derandomized-pauli"])
def test_a_word_that_the_design_leaves_out_is_an_error(method):
    plan = fs.make_plan(fs.operators.ising(3), method=method, shots=1000, seed=1)
    result = fs.estimate(fs.simulate(plan, fs.StateVector(np.eye(8)[0]), seed=1))
    with pytest.raises(fs.FermiscopeError, match="does not measure"):
        result.expectation(fs.PauliSum.from_terms({"ZZZ": 1, "YII": 0.01}))


def test_the_cap_on_settings_is_kept_or_refused(h4_file):
    hamiltonian = fs.read_hamiltonian(h4_file)
    with pytest.raises(fs.FermiscopeError, match=r"It takes \d+ settings") as refusal:
        fs.plans.derandomized_pauli(hamiltonian, shots=10**5, settings=3)
    needed = int(str(refusal.value).split()[2])
    plan = fs.plans.derandomized_pauli(hamiltonian, shots=10**5, settings=needed)
    assert (plan.n_settings, plan.shots) == (needed, 10**5)
