import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm
from scipy.spatial.transform import Rotation
from scipy.stats import special_ortho_group

import fermiscope as fs
from fermiscope import sync
from fermiscope.sync._cholesky import Elimination
from fermiscope.sync._laplacian import Laplacian
from fermiscope.sync._refine import refine
from fermiscope.sync._solve import METHODS
from fermiscope.sync._staircase import climb


def ring(m):
    return [(v, (v + 1) % m) for v in range(m)]


def yaw(angles):
    return Rotation.from_rotvec(np.outer(angles, [0, 0, 1])).as_matrix()


@pytest.mark.parametrize(("m", "density", "block"), [(2, 1, 1), (90, 0.02, 3), (260, 0.03, 2)])
def test_cholesky_solves_and_knows_definiteness(rng, m, density, block):
    pattern = np.triu(rng.random((m, m)) < density, 1)
    matrix = np.kron(pattern, np.ones((block, block))) * rng.normal(size=(m * block,) * 2)
    matrix += matrix.T
    identity = np.eye(len(matrix))
    matrix -= np.linalg.eigvalsh(matrix)[0] * identity
    elimination = Elimination(sparse.csr_array(1.0 * (pattern | pattern.T)))
    assert elimination.factor(sparse.csr_array(matrix - 1e-10 * identity)) is None
    assert elimination.factor(sparse.csr_array(matrix + 1e-10 * identity)) is not None
    columns = rng.normal(size=(len(matrix), 2))
    solved = elimination.factor(sparse.csr_array(matrix + identity)).solve(columns)
    np.testing.assert_allclose((matrix + identity) @ solved, columns, atol=1e-11)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("group", "n"), [("O", 1), ("SO", 2), ("O", 2), ("SO", 3), ("O", 3), ("SO", 4)]
)
def test_every_method_recovers_a_noiseless_instance(method, group, n):
    m, degree = (6, 3) if n - (group == "SO") < 3 else (3, 2)
    problem, truth = sync.random_synchronization(
        m, noise=0, dimension=n, group=group, degree=degree, seed=5
    )
    expected = truth @ truth[0].T
    assert n < 3 or np.abs(expected[1] @ expected[2] - expected[2] @ expected[1]).max() > 0.1
    solution = sync.solve(problem, method=method, trials=5)
    np.testing.assert_allclose(solution.rotations, expected, atol=1e-8)
    assert solution.certified


@pytest.mark.parametrize("method", METHODS)
def test_poses_come_back_as_poses(method):
    poses = Rotation.from_euler("zy", [[0, 0], [45, 0], [0, 90]], degrees=True).as_matrix()
    named = dict(zip([4, 70, 900], poses, strict=True))
    edges = [(4, 70), (70, 900), (900, 4)]
    problem = sync.Problem(edges, [named[i].T @ named[j] for i, j in edges], poses=True)
    for node, rotation in sync.solve(problem, method=method, trials=5).by_node().items():
        np.testing.assert_allclose(rotation, named[node], atol=1e-8)


@pytest.mark.parametrize("scale", [1e-80, 1, 1e80])
def test_a_ring_shares_its_error_equally(scale):
    m, twist = 300, 2.0
    solution = sync.solve(sync.Problem(ring(m), scale * yaw([twist] + [0] * (m - 1))))
    assert solution.certified
    np.testing.assert_allclose(
        solution.residuals / scale, 8 * np.sin(twist / m / 2) ** 2, rtol=1e-6
    )


@pytest.mark.parametrize("n", [2, 3])
def test_a_local_minimum_is_not_certified_and_raising_the_rank_leaves_it(rng, n):
    m = 20
    problem = sync.Problem(ring(m), yaw(np.full(m, 0.01))[:, :n, :n])
    wound = yaw(2 * np.pi * np.arange(m) / m)[:, :n, :n]
    laplacian, least = Laplacian(problem), m * 8 * np.sin(0.005) ** 2
    assert laplacian.cost(refine(laplacian, wound)) == pytest.approx(problem.cost(wound))
    verdict = sync.certify(problem, wound)
    assert not verdict.certified
    assert verdict.bound <= least < verdict.cost
    best, bound = climb(laplacian, wound, rng)
    assert problem.cost(best) == pytest.approx(least, rel=1e-9)
    assert bound == pytest.approx(least, rel=1e-7)


@pytest.mark.parametrize("noise", [0, 1e-5, 0.2])
@pytest.mark.parametrize("angle", [1e-2, 1, 100])
def test_a_disturbed_optimum_is_not_certified(rng, noise, angle):
    problem, _ = sync.random_synchronization(30, noise=noise, degree=4, seed=1)
    best = sync.solve(problem)
    assert best.certified
    assert sync.certify(problem, best.rotations @ Rotation.random(rng=rng).as_matrix()).certified
    for node in range(0, 30, 6):
        rotations = best.rotations.copy()
        rotations[node] = (
            expm(np.cross(np.eye(3), [angle * (noise or 1e-6), 0, 0])) @ rotations[node]
        )
        verdict = sync.certify(problem, rotations)
        assert not verdict.certified
        assert verdict.bound <= best.cost * (1 + 1e-12) + 1e-19


def test_a_heavy_edge_does_not_hide_a_light_one():
    problem = sync.synchronization([(0, 1), (1, 2)], yaw([0, 0]), weights=[1e12, 1])
    assert not sync.certify(problem, yaw([0, 0, 0.01])).certified


def test_certificates_agree_with_brute_force_on_ising_models(rng):
    m, n_certified = 7, 0
    spins = np.array(list(itertools.product([1.0, -1.0], repeat=m)))[: 2 ** (m - 1), :, None, None]
    edges = list(itertools.combinations(range(m), 2))
    for bias in np.linspace(0, 1.2, 8):
        problem = sync.Problem(edges, rng.normal(bias, size=len(edges)), group="O")
        costs = np.array([problem.cost(point) for point in spins])
        solution = sync.solve(problem)
        assert solution.cost == pytest.approx(costs.min())
        assert solution.bound <= costs.min() + 1e-12
        assert not sync.certify(problem, spins[np.argsort(costs)[1]]).certified
        n_certified += solution.certified
    assert 0 < n_certified < 8


@pytest.mark.parametrize(("group", "n"), [("SO", 3), ("O", 2), ("O", 1)])
def test_without_a_certificate_the_bound_is_that_of_the_semidefinite_program(group, n):
    problem, _ = sync.random_synchronization(
        12, noise=2, dimension=n, group=group, degree=5, seed=0
    )
    solution, program = sync.solve(problem), sync.semidefinite(problem)
    assert not solution.certified
    assert program.rank > n
    gap = program.objective_bound - solution.objective
    assert -1e-6 < solution.objective_bound - program.objective_bound < 0.02 * gap


def test_the_hull_certifies_where_the_plain_program_cannot():
    problem, _ = sync.random_synchronization(8, noise=0.5, seed=0)
    plain, hull = sync.semidefinite(problem), sync.semidefinite(problem, hull=True)
    assert plain.rank > hull.rank == 3
    exact, local = sync.solve(problem, method="conv-sdp"), sync.solve(problem)
    assert exact.certified
    assert not local.certified
    assert local.objective == pytest.approx(hull.objective_bound)
    assert sync.solve(problem, method="sdp", trials=50).objective < exact.objective


def test_several_optima_are_still_certified():
    solution = sync.solve(sync.Problem(ring(6), yaw([np.pi] + [0] * 5)))
    assert solution.certified
    assert solution.cost == pytest.approx(6 * 8 * np.sin(np.pi / 12) ** 2)


@pytest.mark.parametrize("method", ["certified", "conv-sdp", "quantum-gram"])
def test_parts_are_solved_alone_with_a_warning(rng, method):
    matrices = Rotation.random(6, rng).as_matrix()
    edges = [(0, 2), (2, 4), (4, 0), (1, 3), (3, 4), (5, 5)]
    problem = sync.synchronization(edges, matrices, weights=[1, 1, 1, 9, 0, 1])
    with pytest.warns(fs.FermiscopeWarning, match="3 parts"):
        solution = sync.solve(problem, method=method)
    triangle = sync.solve(sync.Problem(edges[:3], matrices[:3]), method=method)
    assert solution.cost == pytest.approx(triangle.cost + ((matrices[5] - np.eye(3)) ** 2).sum())
    np.testing.assert_array_equal(solution.rotations[[0, 1, 5]], [np.eye(3)] * 3)


def test_without_memory_for_a_certificate_the_rotations_are_still_found(monkeypatch):
    problem, _ = sync.random_synchronization(60, noise=0.1, degree=4, seed=2)
    expected = sync.solve(problem)
    monkeypatch.setattr(Elimination, "n_bytes", lambda self, block: 1e18)
    with pytest.warns(fs.FermiscopeWarning, match="needs 1 EB of memory"):
        solution = sync.solve(problem)
    assert not solution.certified
    assert solution.bound < solution.cost == pytest.approx(expected.cost)


@pytest.mark.parametrize("method", list(METHODS)[1:])
def test_a_relaxation_that_is_too_large_is_refused(method):
    problem = sync.Problem(ring(9000), yaw(np.zeros(9000)))
    with pytest.raises(fs.FermiscopeError, match=r"limit is .*method certified"):
        sync.solve(problem, method=method)


def test_the_start_is_good_along_the_whole_of_a_long_graph(rng):
    m = 4000
    edges = np.array([(v, v + step) for step in (1, 5) for v in range(m - step)])
    truth = Rotation.random(m, rng).as_matrix()
    errors = Rotation.from_rotvec(0.25 * rng.normal(size=(len(edges), 3))).as_matrix()
    problem = sync.Problem(edges, truth[edges[:, 0]] @ errors @ truth[edges[:, 1]].mT)
    assert problem.cost(Laplacian(problem).spectral_start()) < problem.cost(truth)


@pytest.mark.parametrize("method", METHODS)
def test_uneven_weights_do_not_spoil_a_noiseless_instance(rng, method):
    truth, edges = special_ortho_group.rvs(4, 3, random_state=rng), np.array([(0, 1), (1, 2)])
    measured = truth[edges[:, 0]] @ truth[edges[:, 1]].mT
    for weights in ([1, 3], [20, 1], [1, 20]):
        solution = sync.solve(
            sync.synchronization(edges, measured, weights=weights), method=method, trials=5
        )
        np.testing.assert_allclose(solution.rotations, truth @ truth[0].T, atol=1e-9)
