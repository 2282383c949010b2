"""Undoing independent misreads in a Score, with their rates taken from calibration shots.

The qubits are cut into blocks. In each, a Z-string χ is replaced by the function g of the bits that
were read with Σ_y P(y | x) g(y) = χ(x). With post-selection a block is one spin, and x and y run
over its strings in the sector. Without, a block is one qubit.
"""

from __future__ import annotations

import math

import numpy as np

from fermiscope._estimate.readout._rates import Rates
from fermiscope._estimate.readout._weighers import Kept, Weigher
from fermiscope._support.bits import unpack_words
from fermiscope._support.checks import Array
from fermiscope._support.kernels import kernel
from fermiscope.plans._core._score import Score
from fermiscope.plans._molecular._strings import strings_of

MAX_STRINGS = 4000
"""Of one spin. Their matrix of misreads is inverted."""


def can_tabulate(kept: Kept) -> bool:
    return all(len(modes) < 63 and math.comb(len(modes), n) <= MAX_STRINGS for modes, n in kept)


class Misreads(Weigher):
    def __init__(self, score: Score, slots: Array | None, kept: Kept, rates: Rates) -> None:
        super().__init__(score, slots, kept, rates)
        self.chances, self.n_qubits = rates.value, len(rates.value)
        self.blocks = [(modes, strings_of(len(modes), count).masks) for modes, count in kept] or [
            (range(qubit, qubit + 1), np.arange(2)) for qubit in range(self.n_qubits)
        ]
        # Column 0 of every table is the empty Z-string, which normalizes.
        distinct, columns = zip(
            *(
                np.unique(np.r_[0, local], return_inverse=True)
                for local in self._local(score.masks)
            ),
            strict=True,
        )
        self.columns = np.ascontiguousarray(np.column_stack(columns)[1:])
        sizes = max(len(strings) for _, strings in self.blocks), max(map(len, distinct))
        self.tables = np.ones((len(self.blocks), *sizes))
        for block, ((_, strings), masks) in enumerate(zip(self.blocks, distinct, strict=True)):
            signs = 1.0 - 2 * (np.bitwise_count(strings[:, None] & masks) & 1)
            self.tables[block, : len(strings), : len(masks)] = np.linalg.solve(
                self._channel(block), signs
            )

    def values(self, settings: Array, words: Array) -> tuple[Array, Array]:
        rows, values = self._rows(words), np.zeros((len(words), self.width))
        self._weigh(settings, rows, np.zeros(0), values, self.tables[:0].copy())
        return values, self.tables[np.arange(len(self.blocks)), rows, 0].prod(1)

    def pulls(self, settings: Array, words: Array, scales: Array, means: Array) -> Array:
        """The derivative of Σ_i scales[i] (g − means[i] u) by each entry of the tables."""
        rows, pulls, blocks = self._rows(words), np.zeros_like(self.tables), range(len(self.blocks))
        self._weigh(settings, rows, scales, np.zeros((len(words), 1)), pulls)
        units = self.tables[blocks, rows, 0]
        for block in blocks:
            amounts = scales * means * units.prod(1) / units[:, block]
            pulls[block, :, 0] -= np.bincount(rows[:, block], amounts, pulls.shape[1])
        return pulls

    def slopes(self, pulls: Array) -> Array:
        """The derivative by each rate of the sum with these `pulls`."""
        slopes = np.zeros_like(self.chances)
        for block, (modes, strings) in enumerate(self.blocks):
            channel, size = self._channel(block), len(strings)
            flow = -channel * (
                np.linalg.solve(channel.T, pulls[block, :size]) @ self.tables[block, :size].T
            )
            ones = (strings[:, None] >> np.arange(len(modes)) & 1).astype(float)
            for held, sent in enumerate((1 - ones, ones)):
                right, wrong = ((sent * (flow @ read)).sum(0) for read in (sent, 1 - sent))
                slopes[modes, held] = wrong / self.chances[modes, held]
                slopes[modes, held] -= right / (1 - self.chances[modes, held])
        return slopes

    def _channel(self, block: int) -> Array:
        """P(y | x) as [x, y]."""
        modes, strings = self.blocks[block]
        ones = strings[:, None] >> np.arange(len(modes)) & 1
        wrong = self.chances[modes][np.arange(len(modes)), ones]
        if_one, if_zero = (np.log(np.where(ones == bit, 1 - wrong, wrong)) for bit in (1, 0))
        return np.exp(if_one @ ones.T + if_zero @ (1 - ones).T)

    def _local(self, words: Array) -> list[Array]:
        bits = unpack_words(words, self.n_qubits)
        return [bits[:, modes] @ (1 << np.arange(len(modes))) for modes, _ in self.blocks]

    def _rows(self, words: Array) -> Array:
        pairs = zip(self.blocks, self._local(words), strict=True)
        return np.column_stack([np.searchsorted(strings, local) for (_, strings), local in pairs])

    def _weigh(self, settings: Array, rows: Array, *outputs: Array) -> None:
        terms = self.score.edges(settings), self.columns, self.slots, self.score.weights
        _products(*terms, self.tables, settings, rows, *outputs)


@kernel
def _products(
    edges: Array,
    columns: Array,
    slots: Array,
    weights: Array,
    tables: Array,
    settings: Array,
    rows: Array,
    scales: Array,
    values: Array,
    pulls: Array,
) -> None:
    for i in range(len(rows)):
        for term in range(edges[settings[i]], edges[settings[i] + 1]):
            product = weights[term]
            for block in range(len(tables)):
                product *= tables[block, rows[i, block], columns[term, block]]
            values[i, slots[term]] += product
            for block in range(len(pulls)):
                row, column = rows[i, block], columns[term, block]
                pulls[block, row, column] += scales[i] * product / tables[block, row, column]
