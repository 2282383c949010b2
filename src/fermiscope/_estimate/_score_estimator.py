"""The energy from a plan that was made for one Hamiltonian: a sum of means, one a setting."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from fermiscope._estimate._estimator import Estimator
from fermiscope._estimate._uncertain import Linearized
from fermiscope._support.bits import n_words
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.kernels import in_threads, kernel, popcount
from fermiscope._support.progress import progress
from fermiscope.operators._operator import Operator
from fermiscope.plans._score import Score
from fermiscope.plans._shots import Batch


class ScoreEstimator(Estimator):
    def expectations(self, operators: Sequence[Operator]) -> Linearized:
        scales, shifts = np.array([self._relation(operator) for operator in operators]).T
        mean, stderr = self._energy
        return Linearized(scales * mean + shifts, scales[:, None] * stderr)

    @property
    def score(self) -> Score:
        assert self.plan.score is not None
        return self.plan.score

    def _relation(self, operator: Operator) -> tuple[complex, complex]:
        """(a, b) with operator = a · target + b, which is all that these shots determine."""
        target, given = self.score.target, operator.to_majorana()
        ours, theirs = target - target.constant, given - given.constant
        scale = 0j
        if len(ours) and len(theirs):
            largest = np.abs(ours.coefficients).argmax()
            same = (theirs.masks == ours.masks[largest]).all(axis=1)
            scale = theirs.coefficients[same].sum() / ours.coefficients[largest]
        rest = np.abs((theirs - scale * ours).coefficients).sum()
        if rest > 1e-9 * np.abs(theirs.coefficients).sum():
            raise self._unmeasured("any operator but the Hamiltonian that it was made for")
        return scale, given.constant - scale * target.constant

    @cached_property
    def _energy(self) -> tuple[float, float]:
        n_settings = len(self.plan.settings)
        counts, sums, squares = np.zeros((3, n_settings))
        with progress("Estimating", self.data.shots) as advance:
            for batch in self.data._split()[0]._loaded():
                scores, settings = self.scores(batch), np.repeat(batch.settings, batch.counts)
                for total, values in ((counts, None), (sums, scores), (squares, scores**2)):
                    total += np.bincount(settings, values, n_settings)
                advance(len(scores))
        reach = np.bincount(self.score.settings, np.abs(self.score.weights), n_settings)
        if (lacking := np.flatnonzero((counts == 0) & (reach > 0))).size:
            raise FermiscopeError(
                f"The energy needs shots in every setting of a {self.plan.method} plan, but "
                f"{len(lacking):,} have none, such as setting {lacking[0]}. Measure those too."
            )
        counts = counts.clip(min=1)
        scatter = (squares - sums**2 / counts).clip(min=0) / (counts - 1).clip(min=1)
        # An outcome may not have shown up yet, so allow for one at the edge of the range.
        variance = np.maximum(scatter / counts, (2 * reach / (counts + 1)) ** 2).sum()
        return self.score.constant + (sums / counts).sum(), np.sqrt(variance)

    def scores(self, batch: Batch) -> Array:
        """The value of its setting's function on each shot."""
        score, scores = self.score, np.empty(len(batch.bits))
        padding = 8 * n_words(self.plan.n_qubits) - batch.bits.shape[1]
        words = np.pad(batch.bits, [(0, 0), (0, padding)]).view("<u8")
        edges = np.searchsorted(score.settings, np.arange(len(self.plan.settings) + 1))
        settings = np.repeat(batch.settings, batch.counts)
        work = partial(_score, edges, score.masks, score.weights, settings, words, scores)
        in_threads(work, len(scores), grain=4096)
        return scores


@kernel
def _score(
    edges: Array,
    masks: Array,
    weights: Array,
    settings: Array,
    words: Array,
    scores: Array,
    first: int,
    last: int,
) -> None:
    for shot in range(first, last):
        total = 0.0
        for term in range(edges[settings[shot]], edges[settings[shot] + 1]):
            shared = np.uint64(0)
            for word in range(masks.shape[1]):
                shared ^= masks[term, word] & words[shot, word]
            total += weights[term] * (1 - 2 * (popcount(shared) & 1))
        scores[shot] = total
