import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import unitary_group

import fermiscope as fs
from fermiscope._workflows._score_variances import gaussian_variances

import reference

SECTOR = fs.Sector(up=2, down=1)


@pytest.mark.parametrize("method", ["tailored", "basis-rotation", "lattice"])
@pytest.mark.parametrize("mixed", [0, 0.3])
def test_they_equal_those_of_the_dense_state(rng, method, mixed):
    hamiltonian = reference.random_hamiltonian(rng, 4, real=method == "tailored", sector=SECTOR)
    if method == "lattice":
        two = np.einsum("pq,pr,qs->prqs", np.ones((4, 4)) + np.eye(4), np.eye(4), np.eye(4))
        hamiltonian = fs.MolecularHamiltonian(hamiltonian.one_body, two, sector=SECTOR)
    plan = fs.make_plan(hamiltonian, method=method, shots=1000, seed=1)
    up, down = unitary_group.rvs(4, size=2, random_state=rng)
    filled = block_diag(up[:, :2], down[:, :1])
    state = fs.GaussianState.from_rdm(filled @ filled.conj().T)
    inside, dense = reference.in_sector(8, SECTOR), []
    for k, circuit in enumerate(plan.circuits()):
        chances = (1 - mixed) * np.abs(circuit.apply(state.to_vector())) ** 2
        chances += mixed * inside / inside.sum()
        values = plan.score.values(np.full(256, k), np.arange(256, dtype=np.uint64)[:, None])
        dense.append(chances @ (values - chances @ values) ** 2)
    assert gaussian_variances(plan, state, mixed=mixed) == pytest.approx(dense, abs=1e-8)
