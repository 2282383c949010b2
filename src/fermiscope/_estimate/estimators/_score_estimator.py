"""Answers from a plan that was made for one Hamiltonian: sums of means, one a setting."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from fermiscope._estimate.estimators._estimator import ArmEstimator
from fermiscope._estimate.estimators._setting_means import SettingMeans
from fermiscope._estimate.mitigations import MITIGATIONS
from fermiscope._estimate.mitigations._none import Mitigation
from fermiscope._estimate.readout._misreads import Misreads
from fermiscope._estimate.statistics._compose import digest, exact, mapped, with_stderr
from fermiscope._estimate.statistics._rare import spreads, variance_of_total
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._estimate.tallies._score_tally import Sums
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.tables import load
from fermiscope.operators._molecular import MolecularHamiltonian
from fermiscope.operators._operator import Operator
from fermiscope.plans._core._shots import Batch, summed
from fermiscope.plans._core._span import Scores, Span, span_of
from fermiscope.plans._readout import kept_counts

REMAINS = {name: load(entry).remains for name, entry in MITIGATIONS.items()}
"""The bias that each mitigation leaves outside the error bar."""
_HALVINGS, _LEAST_IN_A_PART = 6, 16
_last_solved: list[tuple[tuple[object, ...], Scores]] = []
"""The arms of an experiment are asked for the same operators, one after another."""


class ScoreEstimator(ArmEstimator):
    """The energy is Σ_s (the mean of setting s's function).

    Other observables are solved for by the plan's Span, as weights on the means of single
    Z-strings. Those are kept, so that further questions read no shot.
    """

    def __init__(self, readout: Mitigation, *, control_variates: bool = False) -> None:
        super().__init__(readout, control_variates=control_variates)
        if control_variates:
            raise FermiscopeError(
                f"A {self.plan.method} plan fixes its weights, so leave control_variates out."
            )
        assert self.plan.score is not None
        self.score, self._terms = self.plan.score, dict[bytes, Estimate]()

    def expectations(self, operators: Sequence[Operator]) -> Estimate:
        relations = []
        for operator in operators:
            if (relation := self._relation(operator)) is None:
                return self._evaluated(self._solved(operators)) + 0j
            relations.append(relation)
        scales, shifts = np.array(relations).T
        return scales * self._energy + shifts

    def spin_free_rdm(self, k: int) -> Estimate:
        scores = self._span(f"the {k}-RDM").rdm(k)
        return self._evaluated(scores)[scores.index]

    def setting_means(self) -> Estimate:
        means = self._checked(self._functions, "The energy")
        if not len(means.used):
            return exact(np.zeros(len(means.rows)))
        return means.estimate[means.rows, 0] * (means.rows >= 0)

    def convergence(self, operator: Operator) -> list[tuple[int, Estimate]]:
        whole, points = super().convergence(operator), {}
        if (relation := self._relation(operator)) is None or not len(self._functions.used):
            return whole
        means, count = self._functions, len(self._functions.used)
        halves = -(-means.taken // 2 ** np.arange(1, _HALVINGS + 1)[:, None])
        sizes = np.minimum(halves.clip(min=_LEAST_IN_A_PART), means.taken)
        parts = summed(self.prepared, partial(self._parts_of, sizes))
        for part in reversed(range(_HALVINGS)):
            rows = slice(part * count, (part + 1) * count)
            names = "totals", "sketch", "counts", "squares", "reach"
            sums = Sums(*(getattr(parts, name)[rows] for name in names))
            if sums.counts.all() and (sums.totals[:, -1] > 0).all():
                stderr = math.sqrt(variance_of_total(sums, self._spreads))
                energy = Estimate(self.score.constant + sums.means.sum(), stderr) + self._of_rates
                shots = self.shots - int((means.taken - sizes[part]).sum())
                points[shots] = relation[0] * energy + relation[1]
        return list((points | dict(whole)).items())

    def damping(self) -> dict[str, Estimate]:
        means = self._functions
        factors = means.weigher.rates.damping() if means.weigher.rates else {}
        if not means.weigher.kept:
            return factors
        share, total = means.share_kept, max(means.taken[means.used].sum(), 1)
        return {"shots kept": Estimate(share, math.sqrt(share * (1 - share) / total))} | factors

    def _relation(self, operator: Operator) -> tuple[complex, complex] | None:
        """(a, b) if operator = a · target + b."""
        target, given = self.score.target, operator.to_majorana()
        if np.array_equal(given.coefficients, target.coefficients) and np.array_equal(
            given.masks, target.masks
        ):
            return 1 + 0j, 0j
        ours, theirs = target - target.constant, given - given.constant
        scale = 0j
        if len(ours) and len(theirs):
            largest = np.abs(ours.coefficients).argmax()
            same = (theirs.masks == ours.masks[largest]).all(axis=1)
            scale = theirs.coefficients[same].sum() / ours.coefficients[largest]
        rest = np.abs((theirs - scale * ours).coefficients).sum()
        if rest > 1e-9 * np.abs(theirs.coefficients).sum():
            return None
        return scale, given.constant - scale * target.constant

    def _span(self, what: str) -> Span:
        if (span := span_of(self.plan)) is None:
            raise self.unmeasured(what)
        return span

    def _solved(self, operators: Sequence[Operator]) -> Scores:
        span = self._span("any operator but the Hamiltonian that it was made for")
        if not all(isinstance(x, MolecularHamiltonian) or x.is_hermitian() for x in operators):
            raise self.unmeasured("operators that are not Hermitian")
        asked = span, *operators
        last, scores = _last_solved[0] if _last_solved else ((), None)
        if scores is None or list(map(id, last)) != list(map(id, asked)):
            scores = span.solve(operators)
            _last_solved[:] = [(asked, scores)]
        return scores

    def _evaluated(self, scores: Scores) -> Estimate:
        if not len(scores.settings):
            return exact(scores.constants)
        if (key := digest(scores.settings) + digest(scores.masks)) not in self._terms:
            ones = np.ones(len(scores.settings))
            terms = replace(self.score, settings=scores.settings, masks=scores.masks, weights=ones)
            slots = np.arange(len(ones)) - np.searchsorted(terms.settings, terms.settings)
            means = SettingMeans(self.prepared, self.readout.weigher(terms, slots))
            found = self._checked(means, "This question").estimate
            self._terms = {key: found[means.rows[terms.settings], slots]}
        return mapped(scores.weights, self._terms[key]) + scores.constants

    def _checked(self, means: SettingMeans, what: str) -> SettingMeans:
        means.require_shots(what)
        is_alone = means.weigher.kept and means.weigher.rates is None and len(means.used)
        if is_alone and means.share_kept < 0.98 and not self.reading.quiet:
            warn(
                f"Post-selection dropped {1 - means.share_kept:.0%} of the shots. Errors that keep "
                "the sector, such as two opposite misreads, remain as a bias outside the error "
                "bar. A plan made with noise (--noise) has calibration shots that remove misreads."
            )
        return means

    @cached_property
    def _functions(self) -> SettingMeans:
        return SettingMeans(self.prepared, self.readout.weigher(self.score))

    @cached_property
    def _energy(self) -> Estimate:
        """Its variance is known without a sketch, which is kept for the correlations."""
        means = self._checked(self._functions, "The energy")
        if not len(means.used):
            return exact(self.score.constant)
        stderr = math.sqrt(variance_of_total(means.sums, self._spreads))
        return with_stderr(means.given_rates.sum(), stderr) + self.score.constant + self._of_rates

    @cached_property
    def _spreads(self) -> Array:
        return spreads(self.plan, kept_counts(self.plan))[self._functions.used]

    @cached_property
    def _of_rates(self) -> Estimate:
        """Zero, with the error that the rates of misreads give the energy."""
        weigher = self._functions.weigher
        if weigher.rates is None:
            return exact(0.0)
        if not isinstance(weigher, Misreads):
            return weigher.rates.errors(self._functions.slopes().sum(axis=(0, 1)))
        return weigher.rates.errors(weigher.slopes(summed(self.prepared, self._pulls_of)))

    def _pulls_of(self, batches: Iterable[Batch], _: int) -> Array:
        means, sums = self._functions, self._functions.sums
        assert isinstance(means.weigher, Misreads)
        pulls, units, values = np.zeros_like(means.weigher.tables), sums.totals[:, -1], sums.means
        for _batch, found in means.outcomes(batches):
            for settings, words, counts, _names in found.counted_by(means.weigher):
                rows = means.rows[settings]
                pulls += means.weigher.pulls(settings, words, counts / units[rows], values[rows, 0])
        return pulls

    def _parts_of(self, sizes: Array, batches: Iterable[Batch], _: int) -> Sums:
        """Part p has about sizes[p, s] shots of setting s, drawn from those of part p − 1."""
        means, count = self._functions, len(self._functions.used)
        chances = sizes / np.vstack([means.taken, sizes[:-1]]).clip(min=1)
        sums = Sums.empty(len(sizes) * count, 1, 1)
        for batch, found in means.outcomes(batches):
            rng, left = np.random.default_rng(batch), found
            for part, chance in enumerate(chances):
                counts = rng.binomial(left.counts, chance[left.settings])
                left = left._replace(counts=counts).only(counts > 0)
                sums.add(means.weigher, batch, left, part * count + means.rows)
        return sums
