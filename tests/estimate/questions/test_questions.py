import itertools

import numpy as np
import pytest

import fermiscope as fs
from fermiscope._estimate.tallies._permutation_tally import PermutationTallier
from fermiscope._estimate.tallies._terms import ChosenTerms, EvenTerms
from fermiscope._support.bits import words_from_indices

import reference as dense

OPEN_SHELL = fs.Sector(up=2, down=1)


def measured(state, *, noise=None, shots=100_000, method="matchgate", **options):
    state = fs.StateVector(state) if isinstance(state, np.ndarray) else state
    plan = getattr(fs.plans, method)(state.n_modes, shots=shots, seed=1, **options)
    return fs.estimate(fs.simulate(plan, state, noise=noise, seed=2))


@pytest.fixture(scope="module")
def vector():
    return dense.random_state(np.random.default_rng(7), 6, OPEN_SHELL)


@pytest.fixture(scope="module")
def result(vector):
    return measured(vector, sector=OPEN_SHELL, noise="readout:0.01,0.04")


def mean(vector, matrix):
    return np.vdot(vector, matrix @ vector)


@pytest.mark.parametrize(("shots", "settings"), [(30_000, 30_000), (1_000_000, 200)])
def test_high_rdms_by_their_independent_elements(rng, shots, settings):
    vector = dense.random_state(rng, 5)
    options = {"settings": settings} if settings > 200 else {"method": "cover", "k": 4}
    result = measured(vector, shots=shots, **options)
    for k in (3, 4):
        tuples = np.array(list(itertools.combinations(range(5), k))).T
        exact = dense.rdm(vector, k)[*tuples][:, *tuples]
        dense.assert_within_errors(result.packed_rdm(k), exact)


@pytest.mark.parametrize(("n", "shots"), [(17, 300), (4, 20_000)])
def test_the_unions_of_a_shot_tally_as_single_terms_do(rng, n, shots):
    """17 modes fill two words of Majoranas, and 4 modes fill the small counters."""
    plan = fs.plans.matchgate(n, shots=shots, settings=shots, seed=1)
    data = fs.Shots.from_bits(plan, np.arange(shots), rng.integers(2, size=(shots, n)))
    tallier, every = PermutationTallier(plan), EvenTerms(n, 6)
    whole = tallier.tally(data, every).table
    keys = rng.choice(len(every), 500)
    masks = words_from_indices(every.numbering.indices(keys), 2 * n)
    chosen = ChosenTerms(n, masks, np.array([[127]], np.uint64))  # Degree 7 goes term by term.
    found = tallier.tally(data, chosen).table.sum(axis=0)[chosen.find(masks)]
    assert found.any() and np.array_equal(found[keys > 0], whole[:, keys[keys > 0]].sum(axis=0))


def test_chosen_elements(vector, result):
    rows = np.array([[(0, 4, 1, 3), (4, 0, 1, 3)], [(0, 0, 1, 2), (1, 2, 2, 0)]])
    found = result.rdm_elements(rows)
    dense.assert_within_errors(found, dense.rdm(vector, 2)[*np.moveaxis(rows, -1, 0)])
    assert found.value[0, 0] == -found.value[0, 1] and found.stderr[1, 0] == 0
    dense.assert_within_errors(result.rdm_elements((0, 1)), dense.rdm(vector, 1)[0, 1])
    for wrong in ([(0, 1, 2)], [(0, 6)], [(0.5, 1)], [(0, 1), (0, 1, 2, 3)], []):
        with pytest.raises(fs.FermiscopeError):
            result.rdm_elements(wrong)


def test_an_rdm_that_cannot_fit_is_refused_and_its_elements_are_not():
    result = measured(fs.GaussianState.from_occupations([1] * 40), shots=2000)
    for ask in (result.rdm, result.packed_rdm, result.spin_summed_rdm, result.cumulant):
        with pytest.raises(
            fs.FermiscopeError, match=r"4-RDM of 40 modes needs .* TB.*rdm_elements"
        ):
            ask(4)
    assert result.rdm_elements([(39, 39)]).value == pytest.approx([1])


@pytest.mark.parametrize("k", [1, 2, 3])
def test_spin_sums(vector, result, k):
    full = dense.rdm(vector, k).reshape((2, 3) * (2 * k))
    axes = [x for i in range(2 * k) for x in (i % k, k + i)]
    dense.assert_within_errors(result.spin_summed_rdm(k), np.einsum(full, axes, range(k, 3 * k)))


def test_one_doubly_occupied_orbital():
    result = measured(
        np.array([0, 0, 0, 1]), shots=100, sector=fs.Sector(up=1, down=1), ancilla=False
    )
    assert [result.spin_summed_rdm(k).value.item() for k in (1, 2)] == pytest.approx([2, 2])


def test_cumulants(rng, vector, result):
    one, two, three = (dense.rdm(vector, k) for k in (1, 2, 3))
    second = two - np.einsum("pr,qs->pqrs", one, one) + np.einsum("ps,qr->pqrs", one, one)
    dense.assert_within_errors(result.cumulant(2), second)
    products = np.einsum("ad,be,cf->abcdef", one, one, one) / 6
    products += np.einsum("ad,bcef->abcdef", one, second) / 4
    for p, q in itertools.product(itertools.permutations(range(3)), repeat=2):
        order = [*p, *(3 + i for i in q)]
        three = three - np.linalg.det(np.eye(6)[order]) * products.transpose(order)
    dense.assert_within_errors(result.cumulant(3), three)
    determinant = fs.GaussianState.from_orbitals(np.linalg.qr(dense.random_complex(rng, 5, 4))[0])
    dense.assert_within_errors(measured(determinant).cumulant(4), 0)


@pytest.mark.parametrize("spin_summed", [False, True])
def test_natural_orbitals(vector, result, spin_summed):
    one = dense.rdm(vector, 1)
    values, vectors = np.linalg.eigh((one[:3, :3] + one[3:, 3:] if spin_summed else one).T)
    dense.assert_within_errors(result.natural_occupations(spin_summed=spin_summed), values[::-1])
    found, vectors = result.natural_orbitals(spin_summed=spin_summed), vectors[:, ::-1]
    largest = vectors[np.abs(found.value).argmax(axis=0), np.arange(len(values))]
    dense.assert_within_errors(found, vectors * np.abs(largest) / largest)
    assert not spin_summed or found.stderr.max() < 0.1


def test_orbitals_of_equal_occupation_are_marked_as_unknown():
    found = measured(fs.GaussianState.from_occupations([0.9, 0.4, 0.4])).natural_orbitals()
    lengths = np.linalg.norm(found.stderr, axis=0)
    assert lengths[0] < 0.05 and (lengths[1:] > 0.5).all()


def site_operators():
    a = [dense.annihilator(p, 6) for p in range(6)]
    spins = [
        [
            sum(dense.PAULIS[x][s, t] * a[i + 3 * s].T @ a[i + 3 * t] for s, t in np.ndindex(2, 2))
            / 2
            for x in "XYZ"
        ]
        for i in range(3)
    ]
    return {
        "occupation": [[x.T @ x] for x in a],
        "density": [[a[i].T @ a[i] + a[i + 3].T @ a[i + 3]] for i in range(3)],
        "spin": spins,
        "spin-z": [spin[2:] for spin in spins],
        "pair": [[a[i + 3] @ a[i]] for i in range(3)],
    }


@pytest.mark.parametrize("connected", [False, True])
@pytest.mark.parametrize("kind", ["occupation", "density", "spin", "spin-z", "pair"])
def test_correlations(rng, kind, connected):
    vector = dense.random_state(rng, 6) + dense.kron([np.array([0.6, 0.8j])] * 6)
    vector /= np.linalg.norm(vector)
    images = np.array(site_operators()[kind]) @ vector
    means = images @ vector.conj()
    exact = np.einsum("icx,jcx->ij", images.conj(), images) - connected * means.conj() @ means.T
    dense.assert_within_errors(measured(vector).correlations(kind, connected=connected), exact)


def test_total_spin(vector, result):
    totals = np.sum(site_operators()["spin"], axis=0)
    found = result.spin_squared()
    dense.assert_within_errors(found, mean(vector, (totals @ totals).sum(axis=0)))
    assert isinstance(found.value, float) and found.stderr < 0.05


@pytest.mark.parametrize("method", ["matchgate", "haar"])
def test_fidelity_with_a_gaussian_state(rng, method):
    near, covariance = dense.random_gaussian(rng, 4)
    vector = near + 0.7 * dense.random_state(rng, 4)
    vector /= np.linalg.norm(vector)
    result = measured(vector, method=method, shots=10_000, settings=1000)
    found = result.fidelity(fs.GaussianState(covariance))
    dense.assert_within_errors(found, abs(np.vdot(near, vector)) ** 2, sigmas=4)
    assert found.stderr < 0.03


@pytest.mark.parametrize("mixing", [0, 0.3])
def test_fidelity_from_spin_adapted_shots_with_ancillas(rng, mixing):
    sector = fs.Sector(up=1, down=1)
    orbitals = dense.random_complex(rng, 4, 2) * (np.eye(2).repeat(2, axis=0) + mixing)
    target = fs.GaussianState.from_orbitals(np.linalg.qr(orbitals)[0])
    vector = (
        target.to_vector() * dense.in_sector(4, sector) + dense.random_state(rng, 4, sector) / 2
    )
    vector /= np.linalg.norm(vector)
    result = measured(vector, sector=sector, shots=4000)
    dense.assert_within_errors(result.raw.fidelity(target), target.fidelity(vector), sigmas=4)
    with pytest.raises(fs.FermiscopeError, match=r"result\.raw\.fidelity"):
        result.fidelity(target)


@pytest.mark.parametrize(("method", "particles"), [("matchgate", 2), ("matchgate", 4), ("haar", 2)])
def test_overlaps_with_determinants(rng, method, particles):
    trial, vacuum = dense.random_state(rng, 5, fs.Sector(particles=particles)), np.eye(32)[0]
    walkers, exact = dense.random_complex(rng, 3, 5, particles), []
    for walker in walkers:
        vector = vacuum
        for column in walker.T[::-1]:
            vector = sum(x * dense.annihilator(p, 5).T for p, x in enumerate(column)) @ vector
        exact.append(np.vdot(trial, vector))
    result = measured((vacuum + trial) / 2**0.5, method=method, shots=5000, settings=1000)
    found = result.overlaps(walkers)
    dense.assert_within_errors(found, exact, sigmas=4)
    assert np.linalg.norm(found.stderr) < 0.25 * np.linalg.norm(exact)
    assert result.overlaps(walkers[1]).value == pytest.approx(found.value[1])
    with pytest.raises(fs.FermiscopeError, match="odd"):
        result.overlaps(walkers[..., 1:])


def test_a_cover_gives_no_fidelity():
    state = fs.GaussianState.from_occupations([1, 0, 0])
    with pytest.raises(fs.FermiscopeError, match="does not measure fidelity"):
        measured(state, method="cover", times=20).fidelity(state)


def test_the_median_of_plain_means_is_that_of_the_parts(rng):
    plan = fs.plans.matchgate(2, shots=1024, settings=1024, seed=1)
    data = fs.simulate(plan, fs.StateVector(dense.random_state(rng, 2)), seed=2)
    term, (settings, bits) = fs.PauliSum.from_terms({"ZI": 1}), data.to_bits()
    result = fs.estimate(data, estimator="plain")
    parts = [settings % 128 // 32 == part for part in range(4)]  # There are 128 groups.
    means = [
        fs.estimate(fs.Shots.from_bits(plan, settings[rows], bits[rows]), estimator="plain")
        .expectation(term)
        .value
        for rows in parts
    ]
    assert result.median_of_means([term], parts=4).value == pytest.approx(
        np.median(means), abs=1e-6
    )
    with pytest.raises(fs.FermiscopeError, match="fewer parts"):
        result.median_of_means([term], parts=1000)


def test_the_median_of_means_of_shots_sorted_by_setting():
    result = measured(np.array([1, 0, 0, 0]), method="cover", shots=300)
    assert result.median_of_means([fs.PauliSum.from_terms({"ZI": 1})], parts=3).value > 0.95


@pytest.mark.parametrize("options", [{"sector": OPEN_SHELL}, {"calibration_shots": 2000}])
def test_the_bootstrap_agrees_with_the_default_error_bars(rng, vector, options):
    result = measured(vector, noise="bitflip:0.05", **options)
    operators = [dense.random_hamiltonian(rng, 3), fs.PauliSum.from_terms({"Z0": 1}, n_modes=6)]
    usual, resampled = result.expectations(operators), result.bootstrap(operators, seed=1)
    assert np.array_equal(usual.value, resampled.value)
    assert resampled.stderr == pytest.approx(usual.stderr, rel=0.25)


def lowest_eigenvalues(two, particles):
    """Of D, Q and G. The last two are written with what the dense matrices say they are."""
    n, eye = len(two), np.eye(len(two))
    one = np.einsum("prqr->pq", two) / (particles - 1)
    holes = np.einsum("pr,qs->pqrs", eye, eye - 2 * one.T)
    holes = holes - holes.swapaxes(0, 1)
    holes = (holes - holes.swapaxes(2, 3)) / 2 + two.conj()
    mixed = np.einsum("qs,pr->pqrs", eye, one) - np.einsum("psrq->pqrs", two)
    return [np.linalg.eigvalsh(x.reshape(n * n, -1))[0] for x in (two, holes, mixed)]


@pytest.mark.parametrize("sector", [OPEN_SHELL, fs.Sector(particles=3)])
def test_the_nearest_physical_rdm(vector, sector):
    exact, noisy = dense.rdm(vector, 2), measured(vector, shots=3000).rdm(2)
    with pytest.warns(fs.FermiscopeWarning, match="adds bias"):
        quick, full, same = (
            fs.physical_rdm(rdm, sector=sector, conditions=conditions)
            for rdm, conditions in ((noisy, "D"), (noisy, "DQG"), (exact, "DQG"))
        )
    assert np.allclose(same, exact, atol=1e-4) and min(lowest_eigenvalues(exact, 3)) > -1e-9
    assert lowest_eigenvalues(quick, 3)[0] > -1e-9 > 1e-3 + min(lowest_eigenvalues(quick, 3))
    assert min(lowest_eigenvalues(full, 3)) > -1e-3
    assert np.einsum("pqpq", quick) == pytest.approx(6) == np.einsum("pqpq", full)
    # A projection on a convex set makes an obtuse angle with every point of that set.
    for nearest in (quick, full):
        assert np.vdot(noisy.value - nearest, exact - nearest).real < 1e-5
    with pytest.raises(fs.FermiscopeError, match="chemists"):
        fs.physical_rdm(exact.transpose(0, 2, 1, 3), sector=sector)
