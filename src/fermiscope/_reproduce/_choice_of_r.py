"""Chapter 5: K random settings show each term of the 2-RDM r times, and K / r falls with r."""

from matplotlib.figure import Figure

import fermiscope as fs
from fermiscope._reproduce._figures import log_ticks, mean_curve, panels, with_legend
from fermiscope._reproduce._rows import Point, Row, Rows, column, distinct, grid, where

DEFAULT = {"modes": [4, 8, 12], "times": [1, 2, 5, 10, 20, 50, 100], "draws": 10}
FULL = {"modes": [4, 8, 12, 16, 20], "times": [1, 2, 5, 10, 20, 50, 100, 200], "draws": 10}


def points(modes: list[int], times: list[int], draws: int) -> list[Point]:
    return grid(measure, modes=modes, times=times, seed=range(draws))


def measure(modes: int, times: int, seed: int) -> Row:
    count = fs.bounds.cover_settings(modes, 2, times=times, construction="random", seed=seed)
    return {
        "cost": count / times,
        "excess": count / times / fs.bounds.squared_shadow_norm(modes, 2),
    }


def findings(rows: Rows) -> Row:
    modes = max(distinct(rows, "modes"))
    return {
        f"{modes} modes, r = {times}: K / r over its limit": column(
            where(rows, modes=modes, times=times), "excess"
        ).mean()
        for times in distinct(rows, "times")
    }


def draw(rows: Rows) -> Figure:
    figure, axes = panels(1, 2)
    for panel, key in zip(axes, ("cost", "excess"), strict=True):
        for style, modes in enumerate(distinct(rows, "modes")):
            mean_curve(panel, where(rows, modes=modes), "times", key, f"{modes} modes", style)
        log_ticks(panel, distinct(rows, "times"))
    axes[0].set(xlabel="r", ylabel="K / r", yscale="log")
    axes[1].set(xlabel="r", ylabel="K / r over C(2n,4) / C(n,2)", ylim=(1, None))
    return with_legend(figure, 5)
