import numpy as np
import pytest
from scipy.stats import chi2, unitary_group

import fermiscope as fs
from fermiscope._simulate.samplers._bonds import gaussian_sampler
from fermiscope._simulate.samplers._runs import chunks


@pytest.mark.parametrize("line", [False, True])
def test_a_gaussian_state_gives_the_outcomes_of_the_circuits(rng, line):
    one = rng.normal(size=(6, 6)) + 1j * rng.normal(size=(6, 6))
    hamiltonian = fs.MolecularHamiltonian(
        one + one.conj().T, np.zeros((6,) * 4), spin_orbitals=True
    )
    plan = fs.plans.lattice(hamiltonian, shots=60_000, line=line)
    filled = unitary_group.rvs(6, random_state=rng)[:, :3]
    state = fs.GaussianState.from_rdm(filled @ filled.conj().T)
    sample, counts = gaussian_sampler(state, plan), np.zeros((plan.n_settings, 64))
    for runs in chunks(plan.shares):
        np.add.at(
            counts, (np.repeat(runs.settings, runs.counts), sample(runs, np.uint64(1))[:, 0]), 1
        )
    chances = np.array(
        [np.abs(circuit.apply(state.to_vector())) ** 2 for circuit in plan.circuits()]
    )
    expected, possible = chances * plan.shares[:, None], chances > 1e-12
    assert not counts[~possible].any()
    misfit = ((counts - expected)[possible] ** 2 / expected[possible]).sum()
    assert misfit < chi2.isf(1e-4, possible.sum() - plan.n_settings)
