"""Undoing independent misreads in a Score, with their rates taken from calibration shots.

The qubits are cut into blocks. In each, a Z-string χ is replaced by the function g of the bits that
were read with Σ_y P(y | x) g(y) = χ(x). With post-selection a block is one spin, and x and y run
over its strings in the sector. Without, a block is one qubit.
"""

from __future__ import annotations

import numpy as np

from fermiscope._estimate.statistics._linearized import Estimate
from fermiscope._support.bits import unpack_words
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.kernels import kernel
from fermiscope.plans._core._score import Score
from fermiscope.plans._core._shots import Shots
from fermiscope.plans._molecular._strings import strings_of

MAX_STRINGS = 4000
"""Of one spin. Their matrix of misreads is inverted."""


class Misreads:
    def __init__(self, score: Score, calibration: Shots, kept: list[tuple[range, int]]) -> None:
        self.score, self.n_qubits = score, calibration.plan.n_qubits
        self.rates, self.rate_variances = _measured_rates(calibration)
        self.blocks = [(modes, strings_of(len(modes), count).masks) for modes, count in kept] or [
            (range(qubit, qubit + 1), np.arange(2)) for qubit in range(self.n_qubits)
        ]
        self.edges = np.searchsorted(score.settings, np.arange(score.settings.max(initial=0) + 2))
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

    def damping(self) -> dict[str, Estimate]:
        factors, errors = 1 - self.rates.sum(1), np.sqrt(self.rate_variances.sum(1))
        return {f"Z{j}": Estimate(float(factors[j]), float(errors[j])) for j in range(len(factors))}

    def values(self, settings: Array, words: Array) -> tuple[Array, Array]:
        """(g, g₁) of each outcome. A setting's mean is Σ g / Σ g₁."""
        rows, values = self._rows(words), np.empty(len(words))
        self._weigh(settings, rows, np.zeros(0), values, self.tables[:0].copy())
        return values, self.tables[np.arange(len(self.blocks)), rows, 0].prod(1)

    def pulls(self, settings: Array, words: Array, scales: Array, means: Array) -> Array:
        """The derivative of Σ_i scales[i] (g − means[i] g₁) by each entry of the tables."""
        rows, pulls, blocks = self._rows(words), np.zeros_like(self.tables), range(len(self.blocks))
        self._weigh(settings, rows, scales, np.empty(len(words)), pulls)
        units = self.tables[blocks, rows, 0]
        for block in blocks:
            amounts = scales * means * units.prod(1) / units[:, block]
            pulls[block, :, 0] -= np.bincount(rows[:, block], amounts, pulls.shape[1])
        return pulls

    def variance(self, pulls: Array) -> float:
        """What the uncertainty of the rates adds to that of the sum with these `pulls`."""
        slopes = np.zeros_like(self.rates)
        for block, (modes, strings) in enumerate(self.blocks):
            channel, size = self._channel(block), len(strings)
            flow = -channel * (
                np.linalg.solve(channel.T, pulls[block, :size]) @ self.tables[block, :size].T
            )
            ones = (strings[:, None] >> np.arange(len(modes)) & 1).astype(float)
            for held, sent in enumerate((1 - ones, ones)):
                right, wrong = ((sent * (flow @ read)).sum(0) for read in (sent, 1 - sent))
                slopes[modes, held] = wrong / self.rates[modes, held]
                slopes[modes, held] -= right / (1 - self.rates[modes, held])
        return float((slopes**2 * self.rate_variances).sum())

    def _channel(self, block: int) -> Array:
        """P(y | x) as [x, y]."""
        modes, strings = self.blocks[block]
        ones = strings[:, None] >> np.arange(len(modes)) & 1
        wrong = self.rates[modes][np.arange(len(modes)), ones]
        if_one, if_zero = (np.log(np.where(ones == bit, 1 - wrong, wrong)) for bit in (1, 0))
        return np.exp(if_one @ ones.T + if_zero @ (1 - ones).T)

    def _local(self, words: Array) -> list[Array]:
        bits = unpack_words(words, self.n_qubits)
        return [bits[:, modes] @ (1 << np.arange(len(modes))) for modes, _ in self.blocks]

    def _rows(self, words: Array) -> Array:
        pairs = zip(self.blocks, self._local(words), strict=True)
        return np.column_stack([np.searchsorted(strings, local) for (_, strings), local in pairs])

    def _weigh(self, settings: Array, rows: Array, *outputs: Array) -> None:
        edges = np.pad(self.edges, (0, settings.max(initial=0)), mode="edge")
        _products(edges, self.columns, self.score.weights, self.tables, settings, rows, *outputs)


def _measured_rates(calibration: Shots) -> tuple[Array, Array]:
    """[j, b] is the chance that qubit j is misread when it holds b. With its variance."""
    totals = calibration.shots_per_setting
    if calibration.plan.method != "readout" or not totals.all():
        raise FermiscopeError(
            "Correcting the readout needs shots in both calibration settings, the last two of the "
            "plan. Run those with no preparation, or use a mitigation without calibration."
        )
    n = calibration.plan.n_qubits
    wrong = np.zeros((n, 2))
    for batch in calibration._loaded():
        bits, held = unpack_words(batch.bits, n), np.repeat(batch.settings, batch.counts)
        for bit in (0, 1):
            wrong[:, bit] += (bits[held == bit] != bit).sum(0)
    rates = (wrong / totals).clip(min=1e-12)
    if (worst := rates.sum(1)).max() > 0.8:
        raise FermiscopeError(
            f"In the calibration shots qubit {worst.argmax()} tells next to nothing about what it "
            "held. Check that they were run with no preparation, and check the order of the bits."
        )
    smoothed = (wrong + 1) / (totals + 2)
    return rates, smoothed * (1 - smoothed) / totals


@kernel
def _products(
    edges: Array,
    columns: Array,
    weights: Array,
    tables: Array,
    settings: Array,
    rows: Array,
    scales: Array,
    values: Array,
    pulls: Array,
) -> None:
    for i in range(len(rows)):
        total = 0.0
        for term in range(edges[settings[i]], edges[settings[i] + 1]):
            product = weights[term]
            for block in range(len(tables)):
                product *= tables[block, rows[i, block], columns[term, block]]
            total += product
            for block in range(len(pulls)):
                row, column = rows[i, block], columns[term, block]
                pulls[block, row, column] += scales[i] * product / tables[block, row, column]
        values[i] = total
