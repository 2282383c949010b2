"""The mitigation "calibration": find the noise from shots that are run with no preparation."""

from __future__ import annotations

import copy
from typing import Self

import numpy as np

from fermiscope._estimate.mitigations._none import Mitigation
from fermiscope._estimate.mitigations._symmetry import require_even_noise
from fermiscope._estimate.readout._damping import Factors
from fermiscope._estimate.readout._misreads import Misreads
from fermiscope._estimate.readout._projected import ProjectedMisreads
from fermiscope._estimate.readout._rates import Rates, measured_rates
from fermiscope._estimate.readout._symmetry import Class, z_strings
from fermiscope._estimate.readout._weighers import Weigher
from fermiscope._estimate.statistics._linearized import Linearized
from fermiscope._estimate.statistics._moments import Moments, moments
from fermiscope._estimate.tallies._tally import Tallier, Tally
from fermiscope._estimate.tallies._terms import ChosenTerms, Terms
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.plans._core._score import Score


class Calibration(Mitigation):
    name, divides = "calibration", True
    remains = "from errors in gates, and from misreads that are correlated or drift"

    _vacuum: tuple[list[Class], Tally] | None = None

    def applies(self) -> bool:
        """Rates of misreads serve a Score, but say nothing of the damping of terms."""
        shots = self.reading.calibration
        return shots is not None and (self.plan.score is not None or shots.plan.method != "readout")

    def require_suited(self) -> None:
        if not Calibration.applies(self):
            raise FermiscopeError(
                "This plan has no calibration shots. Plan them with calibration_shots, or for one "
                "Hamiltonian with noise (--noise), or use another mitigation."
            )
        if self.plan.score is None:
            require_even_noise(self)

    def factors(
        self, tallier: Tallier, terms: Terms, raw: Moments, classes: list[Class]
    ) -> Factors:
        """Without noise every Z string is 1 on the vacuum, so its mean there is its damping."""
        shots = self.reading.calibration
        assert shots is not None
        masks = [z_strings(self.plan, counts) for counts in classes]
        strings = ChosenTerms(self.plan.n_qubits, *masks)
        reader = type(tallier)(shots.plan)
        if self._vacuum is None or self._vacuum[0] != classes:
            self._vacuum = classes, reader.tally(shots, strings)
            self.batches = self._vacuum[1].batches
        # Other shots have independent errors, so their groups can share columns with ours.
        n_groups, table = raw.means.residuals.shape[1], self._vacuum[1].table
        table = np.pad(table, [(0, -len(table) % n_groups), (0, 0), (0, 0)])
        table = table.reshape(-1, n_groups, len(strings), 2).sum(axis=0)
        vacuum, factors = moments(table, reader.flips(strings, salt=1)), {}
        for counts, positions in zip(classes, map(strings.find, masks), strict=True):
            if (seen := vacuum.counts[positions].clip(max=1e300)).any():
                means, weights = vacuum.means[positions], seen / seen.sum()
                factors[counts] = Linearized(weights @ means.value, weights @ means.residuals)
        return factors

    def redrawn(self, rng: np.random.Generator) -> Self:
        assert self._vacuum is not None
        (classes, tally), other = self._vacuum, copy.copy(self)
        other._vacuum = classes, tally.merged.redrawn(rng)
        return other

    @property
    def rates(self) -> Rates:
        assert self.reading.calibration is not None
        return measured_rates(self.reading.calibration)

    def weigher(self, score: Score, slots: Array | None = None) -> Weigher:
        return (Misreads if slots is None else ProjectedMisreads)(score, slots, [], self.rates)
