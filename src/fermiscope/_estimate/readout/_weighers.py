"""What an outcome adds to the means of a Score."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fermiscope._support.bits import count_bits, pack_words
from fermiscope._support.checks import Array
from fermiscope.plans._core._score import Score

if TYPE_CHECKING:
    from fermiscope._estimate.readout._rates import Rates

Kept = list[tuple[range, int]]
"""Sets of qubits, each with its number of ones."""


class Weigher:
    """Gives an outcome the numbers g[f] and u. Function f of a setting has the mean Σ g[f] / Σ u.

    Term t of the Score belongs to function slots[t] of its setting, or all to one if `slots` is
    None. Here g is the function itself and u is 1. Subclasses undo misreads.
    """

    drops_the_rest = True
    """Outcomes that do not fit `kept` count for nothing."""

    def __init__(
        self, score: Score, slots: Array | None, kept: Kept, rates: Rates | None = None
    ) -> None:
        self.score, self.kept, self.rates = score, kept, rates
        self.slots = np.zeros(len(score.weights), np.int64) if slots is None else slots
        self.width = int(self.slots.max(initial=0)) + 1

    def fits(self, words: Array) -> Array:
        """Which outcomes have the numbers of ones that are kept."""
        fits, qubits = np.ones(len(words), bool), np.arange(64 * words.shape[1])
        for modes, count in self.kept:
            inside = pack_words((qubits >= modes.start) & (qubits < modes.stop))
            fits &= count_bits(words & inside) == count
        return fits

    def values(self, settings: Array, words: Array) -> tuple[Array, Array]:
        """(g, u), with a row for each outcome. None of them may be one that is dropped."""
        return self.score.slot_values(settings, words, self.slots), np.ones(len(words))
