import numpy as np
import openfermion
import pytest
from scipy.linalg import expm

import fermiscope as fs
from fermiscope.circuits import compile_gaussian
from fermiscope.gaussian import QuadraticHamiltonian

import reference


def chain(n, hopping, pairing):
    up = np.eye(n, k=1)
    return QuadraticHamiltonian(hopping * (up + up.T), pairing * (up - up.T))


def generic(n, paired):
    one, pairs = reference.random_complex(np.random.default_rng(n), 2, n, n)
    return QuadraticHamiltonian(one + one.conj().T, (pairs - pairs.T) * paired, 0.3)


def dense(hamiltonian):
    n = hamiltonian.n_modes
    a = np.array([reference.annihilator(p, n) for p in range(n)])
    pairs = np.einsum("pq,pji,qkj->ik", hamiltonian.pairing, a, a) / 2
    hops = np.einsum("pq,pji,qjk->ik", hamiltonian.one_body, a, a)
    return hamiltonian.constant * np.eye(2**n) + hops + pairs + pairs.conj().T


every_kind = pytest.mark.parametrize(
    "hamiltonian",
    [
        generic(1, False),
        generic(3, False),
        generic(4, True),
        chain(3, 1, 1j),
        chain(4, 1, 1),
        chain(3, 1, 0),
        chain(3, 0, 1),
        chain(2, 0, 0),
    ],
)


@every_kind
def test_every_eigenstate_and_the_spectrum(hamiltonian):
    n, matrix = hamiltonian.n_modes, dense(hamiltonian)
    levels = np.linalg.eigvalsh(matrix)
    np.testing.assert_allclose(hamiltonian.spectrum(), levels, atol=1e-12)
    np.testing.assert_allclose(hamiltonian.spectrum(3), levels[:3], atol=1e-12)
    assert hamiltonian.ground_energy() == pytest.approx(levels[0])
    assert hamiltonian.ground_state().expectation(hamiltonian.to_pauli()) == pytest.approx(
        levels[0]
    )
    energies, _, constant = hamiltonian.normal_form()
    for index in range(2**n):
        occupied = [p for p in range(n) if index >> p & 1]
        vector = compile_gaussian(hamiltonian.eigenstate(occupied)).apply(np.eye(2**n)[0])
        level = constant + energies[occupied].sum()
        np.testing.assert_allclose(matrix @ vector, level * vector, atol=1e-11)


def test_zero_modes_of_an_imaginary_pairing():
    np.testing.assert_allclose(chain(3, 1, 1j).spectrum(), [-2, -2, 0, 0, 0, 0, 2, 2], atol=1e-14)
    assert chain(3, 1, 1j).thermal_state(np.inf).entropy() == pytest.approx(1)
    assert chain(60, 1, 1).spectrum(3) == pytest.approx([-59, -59, -57])


@every_kind
def test_thermal_states_and_evolution(hamiltonian, rng):
    n, matrix = hamiltonian.n_modes, dense(hamiltonian)
    rho, thermal = expm(-0.7 * matrix), hamiltonian.thermal_state(0.7)
    for mu in [*zip(*np.triu_indices(2 * n, 1), strict=True), range(2 * n)]:
        expected = np.trace(rho @ reference.monomial(mu, n)) / np.trace(rho)
        assert thermal.majorana_value(mu) == pytest.approx(expected, abs=1e-12)
    vector = reference.random_state(rng, n)
    overlap = np.vdot(hamiltonian.evolution(0.9).apply(vector), expm(-0.9j * matrix) @ vector)
    assert abs(overlap) == pytest.approx(1, abs=1e-12)


@every_kind
def test_to_operators_and_back(hamiltonian):
    np.testing.assert_allclose(
        reference.matrix(hamiltonian.to_majorana()), dense(hamiltonian), atol=1e-13
    )
    back = QuadraticHamiltonian.from_operator(hamiltonian.to_pauli())
    np.testing.assert_allclose(dense(back), dense(hamiltonian), atol=1e-13)
    assert back.pairing.any() == hamiltonian.pairing.any()


@pytest.mark.parametrize("paired", [False, True])
def test_against_openfermion(paired):
    ours = generic(5, paired)
    theirs = openfermion.QuadraticHamiltonian(ours.one_body, ours.pairing, ours.constant)
    energies, _, constant = theirs.diagonalizing_bogoliubov_transform()
    np.testing.assert_allclose(ours.normal_form().energies, np.sort(energies))
    assert ours.normal_form().constant == pytest.approx(constant)
    energy, vector = openfermion.jw_get_gaussian_state(theirs)
    assert ours.ground_energy() == pytest.approx(energy)
    assert ours.ground_state().fidelity(vector.reshape([2] * 5).T.ravel()) == pytest.approx(1)


@pytest.mark.parametrize("sector", [fs.Sector(up=3, down=1), fs.Sector(particles=5)])
def test_ground_state_of_a_degenerate_sector(sector):
    ring = fs.hubbard(4, interaction=0, periodic=True, sector=sector)
    inside = reference.in_sector(8, sector)
    exact = np.linalg.eigvalsh(ring.to_pauli().to_sparse().toarray()[np.ix_(inside, inside)])[0]
    free = QuadraticHamiltonian.from_operator(ring)
    assert free.ground_energy() == pytest.approx(exact)
    assert free.ground_state().expectation(ring) == pytest.approx(exact)
    assert np.linalg.norm(free.ground_state().to_vector()[inside]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: QuadraticHamiltonian([[0, 1], [0, 0]]), "Hermitian, but M − M† reaches 1"),
        (lambda: QuadraticHamiltonian([[0, 1e-9], [0, 0]]), "Hermitian"),
        (lambda: QuadraticHamiltonian(np.eye(2), np.eye(2)), "antisymmetric"),
        (lambda: QuadraticHamiltonian(np.eye(2), np.zeros((3, 3))), "one shape"),
        (lambda: QuadraticHamiltonian(np.ones((2, 2)), sector=fs.Sector(up=1, down=0)), "lead out"),
        (lambda: QuadraticHamiltonian.from_operator(fs.hubbard(2)), "not quadratic"),
        (lambda: chain(80, 1, 0).spectrum(), "with count"),
        (lambda: chain(2, 1, 0).eigenstate([1, 1]), "named twice"),
        (lambda: chain(2, 1, 0).thermal_state(np.nan), "finite"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(fs.FermiscopeError, match=message):
        attempt()
