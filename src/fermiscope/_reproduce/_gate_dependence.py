"""Chapter 6: how far the virtual machine's noise is from damping whole classes of terms alike.

It reads the runs of the experiments `hubbard-circuit` and `xxz-circuit`.
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fermiscope._reproduce import _hubbard_circuit, _xxz_circuit
from fermiscope._reproduce._figures import curve, panels, with_legend
from fermiscope._reproduce._rows import Point, Row, Rows, column, where

DEFAULT = {"hubbard": _hubbard_circuit.DEFAULT, "xxz": _xxz_circuit.DEFAULT}
FULL = {"hubbard": _hubbard_circuit.FULL, "xxz": _xxz_circuit.FULL}
MODELS = ("Hubbard", "XXZ")


def points(hubbard: dict[str, Any], xxz: dict[str, Any]) -> list[Point]:
    return _hubbard_circuit.points(**hubbard) + _xxz_circuit.points(**xxz)


def beyond_sampling(rows: Rows) -> np.ndarray:
    return np.sqrt((column(rows, "deviation") ** 2 - column(rows, "sampling") ** 2).clip(min=0))


def findings(rows: Rows) -> Row:
    found: Row = {}
    for model in MODELS:
        some = where(rows, model=model)
        for row, beyond in zip(some, beyond_sampling(some), strict=True):
            name = f"{model}, R = {row['steps']}"
            found |= {f"{name}: deviation": row["deviation"], f"{name}: beyond sampling": beyond}
    return found


def draw(rows: Rows) -> Figure:
    figure, (left, right) = panels(1, 2)
    for style, model in enumerate(MODELS):
        some = where(rows, model=model)
        steps = column(some, "steps")
        curve(left, steps, column(some, "deviation"), model, style)
        curve(
            left,
            steps,
            column(some, "sampling"),
            f"{model}, sampling alone",
            style,
            linestyle=":",
            marker="",
        )
        curve(right, steps, column(some, "two_qubit_gates"), model, style)
    left.set(xlabel="Trotter steps", ylabel="root mean square deviation", ylim=(0, None))
    right.set(xlabel="Trotter steps", ylabel="√iSWAP gates in all", ylim=(0, None))
    return with_legend(figure)
