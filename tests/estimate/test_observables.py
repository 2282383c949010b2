"""Many correlated answers from the shots of a plan for one Hamiltonian."""

from dataclasses import replace

import numpy as np
import pytest

import fermiscope as fs
from fermiscope._estimate._choice import read_arm
from fermiscope._estimate.estimators._setting_means import SettingMeans
from fermiscope._estimate.readout import _misreads
from fermiscope._estimate.readout._projected import ProjectedMisreads
from fermiscope.plans._kinds._rotations import Rotations
from fermiscope.plans._readout import kept_counts, readout_calibration

import reference

UNEVEN = fs.noise.Readout(np.linspace(0.01, 0.05, 8), np.linspace(0.08, 0.03, 8))


@pytest.fixture(scope="module")
def case(h4_file):
    h4 = fs.read_hamiltonian(h4_file)
    other = reference.random_state(np.random.default_rng(1), 8, h4.sector)
    vector = fs.ground_state(h4).amplitudes + 0.5 * other
    state = fs.StateVector(vector / np.linalg.norm(vector))
    return h4, state, fs.plans.tailored(h4, shots=10**5, calibration_shots=2000)


def spin_summed(state):
    one, two = (reference.rdm(state.amplitudes, k).reshape((2, 4) * 2 * k) for k in (1, 2))
    two = np.einsum("apbraqbs->pqrs", two).real
    return np.einsum("apaq->pq", one).real, (two + two.transpose(1, 0, 2, 3)) / 2


@pytest.mark.parametrize("way", ["calibration", "postselection+calibration", "projected"])
def test_rdms_are_unbiased_and_scatter_as_their_errors_say(case, way, monkeypatch):
    (h4, state, plan), runs = case, 12
    if way == "projected":
        monkeypatch.setattr(_misreads, "MAX_STRINGS", 1)
    mitigation, scores = way.replace("projected", "postselection+calibration"), []
    for seed in range(runs):
        data = fs.simulate(plan, state, noise=UNEVEN, seed=seed)
        result = fs.estimate(data, mitigation=mitigation)
        one, two = result.spin_summed_rdm(1).real, result._spin_free_rdm(2)
        pairs = zip((one, two), spin_summed(state), strict=True)
        scores.append(np.concatenate([((x.value - y) / x.stderr).ravel() for x, y in pairs]))
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.15)
    assert np.abs(np.mean(scores, axis=0)).max() < 4.5 / np.sqrt(runs)
    energy = result.expectation(h4)
    contracted = h4.constant + (one * h4.one_body).sum() + (two * h4.two_body).sum() / 2
    assert contracted.value == pytest.approx(energy.value, abs=1e-9)
    assert (contracted - energy).stderr < 0.3 * energy.stderr
    total = result._estimator.setting_means().sum() + plan.score.constant
    assert (
        total.value == pytest.approx(energy.value) and (total - energy).stderr < 0.3 * total.stderr
    )
    assert result.natural_occupations(spin_summed=True).sum().stderr < 1e-6


@pytest.mark.parametrize("is_kept", [False, True])
def test_slopes_are_the_derivatives_by_the_rates(case, is_kept):
    _, state, plan = case
    small = replace(plan, shares=np.full(len(plan.shares), 300))  # So all shots are in the sample.
    reader = fs.estimate(fs.simulate(small, state, noise=UNEVEN, seed=1))._estimator
    rates, step = reader.readout.rates, 1e-6 * (np.arange(16).reshape(8, 2) - 5)

    def means(shift):
        moved = rates._replace(value=rates.value + shift)
        kept = kept_counts(plan) if is_kept else []
        return SettingMeans(reader.prepared, ProjectedMisreads(plan.score, None, kept, moved))

    change = (means(step).sums.means - means(-step).sums.means) / 2
    np.testing.assert_allclose(np.tensordot(means(0).slopes(), step), change, atol=1e-10)


def test_arms_are_correlated_by_the_calibration_that_they_share(case):
    h4, state, plan = case
    plan, vacuum = replace(plan, calibration=None), fs.StateVector(np.eye(256)[0])
    rates = [
        fs.simulate(readout_calibration(8, 8, 200), vacuum, noise=UNEVEN, seed=s) for s in (1, 2)
    ]
    arms = [fs.simulate(plan, state, noise=UNEVEN, seed=seed) for seed in (3, 4)]

    def energy(arm, calibration):
        result = read_arm(arms[arm], calibration=rates[calibration], mitigation="calibration")
        return result.expectation(h4)

    first, apart = energy(0, 0), energy(1, 1)
    assert (first - apart).stderr == pytest.approx(np.hypot(first.stderr, apart.stderr))
    assert (first - energy(1, 0)).stderr < first.stderr / 3


def test_a_sector_too_large_to_list():
    n, rng = 70, np.random.default_rng(1)
    sector, noise = fs.Sector(up=17, down=18), fs.noise.Readout(0.004, 0.012)
    filled = np.r_[rng.permutation(35) < 17, rng.permutation(35) < 18]
    target = fs.PauliSum.from_terms({"Z0 Z69": 1.0, "Z3": 0.5, "Z40 Z41": -2.0})
    plan = replace(
        fs.plans.qubitwise(target, shots=20_000),
        settings=Rotations(orbital=np.eye(n)[None]),
        sector=sector,
        calibration=readout_calibration(n, n, 20_000),
    )
    data = fs.simulate(plan, fs.GaussianState.from_occupations(filled), noise=noise, seed=1)
    settings, bits = data.to_bits()
    bits[np.flatnonzero(settings == 0)[::5], 3] ^= 1  # As by a gate, so no calibration shows it.
    data, z = fs.Shots.from_bits(plan, settings, bits), 1 - 2.0 * filled
    exact = z[0] * z[69] + 0.5 * z[3] - 2 * z[40] * z[41]
    found = fs.estimate(data, mitigation="postselection+calibration").expectation(target)
    reference.assert_within_errors(found, exact)
    assert abs(fs.estimate(data, mitigation="calibration").expectation(target).value - exact) > (
        20 * found.stderr
    )


def test_a_sector_can_be_given_after_planning(case):
    h4, state, tailored = case
    plan = fs.plans.matchgate(8, shots=10**5, settings=5000, seed=1)
    data = fs.simulate(plan, state, noise="bitflip:0.03", seed=1)
    result, exact = fs.estimate(data, sector=h4.sector), state.expectation(h4)
    reference.assert_within_errors(result.expectation(h4), exact)
    assert result.mitigation == "symmetry" and fs.estimate(data).mitigation == "none"
    with pytest.raises(fs.FermiscopeError, match="designed for the sector"):
        fs.estimate(fs.simulate(tailored, state, seed=1), sector=fs.Sector(up=1, down=1))


@pytest.mark.parametrize("kind", ["density", "spin-z", "occupation"])
def test_a_lattice_plan_gives_diagonal_correlations(kind):
    ham = fs.hubbard((2, 2), sector=fs.Sector(up=2, down=1))
    vector = reference.random_state(np.random.default_rng(2), 8, ham.sector)
    plan = fs.plans.lattice(ham, shots=10**5, noise=UNEVEN)
    result = fs.estimate(fs.simulate(plan, fs.StateVector(vector), noise=UNEVEN, seed=1))
    one, two = np.diag(reference.rdm(vector, 1)), np.einsum("pqpq->pq", reference.rdm(vector, 2))
    signs = {"density": [1, 1], "spin-z": [0.5, -0.5], "occupation": np.eye(2)}[kind]
    sites = np.kron(signs, np.eye(4))
    exact = sites @ (two + np.diag(one) - np.outer(one, one)).real @ sites.T
    reference.assert_within_errors(result.correlations(kind, connected=True), exact)
    assert result.mitigation == "postselection+calibration"


def test_an_experiment_is_read_as_its_shots_are(case, tmp_path):
    h4, state, plan = case
    experiment, data = (
        fs.Experiment.create(tmp_path / "run", plan),
        fs.simulate(plan, state, seed=1),
    )
    experiment.add(data)
    gap = fs.estimate(experiment).expectation(h4) - fs.estimate(data).expectation(h4)
    assert (gap.value, gap.stderr) == pytest.approx((0, 0), abs=1e-9)
