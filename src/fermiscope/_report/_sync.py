"""The plot of a pose graph's residuals."""

from collections.abc import Hashable, Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fermiscope._report._plots import BLUE, ORANGE, panels
from fermiscope._support.checks import Array

_MARKERS = "osD^v"


def residual_plot(
    degrees: Array, worst: Mapping[int, tuple[Hashable, Hashable]], *, title: str
) -> Figure:
    """Each edge's misfit in the order of the file, and their histogram. `worst` are marked."""
    figure, (along, histogram) = panels(2, height=3.9)
    size = np.clip(150 / np.sqrt(len(degrees)), 1.5, 7)
    along.plot(degrees, ".", color=BLUE, ms=size, rasterized=len(degrees) > 5000)
    for (edge, (first, second)), marker in zip(worst.items(), _MARKERS, strict=False):
        along.plot(
            edge, degrees[edge], marker, color=ORANGE, mfc="none", label=f"{first} → {second}"
        )
    rest = list(worst)[len(_MARKERS) :]
    along.plot(rest, degrees[rest], ".", color=ORANGE, ms=size)
    along.set(xlabel="edge, in the file's order", ylabel="residual (degrees)")
    along.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    bins = np.linspace(0, max(degrees.max(), 1e-12), 41).tolist()
    histogram.hist(degrees, bins, color=BLUE, log=len(degrees) > 100)
    histogram.set(xlabel="residual (degrees)", ylabel="edges")
    if len(degrees) <= 100:
        histogram.yaxis.set_major_locator(MaxNLocator(integer=True))
    if worst:
        figure.legend(loc="outside right center", title="worst edges", frameon=False)
    figure.suptitle(f"Residuals of {title}", parse_math=False)
    return figure
