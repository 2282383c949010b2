import numpy as np
import pytest

import fermiscope as fs

PLAN = fs.plans.matchgate(11, shots=30, settings=3, seed=1)


def some_shots(rng, plan=PLAN):
    return fs.Shots.from_bits(plan, rng.integers(2, size=12), rng.integers(2, size=(12, 11)))


def test_bits_come_back_sorted_by_setting(rng):
    settings, bits = rng.integers(3, size=20), rng.integers(2, size=(20, 11))
    back_settings, back_bits = fs.Shots.from_bits(PLAN, settings, bits).to_bits()
    order = np.argsort(settings, kind="stable")
    assert np.array_equal(back_settings, settings[order]) and np.array_equal(back_bits, bits[order])


def test_shots_add_and_say_what_is_missing(rng):
    total = some_shots(rng) + some_shots(rng)
    assert total.shots == 24 and total.missing[2] == 10


def test_no_shot_is_counted_twice_or_across_plans(rng):
    data = some_shots(rng)
    with pytest.raises(fs.FermiscopeError, match="counted twice"):
        data + fs.Shots.from_bits(PLAN, *data.to_bits())
    with pytest.raises(fs.FermiscopeError, match="another plan"):
        data + some_shots(rng, fs.plans.matchgate(11, shots=30, settings=3, seed=2))


@pytest.mark.parametrize(
    ("settings", "bits", "message"),
    [
        ([3], [[0] * 11], "setting 3"),
        ([-1], [[0] * 11], "setting -1"),
        ([0], [[0] * 10], "shape"),
        ([0], [[-1] * 11], "bits 0 or 1"),
    ],
)
def test_shots_that_do_not_fit_are_refused(settings, bits, message):
    with pytest.raises(fs.FermiscopeError, match=message):
        fs.Shots.from_bits(PLAN, settings, bits)
