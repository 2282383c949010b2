import itertools

import numpy as np
import pytest

import fermiscope as fs
from fermiscope.operators._lattices import heisenberg, ising, xxz
from fermiscope.plans._core._span import span_of

import reference

TRIANGULAR = [(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5), (0, 4), (1, 5)]


def model(rng, bonds, n):
    """Complex hopping on the bonds, with random energies and repulsions, of spinless fermions."""
    one, two = np.diag(rng.normal(size=n)).astype(complex), np.zeros((n,) * 4)
    for i, j in bonds:
        one[i, j] = rng.normal() + 1j * rng.normal()
        one[j, i] = one[i, j].conjugate()
        two[i, i, j, j] = two[j, j, i, i] = rng.normal()
    return fs.MolecularHamiltonian(one, two, 0.3, spin_orbitals=True)


def mean(plan, score, vector):
    """From the plan's own circuits on a dense vector."""
    chances = np.array([np.abs(circuit.apply(vector)) ** 2 for circuit in plan.circuits()])
    signs = (-1.0) ** np.bitwise_count(score.masks & np.arange(len(vector), dtype=np.uint64))
    return score.constant + score.weights @ np.vecdot(signs, chances[score.settings])


@pytest.mark.parametrize("line", [False, True])
@pytest.mark.parametrize(
    "bonds", [TRIANGULAR, list(itertools.combinations(range(7), 2)), [(0, 3), (1, 5), (2, 6)], []]
)
def test_any_graph_is_unbiased_on_any_state(rng, bonds, line):
    hamiltonian, vector = model(rng, bonds, 7), reference.random_state(rng, 7)
    plan = fs.plans.lattice(hamiltonian, shots=10**4, line=line)
    exact = np.vdot(vector, reference.molecular_matrix(hamiltonian) @ vector).real
    assert mean(plan, plan.score, vector) == pytest.approx(exact, abs=1e-9)
    for circuit in plan.circuits():
        assert not line or np.abs(np.diff(circuit.qubits.astype(int))).max(initial=0) <= 1


@pytest.mark.parametrize("line", [False, True])
@pytest.mark.parametrize(
    "hamiltonian",
    [
        fs.hubbard((2, 3), sector=fs.Sector(up=3, down=2)),
        fs.hubbard(5, periodic=True),
        xxz((3, 3), anisotropy=0.4, field=0.2),
    ],
)
def test_the_settings_keep_the_sector(rng, hamiltonian, line):
    n, sector = hamiltonian.n_modes, hamiltonian.sector
    plan = fs.make_plan(hamiltonian, method="lattice", shots=10**4, line=line)
    vector = reference.random_state(rng, n, sector)
    for circuit in plan.circuits():
        assert np.abs(circuit.apply(vector)[~reference.in_sector(n, sector)]).max() < 1e-9
    exact = np.vdot(vector, hamiltonian.to_pauli().to_sparse() @ vector).real
    assert mean(plan, plan.score, vector) == pytest.approx(exact, abs=1e-9)
    energy = fs.estimate(fs.simulate(plan, fs.StateVector(vector), seed=1)).expectation(hamiltonian)
    assert abs(energy.value - exact) < 4 * energy.stderr
    # A random state of the sector is nearly as mixed as the state that the shares are made for.
    assert energy.stderr**2 * plan.shots == pytest.approx(plan.details["variance"], rel=0.15)


@pytest.mark.parametrize(
    ("sites", "periodic", "settings", "gates"),
    [(8, False, 3, 14), (5, True, 4, 8), ((6, 6), False, 5, 72), ((4, 4), True, 5, 44)],
)
def test_the_settings_are_few_and_shallow(sites, periodic, settings, gates):
    plan = fs.plans.lattice(fs.hubbard(sites, periodic=periodic), shots=10**4)
    assert plan.n_settings == settings
    assert max(circuit.two_qubit_count for circuit in plan.circuits()) <= gates


def test_correlations_and_single_bonds_come_from_the_same_shots(rng):
    plan, vector = fs.plans.lattice(fs.hubbard((2, 2)), shots=1000), reference.random_state(rng, 8)
    ladders = [{"0^ 0 7^ 7": 1, "0^ 0 3^ 3": -2}, {"4^ 6": 1, "6^ 4": 1, "1^ 1": 3}]
    operators = [fs.MajoranaSum.from_ladder(terms, n_modes=8) for terms in ladders]
    scores = span_of(plan).solve(operators)
    for row, operator in enumerate(operators):
        exact = np.vdot(vector, operator.to_pauli().to_sparse() @ vector).real
        assert mean(plan, scores.score(row), vector) == pytest.approx(exact, abs=1e-9)
    for terms, words in [
        ({"0^ 3": 1, "3^ 0": 1}, "modes 0 and 3"),
        ({"0^ 1": 1j, "1^ 0": -1j}, "a current"),
        ({"0^ 1^": 1, "1 0": 1}, "the term"),
    ]:
        with pytest.raises(fs.FermiscopeError, match=words):
            span_of(plan).solve([fs.MajoranaSum.from_ladder(terms, n_modes=8)])


@pytest.mark.parametrize(
    ("hamiltonian", "term"),
    [
        (ising(3), "X0"),
        (heisenberg(2, couplings=(1, 2, 1)), "(X0 X1|Y0 Y1)"),
        (fs.MajoranaSum.from_ladder({"0^ 1 2^ 2": 1, "1^ 0 2^ 2": 1}, n_modes=3), "X0 X1 Z2"),
    ],
)
def test_another_term_is_refused_by_name(hamiltonian, term):
    with pytest.raises(fs.FermiscopeError, match=f"such as {term}"):
        fs.plans.lattice(hamiltonian, shots=1000)
