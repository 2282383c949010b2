import copy
import dataclasses
import pickle

import numpy as np
import pytest

import fermiscope as fs
from fermiscope._estimate.statistics import _compose

import reference


def drawn(rng, shape, key, columns=7):
    """(a complex estimate, its shifts)."""
    value = 2 + rng.normal(size=shape) + 1j * rng.normal(size=shape)
    shifts = 0.01 * (rng.normal(size=(*shape, columns, 2)) @ [1, 1j])
    return _compose.with_statistical(_compose.exact(value), key, shifts), shifts


FORMULAS = [
    lambda a, b: (a + 2 * b - 1) / (3j - a * b),
    lambda a, b: 1 / a - (-b) ** 3 + np.arange(3) * a.conj(),
    lambda a, b: (a.real * b.imag + abs(a))[::-1, [0, 2]],
    lambda a, b: (a @ a.T.conj() @ b).sum(),
    lambda a, b: b @ a + np.ones((2, 4, 3)) @ a + b @ b,
    lambda a, b: (a - a.sum(axis=0)).reshape(9, 1).transpose(1, 0) * b[1],
    lambda a, b: sum(a[i, i] * b[i] for i in range(3)),
]


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize("columns", [3, 40])
def test_errors_are_those_of_redoing_the_formula_for_each_shift(formula, columns, rng):
    (a, da), (b, db) = (drawn(rng, shape, "shared", columns) for shape in [(3, 3), (3,)])
    value, step = formula(a.value, b.value), 1e-6
    moved = (
        formula(a.value + step * da[..., g], b.value + step * db[..., g]) for g in range(columns)
    )
    stderr = np.sqrt(sum(np.abs(x - value) ** 2 for x in moved)) / step
    found, propagated = formula(a, b), fs.propagate(formula, a, b)
    for estimate in (found, propagated, pickle.loads(pickle.dumps(found))):
        np.testing.assert_allclose(estimate.value, value)
        np.testing.assert_allclose(estimate.stderr, stderr, rtol=1e-4)
        assert np.all((estimate - formula(a, b)).stderr < 1e-4 * stderr)


def test_a_hand_made_estimate_has_independent_entries():
    a = fs.Estimate(np.arange(10.0**5), np.full(10**5, 0.1))
    assert a.sum().stderr == pytest.approx(0.1 * 10**2.5)
    assert (a[1:] - a[:-1]).stderr == pytest.approx(0.1 * 2**0.5)
    z = fs.Estimate(1 + 1j, 0.2)
    assert z.real.stderr == pytest.approx(0.2 / 2**0.5) and (2j * z).stderr == pytest.approx(0.4)
    assert (z - copy.deepcopy(z)).stderr == 0 and (z - fs.Estimate(1 + 1j, 0.2)).stderr > 0.28
    assert dataclasses.asdict(fs.Estimate(1, 0.5) * 2) == {"value": 2.0, "stderr": 1.0}
    assert sum(a[i] for i in range(3000)).stderr == pytest.approx(0.1 * 3000**0.5)


def test_systematic_errors_keep_their_signs():
    plain = fs.Estimate(np.array([1.0, 2.0]), np.array([0.03, 0.03]))
    a = _compose.with_systematic(_compose.lacking_bias(plain), "fit", [[0.04], [-0.04]])
    assert plain.systematic is None and plain.error is plain.stderr
    assert a.sum().systematic == 0 and (a - a).error.max() == 0
    assert (a[0] - a[1]).systematic == pytest.approx(0.08)
    assert fs.propagate(np.prod, a).systematic == pytest.approx(0.04)
    assert str(a[0]) == "1.000 ± 0.050 (shots 0.030, systematic 0.040)"
    assert str(2 * _compose.lacking_bias(plain)[0]) == "2.000 ± 0.060 (bias not included)"
    assert repr(plain) == "Estimate([1.000 ± 0.030, 2.000 ± 0.030])"
    assert "<td>2.000 ± 0.030</td>" in plain._repr_html_()


def test_jacobians_stacks_and_draws(rng):
    a, shifts = drawn(rng, (4,), "a")
    slopes = rng.normal(size=(2, 4))
    found = _compose.from_jacobian(np.ones(2), (slopes, a))
    np.testing.assert_allclose(found.stderr, np.linalg.norm(slopes @ shifts.real, axis=1))
    both = _compose.stack([found[0], 5.0, found[1]])
    scatter = np.cov(_compose.draws(both, 20_000, rng)[:, ::2].T)
    covariance = slopes @ shifts.real @ shifts.real.T @ slopes.T
    np.testing.assert_allclose(scatter, covariance, atol=0.05 * covariance.max())


def test_propagate_takes_lists_gives_tuples_and_refuses_what_is_not_smooth():
    a, b = fs.Estimate(3.0, 0.3), fs.Estimate(4.0, 0.4)
    total, parts = fs.propagate(lambda x, power: (x.sum(), x**power), [a, b], 2)
    assert total.stderr == pytest.approx(0.5) and parts.stderr == pytest.approx([1.8, 3.2])
    assert fs.propagate(np.exp, a - a).stderr == 0
    with pytest.raises(fs.FermiscopeError, match="not finite"), np.errstate(invalid="ignore"):
        fs.propagate(np.sqrt, fs.Estimate(0.0, 0.1))
    with pytest.raises(fs.FermiscopeError, match="function first"):
        fs.propagate(a, np.sqrt)


@pytest.fixture(scope="module")
def measured(h4_file):
    h4 = fs.read_hamiltonian(h4_file)
    vector = reference.random_state(np.random.default_rng(1), 8, h4.sector)
    plan = fs.make_plan(h4, method="matchgate", shots=10**5, seed=1)
    runs = [fs.simulate(plan, fs.StateVector(vector), noise="bitflip:0.02", seed=s) for s in (1, 2)]
    return h4, *runs


def test_answers_from_the_same_shots_are_correlated(measured):
    h4, data, other = measured
    result = fs.estimate(data)
    energy, one = result.expectation(h4), result.rdm(1)
    assert sum(one[p, p] for p in range(8)).stderr < 1e-6 < one.stderr.diagonal().min()
    assert result.natural_occupations().sum().stderr < 1e-6
    two = result.spin_summed_rdm(2).transpose(0, 2, 1, 3)
    contracted = (result.spin_summed_rdm(1) * h4.one_body).sum() + (two * h4.two_body).sum() / 2
    assert contracted.real.stderr == pytest.approx(energy.stderr, rel=0.05)
    assert (contracted - energy).stderr < 0.2 * energy.stderr
    again = fs.estimate(data).expectation(h4) - energy
    assert (again.value, again.stderr) == (0, 0)
    second = fs.estimate(other).expectation(h4)
    assert (energy - second).stderr == pytest.approx(np.hypot(energy.stderr, second.stderr))
    both = fs.estimate(data + other).expectation(h4)
    assert (both - (energy + second) / 2).stderr < 0.9 * both.stderr * 2**0.5
    assert (energy - both).stderr == pytest.approx(both.stderr, rel=0.15)


def test_propagate_keeps_an_rdm_hermitian(measured):
    def levels(matrix):
        np.testing.assert_allclose(matrix, matrix.conj().T, atol=1e-12)
        return np.linalg.eigvalsh(matrix)[::-1]

    result = fs.estimate(measured[1])
    found = fs.propagate(levels, result.spin_summed_rdm(1))
    ours = result.natural_occupations(spin_summed=True)
    assert np.all((found - ours).stderr < 0.3 * ours.stderr)
    orbitals = result.natural_orbitals(spin_summed=True)
    weights = fs.propagate(
        lambda x: abs(np.linalg.eigh(x.T)[1][:, ::-1]), result.spin_summed_rdm(1)
    )
    assert np.all((abs(orbitals) - weights).stderr < 0.3 * weights.stderr)


def test_only_shots_from_outside_say_that_bias_is_not_included(measured):
    h4, data, _ = measured
    result = fs.estimate(fs.Shots.from_bits(data.plan, *data.to_bits()))
    assert str(result.rdm(1)[0, 0].real + 1).endswith("(bias not included)")
    assert "bias" in str(result) and "bias" not in str(fs.estimate(data).expectation(h4))
    assert list(result.steps) == ["raw", "readout"] and result.steps["raw"] is result.raw
    assert result.raw.raw is result.raw and result.gate_mitigation == "none"
