"""Every setting and every outcome, each as often as its probability: the means must be exact."""

import itertools

import numpy as np
import pytest

import fermiscope as fs
from fermiscope.plans._kinds._permutations import Permutations

import reference as dense


def matchings(points):
    if not points:
        yield []
    for other in points[1:]:
        for rest in matchings([point for point in points[1:] if point != other]):
            yield [points[0], other, *rest]


def every_setting(rng, blocks, *, both_signs):
    """Each matching once, its pairs shuffled, turned and signed at random."""
    orders = []
    halves = [list(matchings([2 * p + odd for p in block for odd in (0, 1)])) for block in blocks]
    for parts in itertools.product(*halves):
        pairs = [rng.permuted(rng.permutation(np.reshape(p, (-1, 2))), axis=1) for p in parts]
        orders.append(np.concatenate(pairs).ravel())
    orders = np.array(orders)
    if not both_signs:
        return Permutations(orders, rng.choice([-1, 1], orders.shape))
    flips = np.array(list(itertools.product([1, -1], [1], repeat=orders.shape[1] // 2)))
    return Permutations(orders.repeat(len(flips), axis=0), np.tile(flips, (len(orders), 1)))


def dyadic_state(n_modes, occupations):
    """Amplitudes in Z[i] whose squares add to a power of two, so that all counts are whole."""
    vector = np.zeros(2**n_modes, complex)
    vector[occupations] = {3: [1 + 1j, 1j, -1], 4: [2, 1 - 1j, 1j, -1], 5: [1, 2j, -1, 1j, 1]}[
        len(occupations)
    ]
    return vector / np.linalg.norm(vector)


def enumerated(settings, vector, shots, *, n_modes, misreads=(0, 0), **fields):
    rows = zip(settings.order, settings.signs, strict=True)
    chances = [
        dense.after_misreads(dense.permutation_probabilities(vector, *r), *misreads) for r in rows
    ]
    counts = np.rint(shots * np.array(chances)).astype(int)
    assert np.allclose(counts, shots * np.array(chances), rtol=0, atol=1e-8)
    which, outcome = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1])
    shots_each = np.full(len(settings), shots)
    plan = fs.Plan("all", n_modes, settings, shots_each, random=True, twirled=True, **fields)
    return fs.Shots.from_bits(plan, which, outcome[:, None] >> np.arange(plan.n_qubits) & 1)


@pytest.mark.parametrize("estimator", ["count-normalized", "plain"])
def test_every_even_monomial_of_a_state_with_no_symmetry(rng, estimator):
    vector = dyadic_state(4, [0b0000, 0b0011, 0b0101, 0b1110, 0b1111])
    data = enumerated(every_setting(rng, [range(4)], both_signs=False), vector, 128, n_modes=4)
    result = fs.estimate(data, estimator=estimator)
    for degrees in ([2], [2, 4], [2, 4, 6, 8]):
        expected = dense.majorana_values(vector, degrees)
        terms = [fs.MajoranaSum.from_terms({term: 1}, n_modes=4) for term in expected]
        assert np.allclose(result.expectations(terms).value, list(expected.values()), atol=1e-12)
    for k in (1, 2, 3):
        assert np.allclose(result.rdm(k).value, dense.rdm(vector, k), atol=1e-12)
    upper = result.majorana_covariance().value[np.triu_indices(8, 1)]
    assert np.allclose(upper, list(dense.majorana_values(vector, [2]).values()), atol=1e-12)


@pytest.mark.parametrize("control_variates", [False, True])
@pytest.mark.parametrize("estimator", ["count-normalized", "plain"])
def test_a_spin_adapted_open_shell(rng, estimator, control_variates):
    sector, blocks = fs.Sector(up=2, down=1), [(0, 1, 2), (3, 4, 5)]
    vector = dyadic_state(6, [0b001011, 0b010011, 0b001101, 0b100110])
    settings = every_setting(rng, blocks, both_signs=False)
    data = enumerated(settings, vector, 512, n_modes=6, sector=sector, blocks=blocks)
    result = fs.estimate(
        data, mitigation="none", estimator=estimator, control_variates=control_variates
    )
    hamiltonian = dense.random_hamiltonian(rng, 3)
    # Plain halves differ by the settings that they drew, and so the controls leave a trace.
    tolerance = 1e-9 if estimator != "plain" or not control_variates else None
    energy, rdm = result.expectation(hamiltonian), result.rdm(2)
    assert abs(energy.value - dense.expectation(vector, hamiltonian)) < (tolerance or energy.stderr)
    assert np.abs(rdm.value - dense.rdm(vector, 2)).max() < (tolerance or rdm.stderr.max())


@pytest.mark.parametrize(
    ("n_modes", "n_qubits", "occupations"), [(3, 3, [1, 2, 4]), (2, 3, [1, 2])]
)
def test_symmetry_removes_asymmetric_noise_exactly(rng, n_modes, n_qubits, occupations):
    vector = np.array([0, 1, 1j, 0]) / 2**0.5 if n_modes == 2 else dyadic_state(3, occupations)
    settings = every_setting(rng, [range(n_qubits)], both_signs=True)
    sector, noise = fs.Sector(particles=1), (0, 0.25)
    data = enumerated(settings, vector, 2048, n_modes=n_modes, sector=sector, misreads=noise)
    result = fs.estimate(data, control_variates=False)
    assert [factor.value for factor in result.damping().values()] == pytest.approx([0.75, 0.75**2])
    for k in (1, 2):
        assert np.allclose(result.rdm(k).value, dense.rdm(vector, k), atol=1e-12)
        assert not np.allclose(result.raw.rdm(k).value, dense.rdm(vector, k), atol=1e-2)
