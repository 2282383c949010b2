import numpy as np
import pytest
from pyscf import ao2mo, gto, lo, scf
from scipy.linalg import expm
from scipy.optimize import minimize

import fermiscope as fs
from fermiscope.gaussian import (
    GaussianUnitary,
    QuadraticHamiltonian,
    hartree_fock,
    hartree_fock_bogoliubov,
)

import reference


def in_atomic_orbitals(atoms, spin=0):
    """A molecule in orthogonalized atomic orbitals, which give no hint of the answer."""
    molecule = gto.M(atom=atoms, basis="sto-3g", spin=spin, verbose=0)
    basis = lo.orth_ao(molecule, "lowdin")
    one = basis.T @ scf.hf.get_hcore(molecule) @ basis
    two = ao2mo.restore(1, ao2mo.kernel(molecule, basis), molecule.nao)
    sector = fs.Sector(up=molecule.nelec[0], down=molecule.nelec[1])
    return molecule, fs.MolecularHamiltonian(one, two, molecule.energy_nuc(), sector=sector)


def stable_uhf(molecule):
    solver = scf.UHF(molecule).run(conv_tol=1e-12)
    for _ in range(3):
        solver.run(solver.make_rdm1(solver.stability()[0], solver.mo_occ))
    return solver.e_tot


@pytest.mark.parametrize(
    ("atoms", "spin"),
    [("O 0 0 0; H 0.76 0 0.59; H -0.76 0 0.59", 0), ("N 0 0 0; H 0.8 0 0.6; H -0.8 0 0.6", 1)],
)
def test_molecules_against_pyscf(atoms, spin):
    molecule, hamiltonian = in_atomic_orbitals(atoms, spin)
    found = hartree_fock(hamiltonian, starts=2)
    assert found.converged
    assert found.energy == pytest.approx(scf.UHF(molecule).run(conv_tol=1e-12).e_tot, abs=1e-8)
    occupations = found.state.rdm(1).diagonal().reshape(2, -1).sum(axis=1)
    assert occupations == pytest.approx(molecule.nelec)
    assert np.abs(found.state.pairing()).max() < 1e-12


def test_stretched_bonds_break_spin_symmetry_unless_restricted():
    molecule, hamiltonian = in_atomic_orbitals("H 0 0 0; H 0 0 2; H 0 0 4; H 0 0 6")
    restricted, free = (
        hartree_fock(hamiltonian, restricted=True, starts=1),
        hartree_fock(hamiltonian, starts=2),
    )
    assert restricted.energy == pytest.approx(scf.RHF(molecule).run().e_tot, abs=1e-8)
    assert free.energy == pytest.approx(stable_uhf(molecule), abs=1e-7)
    assert free.energy < restricted.energy - 0.1
    # Repulsive electrons gain nothing from pairing (Bach, Lieb and Solovej).
    paired = hartree_fock_bogoliubov(hamiltonian, starts=2)
    assert paired.energy == pytest.approx(free.energy, abs=1e-7)


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_free_fermions_are_solved_exactly_in_any_unit(rng, paired, unit):
    one, pairs = unit * reference.random_complex(rng, 2, 5, 5)
    free = QuadraticHamiltonian(one + one.conj().T, (pairs - pairs.T) * paired)
    search = hartree_fock_bogoliubov if paired else hartree_fock
    assert search(free.to_majorana(), starts=1).energy / free.ground_energy() == pytest.approx(
        1, abs=1e-10
    )


def test_attraction_gives_the_bcs_energy():
    sites, attraction, potential = 6, 4.0, -2.8
    model = fs.hubbard(sites, interaction=-attraction, periodic=True)
    band = -2 * np.cos(2 * np.pi * np.arange(sites) / sites) - potential

    def bcs(angles):
        density, gap = np.mean(np.sin(angles) ** 2), np.mean(np.sin(2 * angles)) / 2
        return 2 * band @ np.sin(angles) ** 2 - attraction * sites * (density**2 + gap**2)

    found = hartree_fock_bogoliubov(model, chemical_potential=potential, starts=1)
    assert found.energy == pytest.approx(minimize(bcs, np.full(sites, 0.5)).fun, abs=1e-7)
    assert np.abs(found.state.pairing()).max() > 0.1


def test_terms_of_any_degree_end_at_a_minimum(rng):
    terms = [(tuple(np.flatnonzero(rng.random(10) < 0.55)), rng.normal()) for _ in range(60)]
    operator = fs.MajoranaSum.from_terms(terms, n_modes=5)
    found = hartree_fock_bogoliubov(operator, starts=2)
    assert found.energy == pytest.approx(reference.expectation(found.state.to_vector(), operator))
    for a in 1e-4 * rng.normal(size=(20, 10, 10)):
        assert (
            GaussianUnitary(expm(a - a.T)).apply(found.state).expectation(operator) > found.energy
        )


def test_hamiltonians_with_nothing_to_vary():
    assert hartree_fock_bogoliubov(fs.PauliSum.from_terms({"II": 1.23}), starts=1).energy == 1.23
    assert hartree_fock_bogoliubov(
        fs.PauliSum.from_terms({"Z": 2.0}), starts=1
    ).energy == pytest.approx(-2)
    assert hartree_fock(fs.hubbard(2), sector=fs.Sector(up=2, down=2)).energy == pytest.approx(8)


def test_refusals():
    with pytest.raises(fs.FermiscopeError, match="as many electrons up as down"):
        hartree_fock(fs.hubbard(3), restricted=True)
    with pytest.raises(fs.FermiscopeError, match="Hermitian"):
        hartree_fock(fs.MajoranaSum.from_ladder({"0^ 3": -2.0}, n_modes=4))
