"""The sums of `_projected` for one function of Z and ZZ terms, at a cost that follows the ones.

Under each root ω^k, qubit i gives Z_i the value r_i = a_i + d_i y_i. So the terms within a set of
qubits are a polynomial of degree 2 in its bits y, and only the bits that are 1 need a visit.
"""

from __future__ import annotations

import numpy as np

from fermiscope._support.bits import indices_from_words
from fermiscope._support.checks import Array
from fermiscope._support.kernels import kernel
from fermiscope.plans._core._score import Score


def pair_tables(
    score: Score, stops: Array, firsts: Array, plain: Array, ratios: Array
) -> tuple[Array, ...]:
    """The first arguments of `weigh_pairs`. Every mask of the score has one or two qubits."""
    n, (i, j) = len(plain), indices_from_words(score.masks, len(plain), 2).T
    singles = np.zeros((score.settings.max() + 1, n))
    pairs = np.zeros((len(singles), n, n))
    np.add.at(singles, (score.settings[j < 0], i[j < 0]), score.weights[j < 0])
    np.add.at(pairs, (score.settings[j >= 0], i[j >= 0], j[j >= 0]), score.weights[j >= 0])
    pairs += pairs.mT
    block = np.searchsorted(stops, np.arange(n), side="right")
    members = block == np.arange(len(stops))[:, None]
    within, a, d = pairs * (block[:, None] == block), ratios[:, 0], ratios[:, 1] - ratios[:, 0]
    field = within @ a
    constants = members @ (a * (singles[..., None] + field / 2))
    linear = d * (singles[..., None] + field)
    empty = firsts * np.array([plain[inside, 0].prod(axis=0) for inside in members])
    return stops, empty, plain[:, 1] / plain[:, 0], ratios, d, constants, linear, pairs


@kernel
def weigh_pairs(
    stops: Array,
    empty: Array,
    factors: Array,
    ratios: Array,
    d: Array,
    constants: Array,
    linear: Array,
    pairs: Array,
    settings: Array,
    bits: Array,
    values: Array,
    units: Array,
    first: int,
    last: int,
) -> None:
    """For one set of qubits, or two."""
    n_roots, n = empty.shape[1], bits.shape[1]
    ones, z = np.empty(n, np.int64), np.empty(n)
    sums, inner = np.ones(2), np.zeros(2)
    for shot in range(first, last):
        setting = min(settings[shot], len(pairs) - 1)
        weights = pairs[setting]
        z[:], inner[:] = 0, 0
        for block in range(len(stops)):
            start, count, sums[block] = stops[block - 1] if block else 0, 0, 0
            for i in range(start, stops[block]):
                ones[count] = i
                count += bits[shot, i]
            for k in range(n_roots):
                product, total = empty[block, k], constants[setting, block, k]
                for place in range(count):
                    i, coupled = ones[place], 0j
                    for j in ones[:place]:
                        coupled += complex(
                            weights[i, j] * d[j, k].real, weights[i, j] * d[j, k].imag
                        )
                    product *= factors[i, k]
                    total += linear[setting, i, k] + d[i, k] * coupled
                sums[block] += product.real
                inner[block] += (product * total).real
                for i in range(start, stops[block]):
                    z[i] += (product * ratios[i, bits[shot, i], k]).real
        value = inner[0] * sums[1] + inner[1] * sums[0]
        for i in range(stops[0]):
            across = 0.0
            for j in range(np.uint64(stops[0]), np.uint64(n)):
                across += weights[i, j] * z[j]
            value += z[i] * across
        values[shot, 0], units[shot] = value * (setting == settings[shot]), sums[0] * sums[1]
