"""Chapter 7: the terms and the norm of molecular Hamiltonians, before and after partitioning."""

import math

import numpy as np
from matplotlib.figure import Figure

import fermiscope as fs
from fermiscope._reproduce._figures import curve, exact_curve, panels, with_legend
from fermiscope._reproduce._molecules import molecule
from fermiscope._reproduce._rows import Point, Row, Rows, column, grid

DEFAULT = {"most_modes": 14}
FULL = {"most_modes": 36}

# Atoms with their spin orbitals in STO-3G and their unpaired electrons.
ATOMS = {
    10: {"Li": 1, "Be": 0, "B": 1, "C": 2, "N": 3, "O": 2, "F": 1, "Ne": 0},
    18: {"Na": 1, "Mg": 0, "Si": 2, "P": 3, "S": 2, "Cl": 1, "Ar": 0},
    26: {"K": 1},
    36: {"Br": 1},
}
HYDROGEN_BASES = {"sto-3g": 4, "3-21g": 8, "6-31g": 8, "6-311g": 12, "6-31g**": 20, "6-311g**": 24}
SYSTEMS = [  # (spin orbitals, Z-matrix, basis, charge, unpaired electrons)
    *((n, atom, "sto-3g", 0, spin) for n, row in ATOMS.items() for atom, spin in row.items()),
    *((n, "H; H 1 0.74", basis, 0, 0) for basis, n in HYDROGEN_BASES.items()),
    *((n, "He; H 1 0.77", basis, 1, 0) for basis, n in HYDROGEN_BASES.items()),
    (12, "Li; H 1 1.59", "sto-3g", 0, 0),
    (12, "F; H 1 0.92", "sto-3g", 0, 0),
    (12, "O; H 1 0.96", "sto-3g", -1, 0),
    (14, "Be; H 1 1.33; H 1 1.33 2 180", "sto-3g", 0, 0),
    (14, "C; H 1 1.08; H 1 1.08 2 134", "sto-3g", 0, 2),
    (14, "O; H 1 0.96; H 1 0.96 2 104.5", "sto-3g", 0, 0),
    (16, "N; H 1 1.01; H 1 1.01 2 107; H 1 1.01 2 107 3 114.40812", "sto-3g", 0, 0),
    (20, "C; O 1 1.13", "sto-3g", 0, 0),
    (20, "N; N 1 1.10", "sto-3g", 0, 0),
    (20, "O; O 1 1.21", "sto-3g", 0, 2),
    (20, "F; F 1 1.41", "sto-3g", 0, 0),
    (20, "Cl; H 1 1.27", "sto-3g", 0, 0),
    (20, "Na; H 1 1.89", "sto-3g", 0, 0),
    (22, "Li; H 1 1.59", "3-21g", 0, 0),
    (22, "F; H 1 0.92", "3-21g", 0, 0),
    (22, "S; H 1 1.34; H 1 1.34 2 92", "sto-3g", 0, 0),
    (24, "C; O 1 1.21; H 1 1.11 2 122; H 1 1.11 2 122 3 180", "sto-3g", 0, 0),
    (26, "C; H 1 1.08; H 1 1.08 2 134", "3-21g", 0, 2),
    (30, "C; O 1 1.16; O 1 1.16 2 180", "sto-3g", 0, 0),
]


def points(most_modes: int) -> list[Point]:
    return [
        point
        for modes, atoms, basis, charge, spin in sorted(SYSTEMS)
        if modes <= most_modes
        for point in grid(measure, atoms=atoms, basis=basis, charge=charge, spin=spin)
    ]


def measure(atoms: str, basis: str, charge: int, spin: int) -> Row:
    ham = molecule(atoms, basis, charge, spin)
    fewest = fs.partition(ham, minimize="sets", effort=0.1)
    encoded = fs.partition(ham, minimize="sets", effort=0.1, encoding="bravyi-kitaev")
    closed = fs.partition(ham, method="majorana")
    return {
        "modes": ham.n_modes,
        "terms": len(fewest.terms),
        "jordan-wigner": len(fewest),
        "bravyi-kitaev": len(encoded),
        "majorana": len(closed),
        "norm": fewest.norm,
        "greedy_norm": fs.partition(ham, effort=0).partitioned_norm,
        "majorana_norm": closed.partitioned_norm,
    }


def findings(rows: Rows) -> Row:
    found: Row = {"systems": len(rows)}
    for name, above, below in (
        ("terms / greedy sets", "terms", "jordan-wigner"),
        ("Majorana sets / greedy sets", "majorana", "jordan-wigner"),
        ("Bravyi-Kitaev sets / Jordan-Wigner sets", "bravyi-kitaev", "jordan-wigner"),
        ("greedy norm / norm", "greedy_norm", "norm"),
    ):
        ratios = column(rows, above) / column(rows, below)
        found |= {f"{name}: {f.__name__}": f(ratios) for f in (np.min, np.median, np.max)}
    return found


def draw(rows: Rows) -> Figure:
    figure, (counts, gains, norms) = panels(1, 3)
    modes, terms, norm = (column(rows, key) for key in ("modes", "terms", "norm"))
    curve(counts, modes, terms, "terms", 4, linestyle="")
    for style, key, label in (
        (2, "bravyi-kitaev", "greedy, Bravyi-Kitaev"),
        (0, "jordan-wigner", "greedy, Jordan-Wigner"),
        (1, "majorana", "Majorana sets"),
    ):
        curve(counts, modes, column(rows, key), label, style, linestyle="", markersize=3)
        curve(gains, modes, terms / column(rows, key), label, style, linestyle="", markersize=3)
    for style, key in enumerate(("greedy_norm", "majorana_norm")):
        curve(norms, modes, column(rows, key) / norm, "", style, linestyle="", markersize=3)
    sizes = np.unique(modes).astype(int)
    exact_curve(counts, sizes, [math.comb(n, 2) * (n - 2) for n in sizes], "C(N,2)(N − 2)")
    counts.set(title="terms and sets", yscale="log")
    gains.set(title="terms / sets")
    norms.set(title="norm after / before", ylim=(0, 1.03))
    for panel in figure.axes:
        panel.set(xlabel="spin orbitals N")
    return with_legend(figure, 5)
