"""Chapter 6: a Néel state that evolves in an 8-site XXZ chain, on the virtual Rainbow chip."""

import itertools

from matplotlib.figure import Figure

import fermiscope as fs
from fermiscope._reproduce._chains import ANISOTROPY, readings, spin_product, xxz_observables
from fermiscope._reproduce._figures import panels, with_legend
from fermiscope._reproduce._rows import Point, Row, Rows, grid
from fermiscope._reproduce._trotter import (
    RING,
    TIME_STEP,
    draw_by_steps,
    mean_errors,
    run_on_rainbow,
    undamped,
)

DEFAULT = {"steps": [1, 3, 5], "shots": 48_000, "settings": 240}
FULL = {"steps": [1, 2, 3, 4, 5], "shots": 480_000, "settings": 1920}
SITES = 8
PAIRS = list(itertools.combinations(range(SITES), 2))
LINES = [(RING[i:] + RING[:i])[::way] for i in (0, 1, 2, 3, 4, 7) for way in (1, -1)]


def points(steps: list[int], shots: int, settings: int) -> list[Point]:
    return grid(measure, steps=steps, shots=shots, settings=settings)


def preparation(steps: int) -> fs.Circuit:
    neel = fs.Circuit.from_gates([("x", j) for j in range(1, SITES, 2)], n_qubits=SITES)
    step = [
        (f"{a}{i} {a}{i + 1}", TIME_STEP * coupling)
        for i in (*range(0, SITES - 1, 2), *range(1, SITES - 1, 2))
        for a, coupling in zip("XYZ", (1, 1, ANISOTROPY), strict=True)
    ]
    return neel + fs.circuits.compile_pauli_rotations(step * steps, n_qubits=SITES)


def measure(steps: int, shots: int, settings: int) -> Row:
    sector = fs.Sector(magnetization=0)
    plan = fs.plans.symmetrized_pauli(
        SITES, sector=sector, shots=shots, settings=settings, ancilla=False, seed=steps
    )
    data, state, size = run_on_rainbow(plan, preparation(steps), LINES)
    adjusted = fs.estimate(data, mitigation="symmetry", control_variates=False)

    operators = xxz_observables(SITES)[:2] + [spin_product(i, j, SITES) for i, j in PAIRS]
    labels = [f"{a}{i} {b}{j}" for i, j in PAIRS for a in "XYZ" for b in "XYZ"]
    words = [fs.PauliSum.from_terms({label: 1}, n_modes=SITES) for label in labels]
    row = readings(state, operators, raw=adjusted.raw, symmetry=adjusted)
    return {"model": "XXZ"} | row | size | undamped(adjusted.raw, state, [words])


def findings(rows: Rows) -> Row:
    parts = {"energy per spin": [0], "Néel order": [1], "Si·Sj": range(2, 2 + len(PAIRS))}
    return {k: v for name, at in parts.items() for k, v in mean_errors(rows, name, at).items()}


def draw(rows: Rows) -> Figure:
    figure, axes = panels(1, 4)
    titles = "energy per spin", "Néel order", "⟨S₀ · S₁⟩", "⟨S₀ · S₂⟩"
    for entry, (panel, title) in enumerate(zip(axes, titles, strict=True)):
        draw_by_steps(panel, rows, entry, title)
    return with_legend(figure)
