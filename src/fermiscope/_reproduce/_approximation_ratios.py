"""Chapter 8: the share of the optimum that one Gaussian rounding keeps, over O(n) and SO(n)."""

import numpy as np
from matplotlib.figure import Figure

import fermiscope as fs
from fermiscope._reproduce._figures import curve, panels, with_legend
from fermiscope._reproduce._rows import Point, Row, Rows, column, grid, seed_for, where

DEFAULT = {"dimensions": [2, 3, 4, 6, 8], "samples": 20_000}
FULL = {"dimensions": [2, 3, 4, 5, 6, 8, 10, 12], "samples": 200_000}
PRINTED = {"O": {2: 0.6564, 3: 0.6704, 4: 0.6795}, "SO": {2: 0.3927, 3: 0.5476, 4: 0.6096}}


def points(dimensions: list[int], samples: int) -> list[Point]:
    return grid(measure, group=list(PRINTED), dimension=dimensions, samples=samples)


def measure(group: str, dimension: int, samples: int) -> Row:
    """The integral, and as a check the mean singular value of sampled Gaussian matrices."""
    rng = np.random.default_rng(seed_for(group, dimension))
    matrices = rng.normal(scale=dimension**-0.5, size=(samples, dimension, dimension))
    singular = np.linalg.svd(matrices, compute_uv=False)[:, : dimension - (group == "SO")]
    alphas = singular.sum(axis=1) / dimension
    return {
        "ratio": fs.sync.approximation_ratio(dimension, group=group),
        "sampled": alphas.mean() ** 2,
        "stderr": 2 * alphas.mean() * alphas.std() / samples**0.5,
    }


def findings(rows: Rows) -> Row:
    found = {
        f"{row['group']}({row['dimension']}) (printed: {printed})": row["ratio"]
        for row in rows
        if (printed := PRINTED[row["group"]].get(row["dimension"]))
    }
    gaps = (column(rows, "sampled") - column(rows, "ratio")) / column(rows, "stderr")
    return found | {"sampled against integrated: most standard errors": np.abs(gaps).max()}


def draw(rows: Rows) -> Figure:
    figure, (panel,) = panels(1, 1)
    for style, (group, printed) in enumerate(PRINTED.items()):
        some = where(rows, group=group)
        sizes = column(some, "dimension")
        curve(panel, sizes, column(some, "ratio"), f"{group}(n), integrated", style, marker="")
        sampled, stderr = column(some, "sampled"), column(some, "stderr")
        curve(panel, sizes, sampled, f"{group}(n), sampled", style, stderr, linestyle="")
        curve(
            panel,
            list(printed),
            list(printed.values()),
            "as printed",
            4,
            linestyle="",
            markersize=9,
        )
    panel.set(xlabel="n", xticks=sizes, ylabel="approximation ratio α²")
    return with_legend(figure, 5)
