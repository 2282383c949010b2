"""The mitigation "none", whose methods the others override."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from fermiscope._estimate.readout._weighers import Weigher
from fermiscope._support.checks import Array
from fermiscope.plans._core._details import details_of
from fermiscope.plans._core._score import Score
from fermiscope.plans._core._shots import Shots, batches_of

if TYPE_CHECKING:
    from fermiscope._estimate.readout._damping import Factors
    from fermiscope._estimate.readout._symmetry import Class
    from fermiscope._estimate.statistics._moments import Moments
    from fermiscope._estimate.tallies._tally import Tallier
    from fermiscope._estimate.tallies._terms import Terms


@dataclass(frozen=True)
class Reading:
    """The shots of one arm, and the choices for reading them that are not the mitigation's."""

    data: Shots
    calibration: Shots | None = None
    """Those of the plan's own calibration, or of a calibration arm."""
    is_plain: bool = False
    """Terms are divided by the shots that were expected to see them, not by those that did."""
    quiet: bool = False
    """Leave out the warnings about noise that a later step will remove."""

    @cached_property
    def short(self) -> list[bool]:
        """For each batch, whether its circuits were shortened."""
        is_planned = details_of(self.data.plan).short
        return [bool(is_planned or batch.notes.get("short")) for batch in batches_of(self.data)]


class Mitigation:
    """A way to remove readout error within one arm.

    A plan that measures terms has their means divided by `factors`. A plan with a Score has its
    outcomes valued by a `weigher`.
    """

    name = "none"
    reads_terms = reads_scores = True
    remains = "from any noise"
    """The bias that it leaves outside the error bar of a Score."""
    divides = False
    """There are `factors`."""
    uses_sector = False
    """Control variates go with it, and its factors rest on those of lower classes."""
    batches = frozenset[int]()
    """The fingerprints of further shots that the last `factors` came from."""

    def __init__(self, reading: Reading) -> None:
        self.reading, self.plan = reading, reading.data.plan

    def applies(self) -> bool:
        """Whether to use it when none is named."""
        return True

    def require_suited(self) -> None:
        """Refuse shots that it cannot read without bias."""

    def tallier(self) -> Tallier | None:
        """Its own, in place of the one for the plan's kind of setting."""
        return None

    def divider(self) -> Mitigation:
        """The mitigation that finds the factors after that tallier."""
        return self

    def further_terms(self, classes: list[Class]) -> list[Array]:
        """The masks that must be tallied for the factors of these classes."""
        return []

    def factors(
        self, tallier: Tallier, terms: Terms, raw: Moments, classes: list[Class]
    ) -> Factors:
        """The damping of each class that can be found. `raw` are the means of `terms`."""
        return {}

    def redrawn(self, rng: np.random.Generator) -> Self:
        """The same with its further shots resampled, for the bootstrap."""
        return self

    def weigher(self, score: Score, slots: Array | None = None) -> Weigher:
        return Weigher(score, slots, [])
