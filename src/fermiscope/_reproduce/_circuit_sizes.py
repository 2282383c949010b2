"""Chapter 6: the circuit of a Haar-random Gaussian unitary, in √iSWAP and single-qubit gates."""

import numpy as np
from matplotlib.figure import Figure

import fermiscope as fs
from fermiscope._reproduce._figures import curve, panels, with_legend
from fermiscope._reproduce._rows import (
    Point,
    Row,
    Rows,
    column,
    distinct,
    grid,
    has_openfermion,
    where,
)

DEFAULT = {"modes": [2, 4, 6, 8, 12]}
FULL = {"modes": [2, 4, 8, 12, 16, 20, 24, 32]}
DESIGNS = {"blocks": "4 × 4 blocks", "givens": "Givens rotations", "openfermion": "OpenFermion"}
SIZES = {"depth": "depth", "gates": "gates", "two_qubit_gates": "√iSWAP gates"}


def points(modes: list[int]) -> list[Point]:
    peer = has_openfermion("OpenFermion's compiler") * grid(
        theirs, design="openfermion", modes=modes
    )
    return grid(ours, design=["blocks", "givens"], modes=modes) + peer


def ours(design: str, modes: int) -> Row:
    unitary = fs.gaussian.GaussianUnitary.random(modes, seed=modes)
    circuit = fs.compile_gaussian(unitary, design=design, gates="sqrt-iswap")
    return {
        "depth": circuit.depth,
        "gates": len(circuit),
        "two_qubit_gates": circuit.two_qubit_count,
    }


def theirs(design: str, modes: int) -> Row:
    import cirq
    import openfermion

    u, v = fs.gaussian.GaussianUnitary.random(modes, seed=modes).to_bogoliubov()
    gates = openfermion.bogoliubov_transform(cirq.LineQubit.range(modes), np.hstack([u.T, v.T]))
    native = cirq.optimize_for_target_gateset(
        cirq.Circuit(gates), gateset=cirq.SqrtIswapTargetGateset()
    )
    # Packing the gates anew makes the depth that of the longest chain, as ours is.
    circuit = cirq.Circuit(native.all_operations())
    widths = [len(operation.qubits) for operation in circuit.all_operations()]
    return {"depth": len(circuit), "gates": len(widths), "two_qubit_gates": widths.count(2)}


def findings(rows: Rows) -> Row:
    modes = max(distinct(rows, "modes"))
    blocks, *others = where(rows, modes=modes)
    return {
        f"{modes} modes, {size}: blocks / {DESIGNS[row['design']]}": blocks[key] / row[key]
        for row in others
        for key, size in SIZES.items()
    }


def draw(rows: Rows) -> Figure:
    figure, axes = panels(1, 3)
    for panel, (key, size) in zip(axes, SIZES.items(), strict=True):
        for style, design in enumerate(distinct(rows, "design")):
            some = where(rows, design=design)
            curve(panel, column(some, "modes"), column(some, key), DESIGNS[design], style)
        panel.set(xlabel="modes", title=size)
    return with_legend(figure)
