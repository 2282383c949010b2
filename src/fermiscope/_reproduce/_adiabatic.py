"""Chapter 8: SO(3) synchronization, rounded from states that evolve too fast to be adiabatic."""

from matplotlib.figure import Figure

import fermiscope as fs
from fermiscope._reproduce._eigenvectors import NODES, NOISE, medians, solved_instance, sweeps
from fermiscope._reproduce._figures import curve, panels, spreads, with_legend
from fermiscope._reproduce._rows import Point, Row, Rows, column, grid, where

DEFAULT = {"nodes": [4, 6], "noises": [0.1, 0.5], "instances": 10, "times": [0.1, 0.3, 1, 3, 10]}
FULL = {
    "nodes": [4, 6, 8],
    "noises": [0.01, 0.1, 0.3, 0.5],
    "instances": 50,
    "times": [0.01, 0.03, 0.1, 0.2, 0.3, 0.5, 1, 2, 3, 5, 10, 20, 30, 100],
}
CURVES = {
    "gram": "Gram rounding",
    "vertex": "vertex rounding",
    "sdp": "semidefinite program",
    "energy": "energy of the state",
}


def points(
    nodes: list[int], noises: list[float], instances: int, times: list[float]
) -> list[Point]:
    return sweeps(measure, nodes, noises, instances) + grid(one_instance, time=times)


def measure(nodes: int, noise: float, instance: int, time: float = 1.0) -> Row:
    problem, optimum = solved_instance(nodes, noise, instance)
    relaxation = fs.sync.Relaxation(problem)
    start = fs.sync.solve(problem, method="sdp", trials=1000)
    state = relaxation.anneal(start, time=time)
    return {
        "gram": relaxation.round(state).objective / optimum,
        "vertex": relaxation.round(state, rounding="vertex").objective / optimum,
        "sdp": start.objective / optimum,
        "energy": relaxation.energy(state) / optimum,
    }


def one_instance(time: float) -> Row:
    problem, optimum = solved_instance(NODES, NOISE, 0)
    relaxation = fs.sync.Relaxation(problem)
    eigenvalue = relaxation.energy(relaxation.top_state()) / optimum
    return measure(NODES, NOISE, 0, time) | {"eigenvalue": eigenvalue}


def findings(rows: Rows) -> Row:
    last = rows[-1]
    reached = {f"T = {last['time']}: energy / top eigenvalue": last["energy"] / last["eigenvalue"]}
    return medians([row for row in rows if "nodes" in row], CURVES) | reached


def draw(rows: Rows) -> Figure:
    figure, (left, middle, right) = panels(1, 3, sharey=True)
    timed = [row for row in rows if "time" in row]
    for style, (key, label) in enumerate((CURVES | {"eigenvalue": "top eigenvalue"}).items()):
        curve(left, column(timed, "time"), column(timed, key), label, style)
    spreads(middle, where(rows, noise=NOISE), "nodes", CURVES)
    spreads(right, where(rows, nodes=NODES), "noise", CURVES)
    left.set(xlabel="T, for one instance", xscale="log", ylabel="objective / optimum")
    middle.set(xlabel=f"nodes, at T = 1 and σ = {NOISE}")
    right.set(xlabel=f"σ, at T = 1 and {NODES} nodes")
    return with_legend(figure, 3)
