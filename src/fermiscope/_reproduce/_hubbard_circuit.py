"""Chapter 6: a charge that spreads in a 4-site Hubbard chain, on the virtual Rainbow processor."""

import itertools

import numpy as np
from matplotlib.figure import Figure

import fermiscope as fs
from fermiscope._reproduce._chains import readings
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

DEFAULT = {"steps": [0, 2, 5], "shots": 96_000, "settings": 640}
FULL = {"steps": [0, 1, 2, 3, 4, 5], "shots": 960_000, "settings": 2400}
INTERACTION = 4
# Spin down runs backwards, so that on the ring of qubits the two modes of a site are coupled.
UP, DOWN = [0, 1, 2, 3], [7, 6, 5, 4]
LINES = [line[::way] for line in (RING, RING[4:] + RING[:4]) for way in (1, -1)]


def points(steps: list[int], shots: int, settings: int) -> list[Point]:
    return grid(measure, steps=steps, shots=shots, settings=settings)


def preparation(steps: int) -> fs.Circuit:
    """One electron of each spin, the first in a Gaussian well; then Trotter steps with no well."""
    hopping = -np.eye(4, k=1) - np.eye(4, k=-1)
    well = -4 * np.exp(-0.5 * ((np.arange(4) - 1.5) / (7 / 3)) ** 2)
    starts = []
    for modes, one_body in ((UP, hopping + np.diag(well)), (DOWN, hopping)):
        lowest = fs.gaussian.QuadraticHamiltonian(
            one_body, sector=fs.Sector(particles=1)
        ).ground_state()
        starts.append(fs.compile_gaussian(lowest).on(modes, n_qubits=8))

    def hops(*sites: int) -> list[tuple[str, float]]:
        bonds = [(modes[i], modes[i + 1]) for modes in (UP, DOWN) for i in sites]
        return [(f"{a}{p} {a}{q}", -TIME_STEP / 2) for p, q in bonds for a in "XY"]

    angle = INTERACTION * TIME_STEP / 4
    repulsion = [
        rotation
        for p, q in zip(UP, DOWN, strict=True)
        for rotation in ((f"Z{p} Z{q}", angle), (f"Z{p}", -angle), (f"Z{q}", -angle))
    ]
    step = fs.circuits.compile_pauli_rotations(hops(0, 2) + repulsion + hops(1), n_qubits=8)
    return sum([step] * steps, starts[0] + starts[1])


def observables() -> list[fs.MajoranaSum]:
    """The charge of each site, the spread of the charge, and the energy per electron."""

    def ladder(terms: dict[str, float]) -> fs.MajoranaSum:
        return fs.MajoranaSum.from_ladder(terms, n_modes=8)

    sites = list(zip(UP, DOWN, strict=True))
    charges = [ladder({f"{p}^ {p}": 1 for p in site}) for site in sites]
    spread = ladder({f"{p}^ {p}": abs(i - 1.5) for i, site in enumerate(sites) for p in site})
    bonds = [*itertools.pairwise(UP), *itertools.pairwise(DOWN)]
    energy = ladder({f"{p}^ {q}": -1 for bond in bonds for p, q in (bond, bond[::-1])})
    energy += ladder({f"{p}^ {p} {q}^ {q}": INTERACTION for p, q in sites})
    return [*charges, spread, energy * 0.5]


def classes() -> list[list[fs.MajoranaSum]]:
    """The one- and two-body monomials, by their degree in each spin."""
    return [
        [
            fs.MajoranaSum.from_terms({first + second: 1}, n_modes=8)
            for first in itertools.combinations(range(8), up)
            for second in itertools.combinations(range(8, 16), down)
        ]
        for up, down in ((2, 0), (0, 2), (2, 2), (4, 0), (0, 4))
    ]


def measure(steps: int, shots: int, settings: int) -> Row:
    sector = fs.Sector(up=1, down=1)
    plan = fs.plans.matchgate(
        8, sector=sector, shots=shots, settings=settings, ancilla=False, seed=steps
    )
    data, state, size = run_on_rainbow(plan, preparation(steps), LINES)
    adjusted = fs.estimate(data, mitigation="symmetry", control_variates=False)
    device = fs.estimate(data, mitigation="device")
    row = readings(state, observables(), raw=adjusted.raw, symmetry=adjusted, device=device)
    return {"model": "Hubbard"} | row | size | undamped(adjusted.raw, state, classes())


def findings(rows: Rows) -> Row:
    parts = {"charge": range(4), "spread": [4], "energy per electron": [5]}
    return {k: v for name, at in parts.items() for k, v in mean_errors(rows, name, at).items()}


def draw(rows: Rows) -> Figure:
    figure, axes = panels(2, 3)
    titles = [*(f"charge of site {i}" for i in range(4)), "charge spread", "energy per electron"]
    for entry, (panel, title) in enumerate(zip(axes.ravel(), titles, strict=True)):
        draw_by_steps(panel, rows, entry, title)
    return with_legend(figure)
