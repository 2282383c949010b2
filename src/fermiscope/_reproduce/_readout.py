"""What the experiments on random states share: three channels, and four ways to read the shots."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

import fermiscope as fs
from fermiscope._reproduce._figures import COLORS, curve, log_ticks, panels, with_legend
from fermiscope._reproduce._rows import (
    Point,
    Row,
    Rows,
    column,
    distinct,
    grid,
    grouped,
    seed_for,
    where,
)

CHANNELS = {"depolarizing": "depolarizing", "damping": "amplitude damping", "bitflip": "bit flip"}
READINGS = {"noiseless": 0, "symmetry": 1, "calibration": 2, "raw": 4}
"""With the style of each."""
RATE = 0.2
"""Of the noise, while the shots vary."""


def sweeps(
    measure: Callable[..., Row], states: int, shots: list[int], rates: list[float]
) -> list[Point]:
    ensemble, channels = range(states), list(CHANNELS)
    return [
        *grid(measure, state=ensemble, channel=None, rate=0, shots=shots),
        *grid(measure, state=ensemble, channel=channels, rate=RATE, shots=shots),
        *grid(measure, state=ensemble, channel=channels, rate=rates, shots=max(shots)),
    ]


def errors(
    make_plan: Callable[..., fs.Plan],
    target: object,
    error_of: Callable[[fs.Result], float],
    *,
    state: int,
    channel: str | None,
    rate: float,
    shots: int,
) -> Row:
    """The error of each reading, with the plain estimator and a new setting for every shot."""
    noise, seed = channel and f"{channel}:{rate}", seed_for(state, channel, rate, shots)

    def read(mitigation: str, prepared: int) -> fs.Result:
        plan = make_plan(
            shots=prepared, settings=prepared, calibration_shots=shots - prepared, seed=seed
        )
        data = fs.simulate(plan, target, noise=noise, seed=seed + 1)
        return fs.estimate(data, mitigation=mitigation, estimator="plain")

    def unless_refused(result: fs.Result) -> float | None:
        try:
            return error_of(result)
        except fs.FermiscopeError:  # Too few shots cannot tell a strong damping from zero.
            return None

    if noise is None:
        return {"noiseless": error_of(read("none", shots))}
    adjusted = read("symmetry", shots)
    return {
        "symmetry": unless_refused(adjusted),
        "raw": error_of(adjusted.raw),
        "calibration": unless_refused(read("calibration", shots // 2)),
    }


def median(values: np.ndarray) -> float:
    """A refused estimate counts as an infinite error."""
    return float(np.median(np.where(np.isnan(values), np.inf, values)))


def findings(rows: Rows) -> Row:
    shots = max(distinct(rows, "shots"))
    found = {
        "noiseless: median error": median(column(where(rows, rate=0, shots=shots), "noiseless"))
    }
    for channel, title in CHANNELS.items():
        some = where(rows, channel=channel, rate=RATE, shots=shots)
        for reading in ("raw", "symmetry", "calibration"):
            found[f"{title} {RATE}, {reading}: median error"] = median(column(some, reading))
    return found


def draw(rows: Rows) -> Figure:
    figure, axes = panels(2, 3, sharey=True)
    clean, shots = where(rows, rate=0), max(distinct(rows, "shots"))
    for (top, bottom), (channel, title) in zip(axes.T, CHANNELS.items(), strict=True):
        noisy = where(rows, channel=channel)
        for panel, x, some in (
            (top, "shots", clean + where(noisy, rate=RATE)),
            (bottom, "rate", where(clean + noisy, shots=shots)),
        ):
            for reading, style in READINGS.items():
                having = [row for row in some if reading in row]
                panel.plot(
                    column(having, x), column(having, reading), "_", color=COLORS[style], alpha=0.3
                )
                places, groups = grouped(having, x, reading)
                curve(panel, places, list(map(median, groups)), reading, style)
        log_ticks(top, distinct(rows, "shots"))
        top.set(title=title, xlabel=f"shots, at p = {RATE}", yscale="log")
        bottom.set(xlabel=f"p, at {shots:,} shots")
    figure.supylabel("error of the 2-RDM, spectral norm", fontsize="medium")
    return with_legend(figure)
