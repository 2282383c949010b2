import itertools
import math

import numpy as np
import pytest

import fermiscope as fs
from fermiscope.plans._kinds._rotations import Rotations

import reference as dense

OPEN_SHELL = fs.Sector(up=2, down=1)


def one_shot_each(plan, rng):
    bits = rng.integers(2, size=(len(plan.settings), plan.n_qubits))
    return bits, fs.estimate(
        fs.Shots.from_bits(plan, np.arange(len(bits)), bits), mitigation="none"
    )


def test_haar_snapshots_are_those_of_the_dense_inverse_channel(rng):
    plan = fs.plans.haar(4, shots=20, seed=1)
    bits, result = one_shot_each(plan, rng)
    expected = 0
    for matrix, outcome in zip(plan.settings.majorana, bits, strict=True):
        snapshot = fs.gaussian.GaussianUnitary(matrix.T).apply(np.eye(16)[outcome @ [1, 2, 4, 8]])
        values = dense.majorana_values(snapshot, [2, 4, 6, 8])
        expected += np.array([
            value * math.comb(8, len(term)) / math.comb(4, len(term) // 2) / 20
            for term, value in values.items()
        ])  # fmt: skip
    terms = [fs.MajoranaSum.from_terms({term: 1}, n_modes=4) for term in values]
    assert np.allclose(result.expectations(terms).value, expected)


@pytest.mark.parametrize("k", [1, 2, 3, 4])
def test_an_orbital_snapshot_is_lows(k):
    n, particles, bits = 7, 4, [1, 0, 1, 1, 0, 0, 1]
    settings = Rotations(orbital=np.tile(np.eye(n), (20, 1, 1)))
    plan = fs.Plan(
        "orbital", n, settings, np.ones(20, int), sector=fs.Sector(particles=4), random=True
    )
    matrix = fs.estimate(fs.Shots.from_bits(plan, range(20), [bits] * 20)).packed_rdm(k).value
    filled = [sum(modes) for modes in itertools.combinations(bits, k)]
    expected = [
        (-1) ** (k + s)
        * math.comb(particles - s, k - s)
        * math.comb(n - particles + s, s)
        / math.comb(k, s)
        for s in filled
    ]
    assert np.allclose(matrix, np.diag(expected))


@pytest.mark.parametrize(
    ("method", "options", "noise"),
    [
        ("haar", {"sector": OPEN_SHELL, "ancilla": True}, "readout:0.02,0.08"),
        ("haar", {"calibration_shots": 1500}, "readout:0.02,0.08"),
        ("orbital", {"sector": OPEN_SHELL}, None),
        ("orbital", {"sector": fs.Sector(particles=3)}, None),
    ],
)
def test_rdms_of_a_complex_open_shell(rng, method, options, noise):
    vector = dense.random_state(rng, 6, OPEN_SHELL)
    plan = getattr(fs.plans, method)(6, shots=1500, settings=500, seed=1, **options)
    result = fs.estimate(fs.simulate(plan, fs.StateVector(vector), noise=noise, seed=2))
    assert (result.mitigation == "none") == (noise is None)
    # So few shots know the 3-body damping poorly, which widens those error bars on purpose.
    for k, least in ((1, 0.7), (2, 0.7), (3, 0.55 if noise else 0.7)):
        dense.assert_within_errors(result.rdm(k), dense.rdm(vector, k), least=least)
    assert result.rdm(2).stderr.max() < 0.15


def test_the_variance_under_haar_is_the_shadow_norm(rng):
    state = fs.GaussianState(dense.random_gaussian(rng, 4)[1])
    result = fs.estimate(
        fs.simulate(fs.plans.haar(4, shots=20_000, settings=20_000, seed=1), state, seed=2)
    )
    for k in (1, 2):
        terms = itertools.combinations(range(8), 2 * k)
        found = result.expectations(fs.MajoranaSum.from_terms({t: 1}, n_modes=4) for t in terms)
        squares = 20_000 * found.stderr**2 + found.value**2
        assert squares.mean() == pytest.approx(fs.bounds.squared_shadow_norm(4, k), rel=0.02)


@pytest.mark.parametrize("method", ["haar", "orbital"])
def test_intervals_cover(rng, method):
    sector, hamiltonian = fs.Sector(particles=1), dense.random_hamiltonian(rng, 2)
    state = fs.GaussianState.from_orbitals(np.linalg.qr(dense.random_complex(rng, 4, 1))[0])
    noise = fs.noise.Readout([0.01, 0.04, 0.02, 0], [0.08, 0.02, 0.05, 0.1])
    covered, exact = 0, state.expectation(hamiltonian)
    for seed in range(80):
        plan = getattr(fs.plans, method)(4, sector=sector, shots=1024, settings=256, seed=seed)
        data = fs.simulate(plan, state, noise=noise if plan.twirled else None, seed=seed)
        energy = fs.estimate(data).expectation(hamiltonian)
        covered += abs(energy.value - exact) < 1.96 * energy.stderr
    assert covered >= 70  # Of 76 ± 2.


def test_repeating_the_same_outcomes_does_not_change_the_mitigation():
    """Its weights would otherwise trust means whose error is from the settings, and be biased."""
    plan = fs.plans.haar(6, sector=OPEN_SHELL, shots=600, settings=600, seed=1)
    data = fs.simulate(plan, fs.GaussianState.from_occupations([1, 1, 0, 1, 0, 0]), seed=2)
    repeated = fs.Shots.from_bits(plan, *(x.repeat(20, axis=0) for x in data.to_bits()))
    assert np.allclose(*(fs.estimate(shots).rdm(1).value for shots in (data, repeated)))


def test_too_few_rotations_give_no_error_bar():
    state = fs.GaussianState.from_occupations([1, 0])
    one, few = (
        fs.estimate(fs.simulate(fs.plans.haar(2, shots=99, settings=count, seed=1), state, seed=1))
        for count in (1, 5)
    )
    for ask in (lambda result: result.rdm(1), lambda result: result.fidelity(state)):
        with pytest.raises(fs.FermiscopeError, match="One random setting"):
            ask(one)
        with pytest.warns(fs.FermiscopeWarning, match="unreliable"):
            ask(few)


def test_orbital_needs_a_sector_and_claims_no_mitigation():
    with pytest.raises(fs.FermiscopeError, match="needs a sector"):
        fs.plans.orbital(4, shots=10)
    plan = fs.plans.orbital(2, shots=10, sector=fs.Sector(particles=1), seed=1)
    data = fs.simulate(plan, fs.GaussianState.from_occupations([1, 0]), seed=1)
    with pytest.raises(fs.FermiscopeError, match="would be biased"):
        fs.estimate(data, mitigation="symmetry")
