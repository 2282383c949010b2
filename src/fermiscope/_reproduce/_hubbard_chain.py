"""Chapter 6: the energy of half-filled Hubbard chains, from spin-adapted matchgate shadows.

The state is the ground state of the hopping alone, and each bit is flipped with probability p.
"""

import numpy as np
from matplotlib.figure import Figure

import fermiscope as fs
from fermiscope._reproduce._chains import accuracy, draw_by_sites, misses, readings
from fermiscope._reproduce._figures import curve, panels, with_legend
from fermiscope._reproduce._rows import Point, Row, Rows, column, distinct, grid, seed_for, where

DEFAULT = {"sites": [4, 8, 12], "shots": 100_000}
FULL = {"sites": [4, 8, 12, 16, 20], "shots": 2_000_000}


def points(sites: list[int], shots: int) -> list[Point]:
    return grid(measure, sites=sites, rate=[0.01, 0.03, 0.05], shots=shots)


def measure(sites: int, rate: float, shots: int) -> Row:
    ham = fs.hubbard(sites, interaction=4)
    hopping = fs.gaussian.QuadraticHamiltonian(ham.to_spin_orbitals().one_body, sector=ham.sector)
    state, seed = hopping.ground_state(), seed_for(sites, rate)

    plan = fs.plans.matchgate(
        ham.n_modes, sector=ham.sector, shots=shots, settings=shots, ancilla=True, seed=seed
    )
    data = fs.simulate(plan, state, noise=fs.noise.BitFlip(rate), seed=seed + 1)
    result = fs.estimate(data, mitigation="symmetry", estimator="plain")
    return readings(state, [ham.to_majorana() * (1 / sites)], raw=result.raw, symmetry=result)


def findings(rows: Rows) -> Row:
    return accuracy(rows, "energy per electron", 0)


def draw(rows: Rows) -> Figure:
    figure, (left, right) = panels(1, 2)
    draw_by_sites(left, rows, 0)
    for style, rate in enumerate(distinct(rows, "rate")):
        some = where(rows, rate=rate)
        for reading, look in (("symmetry", {}), ("raw", {"linestyle": ":", "marker": "x"})):
            error = np.abs(misses(some, reading, 0)[0])
            curve(right, column(some, "sites"), error, "", style, **look)
    left.set(ylabel="energy per electron")
    right.set(xlabel="sites", xticks=distinct(rows, "sites"), ylabel="absolute error", yscale="log")
    return with_legend(figure)
