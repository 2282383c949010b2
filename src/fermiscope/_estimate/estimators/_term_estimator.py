"""Estimates from the means of single terms: tally, divide out the damping, apply the controls."""

from __future__ import annotations

import contextlib
import copy
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fermiscope._estimate.estimators._estimator import Estimator, Options
from fermiscope._estimate.estimators._ladder_means import upper_triangle
from fermiscope._estimate.readout import _damping
from fermiscope._estimate.readout._controls import Controls, controlled, controls_for
from fermiscope._estimate.readout._symmetry import Class, class_name, z_strings
from fermiscope._estimate.statistics._groups import n_groups_for
from fermiscope._estimate.statistics._linearized import Estimate, Linearized
from fermiscope._estimate.statistics._moments import Moments, moments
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
from fermiscope.plans._core._shots import Shots

TALLIERS = {
    "permutation": "_estimate.tallies._permutation_tally:PermutationTallier",
    "pauli": "_estimate.tallies._pauli_tally:PauliTallier",
    "rotation": "_estimate.tallies._rotation_tally:RotationTallier",
}
"""For each kind of setting."""

_MOST_CONTROL_TERMS = 2**20
"""Past this, only the controls with A = 1 are used."""
_RESAMPLED_GROUPS = 256


@dataclass(frozen=True)
class Question:
    """`wanted` are the positions, among `terms`, of those that the answer is made of.

    `weights` has a row for each sum of the terms that is asked for, if sums are asked for.
    """

    terms: Terms
    wanted: Array
    controls: Controls | None
    weights: Any = None


class TermEstimator(Estimator):
    def __init__(self, data: Shots, options: Options, tallier: Tallier | None = None) -> None:
        super().__init__(data, options)
        plan, kind = self.plan, self.plan.settings.kind
        if tallier is None and kind not in TALLIERS:
            raise FermiscopeError(
                f"estimate cannot read the {kind} settings of this {plan.method} plan. For a "
                "relaxation, pass the shots to its round or energy, or plan with local=True."
            )
        if options.estimator == "plain" and not plan.details.get("uniform", True):
            raise FermiscopeError(
                f"The plain estimator is for uniformly random settings, and {plan.method} chooses "
                "its own. Use the count-normalized one."
            )
        self.tallier: Tallier = tallier or load(TALLIERS[kind])(plan)
        self.prepared, self.calibration = data._split()
        self._shots_per_setting = self.prepared.shots_per_setting[: len(plan.settings)]
        # Given its settings, a raw count-normalized mean has no error but that of its shots. Few
        # settings kept whole would hide the covariance of the terms that they show.
        is_raw = options.mitigation == "none" and tallier is None
        self._needs_scatter = plan.random and not (is_raw and options.estimator != "plain")
        self._has_few = self.tallier.is_binary and has_few_settings(self._shots_per_setting)
        if self._has_few:
            self.tallier.keeps_settings_whole = self._needs_scatter
        self._last_tally: list[tuple[Terms, Tally]] = []
        self._vacuum_tallies: dict[tuple[Class, ...], Tally] = {}

    def share_work(self, other: Estimator) -> None:
        if (
            isinstance(other, TermEstimator)
            and type(other.tallier) is type(self.tallier)
            and other.tallier.keeps_settings_whole == self.tallier.keeps_settings_whole
        ):
            self._last_tally = other._last_tally

    def expectations(self, operators: Sequence[Operator]) -> Linearized:
        question = self._posed(operators)
        return self._sums(question, self._tally(question.terms))

    def convergence(self, operator: Operator) -> list[tuple[int, Estimate]]:
        question = self._posed([operator])
        tally = self._tally(question.terms)
        points, n_groups = {}, len(tally.shots)
        for size in np.unique(2 * np.geomspace(8, n_groups / 2, 14).round().astype(int))[:-1]:
            part = tally.first_groups(size)
            # Few shots may miss a term or a factor, and then that point is left out.
            with contextlib.suppress(FermiscopeError), warnings.catch_warnings():
                warnings.simplefilter("ignore", FermiscopeWarning)
                points[int(part.shots.sum())] = self.means(question, part).mapped(question.weights)[
                    0
                ]
        points[int(tally.shots.sum())] = self._sums(question, tally)[0]
        return [(shots, point.estimate()) for shots, point in points.items()]

    def covariance(self) -> Linearized:
        pairs = words_from_indices(
            ascending_tuples(2 * self.plan.n_modes, 2), 2 * self.plan.n_qubits
        )
        question = self.question(pairs)
        return self.means(question)[question.terms.find(pairs)]

    def rdms(self, orders: Sequence[int]) -> list[Linearized]:
        n, every = self.plan.n_modes, EvenTerms(self.plan.n_qubits, 2 * max(orders))
        self.tallier.require_memory(every)
        on_modes = np.flatnonzero(every.indices.max(axis=1) < 2 * n)
        has_long_words = (
            self.options.mitigation == "symmetry" and self.plan.settings.kind == "pauli"
        )
        if max(orders) == 1 or has_long_words:  # Controls and factors reach higher degrees.
            question = self.question(every.masks[on_modes])
            positions = question.terms.find(every.masks)
        else:
            question, positions = Question(every, on_modes, self._controls(every)), None
        means = self.means(question)
        return [upper_triangle(means, every.numbering, positions, n, k) for k in orders]

    def resamples(self, operators: Sequence[Operator], seed: int) -> Iterator[Linearized]:
        question = self._posed(operators)
        tally, rng = self._tally(question.terms), np.random.default_rng(seed)
        self.means(question, tally)  # This tallies the calibration shots, if they are used.
        tally, other = tally.merged(_RESAMPLED_GROUPS), copy.copy(self)
        vacuum = [(key, t.merged(_RESAMPLED_GROUPS)) for key, t in self._vacuum_tallies.items()]
        while True:
            other._vacuum_tallies = {key: part.redrawn(rng) for key, part in vacuum}
            with warnings.catch_warnings(), naming("A resample of the shots failed"):
                warnings.simplefilter("ignore", FermiscopeWarning)
                found = other.means(question, tally.redrawn(rng)).mapped(question.weights)
            yield found

    def damping(self) -> dict[str, Estimate]:
        if self.options.mitigation == "none":
            return {}
        sizes = [len(block) for block in self.plan.blocks]
        classes = [c for c in _damping.below([tuple(min(2, m) for m in sizes)]) if 0 < sum(c) < 3]
        terms = ChosenTerms(self.plan.n_qubits, *self._z_strings(classes))
        factors = self._factors(terms, self._moments(terms, self._tally(terms))[1], classes)
        found = sorted((c for c in classes if c in factors), key=lambda c: (sum(c), c[::-1]))
        return {class_name(counts): factors[counts].estimate() for counts in found}

    def question(self, masks: Array) -> Question:
        """These monomials, with the others that mitigation and the controls need."""
        n = self.plan.n_qubits
        asked = ChosenTerms(n, masks)
        controls = self._controls(asked)
        terms = ChosenTerms(n, masks, controls.masks) if controls else asked
        if self.options.mitigation == "symmetry":
            terms = ChosenTerms(n, terms.masks, *self._z_strings(self.tallier.labelled(terms)[1]))
        terms = _folding.with_twins(self.plan, terms)
        return Question(terms, terms.find(asked.masks), controls)

    def means(self, question: Question, tally: Tally | None = None) -> Linearized:
        """One for each of `question.terms`. Only the wanted ones are checked, and may be used."""
        terms, wanted = question.terms, question.wanted
        tally = tally or self._tally(terms)
        labels, classes = self.tallier.labelled(terms)
        table, raw = self._moments(terms, tally)
        is_seen = (raw.counts > 0) & (labels >= 0)
        is_seen[1:] &= tally.table[:, 1:, 1].any(axis=0) if table is not tally.table else True
        if self.options.mitigation != "none" and self.plan.twirled:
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
        elif self._needs_scatter:
            warn_if_rough(raw.is_rough[wanted])
        means, damping = raw.means, np.ones(len(terms))
        if self.options.mitigation != "none":
            factors = self._factors(terms, raw, classes)
            usable = np.array([c in factors and _damping.is_usable(factors[c]) for c in classes])
            lost = wanted[~usable[labels[wanted]]]
            if self.tallier.may_lack(question.weights, np.union1d(missed, lost)):
                missed, wanted = np.union1d(missed, lost), np.setdiff1d(wanted, lost)
                means.value[lost] = means.residuals[lost] = 0
            needed = [classes[label] for label in np.unique(labels[wanted]) if label >= 0]
            _damping.require_usable(factors, needed, self.options.mitigation)
            chosen = [
                factors[c if ok else classes[0]] for c, ok in zip(classes, usable, strict=True)
            ]
            means = _damping.divide_out(means, labels.clip(min=0), chosen)
            damping = np.array([factor.value for factor in chosen])[labels.clip(min=0)]
            is_seen &= usable[labels]
        if question.controls is not None:
            means = controlled(means, question.controls, terms, table, damping, is_seen)
        if len(missed):
            witnesses = replace(means, value=means.value * is_seen)
            means = replace(means, unseen=largest_means(self.plan, terms, witnesses, missed))
        return means

    def _sums(self, question: Question, tally: Tally) -> Linearized:
        means = self.means(question, tally)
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
        if not self.options.control_variates:
            return None
        pairs = self.tallier.control_pairs(terms)
        fits = len(pairs) * terms.n_qubits <= _MOST_CONTROL_TERMS
        return controls_for(self.plan, pairs if fits else pairs[:0])

    def _z_strings(self, classes: Sequence[Class]) -> list[Array]:
        return [z_strings(self.plan, counts) for counts in _damping.below(classes)]

    def _tally(self, terms: Terms) -> Tally:
        """The last tally is kept, since the raw value is so often asked for next."""
        for kept, tally in self._last_tally:
            if isinstance(terms, ChosenTerms) and isinstance(kept, ChosenTerms):
                positions = kept.find(terms.masks)
                is_alike = len(tally.shots) == n_groups_for(len(terms), self.plan)
                if is_alike and positions.min() >= 0:
                    return Tally(np.take(tally.table, positions, axis=1), tally.shots)
        tally = self.tallier.tally(self.prepared, terms)
        _folding.pool(self.plan, terms, tally)
        if isinstance(terms, ChosenTerms):
            self._last_tally[:] = [(terms, tally)]
        return tally

    def _moments(self, terms: Terms, tally: Tally) -> tuple[Array, Moments]:
        """(the table as the chosen estimator reads it, its moments)."""
        if self.options.estimator != "plain" and not self.tallier.is_plain:
            found = moments(tally.table, is_binary=self.tallier.is_binary)
            _folding.tie(self.plan, terms, found)
            return tally.table, found
        # The variance of a plain mean does not shrink near ±1. As shares of one shot, the counts
        # keep the weights of mitigation from following the means, which would bias them.
        table, total = np.empty(tally.table.shape), tally.shots.sum()
        np.divide(tally.table[..., 0], total, out=table[..., 0])
        np.outer(tally.shots / total, self.tallier.shares(terms), out=table[..., 1])
        return table, moments(table, is_binary=False)

    def _factors(self, terms: Terms, raw: Moments, classes: Sequence[Class]) -> _damping.Factors:
        if self.options.mitigation == "symmetry":
            return _damping.factors_from_symmetry(self.plan, terms, raw, classes)
        assert self.calibration is not None
        strings = ChosenTerms(self.plan.n_qubits, *(z_strings(self.plan, c) for c in classes))
        if (key := tuple(classes)) not in self._vacuum_tallies:
            tallier = type(self.tallier)(self.calibration.plan)
            self._vacuum_tallies = {key: tallier.tally(self.calibration, strings)}
        # Other shots have independent errors, so their groups can share columns with ours.
        n_groups, table = raw.means.residuals.shape[1], self._vacuum_tallies[key].table
        table = np.pad(table, [(0, -len(table) % n_groups), (0, 0), (0, 0)])
        table = table.reshape(-1, n_groups, len(strings), 2).sum(axis=0)
        vacuum = moments(table, is_binary=self.tallier.is_binary)
        return _damping.factors_from_calibration(self.plan, strings, vacuum, classes)
