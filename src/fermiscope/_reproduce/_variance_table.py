"""Chapter 5: the variance of the ground-state energy of five molecules, in Ha², by method."""

from matplotlib.figure import Figure

import fermiscope as fs
from fermiscope._reproduce._figures import curve, panels, with_legend
from fermiscope._reproduce._molecules import molecule
from fermiscope._reproduce._rows import Point, Row, Rows, column, distinct, grid

DEFAULT = {"molecules": ["H2", "LiH", "BeH2"], "shots": 20_000}
FULL = {"molecules": ["H2", "LiH", "BeH2", "H2O", "NH3"], "shots": 50_000}

GEOMETRIES = {
    "H2": ("H; H 1 0.741", "6-31g"),
    "LiH": ("Li; H 1 1.595", "sto-3g"),
    "BeH2": ("Be; H 1 1.326; H 1 1.326 2 180", "sto-3g"),
    "H2O": ("O; H 1 0.958; H 1 0.958 2 104.5", "sto-3g"),
    "NH3": ("N; H 1 1.012; H 1 1.012 2 106.7; H 1 1.012 2 106.7 3 113.8", "sto-3g"),
}
METHODS = ("pauli", "biased-pauli", "basis-rotation", "matchgate")
PRINTED = {
    "H2": (51.4, 17.5, 22.6, 69.6),
    "LiH": (266, 14.8, 7.0, 155),
    "BeH2": (1670, 67.6, 68.3, 586),
    "H2O": (2840, 257, 6559, 8440),
    "NH3": (14400, 353, 3288, 5846),
}
"""The dissertation's table, in the order of METHODS."""


def points(molecules: list[str], shots: int) -> list[Point]:
    return grid(measure, name=molecules, shots=shots)


def measure(name: str, shots: int) -> Row:
    """Matchgate is sampled, with a new setting for every shot. The other methods are exact."""
    ham = molecule(*GEOMETRIES[name])
    state = fs.ground_state(ham)
    row = {}
    for method, cost in fs.compare(ham, state, methods=METHODS[:3]).methods.items():
        row[method] = cost.variance
        if cost.refined:
            row[f"{method}, count-normalized"] = cost.refined.variance

    plan = fs.plans.matchgate(ham.n_modes, shots=shots, settings=shots, seed=1)
    data = fs.simulate(plan, state, seed=2)
    for key, estimator in (
        ("matchgate", "plain"),
        ("matchgate, count-normalized", "count-normalized"),
    ):
        row[key] = fs.estimate(data, estimator=estimator).expectation(ham).stderr ** 2 * shots
    return row


def findings(rows: Rows) -> Row:
    return {
        f"{row['name']}, {method} (printed: {printed:g})": row[method]
        for row in rows
        for method, printed in zip(METHODS, PRINTED[row["name"]], strict=True)
    }


def draw(rows: Rows) -> Figure:
    figure, axes = panels(1, 4, sharey=True)
    names = distinct(rows, "name")
    for place, (panel, method) in enumerate(zip(axes, METHODS, strict=True)):
        printed = [PRINTED[name][place] for name in names]
        curve(panel, names, printed, "as printed", 4, linestyle="", markersize=9)
        curve(panel, names, column(rows, method), "ours", 0, linestyle="")
        if (key := f"{method}, count-normalized") in rows[0]:
            curve(panel, names, column(rows, key), "ours, count-normalized", 1, linestyle="")
        panel.set(title=method, yscale="log", xmargin=0.1)
        panel.tick_params("x", labelsize=8)
    axes[0].set(ylabel="variance, Ha²")
    return with_legend(figure)
