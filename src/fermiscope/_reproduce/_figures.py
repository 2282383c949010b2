"""The look that the experiments' figures share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, NullLocator
from numpy.typing import ArrayLike

from fermiscope._report import _plots
from fermiscope._report._plots import BLUE, INK, ORANGE
from fermiscope._reproduce._rows import Rows, grouped

COLORS = (BLUE, ORANGE, "#2a8c55", "#8a4fb0", INK, "#c23b5a", "#8a8f98")
_MARKERS = "osD^xvP"


def panels(rows: int, columns: int, **options: Any) -> tuple[Figure, Any]:
    return _plots.panels(columns, rows=rows, height=0.7 + 2.6 * rows, **options)


def curve(
    panel: Axes, x: ArrayLike, y: ArrayLike, label: str, style: int, error: Any = None, **more: Any
) -> None:
    look: dict[str, Any] = {"color": COLORS[style], "marker": _MARKERS[style], "markersize": 4}
    panel.errorbar(x, y, error, label=label, linewidth=1, **look | more)


def exact_curve(panel: Axes, x: ArrayLike, y: ArrayLike, label: str = "exact") -> None:
    panel.plot(x, y, "--", color=INK, linewidth=1, label=label)


def mean_curve(panel: Axes, rows: Rows, x: str, y: str, label: str, style: int) -> None:
    """The mean of y at each x, with a bar of one standard deviation."""
    places, groups = grouped(rows, x, y)
    curve(panel, places, [g.mean() for g in groups], label, style, [g.std() for g in groups])


def spreads(panel: Axes, rows: Rows, x: str, labels: Mapping[str, str]) -> None:
    """For each key of `labels`, every row as a faint dot and their medians as a curve."""
    for style, (key, label) in enumerate(labels.items()):
        places, groups = grouped(rows, x, key)
        at = np.arange(len(places)) + 0.5 * (style / len(labels) - 0.4)
        for place, group in zip(at, groups, strict=True):
            panel.plot(np.full(len(group), place), group, ".", color=COLORS[style], alpha=0.25)
        curve(panel, at, [np.median(group) for group in groups], label, style)
        panel.set_xticks(range(len(places)), [f"{place:g}" for place in places])


def log_ticks(panel: Axes, values: Sequence[float]) -> None:
    """A logarithmic x axis that is labelled at these values."""
    panel.set_xscale("log")
    panel.set_xticks(values, [EngFormatter(sep="")(value) for value in values])
    panel.xaxis.set_minor_locator(NullLocator())


def with_legend(figure: Figure, columns: int = 4) -> Figure:
    entries: dict[str, Any] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False
    )
    return figure
