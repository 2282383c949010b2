import numpy as np
import pytest

import fermiscope as fs

import reference

UNEVEN = fs.noise.Readout(np.linspace(0.01, 0.08, 8), np.linspace(0.12, 0.03, 8))


@pytest.fixture(scope="module")
def h4(h4_file):
    return fs.read_hamiltonian(h4_file)


def repeated(plan, hamiltonian, state, runs, noise=None, **options):
    """(errors, error bars)."""
    data = (fs.simulate(plan, state, noise=noise, seed=seed) for seed in range(runs))
    found = [fs.estimate(run, **options).expectation(hamiltonian) for run in data]
    exact = state.expectation(hamiltonian)
    return np.array([(energy.value - exact, energy.stderr) for energy in found]).T


def assert_covered(errors, bars):
    assert np.mean(np.abs(errors) < 1.96 * bars) > 0.95 - 3 * np.sqrt(0.05 * 0.95 / len(errors))


def test_intervals_cover_and_runs_scatter_as_predicted(h4):
    plan, state = fs.plans.tailored(h4, shots=10**4), fs.ground_state(h4)
    errors, bars = repeated(plan, h4, state, 300)
    assert_covered(errors, bars)
    assert np.mean(errors**2) < np.mean(bars**2) < 2.5 * plan.details["variance"] / 10**4


@pytest.mark.parametrize("expected_sightings", [0.5, 2, 3.5, 6])
def test_intervals_cover_an_outcome_that_is_hardly_seen(expected_sightings):
    z, chance = fs.PauliSum.from_terms({"Z0": 1.0}), expected_sightings / 1000
    state = fs.StateVector(np.sqrt([1 - chance, chance]))
    assert_covered(*repeated(fs.plans.termwise(z, shots=1000), z, state, 300))


@pytest.mark.parametrize("mitigation", ["calibration", "postselection+calibration"])
def test_calibration_removes_uneven_misreads(h4, rng, mitigation):
    plan = fs.plans.tailored(h4, shots=2 * 10**6, noise=UNEVEN)
    vector = fs.ground_state(h4).amplitudes + 0.5 * reference.random_state(rng, 8, h4.sector)
    state = fs.StateVector(vector / np.linalg.norm(vector))
    result = fs.estimate(fs.simulate(plan, state, noise=UNEVEN, seed=1), mitigation=mitigation)
    energy, exact = result.expectation(h4), state.expectation(h4)
    reference.assert_within_errors(energy, exact, sigmas=4)
    assert abs(result.raw.expectation(h4).value - exact) > 10 * energy.stderr
    reference.assert_within_errors(result.damping()["Z7"], 1 - 0.08 - 0.03)


@pytest.mark.parametrize("mitigation", ["calibration", "postselection+calibration"])
def test_error_bars_hold_the_uncertainty_of_the_calibration(h4, mitigation):
    plan = fs.plans.basis_rotation(h4, shots=30_000, calibration_shots=600)
    errors, bars = repeated(plan, h4, fs.ground_state(h4), 120, UNEVEN, mitigation=mitigation)
    assert np.sqrt(np.mean(errors**2) / np.mean(bars**2)) == pytest.approx(1, abs=0.22)


def test_postselection_alone_warns_of_its_bias(h4):
    plan, state = fs.plans.tailored(h4, shots=10**5), fs.ground_state(h4)
    result = fs.estimate(fs.simulate(plan, state, noise="bitflip:0.02", seed=1))
    with pytest.warns(fs.FermiscopeWarning, match="remain as a bias"):
        energy = result.expectation(h4)
    exact = state.expectation(h4)
    assert result.mitigation == "postselection"
    assert 10 * abs(energy.value - exact) < abs(result.raw.expectation(h4).value - exact)
    # No flip, or one each way within a spin.
    kept = 0.98**8 + (2 * 2 + 1 * 3) * 0.02**2 * 0.98**6
    reference.assert_within_errors(result.damping()["shots kept"], kept)


def test_convergence_ends_at_the_estimate_however_shots_are_batched(h4):
    plan, state = fs.plans.basis_rotation(h4, shots=10**5), fs.ground_state(h4)
    data = fs.simulate(plan, state, seed=1)
    settings, bits = data.to_bits()
    halves = [fs.Shots.from_bits(plan, settings[i::2], bits[i::2]) for i in (0, 1)]
    curve = fs.estimate(halves[0] + halves[1]).convergence(h4)
    sizes, bars = zip(*((shots, point.stderr) for shots, point in curve), strict=True)
    assert sizes[-1] == 10**5 and sizes[0] < 2000 and bars[0] > 6 * bars[-1]
    assert curve[-1][1].value == pytest.approx(fs.estimate(data).expectation(h4).value, abs=1e-10)


def test_what_the_shots_cannot_give_is_an_error(h4):
    plan = fs.plans.tailored(h4, shots=10**4)
    data = fs.simulate(plan, fs.ground_state(h4), seed=1)
    with pytest.raises(fs.FermiscopeError, match="does not measure"):
        fs.estimate(data).rdm(1)
    with pytest.raises(fs.FermiscopeError, match="matchgate"):
        fs.estimate(data).spin_squared()
    with pytest.raises(fs.FermiscopeError, match="no calibration shots"):
        fs.estimate(data, mitigation="postselection+calibration")
    with pytest.warns(fs.FermiscopeWarning, match="sector"):
        outside = fs.estimate(fs.simulate(plan, fs.StateVector(np.eye(256)[1]), seed=1))
    with pytest.raises(fs.FermiscopeError, match="lies in the plan's sector"):
        outside.expectation(h4)
    other = fs.simulate(fs.plans.termwise(h4, shots=10**4), fs.ground_state(h4), seed=1)
    with pytest.raises(fs.FermiscopeError, match="circuits that keep it"):
        fs.estimate(other, mitigation="postselection")
