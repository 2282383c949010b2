"""Damping factors: twirled noise multiplies every term of a class by one number."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from fermiscope._estimate.readout._symmetry import (
    Class,
    class_name,
    classes_up_to,
    symmetries,
    z_strings,
)
from fermiscope._estimate.statistics._linearized import Linearized
from fermiscope._estimate.statistics._moments import Moments
from fermiscope._estimate.tallies._terms import Terms, z_masks
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.kernels import in_threads, kernel
from fermiscope.plans._core._plan import Plan

Factors = dict[Class, Linearized]

_SIGMAS = 3
"""A factor this many standard errors from zero is told from it."""
_WELL_KNOWN = 0.1
"""Up to this relative error of a factor, first-order errors of a ratio are right within 4 %."""
WELL_ABOVE_ONE = 1.05


def below(classes: Iterable[Class]) -> list[Class]:
    """The classes whose factors are needed to find these, in the order that they are found."""
    return sorted({lower for counts in classes for lower in classes_up_to(counts)})


def factors_from_symmetry(
    plan: Plan, terms: Terms, moments: Moments, classes: Iterable[Class]
) -> Factors:
    """Fit the identities ⟨Z_S (Σ_p Z_p − total)⟩ = 0, one class after another.

    Each says that a sum of Z strings of one class, damped by the unknown factor, equals a sum of
    lower ones whose factors are known. Summed over S they give the dissertation's ratio. A class
    that the shots say nothing of is left out, with those that rest on it.
    """
    n_groups, factors = moments.means.residuals.shape[1], {}
    for counts in below(classes):
        if not any(counts):
            factors[counts] = Linearized(np.array(1.0), np.zeros(n_groups))
            continue
        numerator, denominator, residuals = 0.0, 0.0, np.zeros(n_groups)
        fits = list(identities(plan, terms, moments, counts, factors))
        for damped, ideal, weights in fits:
            numerator += weights @ (damped.value * ideal.value)
            denominator += weights @ ideal.value**2
        if denominator < 1e-12:
            continue
        factor = numerator / denominator
        for damped, ideal, weights in fits:
            residuals += (weights * ideal.value) @ damped.residuals
            residuals += (weights * (damped.value - 2 * factor * ideal.value)) @ ideal.residuals
        factors[counts] = Linearized(np.array(factor), residuals / denominator)
    return factors


def identities(
    plan: Plan, terms: Terms, moments: Moments, counts: Class, factors: Factors
) -> Iterable[tuple[Linearized, Linearized, Array]]:
    """(the damped sums, what they would be without noise, weights) for each symmetry."""

    def summed(positions: Array, chosen: Array) -> Linearized:
        means = moments.means[np.where(chosen, positions, 0)]  # The identity has no residuals.
        return Linearized(means.value.sum(axis=1, where=chosen), means.residuals.sum(axis=1))

    def lower(steps: int, block: int) -> Class:
        return tuple(k - steps * (b == block) for b, k in enumerate(counts))

    def undamped(sums: Linearized, steps: int, block: int) -> Linearized:
        factor = factors[lower(steps, block)]
        value = sums.value / factor.value
        return Linearized(
            value, (sums.residuals - np.outer(value, factor.residuals)) / factor.value
        )

    for symmetry in symmetries(plan):
        block = symmetry.block
        # A total of 0 removes the class just below, whose factor is then not needed.
        needed = [lower(1, block)] * bool(symmetry.total) + [lower(2, block)] * (counts[block] > 1)
        if counts[block] == 0 or not all(c in factors and is_usable(factors[c]) for c in needed):
            continue
        strings = z_strings(plan, lower(1, block))
        singles = z_masks(symmetry.qubits[:, None], plan.n_qubits)
        products = (strings[:, None] ^ singles).reshape(-1, strings.shape[1])
        positions, own = terms.find(products).reshape(len(strings), -1), terms.find(strings)
        assert positions.min() >= 0 and own.min() >= 0
        raises: Array = np.asarray(~(strings[:, None] & singles).any(axis=2))
        kept = (
            raises.any(axis=1) & moments.counts[positions].all(axis=1) & (moments.counts[own] > 0)
        )
        positions, own, raises = positions[kept], own[kept], raises[kept]
        ideal = undamped(moments.means[own], 1, block) if symmetry.total else moments.means[own]
        ideal = Linearized(symmetry.total * ideal.value, symmetry.total * ideal.residuals)
        if counts[block] > 1:
            lowered = undamped(summed(positions, ~raises), 2, block)
            ideal = Linearized(ideal.value - lowered.value, ideal.residuals - lowered.residuals)
        variances = variance_model(moments.means.value[positions], moments.counts[positions])
        yield (
            summed(positions, raises),
            ideal,
            1 / (variances / moments.counts[positions]).sum(axis=1, where=raises),
        )


def variance_model(means: Array, counts: Array) -> Array:
    """A rough variance of one outcome, for weights. It distrusts a mean from few shots."""
    return np.maximum(1 - (means / (1 + 4 / np.maximum(counts, 1e-9))) ** 2, 0) + 0.01


def is_usable(factor: Linearized) -> bool:
    return bool(factor.value > _SIGMAS * factor.stderr)


def shows_noise(factors: Iterable[Linearized]) -> bool:
    """Whether one lies below 1 by more than chance, and by more than rounding."""
    return any(1 - factor.value > _SIGMAS * factor.stderr + 1e-9 for factor in factors)


def require_usable(factors: Factors, classes: Iterable[Class], *, by_symmetry: bool) -> None:
    classes = list(classes)
    if by_symmetry and not all(c in factors and is_usable(factors[c]) for c in classes):
        classes = below(classes)  # The lowest that fails is the cause.
    for counts in classes:
        name = f"The damping factor of the {class_name(counts)} terms"
        if counts not in factors:
            remedy = "; at half filling, plan with an ancilla" if by_symmetry else ""
            raise FermiscopeError(
                f"{name} cannot be found from these shots. Use more settings{remedy}. "
                'The mitigation "none" gives raw values.'
            )
        factor = factors[counts]
        if not is_usable(factor):
            is_negative = factor.value < -_SIGMAS * factor.stderr
            cause = "is negative" if is_negative else "cannot be told from zero"
            suspects = "the sector and the bit order" if by_symmetry else "the calibration"
            raise FermiscopeError(
                f"{name}, {factor}, {cause}, so the noise cannot be divided out. Check "
                f'{suspects}, or take more shots. The mitigation "none" gives raw values.'
            )
        if by_symmetry and factor.value - _SIGMAS * factor.stderr > WELL_ABOVE_ONE:
            warn(
                f"{name} is {factor}, but noise can only make it less than 1. The "
                "sector looks wrong: check the numbers of electrons, and the bit order."
            )


def widening(factors: Iterable[Linearized]) -> float:
    """Fieller's 1 / (1 − (1.96 σ / f)²), for the worst known of the factors f ± σ.

    A ratio with an uncertain divisor has a long tail away from 0, which first order misses. One
    number widens all terms, so that errors which cancel between them still do.
    """
    worst = max((float(f.stderr / f.value) for f in factors), default=0)
    return 1 / (1 - (1.96 * worst) ** 2) if worst > _WELL_KNOWN else 1.0


def divide_out(means: Linearized, labels: Array, factors: list[Linearized]) -> Linearized:
    """means[t] / factors[labels[t]]. The residuals of `means` are overwritten."""
    damping = np.array([factor.value for factor in factors], float)
    shifts = np.array([factor.residuals for factor in factors], float)
    values = means.value / damping[labels]

    def work(first: int, last: int) -> None:
        _chain_rule(values, labels, damping, shifts, first, last, means.residuals)

    in_threads(work, len(values), grain=4096)
    return Linearized(values, means.residuals)


@kernel
def _chain_rule(
    values: Array,
    labels: Array,
    damping: Array,
    shifts: Array,
    first: int,
    last: int,
    residuals: Array,
) -> None:
    for term in range(first, last):
        row, shift, scale = residuals[term], shifts[labels[term]], 1 / damping[labels[term]]
        for group in range(len(row)):
            row[group] = scale * (row[group] - values[term] * shift[group])
