"""Random Pauli ensembles: their circuits, their samplers, and what their shots estimate."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

import fermiscope as fs
from fermiscope._estimate.tallies._pauli_tally import PauliTallier
from fermiscope._estimate.tallies._terms import ChosenTerms
from fermiscope.bounds import swap_pauli_eigenvalue
from fermiscope.plans._kinds._pauli_bases import PauliBases

import reference as dense

ENCODINGS = ["jordan-wigner", "bravyi-kitaev", "parity"]
ENSEMBLES = [
    *((method, {"encoding": name}) for method in ("pauli", "swap-pauli") for name in ENCODINGS),
    ("symmetrized-pauli", {"ancilla": False}),
    ("symmetrized-pauli", {"ancilla": True}),
]


def encoded(vector, encoding="jordan-wigner", **_):
    """By OpenFermion's binary codes."""
    import openfermion

    n = len(vector).bit_length() - 1
    code = getattr(openfermion, f"{encoding.replace('-', '_')}_code")(n).encoder.toarray()
    bits = np.arange(2**n)[:, None] >> np.arange(n) & 1
    image = np.zeros_like(vector)
    image[(bits @ code.T % 2).astype(int) @ 2 ** np.arange(n)] = vector
    return image


def probabilities(plan, vector, gates="cz"):
    start = Statevector(dense.with_ancillas(vector, plan.n_qubits))
    return np.array(
        [start.evolve(c.to_qiskit()).probabilities() for c in plan.circuits(gates=gates)]
    )


def all_monomials(n):
    indices = [c for k in range(1, 2 * n + 1) for c in itertools.combinations(range(2 * n), k)]
    return [fs.MajoranaSum.from_terms({c: 1}, n_modes=n) for c in indices]


@pytest.mark.parametrize(("each", "gates"), [(250, "cz"), (3000, "sqrt-iswap")])
@pytest.mark.parametrize(("method", "options"), ENSEMBLES)
def test_samples_follow_the_stored_circuits(rng, tmp_path, method, options, each, gates):
    vector = dense.random_state(rng, 4)
    made = fs.make_plan(4, method=method, shots=12 * each, settings=12, seed=1, **options)
    plan = fs.Experiment(fs.Experiment.create(tmp_path, made).path).plan
    counts = dense.histograms(fs.simulate(plan, fs.StateVector(vector), seed=2))
    dense.assert_drawn_from(counts, probabilities(plan, encoded(vector, **options), gates))


@pytest.mark.parametrize(("method", "options"), ENSEMBLES[:-1])
def test_the_whole_ensemble_is_unbiased(rng, method, options):
    """Every outcome of every setting on three qubits, weighted by its exact probability."""
    n, vector = 3, dense.random_state(rng, 3)
    drawn = fs.make_plan(n, method=method, shots=1, **options)
    moved = {"swap-pauli": "mode_order", "symmetrized-pauli": "qubit_order"}.get(method)
    orders = list(itertools.permutations(range(n))) if moved else [None]
    order, bases = zip(*itertools.product(orders, np.ndindex(3, 3, 3)), strict=True)
    more = {moved: np.array(order), "flips": rng.random((len(bases), n)) < 0.5} if moved else {}
    settings = PauliBases(np.array(bases), encoding=drawn.settings.encoding, **more)
    plan = replace(drawn, settings=settings, shares=np.ones(len(bases), int))
    start = encoded(vector, **options)
    chances = np.abs([circuit.apply(start) for circuit in plan.circuits()]).ravel() ** 2
    # Each (setting, outcome) becomes a group of its own.
    monomials, tallier, size = all_monomials(n), PauliTallier(plan), len(chances)
    masks = np.concatenate([monomial.masks for monomial in monomials])
    terms, each = ChosenTerms(n, masks), np.arange(size)
    table = np.zeros((size, len(terms), 2), np.int32)
    bits = (each % 8).astype(np.uint8)[:, None]
    groups = np.arange(size + 1), each, each // 8, np.ones(size, int), each, bits
    tallier.adder(terms)(groups, table, 0, size)
    sums, shares = np.tensordot(chances / len(bases), table[:, terms.find(masks)], 1).T
    assert np.allclose(shares, tallier.shares(terms)[terms.find(masks)])
    assert np.allclose(sums / shares, [dense.expectation(vector, m) for m in monomials])


@pytest.mark.parametrize("settings", [3000, 20_000])
@pytest.mark.parametrize(("method", "options"), ENSEMBLES)
def test_estimates_scatter_as_their_error_bars_say(rng, method, options, settings):
    vector, monomials = dense.random_state(rng, 4), all_monomials(4)
    plan = fs.make_plan(4, method=method, shots=20_000, settings=settings, seed=3, **options)
    result = fs.estimate(fs.simulate(plan, fs.StateVector(vector), seed=4))
    truth = [dense.expectation(vector, monomial).real for monomial in monomials]
    dense.assert_within_errors(result.expectations(monomials), truth)
    dense.assert_within_errors(result.rdm(2), dense.rdm(vector, 2))


@pytest.mark.parametrize("method", ["pauli", "swap-pauli"])
def test_long_runs_of_one_setting_are_tallied_whole(method):
    plan = fs.make_plan(1, method=method, shots=200_000, settings=20, seed=1)
    data = fs.simulate(plan, fs.StateVector([0.6, 0.8j]), seed=1)
    settings, bits = data.to_bits()
    flips = plan.settings.flips[settings] if method != "pauli" else 0
    expected = (1.0 - 2 * (bits ^ flips))[plan.settings.bases[settings] == 1].mean()
    found = fs.estimate(data).expectation(fs.PauliSum.from_terms({"Y": 1}))
    assert found.value == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_swap_eigenvalues_are_the_mean_over_even_permutations(encoding):
    n = 6
    orders = [p for p in itertools.permutations(range(n)) if np.linalg.det(np.eye(n)[[*p]]) > 0]
    for indices in [(0, 1), (0, 3), (1, 4, 6), (0, 1, 4, 9), (0, 2, 5, 7), (0, 2, 4, 7, 9, 11)]:
        images = [tuple(sorted(2 * order[i // 2] + i % 2 for i in indices)) for order in orders]
        moved = fs.MajoranaSum.from_terms([(image, 1) for image in images], n_modes=n)
        words = moved.to_pauli(encoding=encoding).terms()
        mean = sum(abs(c) * 3.0 ** -len(word.split()) for word, c in words.items()) / len(orders)
        assert swap_pauli_eigenvalue(indices, n_modes=n, encoding=encoding) == pytest.approx(mean)
    bound = 9**2 * (40 * 39 * 38 * 37 / 24) / (38 * 37 / 2)  # Chapter 5's, for k = 2 and n = 40.
    assert 1 / swap_pauli_eigenvalue((0, 2, 5, 7), n_modes=40, encoding=encoding) <= bound


@pytest.mark.parametrize("mitigation", ["symmetry", "calibration"])
@pytest.mark.parametrize(
    ("magnetization", "ancilla"), [(0, None), (0, False), (2, None), (4, None)]
)
def test_uneven_readout_noise_is_removed(rng, mitigation, magnetization, ancilla):
    sector = fs.Sector(magnetization=magnetization)
    chain = fs.operators.xxz(6, anisotropy=1.5, field=0.3 * (ancilla is None), sector=sector)
    state = fs.ground_state(chain)
    plan = fs.plans.symmetrized_pauli(
        6, sector=sector, shots=300_000, ancilla=ancilla, calibration_shots=100_000, seed=1
    )
    assert plan.n_ancillas == (magnetization < 4 and ancilla is None)
    noise = fs.noise.AmplitudeDamping(rng.uniform(0.02, 0.2, plan.n_qubits))
    result = fs.estimate(fs.simulate(plan, state, noise=noise, seed=2), mitigation=mitigation)
    found, exact = result.expectation(chain), state.expectation(chain)
    dense.assert_within_errors(found, exact, sigmas=4)
    assert result.raw.expectation(chain).value - exact > 5 * found.stderr


def test_variances_of_the_symmetry_operators_are_those_of_chapter_6(rng):
    from fermiscope._workflows._pauli_variance import pauli_variance

    n, m = 6, 2
    state = fs.StateVector(dense.random_state(rng, n, fs.Sector(particles=2)))
    plan = fs.plans.symmetrized_pauli(n, shots=1)
    total = fs.PauliSum.from_terms({f"Z{j}": 1 for j in range(n)})
    assert pauli_variance(plan, total, state, "plain") == pytest.approx(2 * n)
    s2 = m**2 - n
    second_moment = 16 * n * (n - 1) + (6 * n - 16) * s2 + m**4 - n**2
    found = pauli_variance(plan, total * total - n, state, "plain")
    assert found == pytest.approx(second_moment - s2**2)


def test_calibration_runs_on_48_qubits():
    plan = fs.plans.symmetrized_pauli(48, shots=20_000, calibration_shots=20_000, seed=1)
    neel = fs.GaussianState.from_occupations(np.arange(48) % 2)
    result = fs.estimate(fs.simulate(plan, neel, noise="bitflip:0.05", seed=1))
    dense.assert_within_errors(result.damping()["2-body"], 0.81)
    dense.assert_within_errors(result.expectation(fs.operators.xxz(48)), -47)


@pytest.mark.parametrize("method", ["pauli", "symmetrized-pauli", "swap-pauli", "biased-pauli"])
def test_intervals_cover(rng, method):
    sector = fs.Sector(particles=1)
    hamiltonian = fs.operators.xxz(4, field=0.4, periodic=True, sector=sector)
    state = fs.StateVector(dense.random_state(rng, 4, sector))
    exact, scores = state.expectation(hamiltonian), []
    for seed in range(120):
        plan = fs.make_plan(hamiltonian, method=method, shots=3000, settings=1000, seed=seed)
        found = fs.estimate(fs.simulate(plan, state, seed=seed)).expectation(hamiltonian)
        scores.append((found.value - exact) / found.stderr)
    assert abs(np.mean(scores)) < 4 / np.sqrt(120)
    assert abs(np.std(scores) - 1) < 4 / np.sqrt(2 * 120)


def test_a_minor_word_need_not_be_seen_but_a_major_one_must():
    plan = fs.plans.pauli(12, shots=100_000, settings=500, seed=1)
    data = fs.simulate(plan, fs.GaussianState.from_occupations([0] * 12), seed=1)
    for estimator in ("count-normalized", "plain"):
        result = fs.estimate(data, estimator=estimator)
        with pytest.warns(fs.FermiscopeWarning, match="nothing of 1 of the 2 terms"):
            found = result.expectation(fs.PauliSum.from_terms({"Z0": 1, "Z" * 12: 0.2}))
        assert 0.2 < found.stderr < 0.35 and abs(found.value - 1.2) < 2 * found.stderr
        with pytest.raises(fs.FermiscopeError, match=r"No shot saw.*Z10 Z11"):
            result.expectation(fs.PauliSum.from_terms({"Z0": 1, "Z" * 12: 1}))


@pytest.mark.filterwarnings("ignore:The shots say nothing")
def test_unseen_words_that_add_up_stay_inside_the_error_bar():
    """On |0…0⟩ each word of Z is 1, and Z0 shows that each word with X0 is nearly 0."""
    plan = fs.plans.pauli(14, shots=3000, seed=1)
    result = fs.estimate(fs.simulate(plan, fs.GaussianState.from_occupations([0] * 14), seed=1))
    gaps = itertools.combinations(range(13), 2)
    tails = ["".join("I" if j in gap else "Z" for j in range(13)) for gap in gaps]
    adding, pinned = (
        fs.PauliSum.from_terms({"Z0": 1} | {first + tail: 0.02 for tail in tails}) for first in "ZX"
    )
    operators, exact = [adding, pinned], [1 + 0.02 * len(tails), 1]
    for found in (
        result.expectations(operators),
        result.bootstrap(operators, resamples=10, seed=1),
        result.median_of_means(operators, parts=3),
    ):
        assert (np.abs(found.value - exact) < 1.5 * found.stderr).all()
        assert found.stderr[1] < found.stderr[0] / 4


def test_a_minor_word_whose_damping_is_unknown_is_bounded():
    plan = fs.plans.symmetrized_pauli(9, sector=fs.Sector(particles=0), shots=2000, seed=1)
    vacuum = fs.GaussianState.from_occupations([0] * 9)
    result = fs.estimate(fs.simulate(plan, vacuum, noise="bitflip:0.05", seed=1))
    with pytest.warns(fs.FermiscopeWarning, match="can add up to 0.2"):
        found = result.expectation(fs.PauliSum.from_terms({"Z0": 1, "Z" * 9: 0.2}))
    assert found.value == pytest.approx(1, abs=0.06) and 0.2 <= found.stderr < 0.21


def test_a_mitigated_rdm_has_the_damping_of_its_longest_words(rng):
    sector = fs.Sector(particles=1)
    state = fs.StateVector(dense.random_state(rng, 4, sector))
    plan = fs.plans.symmetrized_pauli(4, sector=sector, shots=100_000, seed=1)
    found = fs.estimate(fs.simulate(plan, state, noise="bitflip:0.05", seed=1)).rdm(2)
    assert (np.abs(found.value) <= 4.5 * found.stderr + 1e-6).all() and found.stderr.max() < 0.05


def test_an_encoding_is_never_guessed():
    hamiltonian = fs.hubbard(2)
    words = hamiltonian.to_majorana().to_pauli(encoding="bravyi-kitaev")
    plan = fs.plans.pauli(4, shots=20_000, encoding="bravyi-kitaev", seed=1)
    result = fs.estimate(fs.simulate(plan, fs.ground_state(hamiltonian), seed=1))
    with pytest.raises(fs.FermiscopeError, match="does not say which encoding"):
        result.expectation(words)
    found = result.expectation(words.to_majorana(encoding="bravyi-kitaev"))
    dense.assert_within_errors(found, fs.ground_energy(hamiltonian))
    with pytest.warns(fs.FermiscopeWarning, match="already"):
        fs.simulate(plan, fs.ground_state(words))
    with pytest.raises(fs.FermiscopeError, match="encoding must be one of"):
        fs.plans.pauli(4, shots=10, encoding="bk")


def test_spin_chains_and_magnetization():
    chain = fs.operators.xxz(3, coupling=2, anisotropy=1.5, field=0.5, periodic=True)
    terms = {"XXI": 2, "YYI": 2, "ZZI": 3, "ZII": 0.5}
    shifted = [c * dense.pauli(w[s:] + w[:s]) for w, c in terms.items() for s in range(3)]
    assert np.allclose(dense.matrix(chain), sum(shifted))
    assert chain.sector == fs.Sector(particles=1)
    assert fs.ground_energy(fs.operators.ising(2, field=0.5)) == pytest.approx(-np.sqrt(2))
    with pytest.raises(fs.FermiscopeError, match="steps of 2"):
        fs.operators.xxz(4, sector=fs.Sector(magnetization=1))
    with pytest.raises(fs.FermiscopeError, match="conserved only"):
        fs.operators.heisenberg(4, field=(1, 0, 0), sector=fs.Sector(magnetization=0))
