"""Sums over shots. They add, so chunks, threads and machines are one mechanism."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from fermiscope._estimate.readout._controls import one_body_parts
from fermiscope._estimate.readout._symmetry import Class
from fermiscope._estimate.statistics._groups import Groups, dealt, fingerprint, n_groups_for
from fermiscope._estimate.statistics._moments import Flips, Moments
from fermiscope._estimate.tallies._terms import Terms
from fermiscope._support.checks import Array
from fermiscope._support.kernels import in_threads
from fermiscope._support.limits import require_memory
from fermiscope.operators._operator import Operator
from fermiscope.operators._sums import MajoranaSum, monomial_label
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import Batch, Shots, summed

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Adder = Callable[[Groups, Array, int, int], None]
"""Adds the shots of groups first to last − 1 to a table: (groups, table, first, last)."""

_RESAMPLED_GROUPS = 256

UNMEASURABLE = -1
"""The class of a term that no setting of the ensemble can show."""


@dataclass(frozen=True, eq=False)
class Tally:
    """table[g, t] is (the sum of term t's outcomes, how many there were) in group g."""

    table: Array
    shots: Array
    batches: frozenset[int] = frozenset()
    """The fingerprints of those that were tallied."""

    def __add__(self, other: Tally) -> Tally:
        return Tally(
            self.table + other.table, self.shots + other.shots, self.batches | other.batches
        )

    def first_groups(self, n_groups: int) -> Tally:
        return Tally(self.table[:n_groups], self.shots[:n_groups], self.batches)

    def regrouped(self, sources: Array) -> Tally:
        """Group g is the sum of the groups sources[:, g]."""
        table = np.zeros((sources.shape[1], *self.table.shape[1:]))
        for row in sources:
            table += self.table[row]
        return Tally(table, self.shots[sources].sum(axis=0))

    @cached_property
    def merged(self) -> Tally:
        """In few enough groups to resample. Group g goes to g mod their number, which is even."""
        n_groups = len(self.shots)
        return self.regrouped(np.arange(n_groups).reshape(-1, min(_RESAMPLED_GROUPS, n_groups)))

    def redrawn(self, rng: np.random.Generator) -> Tally:
        """Groups drawn with replacement, even and odd apart, since each half weights the other."""
        half = len(self.shots) // 2
        drawn = 2 * rng.integers(half, size=2 * half) + np.arange(2 * half) % 2
        return self.regrouped(drawn.reshape(-1, min(2 * half, 32)))


class Tallier(ABC):
    """How one kind of setting sees terms.

    A term's class has one count for each block of the plan, and Π Z over k qubits of a block has
    the count k there. Twirled noise damps a whole class by one factor.
    """

    is_binary = True
    """Outcomes are ±1, and whole numbers are tallied."""
    is_plain = False
    """A shot counts as its expected share of every term, so only the plain estimator exists."""
    has_long_words = False
    """The class of a monomial can be higher than half its degree."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.keeps_settings_whole = plan.random

    @abstractmethod
    def adder(self, terms: Terms) -> Adder: ...

    @abstractmethod
    def classes(self, terms: Terms) -> Array:
        """[t, b] is the count of term t in block b, or UNMEASURABLE."""

    @abstractmethod
    def share_seen(self, counts: tuple[int, ...]) -> float:
        """The share of uniformly random settings that show a term of this class."""

    def labelled(self, terms: Terms) -> tuple[Array, list[Class]]:
        """(each term's place in the list of classes or −1, that list). The identity's is first."""
        counts = self.classes(terms)
        is_measurable = (counts != UNMEASURABLE).all(axis=1)
        shape = counts.max(axis=0) + 1
        codes = np.ravel_multi_index(tuple((counts * is_measurable[:, None]).T), shape)
        present = np.flatnonzero(np.bincount(codes))
        labels = np.where(is_measurable, np.searchsorted(present, codes), -1)
        return labels, [tuple(map(int, np.unravel_index(code, shape))) for code in present]

    def shares(self, terms: Terms) -> Array:
        """The share of the plan's random settings that show each term."""
        labels, classes = self.labelled(terms)
        return np.array([*map(self.share_seen, classes), 0])[labels]

    def flips(self, terms: Terms, salt: int) -> Flips | None:
        if not self.is_binary:
            return None
        shares = self.plan.shares if self.keeps_settings_whole else np.ones(1)
        repeats = np.square(shares, dtype=float).sum() / shares.sum()
        classes = self.classes(terms) if repeats > 1 else np.zeros((len(terms), 0))
        return Flips(terms.indices, classes, repeats, salt)

    def label(self, terms: Terms, term: int) -> str:
        return monomial_label(terms.indices[term].tolist())

    def control_pairs(self, terms: Terms) -> Array:
        """The one-body monomials whose controls are of use to these terms."""
        return one_body_parts(terms)

    def fill_in_rare(
        self, terms: Terms, weights: csr_array, tally: Tally, raw: Moments, n_settings: int
    ) -> Array:
        """Overwrite in `raw` the terms that the sums `weights` need not see, and list them."""
        return np.zeros(0, int)

    def may_lack(self, weights: csr_array | None, chosen: Array) -> bool:
        """Whether the sums `weights` can be given with only a bound on the `chosen` terms."""
        return False

    def monomials(self, operator: Operator) -> MajoranaSum:
        """The operator in the terms that are tallied."""
        return operator.to_majorana()

    def require_memory(self, terms: Terms) -> None:
        require_memory(
            len(terms)
            * (n_groups_for(len(terms), self.plan) * (16 if self.is_binary else 40) + 200),
            f"Estimating {len(terms):,} terms",
            "Ask for the elements that you need, as observables.",
        )

    def empty(self, terms: Terms, shots: int) -> Tally:
        self.require_memory(terms)
        n_groups = n_groups_for(len(terms), self.plan)
        dtype = float if not self.is_binary else np.int32 if shots < 2**31 else np.int64
        return Tally(np.zeros((n_groups, len(terms), 2), dtype), np.zeros(n_groups, np.int64))

    def add(self, adder: Adder, batch: Batch, tally: Tally) -> None:
        groups = dealt(batch, len(tally.shots), whole_settings=self.keeps_settings_whole)
        grain = 1 if len(batch.bits) > 4096 else len(tally.shots)
        in_threads(partial(adder, groups, tally.table), len(tally.shots), grain=grain)
        tally.shots[:] += groups.shots()

    def tally(self, data: Shots, terms: Terms) -> Tally:
        return summed(data, partial(self._tally_of, terms, data.shots))

    def _tally_of(self, terms: Terms, all_shots: int, batches: Iterable[Batch], _: int) -> Tally:
        tally, adder = self.empty(terms, all_shots), self.adder(terms)
        found: set[int] = set()
        for batch in batches:
            self.add(adder, batch, tally)
            found |= fingerprint(batch)
        return replace(tally, batches=frozenset(found))
