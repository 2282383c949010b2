"""Chapter 5: the settings that show every element of the k-RDM, against the number of modes.

A random method draws K settings, until each monomial has shown 50 times, and is charged K / 50.
"""

import itertools
import math

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq
from scipy.special import betainc

import fermiscope as fs
from fermiscope._reproduce._figures import log_ticks, mean_curve, panels, with_legend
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

DEFAULT = {"modes": [[4, 8, 16], [4, 6, 8, 12, 16], [6, 8, 10], [8, 9]], "draws": 2, "terms": 3000}
FULL = {
    "modes": [[4, 8, 16, 32, 48], [4, 6, 8, 12, 16, 20, 24, 32], [6, 8, 10, 12, 14], [8, 10, 12]],
    "draws": 10,
    "terms": 50_000,
}
TIMES = 50
METHODS = {
    "matchgate": "matchgate",
    "jordan-wigner": "swap-pauli, Jordan-Wigner",
    "bravyi-kitaev": "swap-pauli, Bravyi-Kitaev",
    "clique-cover": "Majorana clique cover",
    "sorted-insertion": "sorted insertion",
    "swap-network": "swap network",
    "algebraic": "algebraic cover (ours)",
}


def points(modes: list[list[int]], draws: int, terms: int) -> list[Point]:
    """`modes` has a list for each k. Sorted insertion is run up to this many `terms`."""
    with_peer, found = has_openfermion("The Majorana clique cover"), []
    for k, sizes in enumerate(modes, 1):
        few = [n for n in sizes if math.comb(2 * n, 2 * k) <= terms]
        designs = ["swap-network"] + (k <= 2) * (["algebraic"] + with_peer * ["clique-cover"])
        found += grid(drawn, method="matchgate", k=k, modes=sizes, seed=range(draws))
        found += grid(predicted, method=["jordan-wigner", "bravyi-kitaev"], k=k, modes=sizes)
        found += grid(designed, method=designs, k=k, modes=sizes)
        found += grid(designed, method="sorted-insertion", k=k, modes=few)
    return found


def drawn(method: str, k: int, modes: int, seed: int) -> Row:
    count = fs.bounds.cover_settings(modes, k, times=TIMES, construction="random", seed=seed)
    orders = range(1, k + 1)
    shares = [
        (1 / fs.bounds.squared_shadow_norm(modes, j), math.comb(2 * modes, 2 * j)) for j in orders
    ]
    return {"times": TIMES, "cost": count / TIMES, "predicted": median_draws(shares) / TIMES}


def predicted(method: str, k: int, modes: int) -> Row:
    """For swap-pauli, from the exact share of its settings that show each kind of monomial."""
    shares = []
    for even, odd, both in itertools.product(range(2 * k + 1), repeat=3):
        held = even + odd + both
        if even + odd + 2 * both in range(2, 2 * k + 1, 2) and held <= modes:
            indices = [2 * p for p in range(even + both)] + [2 * p + 1 for p in range(even, held)]
            share = fs.bounds.swap_pauli_eigenvalue(indices, n_modes=modes, encoding=method)
            count = math.perm(modes, held) // math.prod(map(math.factorial, (even, odd, both)))
            shares.append((share, count))
    return {"times": TIMES, "cost": median_draws(shares) / TIMES}


def median_draws(kinds: list[tuple[float, int]]) -> float:
    """The median of K, were the monomials shown independently. A kind is (share, count)."""
    shares, counts = np.array(kinds, float).T

    def surplus(draws: float) -> float:
        return np.prod(betainc(TIMES, draws - TIMES + 1, shares) ** counts) - 0.5

    return brentq(surplus, TIMES, 10 * TIMES / shares.min())


def designed(method: str, k: int, modes: int) -> Row:
    if method == "swap-network":
        count = fs.bounds.swap_network_settings(modes, k)
    elif method == "algebraic":
        count = fs.bounds.cover_settings(modes, k, construction="algebraic")
    elif method == "clique-cover":
        from openfermion.measurements import pair_within, pair_within_simultaneously

        pairings = pair_within if k == 1 else pair_within_simultaneously
        count = sum(1 for _ in pairings(list(range(2 * modes))))
    else:
        degrees = range(2, 2 * k + 1, 2)
        terms = {mu: 1 for d in degrees for mu in itertools.combinations(range(2 * modes), d)}
        every = fs.MajoranaSum.from_terms(terms, n_modes=modes)
        count = fs.plans.commuting(every, shots=10**9, effort=0, proxy="none").n_settings
    return {"times": 1, "cost": count}


def ratios(rows: Rows, key: str) -> Row:
    """Each method's `key` over that of matchgate, for each k at the most modes."""
    found = {}
    for k in distinct(rows, "k"):
        for method in distinct(where(rows, k=k), "method")[1:]:
            modes = max(distinct(where(rows, k=k, method=method), "modes"))
            theirs, ours = (
                column(where(rows, k=k, modes=modes, method=name), key).mean()
                for name in (method, "matchgate")
            )
            found[f"k = {k}, {modes} modes: {METHODS[method]} / matchgate"] = theirs / ours
    return found


def findings(rows: Rows) -> Row:
    both = where(rows, method="matchgate")
    agreement = np.mean(column(both, "cost") / column(both, "predicted"))
    return ratios(rows, "cost") | {"matchgate: drawn / predicted": agreement}


def draw_by_order(axes: list, rows: Rows, key: str) -> None:
    for panel, k in zip(axes, distinct(rows, "k"), strict=False):
        for style, (method, label) in enumerate(METHODS.items()):
            if some := where(rows, k=k, method=method):
                mean_curve(panel, some, "modes", key, label, style)
        sizes = distinct(where(rows, k=k), "modes")
        log_ticks(panel, sizes[:: 1 + len(sizes) // 6])
        panel.set(title=f"{k}-RDM", xlabel="modes", yscale="log")


def draw(rows: Rows) -> Figure:
    figure, axes = panels(1, 4)
    draw_by_order(axes, rows, "cost")
    axes[0].set(ylabel="settings, or K / 50")
    return with_legend(figure)
