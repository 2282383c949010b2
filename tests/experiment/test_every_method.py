"""The most general Hamiltonians that a file can hold work with every method but lattice."""

import pytest

import fermiscope as fs
from fermiscope._workflows._planning import METHODS

import reference


@pytest.mark.parametrize(
    ("layout", "size", "sector"),
    [("unrestricted", 2, fs.Sector(up=2, down=1)), ("spin-orbitals", 3, fs.Sector(particles=2))],
)
@pytest.mark.parametrize("method", [name for name in METHODS if name != "lattice"])
@pytest.mark.filterwarnings("ignore:The rotations for this Hamiltonian are not optimized")
def test_a_complex_hamiltonian(rng, method, layout, size, sector):
    ham = reference.random_hamiltonian(rng, size, layout=layout, sector=sector)
    vector = reference.random_state(rng, ham.n_modes, sector)
    plan = fs.make_plan(ham, method=method, shots=30_000, seed=1)
    found = fs.estimate(fs.simulate(plan, fs.StateVector(vector), seed=2)).expectation(ham)
    assert abs(found.value - reference.expectation(vector, ham)) < 4 * found.stderr < 1
