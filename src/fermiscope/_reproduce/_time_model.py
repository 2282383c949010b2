"""Chapter 5: the device time to sample each element of the k-RDM S times.

It prices the counts of the experiment `settings` with the rates of Google's Sycamore processor.
"""

import numpy as np
from matplotlib.figure import Figure

from fermiscope._reproduce import _settings
from fermiscope._reproduce._figures import curve, panels, with_legend
from fermiscope._reproduce._rows import Row, Rows, column, distinct, where

DEFAULT, FULL, points = _settings.DEFAULT, _settings.FULL, _settings.points
SAMPLES, SAMPLING_RATE, LOAD_TIME = 250_000, 5000, 0.1
SWEEP = np.geomspace(1e2, 1e7, 501)


def hours(row: Row, samples: float | np.ndarray) -> float | np.ndarray:
    circuits, repeats = row["cost"] * row["times"], np.ceil(samples / row["times"])
    return circuits * (repeats / SAMPLING_RATE + LOAD_TIME) / 3600


def timed(rows: Rows) -> Rows:
    return [row | {"hours": hours(row, SAMPLES), "sweep": hours(row, SWEEP)} for row in rows]


def sweeps(rows: Rows, modes: int) -> Row:
    """For each method, the hours that the 2-RDM takes at each S of SWEEP."""
    some = where(timed(rows), k=2, modes=modes)
    return {m: column(where(some, method=m), "sweep").mean(0) for m in distinct(some, "method")}


def findings(rows: Rows) -> Row:
    found = _settings.ratios(timed(rows), "hours")
    for modes in distinct(where(rows, k=2, method="clique-cover"), "modes"):
        times = sweeps(rows, modes)
        wins = SWEEP[times["matchgate"] < times["clique-cover"]]
        name = f"k = 2, {modes} modes: S from which matchgate beats the clique cover"
        found[name] = wins[0] if len(wins) else None
    return found


def draw(rows: Rows) -> Figure:
    figure, (top, bottom) = panels(2, 4)
    _settings.draw_by_order(top, timed(rows), "hours")
    for panel, modes in zip(bottom, distinct(where(rows, k=2), "modes")[-4:], strict=False):
        times = sweeps(rows, modes)
        for style, (method, label) in enumerate(_settings.METHODS.items()):
            if method in times and method != "swap-network":
                curve(panel, SWEEP, times[method], label, style, markevery=100)
        panel.set(title=f"2-RDM, {modes} modes", xlabel="S", xscale="log", yscale="log")
    top[0].set(ylabel=f"hours, S = {SAMPLES:,}")
    bottom[0].set(ylabel="hours")
    return with_legend(figure)
