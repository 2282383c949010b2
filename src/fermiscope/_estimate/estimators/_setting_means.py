"""The means of some functions of the bits in each setting, as estimates that compose."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property, partial

import numpy as np

from fermiscope._estimate.readout._weighers import Weigher
from fermiscope._estimate.statistics._graph import Node, Source, Stored
from fermiscope._estimate.statistics._rare import AGAIN, UNSEEN, any_outcomes
from fermiscope._estimate.statistics._uncertain import Estimate, with_node
from fermiscope._estimate.tallies._score_tally import Outcomes, Sums, outcomes
from fermiscope._support.bits import pack_words, unpack_words
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import require_memory
from fermiscope.plans._core._shots import Batch, Shots, prepared_counts, summed
from fermiscope.plans._readout import kept_counts

_COLUMNS, _COLUMNS_A_SETTING = 4096, (8, 512)
_IMAGINED = 16
_SAMPLED, _SAMPLED_A_SETTING = 2**14, (16, 512)
"""The shots from which the effect of errors in the rates of misreads is found."""


class SettingMeans:
    """Row r of each array is setting `used[r]`. Those are the ones that the weigher's Score needs.

    The shots are read once, and once more if the rates of misreads have errors.
    """

    def __init__(self, prepared: Shots, weigher: Weigher) -> None:
        self.prepared, self.plan, self.weigher = prepared, prepared.plan, weigher
        self.used = np.unique(weigher.score.settings[weigher.score.weights != 0])
        self.rows = np.full(len(self.plan.settings), -1)
        self.rows[self.used] = np.arange(len(self.used))
        self.taken = prepared_counts(prepared)
        self._n_columns = int(np.clip(_COLUMNS // len(self.rows), *_COLUMNS_A_SETTING))

    def outcomes(self, batches: Iterable[Batch]) -> Iterator[tuple[int, Outcomes]]:
        for batch, found in outcomes(batches, self.plan.n_qubits):
            is_whole = len(self.used) == len(self.rows)
            yield batch, found if is_whole else found.only(self.rows[found.settings] >= 0)

    @cached_property
    def sums(self) -> Sums:
        require_memory(
            28 * len(self.used) * self.weigher.width * (self._n_columns + 4 * self.plan.n_qubits),
            f"Estimating {len(self.weigher.slots):,} terms",
            "Ask for fewer observables at a time.",
        )
        return summed(self.prepared, self._sums_of)

    @property
    def share_kept(self) -> float:
        return float(self.sums.counts.sum() / max(self.taken[self.used].sum(), 1))

    def require_shots(self, what: str) -> None:
        if (lacking := self.used[self.taken[self.used] == 0]).size:
            raise FermiscopeError(
                f"{what} needs shots in every setting of a {self.plan.method} plan, but "
                f"{len(lacking):,} have none, such as setting {lacking[0]}. Measure those too."
            )
        if (lacking := self.used[(self.sums.counts == 0) | (self.sums.totals[:, -1] <= 0)]).size:
            raise FermiscopeError(
                f"No shot of setting {lacking[0]} lies in the plan's sector ({self.plan.sector}), "
                f"and {self.share_kept:.0%} of all shots do. Check the prepared state and the "
                "order of the bits, or take more shots."
            )

    @cached_property
    def estimate(self) -> Estimate:
        """Of shape (settings, functions)."""
        rates = self.weigher.rates
        return self.given_rates if rates is None else self.given_rates + rates.errors(self.slopes())

    @cached_property
    def given_rates(self) -> Estimate:
        """With the errors of these shots alone. Each setting has columns of its own.

        Rare outcomes may not have shown yet. So a setting with n of the N shots also gets
        (UNSEEN + AGAIN) / (n N) of the scatter of outcomes drawn uniformly from the sector.
        """
        sums, means, width = self.sums, self.sums.means[:, None], self._n_columns
        n, count = sums.counts[:, None, None], min(width, _IMAGINED)
        shifts = sums.sketch[..., :-1] - means * sums.sketch[..., -1:]
        shifts *= np.sqrt(n / (n - 1).clip(min=1)) / sums.totals[:, -1, None, None]
        words = any_outcomes(self.plan.n_qubits, kept_counts(self.plan), count * len(self.used))
        values = self.weigher.score.slot_values(self.used.repeat(count), words, self.weigher.slots)
        sizes = np.sqrt(((UNSEEN + AGAIN) / (n * n.sum()) + (n == 1)) / count)
        shifts[:, :count] += sizes * (values.reshape(shifts[:, :count].shape) - means)
        stored = Stored(
            Source(("settings", len(self.rows)), batches=frozenset(sums.batches)),
            width * len(self.rows),
            np.ascontiguousarray(shifts.swapaxes(1, 2), np.float32).reshape(-1, width),
            (width * self.used).repeat(self.weigher.width),
        )
        return with_node(sums.means, Node(stored=[stored]))

    def slopes(self) -> Array:
        """[r, f, j, b] is the derivative of a mean by the assumed chance to misread b on qubit j.

        Assuming more misreads acts as if the shots had had fewer. So with B the inverse channel and
        h = g − mean × u, it is Σ B_j[y_j, b] (h(y with b at j) − h(y with 1 − b at j)) / Σ u.
        """
        found = summed(self.prepared, self._slopes_of) / self.sums.totals[:, -1, None, None, None]
        return np.moveaxis(found, -1, 1)

    def _sums_of(self, batches: Iterable[Batch], _: int) -> Sums:
        sums = Sums.empty(len(self.used), self.weigher.width, self._n_columns)
        for batch, found in self.outcomes(batches):
            sums.add(self.weigher, batch, found, self.rows)
        return sums

    def _slopes_of(self, batches: Iterable[Batch], _: int) -> Array:
        assert self.weigher.rates is not None
        n, weigher, inverses = self.plan.n_qubits, self.weigher, self.weigher.rates.inverses()
        wanted = np.clip(_SAMPLED // max(len(self.used), 1), *_SAMPLED_A_SETTING)
        steps, samples = np.maximum(self.taken / wanted, 1), []
        for batch, (settings, words, counts, _names) in self.outcomes(batches):
            start = np.random.default_rng(batch).random()
            picks = np.diff(np.floor(start + np.cumsum(counts / steps[settings])), prepend=0)
            samples.append([x[picks > 0] for x in (settings, words, picks * steps[settings])])
        slopes = np.zeros((len(self.used), n, 2, weigher.width))
        if not samples:
            return slopes
        settings, words, counts = map(np.concatenate, zip(*samples, strict=True))
        total = partial(self._weighted_excess, settings)
        bits, flips = unpack_words(words, n).astype(int), pack_words(np.eye(n, dtype=bool))
        signs = np.where(bits[..., None] == [0, 1], 1, -1)
        weights = counts[:, None, None] * signs * inverses[np.arange(n), bits]
        slopes += total(words, weights.reshape(-1, 2 * n)).reshape(slopes.shape)
        for j in range(n):
            slopes[:, j] -= total(words ^ flips[j], weights[:, j])
        return slopes

    def _weighted_excess(self, settings: Array, words: Array, weights: Array) -> Array:
        """[r, k, f] is Σ weights[i, k] h_f(words[i]) over the outcomes i of row r."""
        from scipy.sparse import csr_array

        k, means = weights.shape[1], self.sums.means
        total = np.zeros((len(self.used) * k, self.weigher.width))
        every = Outcomes(settings, words, weights, np.arange(len(words)))
        for some, bits, part, _ in every.counted_by(self.weigher):
            (values, units), rows = self.weigher.values(some, bits), self.rows[some]
            places = (k * rows[:, None] + np.arange(k)).ravel(), np.arange(len(rows)).repeat(k)
            matrix = csr_array((part.ravel(), places), (len(total), len(rows)))
            total += matrix @ (values - means[rows] * units[:, None])
        return total.reshape(len(self.used), k, -1)
