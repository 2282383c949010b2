"""The plot and the page of a comparison of methods."""

from __future__ import annotations

from matplotlib.figure import Figure

from fermiscope._report._page import page, paragraph, picture, table
from fermiscope._report._plots import BLUE, ORANGE, panels
from fermiscope._workflows._comparison import Comparison


def comparison_plot(comparison: Comparison) -> Figure:
    """Dots, since a bar has no length on a logarithmic axis. A hollow one is not exact."""
    rows = comparison._rows()
    figure, (left, right) = panels(2, height=1.5 + 0.3 * len(rows))
    for place, (name, cost) in enumerate(rows):
        color = ORANGE if name.partition(",")[0] == comparison.recommended else BLUE
        fill = color if cost.source == "exact" else "white"
        for panel, value in ((left, cost.shots), (right, cost.seconds)):
            panel.plot(value, place, "o", color=color, markerfacecolor=fill, markersize=8)
    for panel, labels in ((left, [name for name, _ in rows]), (right, [])):
        panel.set(xscale="log", ylim=(len(rows) - 0.5, -0.5), axisbelow=True)
        panel.set_yticks(range(len(rows)), labels)
        panel.grid(color="#e4e8ee")
    left.set(xlabel="shots", title=f"Shots for an error of {comparison.error:g}")
    right.set(xlabel="seconds", title="Time on the device")
    figure.supxlabel(
        "Orange is recommended. Hollow dots are sampled or from a proxy.", size="small"
    )
    return figure


def comparison_report(comparison: Comparison, *, title: str) -> str:
    header, *rows = comparison._table()
    plot = picture(comparison_plot(comparison), "The shots and the time of each method")
    notes = map(paragraph, comparison._notes())
    parts = [table(header, rows), *notes, plot]
    if (rehearsal := getattr(comparison, "mitigations", None)) is not None:
        (header, *rows), remarks = rehearsal._tables()
        parts += [paragraph(f"Rehearsed against the exact energy {rehearsal.exact:.6f}:")]
        parts += [table(header, rows), *(paragraph(": ".join(each)) for each in remarks)]
        parts += [picture(rehearsal.plot(), "The error of each gate mitigation against the shots")]
    return page(f"fermiscope: methods for {title}", parts)
