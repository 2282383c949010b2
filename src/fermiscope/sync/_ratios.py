"""The approximation ratios of randomized rounding."""

import numpy as np
from scipy.integrate import cumulative_simpson, simpson

from fermiscope._support.checks import Array
from fermiscope.sync._groups import checked_dimension


def approximation_ratio(dimension: int, *, group: str = "SO") -> float:
    """The share of the optimum that one Gaussian rounding of the semidefinite program keeps.

    It is guaranteed on average if the whole matrix of the problem, diagonal blocks included, is
    positive semidefinite. For n = 2, 3 and 4 it is 0.65643, 0.67038 and 0.67951 over O(n), and
    0.39270, 0.54753 and 0.60965 over SO(n).

    Args:
        dimension: n, at most 40.
        group: "SO" for rotations, or "O" to allow reflections too.

    Returns:
        α², where α is the mean sum of the singular values of an n × n matrix of normal entries with
        variance 1/n, divided by n. For SO(n) the sum leaves out the smallest. It is integrated from
        their joint density.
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
