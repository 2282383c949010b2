import numpy as np
import pytest
from pyscf import fci

import fermiscope as fs
from fermiscope._simulate.states import _ground_state

import reference as dense


@pytest.mark.parametrize(
    ("layout", "real", "sector"),
    [
        ("restricted", True, fs.Sector(up=2, down=1)),
        ("restricted", True, fs.Sector(up=2, down=0)),
        ("restricted", True, fs.Sector(particles=3)),
        ("unrestricted", True, fs.Sector(up=1, down=2)),
        ("restricted", False, fs.Sector(up=2, down=1)),
        ("spin-orbitals", False, None),
    ],
)
def test_the_ground_state_is_the_dense_one(rng, layout, real, sector):
    hamiltonian = dense.random_hamiltonian(rng, 3, layout=layout, real=real, sector=sector)
    matrix, kept = dense.matrix(hamiltonian), dense.in_sector(hamiltonian.n_modes, sector)
    lowest = np.linalg.eigvalsh(matrix[np.ix_(kept, kept)])[0]
    vector = fs.ground_state(hamiltonian).amplitudes
    assert fs.ground_energy(hamiltonian) == pytest.approx(lowest, abs=1e-10)
    assert np.allclose(matrix @ vector, lowest * vector) and not vector[~kept].any()


@pytest.mark.parametrize("lanczos_up_to", [0, 10**6])
def test_an_open_shell_agrees_with_pyscf(molecule, monkeypatch, lanczos_up_to):
    monkeypatch.setattr(_ground_state, "_LANCZOS_UP_TO", lanczos_up_to)
    calculation = molecule("Be 0 0 0; H 0 0 1.3", spin=1)
    hamiltonian, expected = fs.interop.from_pyscf(calculation), fci.FCI(calculation).kernel()[0]
    assert fs.ground_state(hamiltonian).expectation(hamiltonian) == pytest.approx(
        expected, abs=1e-8
    )
    assert fs.ground_energy(hamiltonian.to_pauli()) == pytest.approx(expected, abs=1e-8)


def test_a_ground_energy_of_zero_is_found():
    number = fs.MajoranaSum.from_ladder({f"{p}^ {p}": 1 + p for p in range(8)}, n_modes=8)
    assert fs.ground_energy(number) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("k", [1, 2, 3])
def test_exact_rdms_of_a_state_vector(rng, k):
    vector = dense.random_state(rng, 5)
    assert np.allclose(fs.StateVector(vector).rdm(k), dense.rdm(vector, k))


def test_an_operator_that_is_not_hermitian_has_a_complex_value(rng):
    vector, hop = dense.random_state(rng, 4), fs.MajoranaSum.from_ladder({"0^ 3": -2}, n_modes=4)
    assert fs.StateVector(vector).expectation(hop) == pytest.approx(dense.expectation(vector, hop))
    with pytest.raises(fs.FermiscopeError, match="Hermitian"):
        fs.ground_state(hop)


def test_a_state_too_large_for_memory_is_refused():
    with pytest.raises(fs.FermiscopeError, match="48 qubits needs"):
        fs.ground_state(fs.hubbard(24))
