"""The certified solver beside GTSAM's Shonan averaging, and the quantum relaxation at 20 qubits.

sphere2500 comes with GTSAM's wheel.
"""

import functools
import time

import gtsam
import numpy as np
from scipy.spatial.transform import Rotation

import fermiscope as fs

from harness import QUICK, report, seconds


def noisy_graph(edges, rng, noise=0.05):
    """A pose graph whose measurements are off by `noise` radians about each axis."""
    truth = Rotation.random(edges.max() + 1, rng).as_matrix()
    errors = Rotation.from_rotvec(noise * rng.normal(size=(len(edges), 3))).as_matrix()
    return fs.sync.Problem(edges, truth[edges[:, 0]].mT @ truth[edges[:, 1]] @ errors, poses=True)


def odometry(n_nodes):
    return np.column_stack([np.arange(n_nodes - 1), np.arange(1, n_nodes)])


def random_loops(n_nodes, n_loops, rng):
    first = rng.integers(n_nodes, size=n_loops)
    second = (first + rng.integers(2, n_nodes - 1, size=n_loops)) % n_nodes
    return np.vstack([odometry(n_nodes), np.column_stack([first, second])])


def city_walk(n_nodes, rng):
    """A robot on a square street grid, which closes a loop whenever it returns to a corner."""
    side = int(np.sqrt(n_nodes / 2))
    steps = np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])
    headings = np.cumsum(rng.choice([-1, 0, 0, 0, 1], size=n_nodes)) % 4
    x, y = np.abs(np.cumsum(steps[headings], axis=0) % (2 * side) - side).T
    corners = x * (side + 1) + y
    visits = np.argsort(corners, kind="stable")
    loops = np.column_stack([visits[:-1], visits[1:]])[np.diff(corners[visits]) == 0]
    return np.vstack([odometry(n_nodes), loops])


def shonan(measurements, tolerance):
    """From GTSAM's own start, which is several times faster than a random one."""
    optimizer = gtsam.LevenbergMarquardtParams.CeresDefaults()
    if tolerance:
        optimizer.setRelativeErrorTol(tolerance)
        optimizer.setAbsoluteErrorTol(0)
    parameters = gtsam.ShonanAveragingParameters3(optimizer)
    return gtsam.ShonanAveraging3(measurements, parameters).run(3, 10)[0]


def beside_shonan(name, problem):
    """GTSAM's defaults stop short of the optimum, so it also runs with a finer tolerance."""
    noise = gtsam.noiseModel.Unit.Create(3)
    measurements = [
        gtsam.BinaryMeasurementRot3(u, v, gtsam.Rot3(matrix), noise)
        for (u, v), matrix in zip(problem.ends.tolist(), problem.matrices, strict=True)
    ]
    solution = fs.sync.solve(problem)
    ours = seconds(lambda: fs.sync.solve(problem))

    for label, tolerance in (("its defaults", None), ("its tolerance at 1e-7", 1e-7)):
        work = functools.partial(shonan, measurements, tolerance)
        values = work()
        cost = problem.cost([values.atRot3(node).matrix() for node in range(problem.n_nodes)])
        theirs = seconds(work, warm=False)
        note = (
            f"{ours:.3g} s, certified: {solution.certified}; GTSAM {theirs:.3g} s, with a cost "
            f"higher by {cost / solution.cost - 1:.1e}"
        )
        report(f"{name}, {label}", theirs / ours, "× GTSAM", at_least=5, note=note)


def alone(name, problem, **target):
    began = time.perf_counter()
    solution = fs.sync.solve(problem)
    note = f"{problem.n_edges:,} edges, certified: {solution.certified}"
    report(f"Rotation averaging, {name}", time.perf_counter() - began, "s", note=note, **target)


def main():
    rng = np.random.default_rng(1)
    small, large, vertices = (100, 2000, 4) if QUICK else (1000, 100_000, 10)
    edges = random_loops(small, 2 * small + 1, rng)
    beside_shonan(f"{small:,} nodes, {len(edges):,} random edges", noisy_graph(edges, rng))
    if not QUICK:
        beside_shonan("sphere2500", fs.read_g2o(gtsam.findExampleDataFile("sphere2500.txt")))
    alone(f"{large:,} nodes on a street grid", noisy_graph(city_walk(large, rng), rng), at_most=60)
    edges = random_loops(large, large // 20, rng)
    alone(f"{large:,} nodes, random loop closures", noisy_graph(edges, rng), at_most=60)

    problem, _ = fs.sync.random_synchronization(vertices, noise=0.2, seed=1)
    for method in ("quantum-gram", "quantum-vertex"):
        began = time.perf_counter()
        solution = fs.sync.solve(problem, method=method)
        elapsed = time.perf_counter() - began
        note = f"{solution.objective / fs.sync.solve(problem).objective:.4f} of the optimum"
        report(f"{method}, {vertices} SO(3) vertices", elapsed, "s", at_most=30, note=note)


if __name__ == "__main__":
    main()
