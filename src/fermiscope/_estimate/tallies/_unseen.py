"""Terms that the shots do not determine: refusing a question, or bounding what they add."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from fermiscope._estimate.readout._symmetry import Class
from fermiscope._estimate.statistics._linearized import Linearized
from fermiscope._estimate.tallies._tally import Tallier
from fermiscope._estimate.tallies._terms import Terms
from fermiscope._support.bits import count_bits
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope.operators._sums import monomial_label
from fermiscope.plans._core._details import details_of
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import Shots, prepared_counts

_FEW_SETTINGS = 20
_MOST_ROUGH = 0.1
_WITNESSES_A_QUBIT = 4


def has_few_settings(shots_per_setting: Array) -> bool:
    """Too few to show their scatter. Where some have most of the shots, only those count."""
    return _effective_count(shots_per_setting) < _FEW_SETTINGS


def _effective_count(shots: Array) -> int:
    return round(shots.sum() ** 2.0 / np.square(shots, dtype=float).sum()) if shots.any() else 0


def require_scatter(shots_per_group: Array) -> None:
    """For an error that is known only from how random settings, or groups of them, differ."""
    remedy = f"Share the shots among at least {_FEW_SETTINGS} settings, and better thousands."
    if np.count_nonzero(shots_per_group) < 2:
        raise FermiscopeError(f"One random setting cannot tell how large its error is. {remedy}")
    if has_few_settings(shots_per_group):
        count = _effective_count(shots_per_group)
        warn(
            f"Error bars are unreliable: they rest on the scatter between settings, and most of "
            f"the shots are in just {count}. {remedy}"
        )


def warn_if_rough(is_rough: Array) -> None:
    """Of the terms that are asked for, as `Moments` marks them."""
    if is_rough.mean() > _MOST_ROUGH:
        warn(
            "Error bars may be too small: noise can differ between settings by more than their "
            "shots explain, and many terms show in only a few. Use more settings, with fewer "
            "shots each."
        )


def twirled_classes(plan: Plan, classes: Sequence[Class], asked: Array) -> Array:
    """Which classes a twirled plan reads in places enough to even out the noise.

    A cover shows higher terms by luck, and too seldom. `asked` numbers the classes that must be.
    """
    order = details_of(plan).order
    is_twirled = np.array([sum(counts) <= order for counts in classes])
    if not is_twirled[asked].all():
        raise FermiscopeError(
            f"This {plan.method} plan evens out the noise only for terms of the {order}-RDM. Plan "
            'with a higher k, or use the mitigation "none".'
        )
    return is_twirled


def largest_means(plan: Plan, terms: Terms, means: Linearized, chosen: Array) -> Array:
    """The most that |mean| can be for the `chosen` terms, going by the others. It is 0 elsewhere.

    Terms P and Q that anticommute have ⟨P⟩² + ⟨Q⟩² ≤ 1, so one that is nearly certain, such as the
    Z of a core orbital, pins down many.
    """
    chosen, largest = _allowed_by_sector(plan, terms, chosen), np.zeros(len(terms))
    least = np.abs(means.value).clip(max=1) - 3 * means.stderr
    masks, degrees = terms.masks[chosen], count_bits(terms.masks)
    largest[chosen] = 1
    for witness in np.argsort(-least)[: 1 + _WITNESSES_A_QUBIT * terms.n_qubits]:
        crossings = degrees[chosen] * degrees[witness] + count_bits(masks & terms.masks[witness])
        pinned = chosen[crossings % 2 == 1]
        largest[pinned] = largest[pinned].clip(max=math.sqrt(1 - max(least[witness], 0) ** 2))
    return largest


def _allowed_by_sector(plan: Plan, terms: Terms, chosen: Array) -> Array:
    """Those that keep the parity of each conserved number. The others are exactly zero."""
    modes = terms.indices[chosen] // 2
    for conserved, _ in plan.sector._conserved(plan.n_modes) if plan.sector else []:
        is_even = ((modes >= conserved.start) & (modes < conserved.stop)).sum(axis=1) % 2 == 0
        chosen, modes = chosen[is_even], modes[is_even]
    return chosen


def require_seen(
    tallier: Tallier, data: Shots, terms: Terms, unseen: Array, labels: Array, n_terms: int
) -> None:
    plan = tallier.plan
    if not len(unseen := _allowed_by_sector(plan, terms, unseen)):
        return
    if (odd := unseen[labels[unseen] < 0]).size:
        raise FermiscopeError(
            f"The term {monomial_label(terms.indices[odd[0]].tolist())} changes the parity, so "
            f"no {plan.method} setting can show it. Use the method pauli."
        )
    remedy = f"This {plan.method} plan does not measure it: use one that does, such as matchgate."
    is_uniform = plan.random and details_of(plan).uniform
    if is_uniform and (rarest := tallier.shares(terms)[unseen].min()):
        enough = float(f"{1.05 * math.log(100 * n_terms) / rarest:.2g}")
        remedy = f"About {enough:,.0f} settings would see every term, 99 times in 100."
    if lacking := int(np.count_nonzero(prepared_counts(data) == 0)):
        note = f"{lacking:,} of this plan's {len(plan.settings):,} settings have no shots yet."
        remedy = f"{remedy} {note}" if is_uniform else f"{note} Measure those too."
    raise FermiscopeError(
        f"No shot saw {len(unseen):,} of the {n_terms - 1:,} terms that are needed, such as "
        f"{tallier.label(terms, unseen[0])}. {remedy}"
    )
