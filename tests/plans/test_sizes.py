"""What `make_plan` does with a target error, a number of settings and the expected noise."""

import pytest

import fermiscope as fs

import reference

CHAIN = fs.hubbard(3, sector=fs.Sector(up=2, down=1))


@pytest.mark.parametrize("method", ["pauli", "haar", "orbital"])
def test_random_settings_reach_a_target_error(method):
    plan = fs.make_plan(CHAIN, method=method, error=0.1, seed=1)
    energy = fs.estimate(fs.simulate(plan, fs.ground_state(CHAIN), seed=5)).expectation(CHAIN)
    assert plan.shots <= 32 * plan.n_settings and 0.05 < energy.stderr < 0.1
    reference.assert_within_errors(energy, fs.ground_energy(CHAIN))


def test_more_shots_of_random_rotations_bring_more_settings():
    assert fs.plans.haar(2, shots=10**7, seed=1).n_settings == 20_000


def test_settings_cap_a_design_that_has_a_fixed_number():
    needed = fs.make_plan(CHAIN, method="qubitwise", shots=1000).n_settings
    assert fs.make_plan(CHAIN, method="qubitwise", shots=1000, settings=50).n_settings == needed
    with pytest.raises(fs.FermiscopeError, match=f"needs {needed} settings"):
        fs.make_plan(CHAIN, method="qubitwise", shots=1000, settings=needed - 1)


def test_a_cover_that_expects_noise_can_remove_it():
    plan = fs.make_plan(CHAIN, method="cover", shots=200_000, noise="bitflip:0.05", seed=1)
    result = fs.estimate(fs.simulate(plan, fs.ground_state(CHAIN), noise="bitflip:0.05", seed=2))
    assert result.mitigation == "symmetry"
    reference.assert_within_errors(result.expectation(CHAIN), fs.ground_energy(CHAIN))


@pytest.mark.parametrize("method", ["commuting", "cover", "derandomized-pauli"])
def test_a_state_with_no_variance_still_reaches_its_target_error(method):
    word = fs.PauliSum.from_terms({"Y0 X1": -0.7})
    plan = fs.make_plan(word, method=method, error=0.001, seed=1)
    energy = fs.estimate(fs.simulate(plan, fs.ground_state(word), seed=5)).expectation(word)
    assert energy.value == pytest.approx(-0.7) and 0.0003 < energy.stderr <= 0.001
