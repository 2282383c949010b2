import json

import numpy as np
import pytest
import scipy.optimize

import fermiscope as fs
from fermiscope.mitigate import extrapolate, regress

SCALES = np.array([1, 1.5, 2, 3])
ROWS = [(-2.0, -0.93), (-1.0, -0.38), (0.0, 0.09), (1.0, 0.61), (2.0, 1.09)]


def decay(scales, limit=0.3, size=-1.2, rate=0.25):
    return limit + size * np.exp(-rate * scales)


@pytest.mark.parametrize(("fit", "degree"), [("linear", 1), ("richardson", 3)])
def test_polynomials_agree_with_numpy(fit, degree):
    stderr = np.array([0.01, 0.02, 0.01, 0.04])
    best, covariance = np.polyfit(SCALES, decay(SCALES), degree, w=1 / stderr, cov="unscaled")
    found = extrapolate(SCALES, fs.Estimate(decay(SCALES), stderr), fit=fit)
    assert found.value == pytest.approx(best[-1])
    assert found.stderr == pytest.approx(covariance[-1, -1] ** 0.5)


def test_an_exponential_agrees_with_scipy(rng):
    values, stderr = decay(SCALES) + rng.normal(0, 1e-3, 4), np.full(4, 1e-3)
    best, covariance = scipy.optimize.curve_fit(
        decay, SCALES, values, (0.3, -1.2, 0.25), stderr, absolute_sigma=True
    )
    found = extrapolate(SCALES, fs.Estimate(values, stderr), fit="exponential")
    assert found.value == pytest.approx(best[:2].sum(), abs=1e-6)
    assert found.stderr == pytest.approx(covariance[:2, :2].sum() ** 0.5, rel=1e-3)


@pytest.mark.parametrize("count", [2, 3, 4])
@pytest.mark.parametrize(
    "options", [{"fit": "linear"}, {"fit": "richardson"}, {"fit": "exponential", "limit": 0.3}]
)
def test_the_error_covers_a_decay_with_two_rates(options, count):
    scales = SCALES[:count]
    values = (decay(scales, rate=0.1) + decay(scales, rate=0.4)) / 2
    found = extrapolate(scales, values, **options)
    assert abs(found.value - decay(0)) < 2 * found.error
    assert found.error < 0.3


def test_arrays_are_fitted_by_entry_and_keep_their_correlations():
    values = [fs.Estimate(decay(s, size=np.array([1.0, 2.0])), 0.01) for s in (1, 2)]
    found = extrapolate([1, 2], values, fit="linear")
    assert found.shape == (2,)
    np.testing.assert_allclose((found - 2 * values[0] + values[1]).stderr, 0, atol=1e-12)


@pytest.mark.parametrize(
    ("values", "limit"), [([1.0, 1.2, 0.9], None), ([1.0, 0.9, 0.7], None), ([1, 1.1, 1.3], 0)]
)
def test_an_exponential_that_does_not_fit_says_so(values, limit):
    with pytest.warns(fs.FermiscopeWarning, match="no clear exponential"):
        found = extrapolate([1, 2, 3], values, fit="exponential", limit=limit)
    assert found.error >= np.ptp(values)


def test_an_ill_conditioned_fit_says_so():
    scales = np.array([1, 1.01, 1.02])
    with pytest.warns(fs.FermiscopeWarning, match="ill-conditioned"):
        assert extrapolate(scales, decay(scales)).error > 0.2


def test_regression_agrees_with_numpy():
    slope, offset = np.polyfit(*np.array(ROWS).T[::-1], 1)
    assert regress(-1.2, ROWS).value == pytest.approx(offset - 1.2 * slope)
    found = regress(fs.Estimate(np.array([-1.2, 0.5]), 0.1), ROWS[1:], twin=ROWS[0])
    np.testing.assert_allclose(found.value, -2 + slope * (np.array([-1.2, 0.5]) + 0.93))
    np.testing.assert_allclose(found.stderr, 0.1 * slope)


def test_regression_covers_the_truth_even_with_few_rows(rng):
    hits = []
    for _ in range(150):
        ideal = np.array([-2.0, -1, 1, 2, -3])
        measured = 0.5 * ideal + rng.normal(0, 0.01, 5)
        found = regress(measured[-1], np.column_stack([ideal, measured])[:-1])
        hits.append(abs(found.value + 3) < 2 * found.error)
    assert 0.9 < np.mean(hits) < 1


@pytest.mark.parametrize("measured", [[0.1, 0.1, 0.1], [0.1, -0.1, 0.12], [1, 0, -1]])
def test_training_with_no_trend_says_so(measured):
    with pytest.warns(fs.FermiscopeWarning, match="do not clearly rise"):
        found = regress(0.1, list(zip([-1, 0, 1], measured, strict=True)))
    assert found.value == 0.1 and found.error >= 2


def test_regression_on_real_hardware(public_data):
    runs = json.loads((public_data / "hardware" / "hubbard_1x8_u4.json").read_text())["runs"]

    def row(entry):
        return entry["ideal"], fs.Estimate(entry["measured"], entry["stderr"])

    found = [
        regress(row(run["target"])[1], map(row, run["training"]), row(run["twin"])) for run in runs
    ]
    misses = np.abs([x.value - run["target"]["ideal"] for x, run in zip(found, runs, strict=True)])
    errors = np.array([x.error for x in found])
    print(misses.mean(), np.mean(misses < 2 * errors), np.median(errors))
    assert misses.mean() <= 0.105
    assert np.mean(misses < 2 * errors) >= 0.9
    assert np.median(errors) < 0.25


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: extrapolate([1, 1], [1, 2]), "at least 2 different"),
        (lambda: extrapolate([1, 2], [1, 2], fit="exponential"), "at least 3 different"),
        (lambda: extrapolate([0, 1], [1, 2]), "above 0"),
        (lambda: extrapolate([1, 2], [1, 2, 3]), "a value for each"),
        (lambda: extrapolate([1, 2], [1, np.nan]), "finite"),
        (lambda: extrapolate([1, 2], [1, 2j]), "real"),
        (lambda: extrapolate([1, 2], [1, [2, 3]]), "one shape"),
        (lambda: extrapolate([1, 2], [1, 2], limit=0), "no limit"),
        (lambda: extrapolate([1, 2], [1, 2], fit="cubic"), "one of"),
        (lambda: regress(1, ROWS[:2]), "at least 3 rows"),
        (lambda: regress(1, [(1, 0), (1, 1), (1, 2)]), "not all equal"),
        (lambda: regress(1, []), "rows of"),
        (lambda: regress(1, [1, 2, 3]), "rows of"),
        (lambda: regress("1", ROWS), "numbers"),
        (lambda: regress(1, ROWS, twin=1), "one row"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(fs.FermiscopeError, match=words):
        call()
