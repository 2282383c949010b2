import itertools
from types import SimpleNamespace

import ffsim
import numpy as np
import pytest
from scipy.linalg import expm

import fermiscope as fs
from fermiscope.gaussian import GaussianUnitary
from fermiscope.gaussian._matrices import haar_matrices

import reference


def dense(unitary):
    return np.array([unitary.apply(column) for column in np.eye(2**unitary.n_modes)]).T


def examples(n):
    haar, flip = (
        GaussianUnitary.random(n, seed=n),
        GaussianUnitary(np.diag([-1] + [1] * (2 * n - 1))),
    )
    rng = np.random.default_rng(n)
    shuffle = GaussianUnitary.from_permutation(rng.permutation(2 * n), rng.choice([-1, 1], 2 * n))
    return [haar, haar @ flip, shuffle, GaussianUnitary.random(n, orbital=True, seed=n)]


@pytest.mark.parametrize("unitary", [*examples(1), *examples(3), *examples(4)])
def test_action_on_vectors_and_operators(unitary, rng):
    n, u = unitary.n_modes, dense(unitary)
    gammas = np.array([reference.majorana(i, n) for i in range(2 * n)])
    np.testing.assert_allclose(
        u @ gammas @ u.conj().T, np.tensordot(unitary.matrix.T, gammas, 1), atol=1e-13
    )
    a = np.array([reference.annihilator(p, n) for p in range(n)])
    keeps, swaps = unitary.to_bogoliubov()
    expected = np.tensordot(keeps.T, a.mT, 1) + np.tensordot(swaps.T, a, 1)
    np.testing.assert_allclose(u @ a.mT @ u.conj().T, expected, atol=1e-13)
    np.testing.assert_allclose(
        GaussianUnitary.from_bogoliubov(keeps, swaps).matrix, unitary.matrix, atol=1e-15
    )

    terms = [(tuple(np.flatnonzero(rng.random(2 * n) < 0.5)), 1j + rng.normal()) for _ in range(20)]
    operator = fs.MajoranaSum.from_terms(terms, n_modes=n)
    expected = u @ reference.matrix(operator) @ u.conj().T
    np.testing.assert_allclose(reference.matrix(unitary.transform(operator)), expected, atol=1e-12)


def test_operators_and_states_turn_together_past_one_word():
    unitary, state = (
        GaussianUnitary.random(40, seed=1),
        fs.GaussianState.from_occupations([1, 0] * 20),
    )
    operator = fs.MajoranaSum.from_ladder({"38^ 38": 2.0, "0^ 0": 0.5, "1^ 39": 1}, n_modes=40)
    assert unitary.apply(state).expectation(unitary.transform(operator)) == pytest.approx(2.5)


def test_an_operator_keeps_what_is_left_of_its_sector():
    model, swap = fs.hubbard(2), np.eye(2)[::-1]
    assert GaussianUnitary.from_orbitals([swap, swap]).transform(model).sector == model.sector
    mixing, pairing = (GaussianUnitary.random(4, orbital=flag, seed=1) for flag in (True, False))
    assert mixing.transform(model).sector == fs.Sector(particles=2)
    assert pairing.transform(model).sector is None


def test_generators_products_and_inverses(rng):
    a = rng.normal(size=(6, 6))
    a, gammas = a - a.T, [reference.majorana(i, 3) for i in range(6)]
    exact = expm(sum(a[i, j] * gammas[i] @ gammas[j] for i, j in np.ndindex(6, 6)) / 4)
    first, second = GaussianUnitary.from_generator(a), GaussianUnitary.random(3, seed=1)
    assert abs(np.vdot(dense(first), exact)) == pytest.approx(8)
    assert abs(
        np.vdot(dense(second @ first.inverse()), dense(second) @ exact.conj().T)
    ) == pytest.approx(8)


def test_a_permutation_moves_majorana_order_nu_to_place_nu():
    matrix = GaussianUnitary.from_permutation([2, 0, 1, 3], [1, -1, 1, 1]).matrix
    assert [matrix[0, 2], matrix[1, 0], matrix[2, 1], matrix[3, 3]] == [1, -1, 1, 1]


def test_orbital_rotations_against_ffsim_with_their_phase():
    def embedded(vector):
        return ffsim.qiskit.ffsim_vec_to_qiskit_vec(vector, 4, (2, 1))

    vector = ffsim.random.random_state_vector(24, seed=0)
    spins = haar_matrices(np.random.default_rng(1), 6, 4, real=False).reshape(3, 2, 4, 4)
    expected = [embedded(ffsim.apply_orbital_rotation(vector, tuple(u), 4, (2, 1))) for u in spins]
    given = SimpleNamespace(amplitudes=embedded(vector))
    given.amplitudes.flags.writeable = False
    found = [GaussianUnitary.from_orbitals(u).apply(given) for u in spins]
    np.testing.assert_allclose(found, expected, atol=1e-13)


def test_phases_are_not_dropped():
    vector = np.array([0, 1, 1, 0]) / np.sqrt(2)
    turned = GaussianUnitary.from_orbitals(np.diag([1, 1j])).apply(vector)
    assert abs(np.vdot(vector, turned)) ** 2 == pytest.approx(0.5)


@pytest.mark.parametrize("real", [True, False])
def test_haar_moments(rng, real):
    draws = haar_matrices(rng, 20_000, 4, real=real)
    traces = np.trace(draws, axis1=1, axis2=2)
    for samples, mean in [(traces, 0), (abs(traces) ** 2, 1), (np.linalg.det(draws), 0)]:
        assert abs(samples.mean() - mean) < 4 * samples.std() / np.sqrt(len(samples))


def test_seeds_repeat():
    draws = [GaussianUnitary.random(2, seed=seed).matrix for seed in (1, 1, 2)]
    assert [np.array_equal(*pair) for pair in itertools.pairwise(draws)] == [True, False]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: GaussianUnitary.from_orbitals(2 * np.eye(2)), "unitary.* by 3"),
        (lambda: GaussianUnitary.from_bogoliubov(np.eye(2), np.eye(2)), "u†u \\+ v†v = 1"),
        (lambda: GaussianUnitary.from_generator(np.eye(2)), "antisymmetric"),
        (lambda: GaussianUnitary(np.full((2, 2), 1e200)), "orthogonal"),
        (lambda: GaussianUnitary.random(5000), "at most 1,024"),
        (lambda: GaussianUnitary.random(2) @ GaussianUnitary.random(3), "2 modes.*3 modes"),
        (lambda: GaussianUnitary.random(2).apply(np.ones(8)), "amplitudes"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(fs.FermiscopeError, match=message):
        attempt()
