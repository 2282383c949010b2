import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fermiscope as fs
from fermiscope.plans._core._shares import weighted_shares
from fermiscope.plans._kinds._permutations import Permutations

from reference import assert_drawn_from


@given(st.integers(1, 5000), st.integers(1, 300))
def test_any_shot_count_is_shared_out(extra, settings):
    plan = fs.plans.matchgate(3, shots=settings + extra, settings=settings, seed=0)
    assert (plan.shots, plan.n_settings) == (settings + extra, settings)
    assert np.ptp(plan.shares) <= 1


@given(st.lists(st.floats(0, 1e6).map(lambda x: round(x, 6)), min_size=1), st.integers(0, 10**9))
def test_weighted_shares_add_up_and_follow_the_weights(weights, extra):
    weights = np.array(weights)
    counts = weighted_shares(2 * len(weights) + extra, weights)
    assert counts.sum() == 2 * len(weights) + extra and counts.min() >= 2
    free = counts > 3
    if weights.any() and free.any():
        ideal = weights[free] / weights[free].sum() * counts[free].sum()
        assert np.abs(counts[free] - ideal).max() <= len(weights)


def test_signed_permutations_are_uniform():
    settings = fs.plans.matchgate(2, shots=10**5, settings=10**5, seed=1).settings
    codes = settings.order @ 4 ** np.arange(4) * 16 + (settings.signs < 0) @ 2 ** np.arange(4)
    counts = np.unique(codes, return_counts=True)[1]
    assert_drawn_from(counts, np.full(24 * 16, 1 / (24 * 16)))


def test_spins_are_kept_apart_by_default():
    sector = fs.Sector(up=1, down=1)
    adapted = fs.plans.matchgate(8, sector=sector, shots=100, seed=1)
    assert (adapted.settings.order[:, :8] < 8).all() and (adapted.settings.order[:, 8:] >= 8).all()
    whole = fs.plans.matchgate(8, sector=sector, shots=100, spin_adapted=False, seed=1)
    assert (whole.settings.order[:, :8] >= 8).any()


@pytest.mark.parametrize(
    ("n_modes", "sector", "ancillas"),
    [
        (14, fs.Sector(up=5, down=5), 0),
        (12, fs.Sector(up=3, down=3), 2),
        (8, fs.Sector(up=2, down=1), 1),
        (8, fs.Sector(particles=4), 1),
        (8, None, 0),
    ],
)
def test_an_ancilla_is_added_at_half_filling(n_modes, sector, ancillas):
    assert fs.plans.matchgate(n_modes, sector=sector, shots=10).n_ancillas == ancillas


def test_the_seed_fixes_the_plan():
    first, same, other = (fs.plans.matchgate(70, shots=50, seed=seed) for seed in (1, 1, 2))
    assert first.hash == same.hash != other.hash
    unseeded = fs.plans.matchgate(4, shots=50)
    assert fs.plans.matchgate(4, shots=50, seed=unseeded.seed).hash == unseeded.hash


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shots": 0}, "at least 1"),
        ({"shots": 2.5}, "whole number"),
        ({"shots": 10, "settings": 11}, "Every setting needs a shot"),
        ({"shots": 10**12, "settings": 10**12}, "of memory"),
        ({"shots": 10, "sector": fs.Sector(up=3, down=0)}, "impossible"),
        ({"shots": 10, "spin_adapted": True}, "electrons of each spin"),
    ],
)
def test_bad_plans_are_refused(options, message):
    with pytest.raises(fs.FermiscopeError, match=message):
        fs.plans.matchgate(4, **options)


def test_a_setting_must_be_a_permutation():
    with pytest.raises(fs.FermiscopeError, match="Setting 1 repeats"):
        Permutations(np.array([[0, 1], [1, 1]]), np.ones((2, 2), int))
