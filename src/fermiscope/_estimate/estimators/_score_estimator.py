"""The energy from a plan that was made for one Hamiltonian: a sum of means, one a setting."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property, partial

import numpy as np

from fermiscope._estimate.estimators._estimator import Estimator, Options
from fermiscope._estimate.readout._misreads import MAX_STRINGS, Misreads
from fermiscope._estimate.statistics._linearized import Estimate, Linearized
from fermiscope._estimate.tallies._score_tally import N_PARTS, Sums, outcomes, part_ends, spreads
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope.operators._operator import Operator
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._score import Score
from fermiscope.plans._core._shots import Batch, Shots
from fermiscope.plans._readout import kept_counts

_BOTH = "postselection+calibration"
REMAINS = {
    "none": "from any noise",
    "postselection": "from errors that keep the sector, such as two opposite misreads",
    "calibration": "from errors in gates, and from misreads that are correlated or drift",
    _BOTH: "from errors in gates that keep the sector, and misreads that are correlated or drift",
}
"""The bias that each mitigation leaves outside the error bar."""


def default_score_mitigation(plan: Plan) -> str:
    if plan.calibration is not None:
        return _BOTH if _can_invert(kept_counts(plan)) else "calibration"
    return "postselection" if plan.details.get("assumes_sector") and kept_counts(plan) else "none"


def _can_invert(kept: list[tuple[range, int]]) -> bool:
    return bool(kept) and all(
        len(modes) < 63 and math.comb(len(modes), count) <= MAX_STRINGS for modes, count in kept
    )


class ScoreEstimator(Estimator):
    """The mitigation is "none", "postselection", "calibration", or those two joined by a plus."""

    def __init__(self, data: Shots, options: Options) -> None:
        super().__init__(data, options)
        steps, plan = options.mitigation.split("+"), self.plan
        self._kept = kept_counts(plan) if "postselection" in steps else []
        self._calibration = data._split()[1] if "calibration" in steps else None
        if "postselection" in steps and not self._kept:
            raise FermiscopeError(
                "Post-selection needs a sector and circuits that keep it, which this "
                f"{plan.method} plan lacks. Use another mitigation, or the method tailored."
            )
        if "calibration" in steps and self._calibration is None:
            raise FermiscopeError(
                "This plan has no calibration shots. Plan them with noise (--noise) or "
                "calibration_shots, or use another mitigation."
            )
        if options.mitigation == _BOTH and not _can_invert(self._kept):
            raise FermiscopeError(
                f'"{_BOTH}" is limited to {MAX_STRINGS:,} ways to place the electrons of a spin. '
                'Use "calibration".'
            )

    def expectations(self, operators: Sequence[Operator]) -> Linearized:
        scales, shifts = np.array([self._relation(operator) for operator in operators]).T
        mean, stderr = self._energy
        return Linearized(scales * mean + shifts, scales[:, None] * stderr)

    def convergence(self, operator: Operator) -> list[tuple[int, Estimate]]:
        (scale, shift), points = self._relation(operator), {}
        totals = part_ends(self.data).sum(axis=0)
        for part, shots in enumerate(totals + self.data.shots - totals[-1]):
            is_last = part == N_PARTS - 1
            if is_last or self._sums.up_to(part)[0, self._needed].all():
                mean, stderr = self._energy if is_last else self._energy_up_to(part)
                points[int(shots)] = Estimate(complex(scale * mean + shift), abs(scale) * stderr)
        return list(points.items())

    def damping(self) -> dict[str, Estimate]:
        factors = self._misreads.damping() if self._misreads else {}
        if not self._kept:
            return factors
        share, total = self._share_kept, part_ends(self.data)[:, -1].sum()
        return {"shots kept": Estimate(share, math.sqrt(share * (1 - share) / total))} | factors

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
    def _misreads(self) -> Misreads | None:
        if self._calibration is None:
            return None
        return Misreads(self.score, self._calibration, self._kept)

    @cached_property
    def _needed(self) -> Array:
        weights = np.abs(self.score.weights)
        return np.bincount(self.score.settings, weights, len(self.plan.settings)) > 0

    @cached_property
    def _prepared(self) -> Shots:
        return self.data._split()[0]

    @cached_property
    def _sums(self) -> Sums:
        return self._prepared._summed(self._sums_of)

    def _sums_of(self, batches: Iterable[Batch], first: int) -> Sums:
        sums = Sums.empty(len(self.plan.settings))
        for parts, settings, words, counts in outcomes(self._prepared, self._kept, batches, first):
            if self._misreads:
                values, units = self._misreads.values(settings, words)
            else:
                values, units = self.score.values(settings, words), np.ones(len(words))
            sums.add(parts, settings, counts, values, units)
        return sums

    @property
    def _share_kept(self) -> float:
        return float(self._sums.moments[0].sum() / part_ends(self.data)[:, -1].sum())

    @cached_property
    def _energy(self) -> tuple[float, float]:
        taken = self.data.shots_per_setting[: len(self._needed)]
        if (lacking := np.flatnonzero(self._needed & (taken == 0))).size:
            raise FermiscopeError(
                f"The energy needs shots in every setting of a {self.plan.method} plan, but "
                f"{len(lacking):,} have none, such as setting {lacking[0]}. Measure those too."
            )
        if (lacking := np.flatnonzero(self._needed & (self._sums.moments[0].sum(0) == 0))).size:
            raise FermiscopeError(
                f"No shot of setting {lacking[0]} lies in the plan's sector ({self.plan.sector}), "
                f"and {self._share_kept:.0%} of all shots do. Check the prepared state and the "
                "order of the bits, or take more shots."
            )
        if self._kept and not self._misreads and self._share_kept < 0.98:
            warn(
                f"Post-selection dropped {1 - self._share_kept:.0%} of the shots. Errors that keep "
                "the sector, such as two opposite misreads, remain as a bias outside the error "
                "bar. A plan made with noise (--noise) has calibration shots that remove misreads."
            )
        return self._energy_up_to(N_PARTS - 1)

    def _energy_up_to(self, part: int) -> tuple[float, float]:
        mean, variance = self._sums.mean_and_variance(part, self._needed, self._spreads)
        return self.score.constant + mean, math.sqrt(variance + self._calibration_variance)

    @cached_property
    def _spreads(self) -> Array:
        return spreads(self.plan, kept_counts(self.plan))

    @cached_property
    def _calibration_variance(self) -> float:
        if self._misreads is None:
            return 0.0
        return self._misreads.variance(self._prepared._summed(partial(self._pulls_of, self._sums)))

    def _pulls_of(self, sums: Sums, batches: Iterable[Batch], first: int) -> Array:
        assert self._misreads is not None
        _, units, values, *_ = sums.up_to(N_PARTS - 1)
        pulls = np.zeros_like(self._misreads.tables)
        for _, settings, words, counts in outcomes(self._prepared, self._kept, batches, first):
            scales, means = counts / units[settings], values[settings] / units[settings]
            pulls += self._misreads.pulls(settings, words, scales, means)
        return pulls
