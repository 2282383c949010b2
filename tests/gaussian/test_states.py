import itertools

import ffsim
import numpy as np
import pytest
from scipy.linalg import block_diag, expm

import fermiscope as fs
from fermiscope.gaussian import GaussianState, GaussianUnitary, pfaffian

import reference


def pure(n, seed):
    return GaussianUnitary.random(n, seed=seed).apply(GaussianState.from_occupations([0] * n))


def mixed(rng, n):
    """A thermal state as a dense matrix, and as a Gaussian state."""
    pairs = list(itertools.combinations(range(2 * n), 2))
    rho = expm(sum(rng.normal() / 3 * reference.monomial(mu, n) for mu in pairs))
    rho /= np.trace(rho)
    upper = np.zeros((2 * n, 2 * n))
    for mu in pairs:
        upper[mu] = np.trace(rho @ reference.monomial(mu, n)).real
    return rho, GaussianState(upper - upper.T)


def expansion(a):
    others = [np.delete(np.delete(a, [0, j], 0), [0, j], 1) for j in range(1, len(a))]
    terms = ((-1) ** j * a[0, j + 1] * expansion(rest) for j, rest in enumerate(others))
    return sum(terms) if len(a) else 1


@pytest.mark.parametrize("size", [0, 1, 2, 3, 4, 6, 8])
def test_pfaffians_against_their_definition(rng, size):
    entries = reference.random_complex(rng, 2, 3, size, size) * (rng.random((3, size, size)) < 0.5)
    for stack in (entries - entries.mT, (entries - entries.mT).real):
        expected = [[expansion(a) for a in row] for row in stack]
        np.testing.assert_allclose(pfaffian(stack), expected, atol=1e-12)
        assert pfaffian(stack[0, 0]) == pytest.approx(expected[0][0])


def test_pfaffians_are_stable():
    q = GaussianUnitary.random(100, seed=1).matrix
    values = np.geomspace(1e-3, 1e3, 100)
    a = q @ np.kron(np.diag(values), [[0, 1], [-1, 0]]) @ q.T
    assert pfaffian(a) == pytest.approx(np.linalg.det(q), rel=1e-8)
    tiny_pivot = np.triu(np.ones((4, 4)), 1) * [1, 1e-200, 2, 3]
    assert pfaffian(tiny_pivot - tiny_pivot.T) == pytest.approx(expansion(tiny_pivot), abs=1e-14)


@pytest.mark.parametrize("seed", range(4))
def test_a_pure_state_against_its_vector(seed):
    state = pure(4, seed)
    vector = state.to_vector()
    for mu, value in reference.majorana_values(vector, range(9)).items():
        assert state.majorana_value(mu) == pytest.approx(value, abs=1e-12)
    for k in (1, 2, 3):
        np.testing.assert_allclose(state.rdm(k), reference.rdm(vector, k), atol=1e-12)
    a = np.array([reference.annihilator(p, 4) for p in range(4)])
    np.testing.assert_allclose(state.pairing(), a[:, None] @ a @ vector @ vector.conj(), atol=1e-12)
    rebuilt = GaussianState.from_rdm(state.rdm(1), state.pairing())
    np.testing.assert_allclose(rebuilt.covariance, state.covariance, atol=1e-12)
    assert state.is_pure
    assert state.entropy() == pytest.approx(0, abs=1e-12)
    assert state.parity == pytest.approx(GaussianUnitary.random(4, seed=seed).determinant)


def test_a_mixed_state_against_its_density_matrix(rng):
    rho, state = mixed(rng, 4)
    bits = np.arange(16)[:, None] >> np.arange(4) & 1
    np.testing.assert_allclose(state.probability(bits), rho.diagonal(), atol=1e-13)
    marginal = rho.diagonal()[(bits[:, 3] == 1) & (bits[:, 1] == 0)].sum()
    assert state.reduced([3, 1]).probability([1, 0]) == pytest.approx(marginal)
    for part, matrix in [
        (state, rho),
        (state.reduced([0, 1]), np.einsum("aiaj->ij", rho.reshape(4, 4, 4, 4))),
    ]:
        chances = np.linalg.eigvalsh(matrix)
        assert part.entropy() == pytest.approx(-chances @ np.log2(chances))
    vector, other = reference.random_state(rng, 4), pure(4, 1)
    assert state.fidelity(vector) == pytest.approx(np.vdot(vector, rho @ vector))
    expected = np.vdot(other.to_vector(), rho @ other.to_vector())
    assert state.fidelity(other) == other.fidelity(state) == pytest.approx(expected)
    hamiltonian = reference.random_hamiltonian(rng, 2, layout="unrestricted")
    hop = fs.MajoranaSum.from_ladder({"0^ 3": -2.0, "1": 1.0}, n_modes=4)
    for operator in (hamiltonian, hop):
        assert state.expectation(operator) == pytest.approx(
            np.trace(rho @ reference.matrix(operator))
        )
    assert isinstance(state.expectation(hamiltonian), float)
    assert not state.is_pure


def test_slater_determinants_against_ffsim():
    up, down = (ffsim.random.random_unitary(4, seed=seed) for seed in (1, 2))
    state = GaussianState.from_orbitals(block_diag(up[:, :3], down[:, :1]))
    vector = ffsim.slater_determinant(4, ([0, 1, 2], [0]), (up, down))
    embedded = ffsim.qiskit.ffsim_vec_to_qiskit_vec(vector, 4, (3, 1))
    assert state.fidelity(embedded) == pytest.approx(1)
    assert GaussianState.from_orbitals(state.to_orbitals()).fidelity(state) == pytest.approx(1)
    one, two = ffsim.rdms(vector, 4, (3, 1), rank=2)
    np.testing.assert_allclose(state.rdm(1), block_diag(*one), atol=1e-12)
    np.testing.assert_allclose(state.rdm(2)[:4, 4:, :4, 4:], two[1].swapaxes(1, 2), atol=1e-12)


def test_no_hidden_conjugation():
    state = GaussianState.from_orbitals(np.array([[1], [1j]]) / np.sqrt(2))
    assert state.rdm(1)[0, 1] == pytest.approx(0.5j)
    assert not state.rdm(3).any()


def test_the_nearest_state(rng):
    q = GaussianUnitary.random(4, seed=3).matrix

    def with_values(*values):
        return q @ np.kron(np.diag(values), [[0, 1], [-1, 0]]) @ q.T

    noisy = with_values(1.2, -1.1, 0.4, 0.4)
    np.testing.assert_allclose(
        GaussianState.nearest(noisy).covariance, with_values(1, -1, 0.4, 0.4), atol=1e-13
    )
    nearest_pure = GaussianState.nearest(noisy, pure=True)
    np.testing.assert_allclose(nearest_pure.covariance, with_values(1, -1, 1, 1), atol=1e-13)
    assert GaussianState.nearest(with_values(0, 0, 0, 1), pure=True).is_pure


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: GaussianState([[0, 1.25], [-1.25, 0]]), "exceeds 1 by 0.25"),
        (lambda: GaussianState(np.eye(2)), "M \\+ Mᵀ reaches 2"),
        (lambda: GaussianState(np.zeros((3, 3))), "shape"),
        (lambda: GaussianState.from_occupations([2]), "from 0 to 1"),
        (lambda: GaussianState.from_orbitals([[1], [1]]), "orthonormal.* by 1"),
        (lambda: GaussianState.from_occupations([0.5]).to_vector(), "mixed"),
        (lambda: GaussianState(np.zeros((2, 2))).fidelity(GaussianState(np.zeros((2, 2)))), "Both"),
        (lambda: pure(1, 0).fidelity([1, 1]), "norm 1"),
        (lambda: pure(2, 0).probability([0, 2]), "0 or 1"),
        (lambda: pure(2, 0).reduced([2]), "at most 1"),
        (lambda: pure(3, 0).to_orbitals(), "no Slater determinant"),
        (lambda: pure(60, 0).to_vector(), "memory"),
        (lambda: pfaffian(np.ones((2, 2))), "antisymmetric"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(fs.FermiscopeError, match=message):
        attempt()
