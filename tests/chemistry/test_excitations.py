import itertools

import numpy as np
import pytest
from pyscf import fci, tdscf
from scipy import linalg

import fermiscope as fs

from reference import annihilator, assert_within_errors, molecular_matrix

excitations = fs.chemistry.excitations


@pytest.fixture(scope="module")
def h4(molecule):
    return molecule("H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3").CASCI(4, 4).run()


def test_a_determinant_gives_time_dependent_hartree_fock(molecule, exact):
    mean_field = molecule("H 0 0 0; H 0 0.3 0.8; H 0 0 2; H 0.2 0 2.8").run(conv_tol=1e-13)
    cas, determinant = mean_field.CASCI(4, 4), np.eye(36)[0].reshape(6, 6)
    found = excitations(exact(cas, determinant), cas, count=99)
    assert found.levels == ((2, 2), (2, 2))
    for spin in (0, 1):
        theirs = tdscf.TDHF(mean_field).run(singlet=not spin, nstates=4, conv_tol=1e-9)
        ours = found.spins == spin
        assert found.energies.value[ours] == pytest.approx(theirs.e, abs=1e-6)
        assert found.spin_squared.value[ours] == pytest.approx(2 * spin, abs=1e-8)
        strengths = 0 if spin else theirs.oscillator_strength()
        assert found.oscillator_strengths.value[ours] == pytest.approx(strengths, abs=1e-6)


def test_two_electrons_in_two_orbitals_give_full_ci(molecule, exact):
    cas = molecule("H 0 0 0; H 0 0 0.9").CASCI(2, 2).run()
    energies = fci.FCI(cas._scf, singlet=False).kernel(nroots=3)[0]
    found = excitations(exact(cas), cas)
    assert found.energies.value == pytest.approx(energies[1:] - energies[0], abs=1e-8)
    assert str(found).count("spin") == 2


def test_an_open_shell_agrees_with_dense_commutators(molecule, exact):
    cas = molecule("H 0 0 0; H 0 0.4 0.9; H 0 0 2.1", spin=1).CASCI(3, 3).run()
    hamiltonian = fs.interop.from_pyscf(cas)
    matrix, vector = molecular_matrix(hamiltonian), fs.ground_state(hamiltonian).amplitudes
    lower, pool = [annihilator(p, 6) for p in range(6)], []
    for modes in (lower[:3], lower[3:]):
        density = [[np.vdot(a @ vector, b @ vector).real for b in modes] for a in modes]
        natural = np.tensordot(np.linalg.eigh(density)[1].T, modes, 1)
        pool += [a.conj().T @ b for a, b in itertools.permutations(natural, 2)]

    def commutators(right):
        return [
            [np.vdot(vector, (a.conj().T @ b - b @ a.conj().T) @ vector) for b in right]
            for a in pool
        ]

    roots = linalg.eigvals(commutators([matrix @ b - b @ matrix for b in pool]), commutators(pool))
    found = excitations(exact(cas), hamiltonian, count=99)
    assert found.energies.value == pytest.approx(np.sort(roots.real[roots.real > 0]), abs=1e-6)
    assert set(found.spins) == {0.5, 1.5}


@pytest.mark.parametrize(("shots", "levels"), [(2000, (2, 2)), (10**6, (1, 1, 1, 1))])
def test_more_shots_resolve_more_and_the_errors_cover_the_cut(h4, exact, measured, shots, levels):
    found = excitations(measured(h4, "cover", shots), h4, count=3)
    expected = excitations(exact(h4), h4, count=3)
    assert found.levels == (levels, levels)
    assert list(found.spins) == list(expected.spins) == [1, 1, 0]
    for name in ("energies", "oscillator_strengths"):
        ours, theirs = getattr(found, name), getattr(expected, name).value
        assert (abs(ours.value - theirs) <= 4 * ours.error + 1e-9).all()
    assert (found.energies.systematic is None) == (len(levels) == 4)


def test_a_model_has_no_oscillator_strengths(measured):
    hamiltonian = fs.hubbard(2, interaction=2)
    found = excitations(measured(hamiltonian, "cover"), hamiltonian)
    assert found.oscillator_strengths is None
    assert_within_errors(found.energies, np.sqrt(5) + np.array([-1, 1]))


def test_what_would_give_false_states_is_refused(h4, lih, exact, measured):
    with pytest.raises(fs.FermiscopeError, match=r'^(?!.*matchgate).*method="cover"'):
        excitations(measured(lih), lih)
    with pytest.raises(fs.FermiscopeError, match="minimum of the energy"):
        excitations(exact(h4, np.eye(36)[-1].reshape(6, 6)), h4)
    with pytest.raises(fs.FermiscopeError, match="needs a MolecularHamiltonian"):
        excitations(exact(h4), fs.interop.from_pyscf(h4).to_pauli())
