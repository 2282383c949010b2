import numpy as np
import pytest
from scipy import integrate, special
from scipy.spatial.transform import Rotation
from scipy.stats import ortho_group

import fermiscope as fs
from fermiscope import sync
from fermiscope.sync._groups import nearest


@pytest.mark.parametrize("poses", [False, True])
def test_cost_is_the_weighted_least_squares(rng, poses):
    edges = [("a", "b"), ("c", "a"), ("a", "b"), ("c", "c")]
    measured, weights = rng.normal(size=(4, 3, 3)), rng.random(4)
    problem = sync.synchronization(edges, measured, weights=weights, group="O", poses=poses)
    rotations = ortho_group.rvs(3, 3, random_state=rng)
    named = dict(zip("abc", rotations, strict=True))
    products = np.array(
        [named[u].T @ named[v] if poses else named[u] @ named[v].T for u, v in edges]
    )
    assert problem.edges == edges
    assert problem.cost(rotations) == pytest.approx(
        weights @ ((measured - products) ** 2).sum((1, 2))
    )
    assert problem.objective(rotations) == pytest.approx(
        weights @ (measured * products).sum((1, 2))
    )


def test_two_clouds_align_as_in_scipy(rng):
    clouds = rng.normal(size=(2, 12, 3))
    first, second = clouds - clouds.mean(axis=1, keepdims=True)
    expected, distance = Rotation.align_vectors(first, second)
    solution = sync.solve(sync.procrustes(clouds))
    np.testing.assert_allclose(solution.rotations[1], expected.as_matrix().T, atol=1e-6)
    assert solution.cost == pytest.approx(distance**2)


@pytest.mark.parametrize("thickness", [1, 0.01, 0])
def test_many_clouds_align_even_when_flat(rng, thickness):
    shape = rng.normal(size=(30, 3)) * [100, 10, thickness]
    clouds = shape @ Rotation.random(8, rng).as_matrix() + rng.normal(size=(8, 1, 3))
    clouds += 0.001 * thickness * rng.normal(size=clouds.shape)
    solution = sync.solve(sync.procrustes(clouds))
    aligned = (clouds - clouds.mean(axis=1, keepdims=True)) @ solution.rotations
    assert solution.certified
    assert solution.cost == pytest.approx(((aligned - aligned[:, None]) ** 2).sum() / 2, abs=1e-8)
    assert np.ptp(aligned, axis=0).max() < 0.01


@pytest.mark.parametrize(("m", "degree"), [(2, 1), (4, 3), (10, 3), (12, 2), (9, 6)])
def test_random_instances_are_regular_and_repeatable(m, degree):
    problem, truth = sync.random_synchronization(m, noise=0, degree=degree, seed=3)
    noisy, same = sync.random_synchronization(m, noise=0.5, degree=degree, seed=3)
    assert (np.bincount(problem.ends.ravel()) == degree).all()
    assert len({frozenset(edge) for edge in problem.edges}) == m * degree // 2
    assert problem.cost(truth) < 1e-25
    assert noisy.edges == problem.edges
    np.testing.assert_array_equal(same, truth)
    errors = noisy.matrices - problem.matrices
    assert errors.std() == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(2 * errors.size))


@pytest.mark.parametrize("group", ["O", "SO"])
def test_projection_of_a_batch_equals_that_of_each(rng, group):
    matrices = ortho_group.rvs(3, 300, random_state=rng)
    matrices[:250] *= np.linalg.det(matrices[:250])[:, None, None]
    matrices = 7 * (matrices + 0.05 * rng.normal(size=matrices.shape))
    matrices[0] = 0
    expected = [nearest(matrix, group) for matrix in matrices]
    np.testing.assert_allclose(nearest(matrices, group), expected, atol=1e-12)


def test_approximation_ratios_match_the_dissertation():
    printed = {"O": [0.6564, 0.6704, 0.6795], "SO": [0.3927, 0.5476, 0.6096]}
    for group, values in printed.items():
        computed = [sync.approximation_ratio(n, group=group) for n in (2, 3, 4)]
        np.testing.assert_allclose(computed, values, atol=1e-4)
    assert sync.approximation_ratio(1, group="O") == pytest.approx(2 / np.pi)


@pytest.mark.parametrize("n", [3, 4, 7])
def test_approximation_ratios_differ_by_edelmans_smallest_singular_value(n):
    factor = n / 2 ** (n - 0.5) * special.gamma(n) / special.gamma(n / 2)
    smallest, _ = integrate.quad(
        lambda x: factor * np.exp(-x * n / 2) * special.hyperu((n - 1) / 2, -0.5, x / 2), 0, 30
    )
    full, proper = (np.sqrt(sync.approximation_ratio(n, group=group)) for group in ("O", "SO"))
    assert full - proper == pytest.approx(smallest / n**1.5, rel=1e-6)


PAIR = [(0, 1)], [np.eye(3)]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sync.Problem([], np.zeros((0, 3, 3))), "no edges"),
        (lambda: sync.Problem([(0, 1, 2)], [np.eye(3)]), "pairs of node names"),
        (lambda: sync.Problem([(0, 1)], np.eye(3)), r"shape \(edges, n, n\)"),
        (lambda: sync.Problem([(0, 1), (1, 2)], [np.eye(3)]), "one matrix for each"),
        (lambda: sync.Problem([(0, 1)], [np.full((2, 2), np.nan)]), "finite"),
        (lambda: sync.Problem([(0, 1)], [1.0]), r"SO\(1\)"),
        (lambda: sync.Problem(*PAIR, group="U"), "one of SO, O"),
        (lambda: sync.Problem(*PAIR, nodes=[0, 2]), "not in nodes"),
        (lambda: sync.Problem(*PAIR).cost([np.eye(3), -np.eye(3)]), r"\[1\] is not in SO\(3\)"),
        (lambda: sync.Problem(*PAIR).cost([np.eye(3)]), "shape"),
        (lambda: sync.synchronization(*PAIR, weights=-1), "negative"),
        (lambda: sync.procrustes(np.ones((1, 4, 3))), "at least two"),
        (lambda: sync.random_synchronization(5, noise=0), "even"),
        (lambda: sync.solve("graph.g2o"), "read_g2o"),
        (lambda: sync.solve(sync.Problem(*PAIR), method="best"), "one of certified"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(fs.FermiscopeError, match=message):
        call()


def test_scipy_rotations_stand_for_matrices():
    truth = Rotation.random(3, 1)
    problem = sync.synchronization([(0, 1), (1, 2)], truth[:2] * truth[1:].inv())
    assert sync.certify(problem, truth).cost < 1e-20
