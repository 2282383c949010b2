"""The plots of the report. They use no pyplot, so no screen and no global state."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, Locator, LogLocator, MaxNLocator, NullFormatter

from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._support.checks import Array

BLUE, ORANGE, INK = "#1f66b2", "#d0670f", "#1c2430"
Z95 = 1.96

Curve = Sequence[tuple[int, Estimate]]


def panels(
    columns: int = 1, *, rows: int = 1, height: float = 3.4, **options: Any
) -> tuple[Figure, Any]:
    figure = Figure(figsize=(9.2, height), layout="constrained")
    axes = np.atleast_1d(figure.subplots(rows, columns, **options))
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def energy_plot(raw: Curve, mitigated: Curve | None, exact: float | None) -> Figure:
    """Raw beside mitigated, and a closer look at the mitigated curve, whose band is far thinner."""
    figure, axes = panels(2 if mitigated else 1)
    _curve(axes[0], raw, "raw", ORANGE)
    for panel in axes:
        if mitigated:
            _curve(panel, mitigated, "mitigated", BLUE)
        if exact is not None:
            panel.axhline(exact, color=INK, linestyle="--", linewidth=1, label="exact")
        panel.set(xscale="log", xlabel="shots")
        panel.xaxis.set_major_locator(_shot_ticks(raw[0][0], raw[-1][0]))
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
        panel.xaxis.set_minor_formatter(NullFormatter())
        panel.ticklabel_format(axis="y", useOffset=False)
    axes[0].set(ylabel="energy", title="Energy, with 95 % intervals")
    axes[0].legend(frameon=False)
    if mitigated:
        axes[1].set(title="The mitigated energy, enlarged")
    return figure


def _shot_ticks(fewest: int, most: int) -> Locator:
    if most < 10 * fewest:
        return MaxNLocator(5, steps=[1, 2, 5, 10], integer=True, min_n_ticks=3)
    return LogLocator(subs=(1, 2, 5) if most < 200 * fewest else (1,))


def _curve(panel: Axes, curve: Curve, label: str, color: str) -> None:
    shots, value, stderr = np.array([(n, point.value, point.stderr) for n, point in curve]).T
    panel.fill_between(
        shots, value - Z95 * stderr, value + Z95 * stderr, color=color, alpha=0.2, lw=0
    )
    panel.plot(shots, value, ".-", color=color, label=label)
    panel.errorbar(shots[-1], value[-1], Z95 * stderr[-1], color=color, capsize=3)


def rdm_plot(rdm: Array) -> Figure:
    """A real array is all that was measured, so it gets no panel for an imaginary part."""
    figure, axes = panels(1 + np.iscomplexobj(rdm), height=3.9)
    limit = max(1.0, np.abs(rdm).max())
    # A molecule's off-diagonal elements are a hundred times smaller than its diagonal.
    norm = SymLogNorm(0.01, vmin=-limit, vmax=limit)
    for panel, part, title in zip(axes, (rdm.real, rdm.imag), ("Real", "Imaginary"), strict=False):
        image = panel.imshow(part, cmap="RdBu_r", norm=norm, interpolation="none")
        panel.set(title=f"{title} part", xlabel="q", ylabel="p")
        panel.spines[:].set_visible(True)
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True))
    figure.colorbar(image, ax=axes, ticks=[-1, -0.1, -0.01, 0, 0.01, 0.1, 1], format="%g")
    return figure


def occupations_plot(raw: Estimate, mitigated: Estimate | None, full: int = 1) -> Figure:
    figure, (panel,) = panels(height=3)
    for level in (0, full):
        panel.axhline(level, color=INK, linewidth=0.5)
    for label, color, values in (("raw", ORANGE, raw), ("mitigated", BLUE, mitigated)):
        if values is not None:
            orbitals = np.arange(len(values.value))
            panel.errorbar(
                orbitals, values.value, Z95 * values.error, fmt="o", color=color, label=label, ms=4
            )
    panel.set(
        xlabel="natural spin orbital" if full == 1 else "natural orbital", ylabel="occupation"
    )
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.legend(frameon=False, loc="center left")
    return figure


def damping_plot(factors: Mapping[str, Estimate]) -> Figure:
    figure, (panel,) = panels(height=1 + 0.32 * len(factors))
    value, stderr = np.array([(factor.value, factor.stderr) for factor in factors.values()]).T
    panel.errorbar(value, list(factors), xerr=Z95 * stderr, fmt="o", color=BLUE, capsize=3)
    panel.axvline(1, color=INK, linestyle="--", linewidth=1)
    panel.set(xlabel="damping factor (1 is no noise)", ylim=(len(factors) - 0.5, -0.5))
    return figure


def drift_plot(parts: Sequence[tuple[int, Mapping[str, Estimate]]]) -> Figure:
    figure, (panel,) = panels()
    names = list(dict.fromkeys(name for _, factors in parts for name in factors))
    for number, name in enumerate(names):
        points = [(end, f[name].value, f[name].stderr) for end, f in parts if name in f]
        ends, value, stderr = np.array(points).T
        apart = 0.25 * parts[0][0] * (number / len(names) - 0.4)
        panel.errorbar(ends + apart, value, Z95 * stderr, fmt=".-", linewidth=1, label=name)
    panel.axhline(1, color=INK, linestyle="--", linewidth=1)
    panel.set(xlabel="batches so far", ylabel="damping factor")
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(frameon=False, loc="outside right center")
    return figure
