"""The sections of a report that show how the noise of the gates was removed."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fermiscope._estimate._result import Result
from fermiscope._estimate.statistics._compose import stack
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._report._page import Part, Picture, paragraph, table
from fermiscope._report._plots import BLUE, INK, ORANGE, Z95, panels
from fermiscope._workflows.measuring._reading import rounds_of
from fermiscope.mitigate._mitigation import CIRCUIT
from fermiscope.operators._operator import Operator

_GREY = "#8a93a0"
Points = Sequence[tuple[float, Estimate]]


def steps(result: Result, hamiltonian: Operator, exact: float | None) -> Iterator[Part]:
    energies = {name: step.expectation(hamiltonian) for name, step in result.steps.items()}
    yield paragraph(
        "The energy as measured (raw), with readout errors removed and shots post-selected where "
        "that is sound (readout), and with the noise of the gates removed."
    )
    header = ["After", "Energy", *(["Minus exact"] if exact is not None else [])]
    rows = [
        [name, str(energy), *([] if exact is None else [f"{energy.value - exact:+.2g}"])]
        for name, energy in energies.items()
    ]
    exact_row = [] if exact is None else [["The circuit without noise", f"{exact:.6f}", ""]]
    yield table(header, rows + exact_row)
    yield Picture(steps_plot(energies, exact), "The energy after each step of mitigation")


def steps_plot(energies: Mapping[str, Estimate], exact: float | None) -> Figure:
    figure, (panel,) = panels(height=1.3 + 0.5 * len(energies))
    *_, last = energies.values()
    origin = last.value if exact is None else exact
    for row, energy in enumerate(energies.values()):
        color, gap = BLUE if energy is last else ORANGE, energy.value - origin
        panel.barh(row, gap, 0.55, left=origin, color=color, alpha=0.35)
        panel.errorbar(energy.value, row, xerr=Z95 * energy.error, fmt="o", color=color, capsize=4)
        panel.annotate(
            f"{energy.value:.4f}" if exact is None else f"{gap:+.4f} ± {energy.error:.4f}",
            (energy.value + Z95 * energy.error, row),
            (8, 0),
            textcoords="offset points",
            va="center",
        )
    if exact is not None:
        panel.axvline(exact, color=INK, linestyle="--", linewidth=1, label="without noise")
        panel.legend(frameon=False, loc="lower right")
    panel.use_sticky_edges = False
    low, high = panel.get_xlim()
    panel.set(xlabel="energy", xlim=(low - 0.02 * (high - low), high + 0.22 * (high - low)))
    panel.set_yticks(range(len(energies)), list(energies))
    panel.set_ylim(len(energies) - 0.5, -0.5)
    panel.ticklabel_format(axis="x", useOffset=False)
    return figure


def extrapolation(result: Result, hamiltonian: Operator, exact: float | None) -> Iterator[Part]:
    whole = rounds_of(result)
    first, curves = whole.rounds[0].readings, dict[str, list[tuple[float, Estimate]]]()
    for name, arm in first.arms.items():
        is_circuit = arm.preparation == first.arms[CIRCUIT].preparation and arm.role != "twin"
        if arm.role == "twin" or (is_circuit and (name == CIRCUIT or arm.scale > 1)):
            energies = stack(each.results[name].expectation(hamiltonian) for each in whole.rounds)
            points = curves.setdefault("circuit" if is_circuit else "twin", [])
            points.append((arm.scale, whole.weights @ energies))
    if len(curves["circuit"]) < 2:
        return
    ends = {"circuit": result.expectation(hamiltonian)}
    words = "Each CZ gate was also run several times over, which multiplies its noise."
    if "twin" in first.known:
        ends["twin"] = first.known["twin"].expectations([hamiltonian])[0].real
        words += (
            " The twin has the same gates in the same places, but its true energy is known. Its "
            "way back to no noise shows the circuit's."
        )
    yield paragraph(words)
    figure = extrapolation_plot({name: curves[name] for name in ends}, ends, exact)
    yield Picture(figure, "The energy against the noise, for the circuit and its twin")


def extrapolation_plot(
    curves: Mapping[str, Points], ends: Mapping[str, Estimate], exact: float | None
) -> Figure:
    """With a twin, a second panel shows the small gap between the two."""
    figure, axes = panels(len(curves))
    lines = {name: [(0.0, ends[name]), *points] for name, points in curves.items()}
    drawn = [(axes[0], name, line) for name, line in lines.items()]
    if "twin" in lines:
        pairs = zip(lines["circuit"], lines["twin"], strict=True)
        drawn.append((axes[1], "circuit", [(scale, x - t) for (scale, x), (_, t) in pairs]))
        axes[1].set(title="The circuit less its twin")
    for panel, name, line in drawn:
        scales, values, errors = np.array([(s, e.value, Z95 * e.error) for s, e in line]).T
        color, end = (BLUE, "extrapolated") if name == "circuit" else (_GREY, "known")
        panel.errorbar(scales[1:], values[1:], errors[1:], fmt="o-", color=color, label=name)
        panel.plot(scales[:2], values[:2], ":", color=color)
        style = {"fmt": "s", "color": color, "mfc": "white", "capsize": 3}
        panel.errorbar(0, values[0], errors[0], label=f"{name}, {end}", **style)
        panel.set(xlabel="runs of each CZ gate", xticks=scales)
        panel.ticklabel_format(axis="y", useOffset=False)
    if exact is not None:
        axes[0].axhline(exact, color=INK, linestyle="--", linewidth=1, label="without noise")
        if "twin" in ends:
            axes[1].axhline(exact - ends["twin"].value, color=INK, linestyle="--", linewidth=1)
    axes[0].set(ylabel="energy", title="Extrapolation to no noise")
    axes[0].legend(frameon=False)
    return figure


def budget(result: Result, hamiltonian: Operator, exact: float | None) -> Iterator[Part]:
    whole, energy = rounds_of(result), result.expectation(hamiltonian)
    energies = whole.by_round(lambda arm: arm.expectations([hamiltonian])[0].real)
    from_shots = (whole.weights @ stack(energies)).stderr
    scatter = math.sqrt(max(energy.stderr**2 - from_shots**2 * (1 + 1e-6), 0))
    bias = "not assessed" if energy.systematic is None else f"{energy.systematic:.2g}"
    yield table(
        ["Source", "Error", "What lowers it"],
        [
            ["Shots", f"{from_shots:.2g}", "more shots"],
            ["Scatter between rounds, beyond that", f"{scatter:.2g}", "a steadier device"],
            ["Bias that may remain", bias, "fewer or better gates"],
            ["All, in quadrature", f"{energy.error:.2g}", ""],
        ],
    )
    if len(energies) > 1:
        yield paragraph("Each round holds all arms, and is mitigated by itself.")
        yield Picture(rounds_plot(energies, energy, exact), "The mitigated energy of each round")


def rounds_plot(energies: Sequence[Estimate], mean: Estimate, exact: float | None) -> Figure:
    figure, (panel,) = panels(height=2.8)
    values, errors = np.array([(energy.value, Z95 * energy.stderr) for energy in energies]).T
    band = mean.value + Z95 * mean.error * np.array([-1, 1])
    panel.axhspan(*band, color=BLUE, alpha=0.15, lw=0, label="result, with its whole error")
    panel.errorbar(range(len(values)), values, errors, fmt="o", color=BLUE, label="one round")
    if exact is not None:
        panel.axhline(exact, color=INK, linestyle="--", linewidth=1, label="without noise")
    panel.set(xlabel="round", ylabel="energy", xlim=(-0.5, len(values) - 0.5))
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.ticklabel_format(axis="y", useOffset=False)
    figure.legend(frameon=False, loc="outside right center")
    return figure
