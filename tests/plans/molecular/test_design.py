"""The parts of the search, and the designs that need them: large, shallow, and for observables."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import ortho_group

import fermiscope as fs
from fermiscope._workflows._exact_variances import setting_variances
from fermiscope._workflows._score_variances import gaussian_variances
from fermiscope.plans._core._span import span_of
from fermiscope.plans._molecular import _proxy, _span
from fermiscope.plans._molecular._determinant import Determinant
from fermiscope.plans._molecular._proxy import Proxy, mean_field_rdm
from fermiscope.plans._molecular.design import _iteration, _search
from fermiscope.plans._molecular.design._families import Dense, Layered
from fermiscope.plans._molecular.design._state import Hedged
from fermiscope.plans._molecular.design._weights import Constraints, Factorized

import reference

OPEN = fs.Sector(up=2, down=1)


def variance(plan, state):
    return (setting_variances(plan, state) / plan.shares).sum() * plan.shares.sum()


def assert_unbiased(plan, score, operator, rng):
    """From the plan's own circuits, on a complex state of the sector."""
    vector = reference.random_state(rng, plan.n_modes, plan.sector)
    chances = np.array([np.abs(circuit.apply(vector)) ** 2 for circuit in plan.circuits()])
    signs = (-1.0) ** np.bitwise_count(score.masks & np.arange(len(vector), dtype=np.uint64))
    found = score.constant + score.weights @ np.vecdot(signs, chances[score.settings])
    exact = np.vdot(vector, reference.molecular_matrix(operator) @ vector).real
    assert found == pytest.approx(exact, abs=1e-8)


@pytest.fixture
def hamiltonian(rng):
    return reference.random_hamiltonian(rng, 4, real=True, sector=OPEN)


@pytest.mark.parametrize("counts", [(2, 1), (2, 2)])
def test_wicks_theorem_agrees_with_the_sum_over_outcomes(rng, hamiltonian, counts):
    hamiltonian = replace(hamiltonian, sector=fs.Sector(up=counts[0], down=counts[1]))
    closed = Determinant.from_rdm(mean_field_rdm(hamiltonian), counts)
    rotations, features = ortho_group.rvs(4, size=3, random_state=rng), Constraints(4).features
    ours, summed = (
        Hedged(proxy, 0.2, 0.1).after(rotations, features)
        for proxy in (closed, Proxy.of(hamiltonian, "hartree-fock"))
    )
    assert ours.covariances == pytest.approx(summed.covariances, abs=1e-10)
    weights = rng.normal(size=(2, 3, 10))
    apart = ours.slopes(weights) - summed.slopes(weights)
    assert apart == pytest.approx(apart.mT, abs=1e-9)


@pytest.mark.parametrize("family", [Dense(4), Layered(4, 3)])
def test_the_slopes_are_those_of_the_variance(rng, hamiltonian, family):
    tensors, shares = rng.normal(size=(2, 10, 10)), np.full(20, 0.05)
    state = Hedged(Proxy.of(hamiltonian, "cisd"), 0.2, 0.1)
    search = _search.Search(Constraints(4), tensors + tensors.mT, state, family)
    points = family.start(ortho_group.rvs(4, size=20, random_state=rng), 20, rng)
    gradient = search._slopes(*search._solved(points, shares, None)) * 0.05
    step = 1e-5 * gradient / np.abs(gradient).max()
    up, down = (search.design(family.moved(points, way * step), shares).variance for way in (1, -1))
    # An antisymmetric step holds each of its angles twice.
    expected = np.vdot(gradient, step) / (2 if isinstance(family, Dense) else 1)
    assert (up - down) / 2 == pytest.approx(expected, rel=1e-4)


def test_conjugate_gradients_find_the_weights_of_the_whole_matrix(rng, hamiltonian):
    constraints, rotations = Constraints(4), ortho_group.rvs(4, size=15, random_state=rng)
    state = Hedged(Proxy.of(hamiltonian), 0.05).after(rotations, constraints.features)
    system = constraints, rotations, rng.dirichlet(np.ones(15)), state.covariances
    targets = rng.normal(size=(2, constraints.size))
    ours, whole = _iteration.Iterated(*system).solve(targets), Factorized(*system).solve(targets)
    assert constraints.measured(constraints.densities(rotations), ours.weights) == pytest.approx(
        targets, abs=1e-10
    )
    assert ours.variances == pytest.approx(whole.variances, rel=0.02)


@pytest.fixture
def as_if_large(monkeypatch):
    """Sends a small Hamiltonian the way of those that no vector of determinants fits."""
    monkeypatch.setattr(_proxy, "MAX_ORBITALS", 1)
    for module in (_iteration, _search, _span):
        monkeypatch.setattr(module, "FACTORIZED_UP_TO", 1)
    for name in ("_EXACT_STEPS_UP_TO", "_EXACT_END_UP_TO"):
        monkeypatch.setattr(_search, name, 1)


def test_a_large_design_is_exactly_unbiased_and_gives_other_observables(
    rng, hamiltonian, as_if_large
):
    plan = fs.plans.tailored(hamiltonian, shots=10**6, hedge=0.1)
    assert (plan.details["design"], plan.details["proxy"]) == ("optimized", "hartree-fock")
    assert_unbiased(plan, plan.score, hamiltonian, rng)
    other = reference.random_hamiltonian(rng, 4, real=True)
    for operator in (other, replace(other, two_body=0 * other.two_body)):
        assert_unbiased(plan, span_of(plan).solve([operator]).score(0), operator, rng)
    with pytest.warns(fs.FermiscopeWarning, match="proxy .* is its Hartree-Fock"):
        fs.plans.tailored(hamiltonian, shots=10**4, proxy="cisd", settings=11)
    with pytest.raises(fs.FermiscopeError, match="Allow more settings"):
        fs.plans.tailored(hamiltonian, shots=10**4, settings=4)


def test_rough_steps_keep_the_lead_on_the_ground_state(molecule, monkeypatch):
    lih = fs.interop.from_pyscf(molecule("Li 0 0 0; H 0 0 1"))
    for name in ("_EXACT_STEPS_UP_TO", "_EXACT_END_UP_TO"):
        monkeypatch.setattr(_search, name, 1)
    monkeypatch.setattr(_proxy, "_NUMBERS_AT_ONCE", 128)
    plans = (
        fs.plans.tailored(lih, shots=10**6, settings=22),
        fs.plans.basis_rotation(lih, shots=10**6),
    )
    ours, theirs = (variance(plan, fs.ground_state(lih)) for plan in plans)
    assert 100 * ours < theirs


def test_max_depth_caps_the_circuits_or_says_what_would_do(rng, hamiltonian):
    with pytest.raises(fs.FermiscopeError, match=r"Use max_depth=(\d+)") as refusal:
        fs.plans.tailored(hamiltonian, shots=10**5, max_depth=2)
    depth = int(re.findall(r"Use max_depth=(\d+)", str(refusal.value))[0])
    plan = fs.plans.tailored(hamiltonian, shots=10**5, max_depth=depth)
    assert max(circuit.two_qubit_depth for circuit in plan.circuits()) <= depth < 8
    assert_unbiased(plan, plan.score, hamiltonian, rng)


def test_a_folder_keeps_the_shallow_circuits(tmp_path):
    plan = fs.plans.tailored(fs.hubbard(3), shots=1000, settings=4, max_depth=2)
    fs.Experiment.create(tmp_path / "shallow", plan)
    reopened = fs.Experiment(tmp_path / "shallow").plan
    assert reopened.hash == plan.hash and list(reopened.circuits()) == list(plan.circuits())


def test_deep_layers_compile_without_stray_gates(rng):
    from fermiscope.plans._kinds._layers import Layers

    family = Layered(16, 10)
    points = family.start(None, 4, rng)
    settings = Layers(orbital=np.kron(np.eye(2), family.rotations(points)), layers=points)
    circuits = settings.circuits(np.arange(4), "cz")
    assert (circuits.two_qubit_depths == 20).all() and (circuits.two_qubit_counts == 300).all()


def test_a_noisy_device_gets_fewer_gates_and_a_hedge(h4_file):
    h4, device = fs.read_hamiltonian(h4_file), fs.noise.Device(pair=0.03, readout=0.01)
    plain = fs.plans.tailored(h4, shots=10**6, settings=20)
    plan = fs.plans.tailored(h4, shots=10**6, settings=22, noise=device, max_depth="auto")
    assert plan.circuit(0).two_qubit_count < plain.circuit(0).two_qubit_count
    mean_field = fs.GaussianState.from_rdm(mean_field_rdm(h4))
    ours, theirs = (
        (gaussian_variances(each, mean_field, mixed=0.3) / each.shares).sum() * each.shares.sum()
        for each in (plan, plain)
    )
    assert ours < theirs


def test_weights_trade_the_energy_for_an_observable(rng, h4_file):
    h4, other = fs.read_hamiltonian(h4_file), reference.random_hamiltonian(rng, 4, real=True)
    state, found = fs.ground_state(h4), []
    for weight in (1e-5, 10):
        plan = fs.plans.tailored(
            h4, shots=10**6, settings=16, observables=[other], weights=[weight]
        )
        scores = span_of(plan).solve([h4, other])
        found.append([variance(replace(plan, score=scores.score(row)), state) for row in (0, 1)])
    assert found[0][0] < found[1][0] and found[1][1] < 0.7 * found[0][1]


@pytest.mark.parametrize("electrons", [(1, 1), (1, 0)])
def test_the_observable_rdm_makes_the_settings_span_it(rng, electrons):
    chain = fs.hubbard(3, sector=fs.Sector(up=electrons[0], down=electrons[1]))
    plan = fs.plans.tailored(chain, shots=10**4, observables="rdm")
    other = reference.random_hamiltonian(rng, 3, real=True)
    assert_unbiased(plan, span_of(plan).solve([other]).score(0), other, rng)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_depth": "auto"}, "with a fs.noise.Device"),
        ({"max_depth": -1}, "max_depth"),
        ({"observables": "forces"}, "rdm"),
        ({"observables": [fs.hubbard(3)]}, "8 modes"),
        ({"observables": [fs.PauliSum.from_terms({"Z0": 1}, n_modes=8)]}, "observable 0 is not"),
        ({"observables": [fs.hubbard(4)], "weights": [1, 2]}, "each of the 1 observables"),
        ({"observables": [fs.hubbard(4)], "weights": -1}, "negative"),
        ({"observables": "rdm", "settings": 3}, "Allow more settings"),
    ],
)
def test_refusals(hamiltonian, options, words):
    with pytest.raises(fs.FermiscopeError, match=words):
        fs.plans.tailored(hamiltonian, shots=10**4, **options)
