"""Circuits as text."""

import math
from collections.abc import Iterable
from typing import Any

from fermiscope.circuits._angles import Angle
from fermiscope.circuits._gates import FIXED_GATES

_ENDS = {"cz": "●●", "cx": "●X", "swap": "××", "sqrt-iswap": ("√iSW", "√iSW")}
_FIXED_LABELS = {angles: name.upper().replace("DG", "†") for name, angles in FIXED_GATES.items()}
_QUARTER_TURNS = {math.pi / 2: "π/2", -math.pi / 2: "-π/2", math.pi: "π"}


def draw(n_qubits: int, gates: Iterable[tuple[Any, ...]], width: int) -> str:
    """Qubit j is row 2j of a column, and the rows between carry the links of two-qubit gates."""
    columns: list[dict[int, str]] = []
    free = [0] * n_qubits
    for name, p, *rest in gates:
        q = p if name == "u" else rest[0]
        low, high = min(p, q), max(p, q)
        place = max(free[low : high + 1])
        free[low : high + 1] = [place + 1] * (high - low + 1)
        if place == len(columns):
            columns.append({})
        cells = columns[place]
        cells.update({row: "│" if row % 2 else "┼" for row in range(2 * low, 2 * high)})
        cells[2 * p], cells[2 * q] = [_label(*rest)] * 2 if name == "u" else _ends(name, rest[1:])

    margin = len(f"{n_qubits - 1}: ")
    rows = range(2 * n_qubits - 1)
    heads = [" " * (margin + 1) if row % 2 else f"{row // 2}: ".rjust(margin) + "─" for row in rows]
    folds = [heads]
    for cells in columns:
        size = max(map(len, cells.values()))
        if folds[-1] is not heads and len(folds[-1][0]) + size + 1 > width:
            folds.append(heads)
        folds[-1] = [
            line + cells.get(row, "").center(size, "─ "[row % 2]) + "─ "[row % 2]
            for row, line in enumerate(folds[-1])
        ]
    return "\n\n\n".join("\n".join(line.rstrip() for line in fold) for fold in folds)


def _ends(name: str, angles: list[Any]) -> Iterable[str]:
    if name in _ENDS:
        return _ENDS[name]
    if name == "cp":
        return "●", _with_angles("P", angles)
    label = name.upper() if name == "xx+yy" else name.title()
    return _with_angles(label, angles), label


def _label(theta: Any, phi: Any, lam: Any) -> str:
    if (theta, phi, lam) in _FIXED_LABELS:
        return _FIXED_LABELS[theta, phi, lam]
    name, angles = "U", [theta, phi, lam]
    if theta == 0:
        name, angles = "Rz", [phi + lam]
    elif phi == -lam and phi in (0, math.pi / 2, -math.pi / 2):
        name, angles = "Rx" if phi else "Ry", [-theta if phi > 0 else theta]
    return _with_angles(name, angles)


def _with_angles(name: str, angles: list[Any]) -> str:
    texts = (repr(a) if isinstance(a, Angle) else _QUARTER_TURNS.get(a, f"{a:.3g}") for a in angles)
    return f"{name}({','.join(texts)})"
