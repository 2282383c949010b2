"""Chapter 6: ground states of XXZ chains, from symmetrized Pauli shadows with flipped bits."""

from functools import cache

import numpy as np
from matplotlib.figure import Figure

import fermiscope as fs
from fermiscope._reproduce._chains import (
    ANISOTROPY,
    accuracy,
    draw_by_sites,
    readings,
    xxz_observables,
)
from fermiscope._reproduce._figures import curve, exact_curve, panels, with_legend
from fermiscope._reproduce._rows import Point, Row, Rows, grid, seed_for

DEFAULT = {"sites": [8, 16], "shots": 50_000, "bond_dimension": 16}
FULL = {"sites": [8, 16, 32, 48], "shots": 1_000_000, "bond_dimension": 16}


def points(sites: list[int], shots: int, bond_dimension: int) -> list[Point]:
    rates = [0.01, 0.03, 0.05]
    return grid(measure, sites=sites, rate=rates, shots=shots, bond_dimension=bond_dimension)


@cache
def ground_state(sites: int, bond_dimension: int) -> fs.MatrixProductState:
    return fs.dmrg(fs.operators.xxz(sites, anisotropy=ANISOTROPY), bond_dimension=bond_dimension)


def measure(sites: int, rate: float, shots: int, bond_dimension: int) -> Row:
    state, seed = ground_state(sites, bond_dimension), seed_for(sites, rate)
    # Only two-body terms are wanted, and their damping needs no ancilla.
    plan = fs.plans.symmetrized_pauli(
        sites,
        sector=fs.Sector(magnetization=0),
        shots=shots,
        settings=shots,
        ancilla=False,
        seed=seed,
    )
    data = fs.simulate(plan, state, noise=fs.noise.BitFlip(rate), seed=seed + 1)
    result = fs.estimate(data, mitigation="symmetry", estimator="plain")
    return readings(state, xxz_observables(sites), raw=result.raw, symmetry=result)


def findings(rows: Rows) -> Row:
    last = rows[-1]
    name = f"S0·Sj, {last['sites']} sites, p = {last['rate']}"
    found = accuracy(rows, "energy per spin", 0) | accuracy(rows, "Néel order", 1)
    for reading, label in (("raw", "raw"), ("symmetry", "adjusted")):
        found[f"{name}, {label}: largest error"] = np.abs(
            np.subtract(last[reading], last["exact"])
        )[2:].max()
    return found


def draw(rows: Rows) -> Figure:
    figure, (energy, order, products) = panels(1, 3, width_ratios=[1, 1, 1.6])
    draw_by_sites(energy, rows, 0)
    draw_by_sites(order, rows, 1)
    last = rows[-1]
    others = np.arange(1, last["sites"])
    for reading, look in (("symmetry", {"markersize": 3}), ("raw", {"marker": "x"})):
        value, stderr = last[reading][2:], last[f"{reading}_stderr"][2:]
        curve(products, others, value, "", 2, stderr, linestyle="", **look)
    exact_curve(products, others, last["exact"][2:])
    energy.set(title="energy per spin")
    order.set(title="Néel order")
    products.set(title=f"⟨S₀ · Sⱼ⟩, {last['sites']} sites, p = {last['rate']}", xlabel="j")
    return with_legend(figure)
