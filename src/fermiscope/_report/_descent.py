"""The plot of a variational search."""

from __future__ import annotations

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._report._plots import BLUE, INK, ORANGE, Z95, Curve, _curve, panels


def descent_plot(steps: Curve, last: tuple[int, Estimate], exact: float | None) -> Figure:
    figure, (panel,) = panels()
    _curve(panel, steps, "steps, with the noise of the gates", ORANGE)
    shots, energy = last
    style = {"fmt": "o", "color": BLUE, "capsize": 3, "label": "fresh shots, mitigated"}
    panel.errorbar(shots, energy.value, Z95 * energy.error, **style)
    if exact is not None:
        panel.axhline(exact, color=INK, linestyle="--", linewidth=1, label="exact")
    panel.set(xlabel="shots so far", ylabel="energy", title="Energy, with 95 % intervals")
    panel.xaxis.set_major_formatter(EngFormatter(sep=""))
    panel.ticklabel_format(axis="y", useOffset=False)
    panel.legend(frameon=False)
    return figure
