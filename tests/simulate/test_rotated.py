import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import ortho_group, unitary_group

import fermiscope as fs
from fermiscope.plans._kinds._rotations import Rotations

import reference


@pytest.mark.parametrize("group", [ortho_group, unitary_group])
@pytest.mark.parametrize(("blocks", "n_modes"), [((3, 3), 6), ((5,), 5), ((2, 2, 2), 5)])
def test_outcomes_after_orbital_rotations(rng, group, blocks, n_modes):
    """The state spans every sector, and the last case has an ancilla."""
    turns = [block_diag(*(group.rvs(m, random_state=rng) for m in blocks)) for _ in range(3)]
    plan = fs.Plan("turns", n_modes, Rotations(orbital=np.array(turns)), [20_000] * 3)
    vector = reference.random_state(rng, n_modes)
    padded = reference.with_ancillas(vector, sum(blocks))
    expected = np.abs([plan.circuit(k).apply(padded) for k in range(3)]) ** 2
    data = fs.simulate(plan, fs.StateVector(vector), seed=1)
    reference.assert_drawn_from(reference.histograms(data), expected)


@pytest.mark.parametrize("ancilla", [False, True])
@pytest.mark.parametrize("spin_adapted", [False, True])
def test_outcomes_after_gaussian_unitaries(rng, spin_adapted, ancilla):
    """The state has both parities of each spin, so the sign of a reflection could show."""
    options = {"sector": fs.Sector(up=1, down=1), "spin_adapted": spin_adapted, "ancilla": ancilla}
    plan = fs.plans.haar(4, shots=160_000, settings=8, seed=1, **options)
    vector = reference.random_state(rng, 4)
    padded = reference.with_ancillas(vector, plan.n_qubits)
    expected = np.abs([circuit.apply(padded) for circuit in plan.circuits()]) ** 2
    data = fs.simulate(plan, fs.StateVector(vector), seed=1)
    reference.assert_drawn_from(reference.histograms(data), expected)
