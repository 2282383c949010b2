import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fermiscope as fs

import reference

METHODS = ["termwise", "qubitwise", "commuting", "unitary-partition", "majorana-partition"]
VARIANTS = [(method, {}) for method in METHODS] + [
    ("commuting", {"minimize": "sets", "proxy": "none"}),
    ("unitary-partition", {"reduction": "rotations", "max_depth": 8}),
    ("unitary-partition", {"reduction": "alcu"}),
    ("unitary-partition", {"reduction": "lcu"}),
    ("majorana-partition", {"max_gates": 2}),
]


def moments(plan, vector):
    """The exact mean of the estimate, and the standard deviation of a shot in each setting."""
    score, outcomes = plan.score, np.arange(2**plan.n_qubits, dtype=np.uint64)
    mean, spreads = score.constant, []
    for setting, circuit in enumerate(plan.circuits()):
        chances = abs(circuit.apply(reference.with_ancillas(vector, plan.n_qubits))) ** 2
        own = score.settings == setting
        values = (-1.0) ** np.bitwise_count(outcomes[:, None] & score.masks[own, 0])
        values = values @ score.weights[own]
        mean += chances @ values
        spreads.append(np.sqrt(chances @ (values - chances @ values) ** 2))
    return mean, np.array(spreads)


def variance(plan, vector):
    return (moments(plan, vector)[1] ** 2 / plan.shares).sum() * plan.shots


@pytest.mark.parametrize(("method", "options"), VARIANTS)
def test_the_estimate_is_unbiased_on_a_complex_state(method, options, rng):
    hamiltonian = reference.random_hamiltonian(rng, 3, sector=fs.Sector(up=2, down=1))
    vector = reference.random_state(rng, 6)
    plan = fs.make_plan(hamiltonian, method=method, shots=10**5, **options)
    assert (plan.method, plan.shots) == (method, 10**5)
    assert moments(plan, vector)[0] == pytest.approx(reference.expectation(vector, hamiltonian))


@given(st.sets(st.text("IXYZ", min_size=5, max_size=5), min_size=1, max_size=40))
def test_commuting_groups_are_right_and_never_outnumber_qubitwise_ones(words):
    rng = np.random.default_rng(len(words))
    terms = fs.PauliSum.from_terms({word: rng.normal() for word in sorted(words)}, n_modes=5)
    vector = reference.random_state(rng, 5)
    local, wide = (
        build(terms, shots=100, effort=0.02) for build in (fs.plans.qubitwise, fs.plans.commuting)
    )
    assert wide.n_settings <= local.n_settings
    for plan in (local, wide):
        assert moments(plan, vector)[0] == pytest.approx(reference.expectation(vector, terms))


@pytest.mark.parametrize("minimize", ["norm", "sets"])
@pytest.mark.parametrize("effort", [0, 0.1, 1])
def test_a_case_that_greedy_commuting_groups_get_wrong(minimize, effort, rng):
    words = ["IIZ", "IXX", "IYY", "IZI", "IZZ", "XIX", "XXI", "YIY", "YYI", "ZII", "ZIZ", "ZZI"]
    for weights in (np.ones(12), np.arange(12, 0, -1), rng.normal(size=12)):
        terms = fs.PauliSum.from_terms(zip(words, weights, strict=True))
        assert fs.plans.commuting(terms, shots=99, minimize=minimize, effort=effort).n_settings <= 3


def test_many_words_are_grouped_without_their_graph(rng):
    terms = fs.PauliSum.from_bits(*(rng.random((2, 32_000, 30)) < 0.5), rng.normal(size=32_000))
    fs.plans.qubitwise(fs.hubbard(2), shots=100)  # Compiling takes memory too.
    tracemalloc.start()
    try:
        plan = fs.plans.qubitwise(terms, shots=10**6, effort=0)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(plan.score.weights) == 32_000 and peak < 100e6


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("terms", "energy"),
    [
        ([("X", -0.6), ("Z", -0.8)], -0.8),
        ([("X", 0), ("Y", 0), ("Z", 1)], 1),
        ([("Z0 Z4", 0.5), ("Z4 Z0", 1.0)], 1.5),
        ([("I", 1.23)], 1.23),
    ],
)
def test_small_cases_on_all_zeros(method, terms, energy):
    hamiltonian = fs.PauliSum.from_terms(terms)
    zeros = np.eye(2**hamiltonian.n_modes)[0]
    plan = fs.make_plan(hamiltonian, method=method, shots=10_000, seed=1)
    assert moments(plan, zeros)[0] == pytest.approx(energy)
    found = fs.estimate(fs.simulate(plan, fs.StateVector(zeros), seed=2)).expectation(hamiltonian)
    assert abs(found.value - energy) <= 5 * found.stderr < 0.1
    assert (found.stderr == 0) == (energy == 1.23)


@pytest.fixture(scope="module")
def h4(h4_file):
    hamiltonian = fs.read_hamiltonian(h4_file)
    return hamiltonian, fs.ground_state(hamiltonian)


@pytest.mark.parametrize("method", METHODS)
def test_the_proxy_comes_near_the_best_shares(method, h4):
    hamiltonian, state = h4
    guided, blind = (
        fs.make_plan(hamiltonian, method=method, shots=10**8, proxy=proxy)
        for proxy in ("auto", "none")
    )
    best = moments(guided, state.amplitudes)[1].sum() ** 2
    assert best <= variance(guided, state.amplitudes) < 1.06 * best
    assert variance(guided, state.amplitudes) < variance(blind, state.amplitudes)
    assert guided.details["variance"] == pytest.approx(best, rel=0.15)
    if method == "unitary-partition":
        assert fs.partition(hamiltonian).variance(state) == pytest.approx(best)


def test_the_variance_counts_failed_ancillas(rng):
    hamiltonian, vector = reference.random_hamiltonian(rng, 2), reference.random_state(rng, 4)
    plan = fs.plans.unitary_partition(hamiltonian, shots=1000, reduction="lcu")
    predicted = fs.partition(hamiltonian, reduction="lcu").variance(fs.StateVector(vector))
    assert predicted == pytest.approx(moments(plan, vector)[1].sum() ** 2)


@pytest.mark.parametrize(("method", "options"), [*VARIANTS[:5], VARIANTS[7]])
def test_simulated_energies_agree_with_fci(method, options, h4):
    hamiltonian, state = h4
    plan = fs.make_plan(hamiltonian, method=method, shots=200_000, seed=1, **options)
    found = fs.estimate(fs.simulate(plan, state, seed=2)).expectation(hamiltonian)
    assert abs(found.value - fs.ground_energy(hamiltonian)) < 4 * found.stderr < 0.2


@pytest.mark.parametrize(("method", "options"), [*VARIANTS[2:5], VARIANTS[8]])
def test_qiskit_runs_the_circuits(method, options, rng):
    from qiskit import QuantumCircuit
    from qiskit.primitives import StatevectorSampler

    hamiltonian = reference.random_hamiltonian(rng, 2, sector=fs.Sector(up=1, down=1))
    preparation = QuantumCircuit(4)
    preparation.prepare_state(fs.ground_state(hamiltonian).amplitudes)
    plan = fs.make_plan(hamiltonian, method=method, shots=20_000, seed=1, **options)
    data = fs.run(plan, preparation, StatevectorSampler(seed=rng))
    found = fs.estimate(data).expectation(hamiltonian)
    exact = fs.ground_energy(hamiltonian)
    assert abs(found.value - exact) < 4 * found.stderr < 0.3 * abs(exact)


@pytest.mark.parametrize("encoding", ["bravyi-kitaev", "parity"])
@pytest.mark.parametrize("method", METHODS)
def test_a_preparation_in_another_encoding(method, encoding, rng, tmp_path):
    hamiltonian = reference.random_hamiltonian(rng, 2, sector=fs.Sector(up=2, down=1))
    plan = fs.make_plan(hamiltonian, method=method, shots=10**5, encoding=encoding)
    # The circuits read the encoded operator, on any state of the qubits.
    vector, encoded = reference.random_state(rng, 4), hamiltonian.to_pauli(encoding=encoding)
    assert moments(plan, vector)[0] == pytest.approx(reference.expectation(vector, encoded))
    # A simulation encodes the state of the modes, also for a plan that was stored.
    fs.Experiment.create(tmp_path / "run", plan)
    stored = fs.Experiment(tmp_path / "run").plan
    data = fs.simulate(stored, fs.ground_state(hamiltonian), seed=1)
    found = fs.estimate(data).expectation(hamiltonian)
    assert abs(found.value - fs.ground_energy(hamiltonian)) < 4 * found.stderr < 0.4
    with pytest.raises(fs.FermiscopeError, match="on qubits already"):
        fs.make_plan(encoded, method=method, shots=10**5, encoding=encoding)


@pytest.mark.parametrize(("method", "options"), [*VARIANTS[:5], VARIANTS[8]])
def test_expected_misreads_are_calibrated_and_undone(method, options, rng):
    hamiltonian = reference.random_hamiltonian(rng, 2, sector=fs.Sector(up=2, down=1))
    noise, exact = "readout:0.03,0.08", fs.ground_energy(hamiltonian)
    plan = fs.make_plan(hamiltonian, method=method, shots=400_000, noise=noise, **options)
    assert plan.shots == 400_000 > plan.calibration.shots
    data = fs.simulate(plan, fs.ground_state(hamiltonian), noise=noise, seed=1)
    raw = fs.estimate(data, mitigation="none").expectation(hamiltonian)
    found = fs.estimate(data).expectation(hamiltonian)
    assert abs(found.value - exact) < 4 * found.stderr < abs(raw.value - exact)


def test_expected_noise_moves_shots_to_certain_terms():
    terms = fs.PauliSum.from_terms({"Z0": 10.0, "X1": 1.0, "Z1": 0.1})
    quiet, noisy = (
        fs.plans.termwise(terms, shots=10**4, noise=noise, calibration_shots=0)
        for noise in (None, "bitflip:0.05")
    )
    setting = np.abs(quiet.score.weights).argmax()
    assert noisy.shares[setting] > quiet.shares[setting] > 100


@pytest.mark.parametrize("method", ["commuting", "unitary-partition", "majorana-partition"])
def test_the_commands_take_the_method(method, cli, h4_file, h4, tmp_path):
    made = cli("plan", h4_file, "--method", method, "--shots", "1e5", "--out", "run", "--json").json
    assert cli("circuits", "run", "--out", "qasm").code == 0
    assert len(list((tmp_path / "qasm").glob("*.qasm"))) == made["settings"]
    assert cli("simulate", "run", "--seed", 3).code == 0
    energy = cli("estimate", "run", "--json").json["energy"]
    assert abs(energy["value"] - fs.ground_energy(h4[0])) < 4 * energy["stderr"]


@pytest.mark.parametrize("method", METHODS)
def test_too_few_shots_are_refused_with_a_number_that_works(method, h4):
    with pytest.raises(fs.FermiscopeError, match="after calibration") as refusal:
        fs.make_plan(h4[0], method=method, shots=10, noise="bitflip:0.02")
    enough = int(str(refusal.value).split()[-1].strip(".").replace(",", ""))
    assert fs.make_plan(h4[0], method=method, shots=enough, noise="bitflip:0.02").shots == enough


def test_compare_finds_the_exact_variances(cli, h4_file, h4):
    chosen = [word for method in METHODS for word in ("--method", method)]
    found = cli("compare", h4_file, *chosen, "--json").json["methods"]
    for method in METHODS:
        exact = variance(fs.make_plan(h4[0], method=method, shots=10**8), h4[1].amplitudes)
        assert found[method]["variance"] == pytest.approx(exact, rel=0.02)
