"""The plot and the page of a comparison of gate mitigations."""

from __future__ import annotations

import itertools

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from fermiscope._report._page import page, paragraph, picture, table
from fermiscope._report._plots import panels
from fermiscope._workflows._mitigation_comparison import MitigationComparison

_RANGE = 100
"""The curves reach this factor below and above the shots of the rehearsal."""


def mitigations_plot(comparison: MitigationComparison) -> Figure:
    figure, (panel,) = panels(height=4.4)
    colors = itertools.cycle(colormaps["tab10"](range(10)))
    for (name, row), color, marker in zip(
        comparison.rows.items(), colors, itertools.cycle("osD^vP")
    ):
        shots = row.shots * np.geomspace(1 / _RANGE, _RANGE, 81)
        errors = row.error_with(shots)
        # The rehearsal cannot show a bias below its own standard error.
        is_known = (shots <= row.shots) | (abs(row.bias) > 2 * row.energy.stderr)
        panel.plot(shots, errors, ":", color=color)
        panel.plot(shots[is_known], errors[is_known], color=color)
        panel.plot(row.shots, row.error_with(row.shots), marker, color=color, label=name)
    panel.set(xscale="log", yscale="log", xlabel="shots", ylabel="root-mean-square error")
    panel.set(title="Error of the energy against shots", axisbelow=True)
    panel.grid(color="#e4e8ee")
    figure.legend(frameon=False, loc="outside right upper")
    figure.supxlabel(
        "Points were rehearsed. Lines are dotted where the rehearsal could not resolve the bias.",
        size="small",
    )
    return figure


def mitigations_report(comparison: MitigationComparison, *, title: str) -> str:
    (header, *rows), notes = comparison._tables()
    plot = picture(mitigations_plot(comparison), "The error of each mitigation against the shots")
    paragraphs = (paragraph(f"{name}: {note}") for name, note in notes)
    heading = f"fermiscope: gate mitigations for {title}"
    return page(heading, [table(header, rows), *paragraphs, plot])
