import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import ortho_group, special_ortho_group

import fermiscope as fs
from fermiscope import sync

import reference

GROUPS = [("O", 1), ("O", 2), ("SO", 2), ("O", 3), ("SO", 3), ("SO", 4)]


def draw(rng, group, n, count):
    if n == 1:
        return np.resize([-1.0, 1.0], (count, 1, 1))
    return (ortho_group if group == "O" else special_ortho_group).rvs(n, count, random_state=rng)


def small_problem(rng, group, n, **options):
    edges = [(0, 1), (2, 1), (0, 2), (1, 0), (1, 1)]
    return sync.Problem(edges, rng.normal(size=(len(edges), n, n)), group=group, **options)


def dense_operators(n, group):
    """The dissertation's definitions, with its first qubit as qubit 0."""
    table = np.empty((n, n, 2**n, 2**n), complex)
    for i, j in np.ndindex(n, n):
        end = "X" if i < j else "Y"
        middle = "Z" if i == j else end + "Z" * (abs(i - j) - 1) + end
        table[i, j] = reference.pauli(("I" * min(i, j) + middle).ljust(n, "I")) * (
            1 if i == j else -1
        )
    if group == "O":
        return table
    rest = reference.pauli("I" * (n - 1)), reference.pauli("Z" * (n - 1))
    projector = (np.kron(rest[0], [[1, 1]]) + np.kron(rest[1], [[1, -1]])) / 2
    return projector @ table @ projector.T


def on_nodes(factors, m):
    size = len(next(iter(factors.values())))
    return reference.kron(factors.get(node, np.eye(size)) for node in range(m))


@pytest.mark.parametrize(("group", "n"), [*GROUPS, ("O", 5), ("SO", 5)])
def test_operators_follow_their_definition(group, n):
    ours = [
        [reference.matrix(word) for word in row] for row in sync.vertex_operators(n, group=group)
    ]
    np.testing.assert_allclose(ours, dense_operators(n, group), atol=1e-14)


def test_so3_operators_match_the_printed_table():
    assert [[word.terms() for word in row] for row in sync.vertex_operators(3)] == [
        [{"Z0 Z1": 1}, {"X0": -1}, {"Z0 X1": -1}],
        [{"X0 Z1": 1}, {"Z0": 1}, {"X0 X1": -1}],
        [{"X1": 1}, {"Y0 Y1": -1}, {"Z1": 1}],
    ]


def test_o1_is_the_ising_model():
    relaxation = sync.Relaxation(sync.Problem([(0, 1), (1, 2), (0, 2)], [2, -3, 0.5], group="O"))
    assert relaxation.hamiltonian().terms() == {"Z0 Z1": 2, "Z1 Z2": -3, "Z0 Z2": 0.5}
    top = relaxation.top_state()
    assert relaxation.energy(top) == pytest.approx(4.5)
    assert relaxation.round(top).rotations.ravel().tolist() == [1, 1, -1]


@pytest.mark.parametrize(("group", "n"), GROUPS)
def test_product_states_have_the_objective_as_energy(rng, group, n):
    problem, rotations = small_problem(rng, group, n, poses=True), draw(rng, group, n, 3)
    relaxation = sync.Relaxation(problem)
    state = relaxation.anneal(rotations, time=0)
    traces = np.trace(rotations, axis1=1, axis2=2)
    matrix = relaxation.hamiltonian(field=0.3, anchor=2).to_sparse()
    assert np.vdot(state.amplitudes, matrix @ state.amplitudes) == pytest.approx(
        problem.objective(rotations) + 0.3 * traces.sum() + 2 * traces[0]
    )
    assert relaxation.energy(state) == pytest.approx(problem.objective(rotations))
    np.testing.assert_allclose(
        relaxation.round(state, rounding="vertex").rotations, rotations, atol=1e-12
    )
    np.testing.assert_allclose(
        relaxation.round(state).rotations, rotations[0].T @ rotations, atol=1e-12
    )


@pytest.mark.parametrize(("group", "n"), GROUPS)
def test_the_top_state_is_the_top_eigenvector_and_bounds_the_optimum(rng, group, n):
    relaxation = sync.Relaxation(problem := small_problem(rng, group, n))
    matrix = relaxation.hamiltonian(field=0.1).to_sparse().toarray().real
    vector = relaxation.top_state(field=0.1).amplitudes
    np.testing.assert_allclose(matrix @ vector, np.linalg.eigvalsh(matrix)[-1] * vector, atol=1e-9)
    assert relaxation.energy(relaxation.top_state()) >= sync.solve(problem).objective - 1e-12


def test_unprojected_nodes_hold_the_same_state(rng):
    problem = small_problem(rng, "SO", 3)
    short, full = sync.Relaxation(problem), sync.Relaxation(problem, projected=False)
    assert (short.n_qubits, full.n_qubits) == (6, 9)
    assert set(full.hamiltonian().to_majorana().degrees) == {0, 4}
    np.testing.assert_allclose(
        full.gram(full.top_state(anchor=1)), short.gram(short.top_state(anchor=1)), atol=1e-12
    )


@pytest.mark.parametrize(("group", "n"), [("O", 2), ("SO", 3)])
def test_moments_of_a_complex_state(rng, group, n):
    relaxation, table = sync.Relaxation(small_problem(rng, group, n)), dense_operators(n, group)
    vector = reference.random_state(rng, 6)
    gram, marginals = np.eye(3 * n).reshape(3, n, 3, n), np.zeros((3, n, n))
    for u, i, v, j in np.ndindex(gram.shape):
        marginals[u, i, j] = np.vdot(vector, on_nodes({u: table[i, j]}, 3) @ vector).real
        if u != v:
            pair = sum(on_nodes({u: table[i, k], v: table[j, k]}, 3) for k in range(n))
            gram[u, i, v, j] = np.vdot(vector, pair @ vector).real / n
    state = fs.StateVector(vector)
    np.testing.assert_allclose(relaxation.gram(state), gram.reshape(3 * n, -1), atol=1e-13)
    np.testing.assert_allclose(relaxation.marginals(state), marginals, atol=1e-13)


def test_marginals_need_a_broken_symmetry():
    relaxation = sync.Relaxation(sync.random_synchronization(4, noise=0.1, seed=1)[0])
    with pytest.warns(fs.FermiscopeWarning, match="marginals are zero"):
        relaxation.round(relaxation.top_state(), rounding="vertex")
    weak, strong = (relaxation.marginals(relaxation.top_state(field=z)) / z for z in (1e-6, 1e-4))
    np.testing.assert_allclose(weak, strong, atol=1e-3 * np.abs(strong).max())


@pytest.mark.parametrize(("group", "n"), [("O", 2), ("SO", 3)])
def test_annealing_and_its_circuit_solve_the_schrodinger_equation(rng, group, n):
    relaxation, table = sync.Relaxation(small_problem(rng, group, n)), dense_operators(n, group)
    start = draw(rng, group, n, 3)
    first = sum(on_nodes({v: np.tensordot(start[v], table)}, 3) for v in range(3))
    last = reference.matrix(relaxation.hamiltonian())
    expected = solve_ivp(
        lambda t, vector: -1j * ((1 - t / 0.7) * first + t / 0.7 * last) @ vector,
        (0, 0.7),
        np.linalg.eigh(first)[1][:, -1],
        method="DOP853",
        rtol=1e-11,
        atol=1e-12,
    ).y[:, -1]

    def distance(vector):
        return np.linalg.norm(vector - np.vdot(expected, vector) * expected)

    assert distance(relaxation.anneal(start, time=0.7).amplitudes) < 1e-8
    coarse, fine = (
        distance(relaxation.anneal_circuit(start, time=0.7, steps=steps).apply(np.eye(64)[0]))
        for steps in (10, 20)
    )
    assert coarse / fine == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize(("group", "n"), [*GROUPS, ("O", 4), ("SO", 5)])
def test_matrices_become_states_and_circuits_and_come_back(rng, group, n):
    from qiskit.quantum_info import Statevector

    table = dense_operators(n, group)
    flips = np.diag(np.where(np.arange(n) < 2, -1.0, 1.0))
    for matrix in [*draw(rng, group, n, 4), flips, np.eye(n)]:
        state, circuit = (
            sync.vertex_state(matrix, group=group),
            sync.vertex_circuit(matrix, group=group),
        )
        for vector in (state.amplitudes, Statevector(circuit.to_qiskit()).data):
            np.testing.assert_allclose(table @ vector @ vector.conj(), matrix, atol=1e-12)
        for source in (state, circuit):
            np.testing.assert_allclose(sync.vertex_matrix(source, group=group), matrix, atol=1e-12)
        assert circuit.two_qubit_count <= n * (n - 1)
    assert len(circuit) == 0


def test_a_reflection_has_no_spin_state():
    with pytest.raises(fs.FermiscopeError, match=r"not in SO\(3\).*determinant is -1"):
        sync.vertex_state(-np.eye(3))
