"""How often each qubit is misread, from calibration shots."""

from __future__ import annotations

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from fermiscope._estimate.statistics._graph import Source
from fermiscope._estimate.statistics._groups import fingerprint
from fermiscope._estimate.statistics._uncertain import Estimate, from_shifts
from fermiscope._support.bits import unpack_words
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.plans._core._shots import Shots, loaded


class Rates(NamedTuple):
    """value[j, b] is the chance that qubit j is misread when it holds b."""

    value: Array
    stderr: Array
    source: Source

    def errors(self, slopes: Array) -> Estimate:
        """Zeros, with the errors of numbers whose slopes by the rates are slopes[..., j, b]."""
        shifts = (slopes * self.stderr).reshape(*slopes.shape[:-2], self.value.size)
        return from_shifts(np.zeros(slopes.shape[:-2]), {self.source: shifts})

    def damping(self) -> dict[str, Estimate]:
        n = len(self.value)
        factors = 1 - self.value.sum(1) - self.errors(np.eye(n)[:, :, None] * np.ones(2))
        return {f"Z{j}": factors[j] for j in range(n)}

    def inverses(self) -> Array:
        """[j, y, x] undoes the misreads of qubit j: Σ_y P(y | x') [j, y, x] is 1 if x = x'."""
        wrong = self.value[:, :, None]
        return np.linalg.inv(np.where(np.eye(2), 1 - wrong, wrong))


_known: WeakKeyDictionary[Shots, Rates] = WeakKeyDictionary()
"""Many arms share one calibration."""


def measured_rates(calibration: Shots) -> Rates:
    if calibration in _known:
        return _known[calibration]
    totals, n = calibration.shots_per_setting, calibration.plan.n_qubits
    if calibration.plan.method != "readout" or not totals.all():
        raise FermiscopeError(
            "Correcting the readout needs shots in both calibration settings, which read all 0 "
            "and all 1. Run those with no preparation, or use a mitigation without calibration."
        )
    wrong, batches = np.zeros((n, 2)), set[int]()
    for batch in loaded(calibration):
        bits, held = unpack_words(batch.bits, n), np.repeat(batch.settings, batch.counts)
        batches |= fingerprint(batch)
        for bit in (0, 1):
            wrong[:, bit] += (bits[held == bit] != bit).sum(0)
    rates = (wrong / totals).clip(min=1e-12)
    if (worst := rates.sum(1)).max() > 0.8:
        raise FermiscopeError(
            f"In the calibration shots qubit {worst.argmax()} tells next to nothing about what it "
            "held. Check that they were run with no preparation, and check the order of the bits."
        )
    smoothed = (wrong + 1) / (totals + 2)
    stderr, source = np.sqrt(smoothed * (1 - smoothed) / totals), Source(frozenset(batches))
    return _known.setdefault(calibration, Rates(rates, stderr, source))
