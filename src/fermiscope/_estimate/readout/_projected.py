"""Undoing misreads qubit by qubit, and then projecting on the sector. It works at any size.

The inverse channel turns a shot y into signed weights Π_j B_j[y_j, x_j] on all strings x. Those
with η ones in a set of qubits are picked out by (1/K) Σ_k ω^(k (|x| − η)), with ω = exp(2πi / K).
Each term of that sum is a product over qubits, so a shot costs O(K n), and the sector is never
listed. The estimate is unbiased for any K. Strings whose count is off by a multiple of K stay in.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from fermiscope._estimate.readout._projected_pairs import pair_tables, weigh_pairs
from fermiscope._estimate.readout._rates import Rates
from fermiscope._estimate.readout._weighers import Kept, Weigher
from fermiscope._support.bits import unpack_words
from fermiscope._support.checks import Array
from fermiscope._support.kernels import in_threads, kernel
from fermiscope.plans._core._score import Score

_ROOTS = 8


class ProjectedMisreads(Weigher):
    drops_the_rest = False

    def __init__(self, score: Score, slots: Array | None, kept: Kept, rates: Rates) -> None:
        super().__init__(score, slots, kept, rates)
        self._n, roots = len(rates.value), _ROOTS if kept else 1
        blocks, k = kept or [(range(self._n), 0)], np.arange(roots // 2 + 1)
        phases, inverses = np.exp(2j * np.pi * k / roots), rates.inverses()[..., None]
        plain, signed = (inverses[:, :, 0] + sign * phases * inverses[:, :, 1] for sign in (1, -1))
        copies = np.where(2 * k % roots, 2, 1) / roots  # Conjugate roots give conjugate terms.
        firsts = np.array([copies * phases**-count for _, count in blocks])
        terms, qubits = np.nonzero(unpack_words(score.masks, self._n))
        starts = np.searchsorted(terms, np.arange(len(score.masks) + 1))
        stops = np.array([modes.stop for modes, _ in blocks])
        self._tables = stops, firsts, plain, signed / plain, starts, qubits.copy()
        is_quadratic = self.width == 1 and len(terms) > 0 and np.isin(np.diff(starts), (1, 2)).all()
        self._pairs = pair_tables(score, *self._tables[:4]) if is_quadratic else None

    def values(self, settings: Array, words: Array) -> tuple[Array, Array]:
        found = np.zeros((len(words), self.width)), np.ones(len(words))
        terms = self.score.edges(settings), self.slots, self.score.weights
        bits = unpack_words(words, self._n).view(np.uint8)
        loop: Callable[..., None] = weigh_pairs if self._pairs else _weigh
        work = partial(loop, *(self._pairs or self._tables + terms), settings, bits, *found)
        in_threads(work, len(words), grain=256)
        return found


@kernel
def _weigh(
    stops: Array,
    firsts: Array,
    plain: Array,
    ratios: Array,
    starts: Array,
    qubits: Array,
    edges: Array,
    slots: Array,
    weights: Array,
    settings: Array,
    bits: Array,
    values: Array,
    units: Array,
    first: int,
    last: int,
) -> None:
    n_blocks, n_roots = firsts.shape
    products, sums = firsts.copy(), np.empty(n_blocks)
    for shot in range(first, last):
        for block in range(n_blocks):
            sums[block] = 0
            for k in range(n_roots):
                product = firsts[block, k]
                for j in range(stops[block - 1] if block else 0, stops[block]):
                    product *= plain[j, bits[shot, j], k]
                products[block, k] = product
                sums[block] += product.real
            units[shot] *= sums[block]
        for term in range(edges[settings[shot]], edges[settings[shot] + 1]):
            value, end = weights[term], starts[term]
            for block in range(n_blocks):
                start = end
                while end < starts[term + 1] and qubits[end] < stops[block]:
                    end += 1
                total = sums[block] if start == end else 0.0
                for k in range(n_roots if end > start else 0):
                    product = products[block, k]
                    for place in range(start, end):
                        product *= ratios[qubits[place], bits[shot, qubits[place]], k]
                    total += product.real
                value *= total
            values[shot, slots[term]] += value
