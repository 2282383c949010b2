import itertools
import math

import numpy as np
import pytest

import fermiscope as fs
from fermiscope import bounds

import reference as dense


def test_the_shadow_norm_counts_the_permutations_that_show_a_monomial():
    orders = list(itertools.permutations(range(8)))
    for k in range(5):
        shown = sum(len({place // 2 for place in order[: 2 * k]}) == k for order in orders)
        assert bounds.squared_shadow_norm(4, k) == pytest.approx(len(orders) / shown)


def test_the_bound_for_swap_pauli_is_above_every_norm():
    terms = itertools.combinations(range(12), 4)
    largest = max(1 / bounds.swap_pauli_eigenvalue(term, n_modes=6) for term in terms)
    assert largest <= bounds.squared_shadow_norm(6, 2, method="swap-pauli") * (1 + 1e-12)


@pytest.mark.parametrize("method", ["matchgate", "pauli"])
def test_the_variance_bound_holds_and_is_met_by_one_term(rng, method):
    plan = getattr(fs.plans, method)(4, shots=40_000, settings=40_000, seed=1)
    data = fs.simulate(plan, fs.StateVector(dense.random_state(rng, 4)), seed=2)
    operators = [fs.PauliSum.from_terms({"XZYI": 2, "IIII": 9}), dense.random_hamiltonian(rng, 2)]
    variances = 40_000 * fs.estimate(data, estimator="plain").expectations(operators).stderr ** 2
    single, many = (bounds.variance_bound(operator, method=method) for operator in operators)
    assert variances[0] == pytest.approx(single, rel=0.12) and variances[1] < many


def test_bernsteins_count_solves_his_inequality():
    shots = bounds.bernstein_shots(35, error=0.1, n_observables=98, failure=0.01)
    chances = [2 * 98 * math.exp(-m * 0.01 / 2 / (35 * (1 + 0.1 / 3))) for m in (shots, shots - 1)]
    assert chances[0] <= 0.01 < chances[1]


def test_the_median_of_means_count_fails_rarely_enough():
    from scipy.stats import binom

    shots, parts = bounds.median_of_means_shots(3, error=0.1, n_observables=50, failure=0.01)
    by_chebyshev = 3 / (shots / parts) / 0.1**2
    assert 50 * binom.sf(parts / 2 - 1, parts, by_chebyshev) < 0.01 and parts == 19


def test_the_mitigated_bound_holds_at_the_worst_corner():
    for raw_error in (0.001, 0.1, 0.5):
        worst = (0.8 * 2 + raw_error) / (0.8 - raw_error) - 2
        assert worst <= bounds.mitigated_error(raw_error, damping=0.8, norm=2)
    assert bounds.mitigated_error(0.001, damping=0.8, norm=2) == pytest.approx(0.00375, rel=0.01)
    assert bounds.mitigated_error(0.9, damping=0.8) == np.inf
    shots, parts = bounds.mitigated_shots(5, error=0.01, damping=0.8)
    raw_error = math.sqrt(34 * 5 * parts / shots)
    assert bounds.mitigated_error(raw_error, damping=0.8) == pytest.approx(0.01, rel=1e-4)


def test_swap_network_counts():
    def eqot(k):
        return 3**k * (k - 1) * (1 + 2 ** (k - 2))

    assert [bounds.swap_network_settings(8, k) for k in (1, 2, 3, 4)] == pytest.approx([
        17,
        113 + 28 * eqot(4) * (2 / 3) ** 4,
        113 + 28 * eqot(5) + 56 * eqot(6) * (2 / 3) ** 6,
        113 + 28 * eqot(6) + 56 * eqot(7) + 70 * eqot(8) * (2 / 3) ** 8,
    ])  # fmt: skip


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: bounds.squared_shadow_norm(4, 5),
        lambda: bounds.bernstein_shots(3, error=0.1, failure=1),
        lambda: bounds.mitigated_error(0.1, damping=1.5),
        lambda: bounds.variance_bound(fs.PauliSum.from_terms({"XI": 1})),
    ],
)
def test_bad_arguments_are_refused(attempt):
    with pytest.raises(fs.FermiscopeError):
        attempt()
