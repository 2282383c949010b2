import numpy as np
import openfermion
import pytest

import fermiscope as fs

import reference


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize(
    ("layout", "size"), [("restricted", 3), ("unrestricted", 3), ("spin-orbitals", 5)]
)
def test_majorana_form_matches_dense_matrix(rng, layout, size, real):
    hamiltonian = reference.random_hamiltonian(rng, size, layout=layout, real=real)
    dense = reference.matrix(hamiltonian)
    np.testing.assert_allclose(hamiltonian.to_pauli().to_sparse().toarray(), dense, atol=1e-11)
    np.testing.assert_allclose(reference.matrix(hamiltonian.to_spin_orbitals()), dense, atol=1e-11)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", [(4, 1), (2, 2), (1, 3)])
def test_hubbard_spectrum_matches_openfermion(shape, periodic):
    ours = fs.hubbard(shape, hopping=0.8, interaction=3.0, periodic=periodic)
    theirs = openfermion.fermi_hubbard(*shape, 0.8, 3.0, periodic=periodic)
    spectrum = np.linalg.eigvalsh(ours.to_pauli().to_sparse().toarray())
    np.testing.assert_allclose(spectrum, openfermion.eigenspectrum(theirs), atol=1e-10)


def test_hubbard_past_64_modes_has_each_term_once():
    assert len(fs.hubbard(40).to_majorana()) == 1 + 3 * 40 + 4 * 39


def test_integrals_that_are_not_hermitian_are_refused():
    with pytest.raises(fs.FermiscopeError, match=r"one_body\[0, 1\] is off by 2"):
        fs.MolecularHamiltonian([[0, -2], [0, 0]], np.zeros((2,) * 4))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fs.Sector(up=1), "both up and down"),
        (lambda: fs.Sector(up=-1, down=1), "at least 0"),
        (lambda: fs.Sector(up=1, down=1, particles=3), "has 2 particles"),
        (lambda: fs.hubbard(2, sector=fs.Sector(up=3, down=0)), "impossible"),
        (lambda: fs.Sector(up=1, down=1)._conserved(5), "even number"),
    ],
)
def test_impossible_sectors_are_refused(build, message):
    with pytest.raises(fs.FermiscopeError, match=message):
        build()


def test_integrals_keep_a_magnetization_as_particles():
    """Methods that read `particles` would take the state to have none."""
    sector, expected = fs.Sector(magnetization=2), fs.Sector(particles=2)
    assert fs.hubbard(3, sector=sector).sector == expected
    assert fs.gaussian.QuadraticHamiltonian(np.eye(6), sector=sector).sector == expected
