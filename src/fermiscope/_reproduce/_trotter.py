"""What the experiments on the virtual machine share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import fermiscope as fs
from fermiscope._reproduce._chains import misses
from fermiscope._reproduce._figures import curve, exact_curve
from fermiscope._reproduce._rows import Row, Rows, column
from fermiscope._support.optional import require

TIME_STEP = 0.2
RING = [(5, 1), (5, 2), (5, 3), (5, 4), (6, 4), (6, 3), (6, 2), (6, 1)]
"""The dissertation's 2 × 4 qubits of the Rainbow processor, clockwise."""
READINGS = {"raw": 4, "symmetry": 1, "device": 0}
"""With the style of each."""


def run_on_rainbow(
    plan: fs.Plan, circuit: fs.Circuit, lines: Sequence[Sequence[tuple[int, int]]]
) -> tuple[fs.Shots, fs.StateVector, Row]:
    """(the shots, shared among these lines; the noiseless state; the size of a circuit)."""
    cirq = require("cirq", purpose="The virtual machine", extra="cirq")
    require("cirq_google", purpose="The virtual machine", extra="cirq")
    from fermiscope._reproduce._virtual_machine import Rainbow

    merged = cirq.merge_k_qubit_unitaries(circuit.to_cirq(), k=2)
    native = cirq.optimize_for_target_gateset(merged, gateset=cirq.SqrtIswapTargetGateset())
    qubits = [[cirq.GridQubit(*place) for place in line] for line in lines]
    data = fs.run(plan, native, Rainbow(plan.seed or 0), qubits=qubits, short=False)

    prepared = sum(len(operation.qubits) == 2 for operation in native.all_operations())
    measuring = [c.two_qubit_count for c in plan.circuits(range(20), gates="sqrt-iswap")]
    state = fs.StateVector(circuit.apply(np.eye(2**plan.n_modes)[0]))
    return data, state, {"two_qubit_gates": prepared + np.mean(measuring)}


def undamped(raw: fs.Result, state: fs.StateVector, classes: Sequence[Sequence[Any]]) -> Row:
    """The root mean square of what is left when each class of terms gets its best damping factor.

    `sampling` is what the error bars alone would leave.
    """
    found = raw.expectations([term for terms in classes for term in terms])
    parts, left = np.split(found.value, np.cumsum([len(terms) for terms in classes])), []
    for terms, noisy in zip(classes, parts, strict=False):
        exact = np.array([state.expectation(term) for term in terms])
        left += [noisy - np.clip(exact @ noisy / (exact @ exact), 0, 1) * exact]
    return {
        "deviation": np.sqrt(np.mean(np.concatenate(left) ** 2)),
        "sampling": np.sqrt(np.mean(found.stderr**2)),
    }


def mean_errors(rows: Rows, name: str, entries: Sequence[int]) -> Row:
    """Over all numbers of steps, and over these observables."""
    return {
        f"{name}, {reading}: mean error": np.abs(
            [misses(rows, reading, e)[0] for e in entries]
        ).mean()
        for reading in READINGS
        if reading in rows[0]
    }


def draw_by_steps(panel: Axes, rows: Rows, entry: int, title: str) -> None:
    steps, exact = column(rows, "steps"), np.array([row["exact"][entry] for row in rows])
    for reading, style in READINGS.items():
        if reading in rows[0]:
            miss, stderr = misses(rows, reading, entry)
            curve(panel, steps, exact + miss, reading, style, stderr)
    exact_curve(panel, steps, exact)
    panel.set(title=title, xlabel="Trotter steps", xticks=steps)
