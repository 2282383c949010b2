import numpy as np
import pytest

import fermiscope as fs
from fermiscope import sync
from fermiscope.plans._core._shots import Shots


def relaxation_of(group="SO", n=3, m=4, **options):
    problem, _ = sync.random_synchronization(
        m, noise=0.1, dimension=n, group=group, degree=2, seed=4
    )
    return sync.Relaxation(problem, **options)


@pytest.mark.parametrize(
    ("group", "n", "projected", "local", "readings"),
    [
        ("O", 1, True, False, 1),
        ("O", 3, True, False, 3),
        ("O", 2, True, True, 3),
        ("SO", 2, True, False, 2),
        ("SO", 3, True, False, 3),
        ("SO", 3, True, True, 5),
        ("SO", 3, False, False, 3),
        ("SO", 4, True, False, 4),
    ],
)
def test_shots_give_the_exact_moments(group, n, projected, local, readings):
    relaxation = relaxation_of(group, n, 3, projected=projected)
    state = relaxation.anneal(sync.solve(relaxation.problem), time=0.2)
    counts = {"vertex": readings, "gram": readings + 2 * readings * (readings - 1)}
    for rounding, moments in (("gram", relaxation.gram), ("vertex", relaxation.marginals)):
        plan = relaxation.plan(rounding, shots=100_000, local=local)
        assert plan.n_settings == counts[rounding]
        data = fs.simulate(plan, state, seed=1)
        stderr = 1 / np.sqrt(plan.shares.min())
        np.testing.assert_allclose(moments(data), moments(state), atol=4 * stderr)
        exact, sampled = (relaxation.round(source, rounding=rounding) for source in (state, data))
        assert sampled.objective == pytest.approx(exact.objective, rel=0.01)


@pytest.mark.parametrize(("group", "n"), [("O", 2), ("O", 5), ("SO", 3), ("SO", 4)])
@pytest.mark.parametrize("m", [3, 10, 33])
def test_settings_stay_below_the_square_of_the_modes(group, n, m):
    assert relaxation_of(group, n, m).plan(shots=10**6).n_settings <= (m * n) ** 2


def test_other_plans_and_results_can_be_rounded():
    relaxation = relaxation_of("O", 2, 3)
    state = relaxation.top_state(anchor=1)
    data = fs.simulate(fs.plans.matchgate(6, shots=100_000, settings=2000, seed=1), state, seed=2)
    stderr = 1 / np.sqrt(100_000 * 15 / 495)
    np.testing.assert_allclose(relaxation.gram(data), relaxation.gram(state), atol=4 * stderr)
    np.testing.assert_allclose(
        relaxation.marginals(data), relaxation.marginals(state), atol=4 * stderr
    )
    own = fs.simulate(relaxation.plan(shots=20_000), state, seed=3)
    result = fs.estimate(own)
    np.testing.assert_allclose(relaxation.gram(result), relaxation.gram(own), atol=1e-12)
    energy = result.expectation(relaxation.hamiltonian())
    assert energy.value == pytest.approx(relaxation.energy(state), abs=4 * energy.stderr)


def test_local_settings_give_the_energy_with_an_error_bar():
    relaxation = relaxation_of()
    state = relaxation.top_state()
    data = fs.simulate(relaxation.plan(shots=50_000, local=True), state, seed=1)
    energy = fs.estimate(data).expectation(relaxation.hamiltonian())
    assert energy.value == pytest.approx(relaxation.energy(data))
    assert energy.value == pytest.approx(relaxation.energy(state), abs=4 * energy.stderr)


def test_shots_that_do_not_determine_the_answer_are_refused():
    relaxation = relaxation_of()
    data = fs.simulate(relaxation.plan("vertex", shots=100), relaxation.top_state(), seed=1)
    with pytest.raises(fs.FermiscopeError, match=r'plan\("gram"'):
        relaxation.round(data)
    settings, bits = data.to_bits()
    with pytest.raises(fs.FermiscopeError, match="1 of the plan's 3 settings have no shots"):
        relaxation.marginals(Shots.from_bits(data.plan, settings[settings > 0], bits[settings > 0]))
    with pytest.raises(fs.FermiscopeError, match="has 6 qubits"):
        relaxation_of(m=3).round(data)
    with pytest.raises(fs.FermiscopeError, match="needs a shot"):
        relaxation.plan(shots=10)


@pytest.mark.parametrize("n", [2, 3, 4])
def test_the_energy_of_a_plan_of_circuits_has_an_error_bar(n, rng):
    edges = [(0, 1), (2, 1), (0, 1), (2, 2), (0, 2)]
    relaxation = sync.Relaxation(sync.Problem(edges, rng.normal(size=(5, n, n))))
    state = relaxation.top_state()
    data = fs.simulate(relaxation.plan(shots=60_000), state, seed=1)
    result = fs.estimate(data)
    energy = result.expectation(relaxation.hamiltonian())
    assert abs(energy.value - relaxation.energy(state)) < 4 * energy.stderr < 0.05 * energy.value
    assert energy.value == pytest.approx(relaxation.energy(data), abs=1e-3)
    assert relaxation.round(result).cost == relaxation.round(data).cost
