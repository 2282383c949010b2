"""Error bars when few random settings have the shots."""

import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

import fermiscope as fs
from fermiscope._estimate.readout import _damping

import reference as dense


@pytest.mark.parametrize("settings", [1, 3])
def test_terms_that_one_setting_shows_keep_their_covariance(settings):
    ghz = fs.StateVector(np.sqrt(0.5) * (np.arange(256) % 255 == 0))
    total = fs.PauliSum.from_terms({f"Z{qubit}": 1 for qubit in range(8)})
    plan = fs.plans.biased_pauli(total, shots=10_000, settings=settings, seed=1)
    found = fs.estimate(fs.simulate(plan, ghz, seed=1)).expectation(total)
    assert found.stderr == pytest.approx(8 / np.sqrt(10_000), rel=4 / np.sqrt(2 * 32))


def test_one_rotation_with_most_of_the_shots_counts_as_one(rng):
    hamiltonian, vector = dense.random_hamiltonian(rng, 2), dense.random_state(rng, 4)
    estimates = []
    for seed in range(40):
        plan = fs.plans.haar(4, shots=1000, settings=100, seed=seed)
        uneven = replace(plan, shares=np.r_[20_000, plan.shares[1:]])
        data = fs.simulate(uneven, fs.StateVector(vector), seed=seed)
        with pytest.warns(fs.FermiscopeWarning, match="most of the shots are in just 1"):
            estimates.append(fs.estimate(data).expectation(hamiltonian))
    # One difference gives the error bar, so only half of the errors are sure to lie within it.
    truth = dense.expectation(vector, hamiltonian).real
    within = sum(abs(found.value - truth) < found.stderr for found in estimates)
    assert within > 20 - 3 * np.sqrt(40 / 4)


def test_mitigation_by_few_settings_warns():
    plan = fs.plans.matchgate(2, sector=fs.Sector(particles=2), shots=9000, settings=15, seed=1)
    data = fs.simulate(
        plan, fs.GaussianState.from_occupations([1, 1]), noise="bitflip:0.02", seed=1
    )
    result = fs.estimate(data)
    assert result.raw.rdm(1).stderr.any()
    with pytest.warns(fs.FermiscopeWarning, match="at least 20 settings"):
        result.rdm(1)


def test_noise_that_differs_between_settings_reaches_terms_that_few_show():
    hamiltonian = fs.hubbard(3)
    state, noise = fs.ground_state(hamiltonian), fs.noise.Readout(0.005, 0.045)
    plan = fs.plans.matchgate(6, sector=hamiltonian.sector, shots=300_000, settings=80, seed=2)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fs.estimate(fs.simulate(plan, state, noise=noise, seed=1)).expectation(hamiltonian)
        assert ["may be too small" in str(found.message) for found in caught] == [True]
        fs.estimate(fs.simulate(plan, state, noise="bitflip:0.025", seed=1)).expectation(
            hamiltonian
        )
        assert len(caught) == 1


@pytest.mark.filterwarnings("ignore:Error bars may be too small")
def test_a_poorly_known_damping_factor_widens_all_errors_alike():
    hamiltonian, ratios = fs.hubbard(3), []
    state = fs.ground_state(hamiltonian)
    for shots in (2000, 200_000):
        plan = fs.make_plan(hamiltonian, method="matchgate", shots=shots, settings=1000, seed=1)
        result = fs.estimate(fs.simulate(plan, state, noise="bitflip:0.1", seed=1))
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(_damping, "widening", lambda factors: 1)
            first_order = result.rdm(2).stderr.sum()
        rdm = result.rdm(2)
        ratios.append(rdm.stderr.sum() / first_order)
        assert sum(rdm[p, q, p, q] for p in range(6) for q in range(6)).stderr < 1e-5
    assert 1.04 < ratios[0] < 1.75 and ratios[1] == 1


def test_an_estimate_is_indexed_and_formatted_with_its_errors():
    found = fs.Estimate(np.array([1.0, -2.0]), np.array([0.1, 0.25]))
    assert f"{found[1]:+.2f}" == "-2.00 ± 0.25" and f"{found[0]}" == "1.00 ± 0.10"
    with pytest.raises(TypeError):
        _value, _stderr = found


@pytest.mark.parametrize(("noise", "least", "most"), [("readout:0.005,0.01", 1, 1), (None, 0, 0.2)])
def test_a_warning_of_few_noisy_settings_does_not_rest_on_their_scatter(noise, least, most):
    """The runs whose settings agree by luck are the ones with too small an error bar."""
    ham, warned = fs.hubbard(2), []
    state = fs.ground_state(ham)
    for seed in range(30):
        plan = fs.make_plan(ham, method="matchgate", shots=300_000, settings=50, seed=seed)
        with warnings.catch_warnings(record=True) as caught, suppress(fs.FermiscopeError):
            warnings.simplefilter("always")
            fs.estimate(fs.simulate(plan, state, noise=noise, seed=seed)).expectation(ham)
            warned.append(any("may be too small" in str(found.message) for found in caught))
    assert len(warned) > 15 and least <= np.mean(warned) <= most
