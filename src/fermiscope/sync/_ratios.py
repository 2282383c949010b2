"""The approximation ratios of randomized rounding."""

import numpy as np
from scipy.integrate import cumulative_simpson, simpson

from fermiscope._support.checks import Array
from fermiscope.sync._groups import checked_dimension


def approximation_ratio(dimension: int, *, group: str = "SO") -> float:
    """α², where α = E[Σ_i σ_i(Z)] / n for an n × n matrix Z of normal entries with variance 1/n.

    For SO(n) the sum leaves out the smallest singular value. The mean objective of the rounded
    semidefinite program is at least α² times the optimum, if the whole matrix C is semidefinite.
    """
    n = checked_dimension(dimension, group, most=40)
    # The singular values have the density |det f_i(s_j)|, for even Hermite functions f_i. By de
    # Bruijn's formula its integral over all s_j > t is a Pfaffian, the root of a determinant.
    s = np.linspace(0, 2 * np.sqrt(n) + 7, 2001)
    hermite = [np.zeros_like(s), np.exp(-(s**2) / 2)]
    for k in range(2 * n - 2):
        hermite.append(np.sqrt(2 / (k + 1)) * s * hermite[-1] - np.sqrt(k / (k + 1)) * hermite[-2])
    functions = np.column_stack(hermite[1::2])

    def tails(values: Array) -> Array:
        return cumulative_simpson(values[::-1], dx=s[1], axis=0, initial=0)[::-1]

    def pairings(left: Array, right: Array, border: Array) -> Array:
        matrices = np.zeros((len(s), n + n % 2, n + n % 2))
        matrices[:, :n, :n] = tails(left[:, :, None] * tails(right)[:, None])
        matrices[:, :n, n:] = tails(border)[..., None]
        return matrices - matrices.mT

    whole = pairings(functions, functions, functions)
    # Weighting each value by 1 + εs changes the logarithm of the integral by ε E[Σ s].
    weighted = s[:, None] * functions
    change = pairings(weighted, functions, weighted) + pairings(functions, weighted, 0 * weighted)
    total = np.trace(np.linalg.solve(whole[0], change[0])) / 2
    if group == "SO":
        determinants = np.abs(np.linalg.det(whole))
        total -= simpson(np.sqrt(determinants / determinants[0]), dx=s[1])
    return float(total**2 / n**3)
