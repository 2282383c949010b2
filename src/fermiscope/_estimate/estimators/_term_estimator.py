"""Estimates from the means of single terms: tally, divide out the damping, apply the controls."""

from __future__ import annotations

import contextlib
import copy
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._estimate.estimators._estimator import ArmEstimator, Estimator
from fermiscope._estimate.estimators._ladder_means import upper_triangle
from fermiscope._estimate.mitigations._none import Mitigation
from fermiscope._estimate.readout import _damping
from fermiscope._estimate.readout._controls import Controls, controlled, controls_for
from fermiscope._estimate.readout._symmetry import class_name, z_strings
from fermiscope._estimate.statistics._compose import with_stderr
from fermiscope._estimate.statistics._groups import n_groups_for
from fermiscope._estimate.statistics._linearized import Linearized
from fermiscope._estimate.statistics._moments import Moments, moments
from fermiscope._estimate.statistics._resampling import median_of_means
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._estimate.tallies import _folding
from fermiscope._estimate.tallies._tally import Tallier, Tally
from fermiscope._estimate.tallies._terms import ChosenTerms, EvenTerms, Terms, widened
from fermiscope._estimate.tallies._unseen import (
    has_few_settings,
    largest_means,
    require_scatter,
    require_seen,
    twirled_classes,
    warn_if_rough,
)
from fermiscope._support.bits import words_from_indices
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError, FermiscopeWarning, naming, warn
from fermiscope._support.tables import load
from fermiscope.operators._operator import Operator
from fermiscope.operators._rdms import ascending_tuples
from fermiscope.plans._core._shots import prepared_counts

TALLIERS = {
    "permutation": "_estimate.tallies._permutation_tally:PermutationTallier",
    "pauli": "_estimate.tallies._pauli_tally:PauliTallier",
    "rotation": "_estimate.tallies._rotation_tally:RotationTallier",
}
"""For each kind of setting."""

_MOST_CONTROL_TERMS = 2**20
"""Past this, only the controls with A = 1 are used."""


@dataclass(frozen=True)
class Question:
    """`wanted` are the positions, among `terms`, of those that the answer is made of.

    `weights` has a row for each sum of the terms that is asked for, if sums are asked for.
    """

    terms: Terms
    wanted: Array
    controls: Controls | None
    weights: Any = None


class TermEstimator(ArmEstimator):
    def __init__(self, readout: Mitigation, *, control_variates: bool = False) -> None:
        super().__init__(readout, control_variates=control_variates)
        plan, kind, tallier = self.plan, self.plan.settings.kind, readout.tallier()
        self.divider, is_plain = readout.divider(), self.reading.is_plain
        if tallier is None and kind not in TALLIERS:
            raise FermiscopeError(
                f"estimate cannot read the {kind} settings of this {plan.method} plan. For a "
                "relaxation, pass the shots to its round or energy, or plan with local=True."
            )
        self.tallier: Tallier = tallier or load(TALLIERS[kind])(plan)
        self._shots_per_setting = prepared_counts(self.data)
        # Given its settings, a raw count-normalized mean has no error but that of its shots. Few
        # settings kept whole would hide the covariance of the terms that they show.
        is_raw = not self.divider.divides and tallier is None
        self._needs_scatter = plan.random and not (is_raw and not is_plain)
        self._has_few = self.tallier.is_binary and has_few_settings(self._shots_per_setting)
        if self._has_few:
            self.tallier.keeps_settings_whole = self._needs_scatter
        self._batches = frozenset[int]()
        self._last_tally: list[tuple[Terms, Tally]] = []

    def share_work(self, other: Estimator) -> None:
        if (
            isinstance(other, TermEstimator)
            and type(other.tallier) is type(self.tallier)
            and other.tallier.keeps_settings_whole == self.tallier.keeps_settings_whole
        ):
            self._last_tally = other._last_tally

    def expectations(self, operators: Sequence[Operator]) -> Estimate:
        return self.estimate(self._sums(self._posed(operators)))

    def median_of_means(self, operators: Sequence[Operator], parts: int) -> Estimate:
        return self.estimate(median_of_means(self._sums(self._posed(operators)), parts))

    def estimate(self, values: Linearized) -> Estimate:
        """The groups of the calibration share their columns with ours, so its batches count too."""
        return values.estimate(self._batches | self.divider.batches)

    def convergence(self, operator: Operator) -> list[tuple[int, Estimate]]:
        question = self._posed([operator])
        tally = self.tally(question.terms)
        points, n_groups = {}, len(tally.shots)
        for size in np.unique(2 * np.geomspace(8, n_groups / 2, 14).round().astype(int))[:-1]:
            part = tally.first_groups(size)
            # Few shots may miss a term or a factor, and then that point is left out.
            with contextlib.suppress(FermiscopeError), warnings.catch_warnings():
                warnings.simplefilter("ignore", FermiscopeWarning)
                points[int(part.shots.sum())] = self.means(question, part).mapped(question.weights)[
                    0
                ]
        points[int(tally.shots.sum())] = self._sums(question)[0]
        return [(shots, self.estimate(point)) for shots, point in points.items()]

    def covariance(self) -> Estimate:
        pairs = words_from_indices(
            ascending_tuples(2 * self.plan.n_modes, 2), 2 * self.plan.n_qubits
        )
        question = self.question(pairs)
        return self.estimate(self.means(question)[question.terms.find(pairs)])

    def rdms(self, orders: Sequence[int]) -> list[Estimate]:
        n, every = self.plan.n_modes, EvenTerms(self.plan.n_qubits, 2 * max(orders))
        self.tallier.require_memory(every)
        on_modes = np.flatnonzero(every.indices.max(axis=1) < 2 * n)
        has_long_words = self.divider.uses_sector and self.tallier.has_long_words
        if max(orders) == 1 or has_long_words:  # Controls and factors reach higher degrees.
            question = self.question(every.masks[on_modes])
            positions = question.terms.find(every.masks)
        else:
            question, positions = Question(every, on_modes, self._controls(every)), None
        means = self.means(question)
        return [
            self.estimate(upper_triangle(means, every.numbering, positions, n, k)) for k in orders
        ]

    def bootstrap(self, operators: Sequence[Operator], resamples: int, seed: int) -> Estimate:
        question, rng, drawn = self._posed(operators), np.random.default_rng(seed), []
        sums = self._sums(question)  # This tallies any calibration shots.
        tally, other = self.tally(question.terms).merged, copy.copy(self)
        for _ in range(resamples):
            other.divider = self.divider.redrawn(rng)
            with warnings.catch_warnings(), naming("A resample of the shots failed"):
                warnings.simplefilter("ignore", FermiscopeWarning)
                drawn.append(question.weights @ other.means(question, tally.redrawn(rng)).value)
        return with_stderr(
            self.estimate(sums), np.hypot(np.std(drawn, axis=0, ddof=1), sums.unseen)
        )

    def fidelity(self, target: object) -> Estimate:
        return load("_estimate.questions._overlaps:fidelity")(self, target)

    def overlaps(self, orbitals: ArrayLike) -> Estimate:
        return load("_estimate.questions._overlaps:overlaps")(self, orbitals)

    def purity(self, qubits: Iterable[int] | None) -> Estimate:
        return load("_estimate.questions._purity:purity")(self, qubits)

    def distilled(self, operator: object, qubits: Iterable[int] | None) -> Estimate:
        return load("_estimate.questions._purity:distilled")(self, operator, qubits)

    def damping(self) -> dict[str, Estimate]:
        if not self.divider.divides:
            return {}
        sizes = [len(block) for block in self.plan.blocks]
        classes = [c for c in _damping.below([tuple(min(2, m) for m in sizes)]) if 0 < sum(c) < 3]
        terms = ChosenTerms(
            self.plan.n_qubits, *(z_strings(self.plan, c) for c in _damping.below(classes))
        )
        factors = self.divider.factors(
            self.tallier, terms, self.moments(terms, self.tally(terms))[1], classes
        )
        found = sorted((c for c in classes if c in factors), key=lambda c: (sum(c), c[::-1]))
        return {class_name(counts): self.estimate(factors[counts]) for counts in found}

    def question(self, masks: Array) -> Question:
        """These monomials, with the others that mitigation and the controls need."""
        n = self.plan.n_qubits
        asked = ChosenTerms(n, masks)
        controls = self._controls(asked)
        terms = ChosenTerms(n, masks, controls.masks) if controls else asked
        if self.divider.divides:
            further = self.divider.further_terms(self.tallier.labelled(terms)[1])
            terms = ChosenTerms(n, terms.masks, *further) if further else terms
        terms = _folding.with_twins(self.plan, terms)
        return Question(terms, terms.find(asked.masks), controls)

    def means(self, question: Question, tally: Tally | None = None) -> Linearized:
        """One for each of `question.terms`. Only the wanted ones are checked, and may be used."""
        terms, wanted = question.terms, question.wanted
        tally = tally or self.tally(terms)
        labels, classes = self.tallier.labelled(terms)
        table, raw = self.moments(terms, tally)
        is_seen = (raw.counts > 0) & (labels >= 0)
        is_seen[1:] &= tally.table[:, 1:, 1].any(axis=0) if table is not tally.table else True
        if self.divider.divides and self.plan.twirled:
            is_seen &= twirled_classes(self.plan, classes, labels[wanted[is_seen[wanted]]])[labels]
        is_lacking, missed = ~is_seen, np.zeros(0, int)
        if question.weights is not None:
            n_settings = np.count_nonzero(self._shots_per_setting)
            n_settings *= tally.shots.sum() / self.prepared.shots  # `tally` may be a part.
            rare = self.tallier.fill_in_rare(terms, question.weights, tally, raw, n_settings)
            missed = rare[is_lacking[rare]]
            is_lacking[rare] = is_seen[rare] = False
        unseen = wanted[is_lacking[wanted]]
        require_seen(self.tallier, self.prepared, terms, unseen, labels, len(wanted))
        if self._needs_scatter and self._has_few:
            require_scatter(self._shots_per_setting)
        means, damping, widening, is_rough = raw.means, np.ones(len(terms)), 1.0, raw.is_rough
        if self.divider.divides:
            factors = self.divider.factors(self.tallier, terms, raw, classes)
            usable = np.array([c in factors and _damping.is_usable(factors[c]) for c in classes])
            lost = wanted[~usable[labels[wanted]]]
            if self.tallier.may_lack(question.weights, np.union1d(missed, lost)):
                missed, wanted = np.union1d(missed, lost), np.setdiff1d(wanted, lost)
                means.value[lost] = means.residuals[lost] = 0
            needed = [classes[label] for label in np.unique(labels[wanted]) if label >= 0]
            _damping.require_usable(factors, needed, by_symmetry=self.divider.uses_sector)
            widening = _damping.widening(factors[c] for c in needed)
            if _damping.shows_noise(factors[c] for c in needed):
                is_rough = is_rough | raw.may_be_rough
            chosen = [
                factors[c if ok else classes[0]] for c, ok in zip(classes, usable, strict=True)
            ]
            means = _damping.divide_out(means, labels.clip(min=0), chosen)
            damping = np.array([factor.value for factor in chosen])[labels.clip(min=0)]
            is_seen &= usable[labels]
        if self._needs_scatter and not self._has_few:
            warn_if_rough(is_rough[wanted])
        if question.controls is not None:
            means = controlled(means, question.controls, terms, table, damping, is_seen)
        if widening > 1:
            means.residuals[:] *= widening
        if len(missed):
            witnesses = replace(means, value=means.value * is_seen)
            means = replace(means, unseen=largest_means(self.plan, terms, witnesses, missed))
        return means

    def _sums(self, question: Question) -> Linearized:
        means = self.means(question)
        sums = means.mapped(question.weights)
        if count := np.count_nonzero(means.unseen):
            warn(
                f"The shots say nothing of {count:,} of the {len(question.wanted) - 1:,} terms, "
                f"which count as 0. They can add up to {sums.unseen.max():.2g}, and the error bar "
                "includes that. Use more settings, or the method derandomized-pauli."
            )
        return sums

    def _posed(self, operators: Sequence[Operator]) -> Question:
        from scipy.sparse import csr_array

        sums = [self.tallier.monomials(operator) for operator in operators]
        masks = widened(np.concatenate([terms.masks for terms in sums]), self.plan.n_qubits)
        question = self.question(masks)
        coefficients = np.concatenate([terms.coefficients for terms in sums])
        starts = np.cumsum([0, *map(len, sums)])
        shape = len(sums), len(question.terms)
        matrix = csr_array((coefficients, question.terms.find(masks), starts), shape)
        return replace(question, weights=matrix)

    def _controls(self, terms: Terms) -> Controls | None:
        if not self.control_variates:
            return None
        pairs = self.tallier.control_pairs(terms)
        fits = len(pairs) * terms.n_qubits <= _MOST_CONTROL_TERMS
        return controls_for(self.plan, pairs if fits else pairs[:0])

    def tally(self, terms: Terms) -> Tally:
        """The last tally is kept, since the raw value is so often asked for next."""
        for kept, tally in self._last_tally:
            if isinstance(terms, ChosenTerms) and isinstance(kept, ChosenTerms):
                positions = kept.find(terms.masks)
                is_alike = len(tally.shots) == n_groups_for(len(terms), self.plan)
                if is_alike and positions.min() >= 0:
                    self._batches = tally.batches
                    return replace(tally, table=np.take(tally.table, positions, axis=1))
        tally = self.tallier.tally(self.prepared, terms)
        self._batches = tally.batches
        _folding.pool(self.plan, terms, tally)
        if isinstance(terms, ChosenTerms):
            self._last_tally[:] = [(terms, tally)]
        return tally

    def moments(self, terms: Terms, tally: Tally) -> tuple[Array, Moments]:
        """(the table as the chosen estimator reads it, its moments)."""
        if not self.reading.is_plain and not self.tallier.is_plain:
            is_shared = self.calibration is not None and self.plan.calibration is None
            salt = min(self._batches) if is_shared else 0
            found = moments(tally.table, self.tallier.flips(terms, salt))
            _folding.tie(self.plan, terms, found)
            return tally.table, found
        # The variance of a plain mean does not shrink near ±1. As shares of one shot, the counts
        # keep the weights of mitigation from following the means, which would bias them.
        table, total = np.empty(tally.table.shape), tally.shots.sum()
        np.divide(tally.table[..., 0], total, out=table[..., 0])
        np.outer(tally.shots / total, self.tallier.shares(terms), out=table[..., 1])
        return table, moments(table)
