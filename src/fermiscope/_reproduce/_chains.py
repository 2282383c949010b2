"""What the experiments on chains share: spin observables, and raw and adjusted values by size."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import fermiscope as fs
from fermiscope._reproduce._figures import curve, exact_curve
from fermiscope._reproduce._rows import Row, Rows, column, distinct, where

ANISOTROPY = 1.5


def spin_product(i: int, j: int, sites: int) -> fs.PauliSum:
    """S_i · S_j, for i ≠ j."""
    return fs.PauliSum.from_terms({f"{a}{i} {a}{j}": 0.25 for a in "XYZ"}, n_modes=sites)


def xxz_observables(sites: int) -> list[fs.PauliSum]:
    """The energy of a spin, the Néel order Σ (−1)^(i+j) S_i · S_j / n², and each S_0 · S_j."""
    pairs = itertools.combinations(range(sites), 2)
    staggered = {f"{a}{i} {a}{j}": (-1) ** (i + j) / 2 for i, j in pairs for a in "XYZ"}
    order = fs.PauliSum.from_terms(staggered | {"": 0.75 * sites}, n_modes=sites)
    energy = fs.operators.xxz(sites, anisotropy=ANISOTROPY)
    products = [spin_product(0, j, sites) for j in range(1, sites)]
    return [energy * (1 / sites), order * (1 / sites**2), *products]


def readings(state: Any, operators: list[Any], **results: fs.Result) -> Row:
    """The exact values, and those of each result with their standard errors."""
    row: Row = {"exact": [state.expectation(operator) for operator in operators]}
    for name, reader in results.items():
        found = reader.expectations(operators)
        row |= {name: found.value, f"{name}_stderr": found.stderr}
    return row


def misses(rows: Rows, reading: str, entry: int) -> tuple[np.ndarray, np.ndarray]:
    """(estimate − exact, standard error) of one observable, in each row."""
    keys = reading, "exact", f"{reading}_stderr"
    value, exact, stderr = np.array([[row[key][entry] for key in keys] for row in rows]).T
    return value - exact, stderr


def accuracy(rows: Rows, name: str, entry: int) -> Row:
    (raw, _), (adjusted, stderr) = (misses(rows, reading, entry) for reading in ("raw", "symmetry"))
    return {
        f"{name}, raw: largest error": np.abs(raw).max(),
        f"{name}, adjusted: largest error": np.abs(adjusted).max(),
        f"{name}, adjusted: root mean square of error / standard error": np.sqrt(
            np.mean((adjusted / stderr) ** 2)
        ),
    }


def draw_by_sites(panel: Axes, rows: Rows, entry: int) -> None:
    for style, rate in enumerate(distinct(rows, "rate")):
        some = where(rows, rate=rate)
        sites, exact = column(some, "sites"), np.array([row["exact"][entry] for row in some])
        for reading, look in (("symmetry", {}), ("raw", {"linestyle": ":", "marker": "x"})):
            miss, stderr = misses(some, reading, entry)
            label = f"{reading}, p = {rate}"
            curve(panel, sites + 0.15 * (style - 1), exact + miss, label, style, stderr, **look)
    exact_curve(panel, sites, exact)
    panel.set(xlabel="sites", xticks=sites)
