"""The mitigation "device": the calibration's damping first, then one factor for each class."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from fermiscope._estimate.estimators._estimator import Estimator, Options
from fermiscope._estimate.estimators._term_estimator import TermEstimator
from fermiscope._estimate.readout._symmetry import tells_damping
from fermiscope._estimate.statistics._linearized import Estimate, Linearized
from fermiscope._estimate.tallies._device_tally import DeviceTallier
from fermiscope.operators._operator import Operator
from fermiscope.plans._core._shots import Shots


class DeviceEstimator(Estimator):
    def __init__(self, data: Shots, options: Options) -> None:
        super().__init__(data, options)
        plan = data.plan
        rest = "symmetry" if tells_damping(plan) else "calibration" if plan.calibration else "none"
        self._terms = TermEstimator(data, replace(options, mitigation=rest), DeviceTallier(plan))

    def expectations(self, operators: Sequence[Operator]) -> Linearized:
        return self._terms.expectations(operators)

    def rdms(self, orders: Sequence[int]) -> list[Linearized]:
        return self._terms.rdms(orders)

    def resamples(self, operators: Sequence[Operator], seed: int) -> Iterator[Linearized]:
        return self._terms.resamples(operators, seed)

    def covariance(self) -> Linearized:
        return self._terms.covariance()

    def damping(self) -> dict[str, Estimate]:
        return self._terms.damping()

    def convergence(self, operator: Operator) -> list[tuple[int, Estimate]]:
        return self._terms.convergence(operator)
