"""Chapter 8: SO(3) synchronization, rounded from the quantum relaxation's top eigenvector."""

import itertools
from collections.abc import Callable, Mapping

import numpy as np
from matplotlib.figure import Figure

import fermiscope as fs
from fermiscope._reproduce._figures import panels, spreads, with_legend
from fermiscope._reproduce._rows import Point, Row, Rows, column, distinct, grid, seed_for, where

DEFAULT = {"nodes": [4, 6], "noises": [0.1, 0.5], "instances": 10}
FULL = {"nodes": [4, 6, 8], "noises": [0.01, 0.1, 0.3, 0.5], "instances": 50}
NODES, NOISE = 6, 0.1
"""Each is held while the other varies."""
ROUNDINGS = {
    "gram": "Gram rounding",
    "vertex": "vertex rounding",
    "sdp": "semidefinite program",
    "anchored": "vertex rounding, anchored (ours)",
}


def sweeps(
    measure: Callable[..., Row], nodes: list[int], noises: list[float], instances: int
) -> list[Point]:
    return [
        *grid(measure, nodes=nodes, noise=NOISE, instance=range(instances)),
        *grid(measure, nodes=NODES, noise=noises, instance=range(instances)),
    ]


def points(nodes: list[int], noises: list[float], instances: int) -> list[Point]:
    return sweeps(measure, nodes, noises, instances)


def solved_instance(nodes: int, noise: float, instance: int) -> tuple[fs.sync.Problem, float]:
    """(a random problem that the conv SO(3) program solves exactly, its optimum)."""
    for attempt in itertools.count():
        seed = seed_for(nodes, noise, instance, attempt)
        problem, _ = fs.sync.random_synchronization(nodes, noise=noise, seed=seed)
        # The first method is quicker, and what it certifies the second would too.
        for method in ("certified", "conv-sdp"):
            if (solution := fs.sync.solve(problem, method=method)).certified:
                return problem, solution.objective
    raise AssertionError("unreachable")


def measure(nodes: int, noise: float, instance: int) -> Row:
    problem, optimum = solved_instance(nodes, noise, instance)
    relaxation = fs.sync.Relaxation(problem)
    top = relaxation.top_state(field=1e-6)
    solutions = {
        "gram": relaxation.round(top),
        "vertex": relaxation.round(top, rounding="vertex"),
        "sdp": fs.sync.solve(problem, method="sdp", trials=1000),
        "anchored": relaxation.round(relaxation.top_state(anchor=1), rounding="vertex"),
    }
    return {name: solution.objective / optimum for name, solution in solutions.items()}


def medians(rows: Rows, labels: Mapping[str, str]) -> Row:
    """At the most nodes, and at the most noise."""
    found: Row = {}
    ends = (max(distinct(rows, "nodes")), NOISE), (NODES, max(distinct(rows, "noise")))
    for nodes, noise in ends:
        for key, label in labels.items():
            ratios = column(where(rows, nodes=nodes, noise=noise), key)
            name = f"{nodes} nodes, σ = {noise}, {label}"
            found |= {f"{name}: median": np.median(ratios), f"{name}: least": ratios.min()}
    return found


def findings(rows: Rows) -> Row:
    return medians(rows, ROUNDINGS)


def draw(rows: Rows) -> Figure:
    figure, (left, right) = panels(1, 2, sharey=True)
    rows = [row | {key: max(1 - row[key], 1e-6) for key in ROUNDINGS} for row in rows]
    spreads(left, where(rows, noise=NOISE), "nodes", ROUNDINGS)
    spreads(right, where(rows, nodes=NODES), "noise", ROUNDINGS)
    left.set(xlabel=f"nodes, at σ = {NOISE}", ylabel="1 − objective / optimum", yscale="log")
    right.set(xlabel=f"σ, at {NODES} nodes")
    return with_legend(figure)
