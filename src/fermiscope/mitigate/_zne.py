"""Zero-noise extrapolation: the circuit is run with more noise, and the trend is followed back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fermiscope._estimate.estimators._combined import Formula, Question
from fermiscope._estimate.estimators._estimator import Estimator
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._support.checks import Array, one_of, set_fields
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits.rewrites._fold import fold_counts
from fermiscope.mitigate._fits._extrapolate import FITS, MOST_AMPLIFIED, checked_scales
from fermiscope.mitigate._fits._numbers import polynomial_weights
from fermiscope.mitigate._mitigation import CIRCUIT, Design, GateMitigation, Readings, Task
from fermiscope.mitigate._signal import (
    is_seen,
    lost,
    probe,
    signal,
    spread_of_shots,
    term_signals,
    weighted,
)

_UNAMPLIFIED = 0.1
"""The share of the noise that folding is feared to miss. Nothing in these arms can show it."""
_LARGEST_SCALE = 25
_CANCELLED = 0.3
"""A signal, over the root of the sum of the Hamiltonian's squared coefficients."""


@dataclass(frozen=True, kw_only=True)
class Zne(GateMitigation):
    """Zero-noise extrapolation: run the circuit with its CZ gates folded, and fit the trend.

    At the scale s a CZ gate runs s times on average. If s is not odd, some gates are folded once
    more than the others, evenly through the circuit, and the fit uses the scale that is reached.

    The systematic error is the gap to the fit of the next order, joined with a tenth of the
    correction for noise that folding does not amplify, such as that of waiting qubits.

    Args:
        fit: "linear" is a + b s, and "richardson" a polynomial through all points. "exponential" is
            L + a exp(−b s), where L is the answer for pure noise. The default, "auto", is
            L + exp(−b s) × a polynomial through all points, with b from the energy.
        scales: at least two, from 1 to 25, and 1 among them. By default (1, 3, 5), or (1, 2, 3) in
            a circuit so long that 5 would leave little signal.

    Raises:
        FermiscopeError: before any shot, if the scales are too few or too close for the circuit.

    Example:
        >>> import fermiscope as fs
        >>> fs.mitigate.Zne(fit="linear", scales=[1, 1.5, 2])
        Zne(fit='linear', scales=(1.0, 1.5, 2.0))
    """

    name = "zne"
    fit: str = "auto"
    scales: Sequence[float] | None = None

    def __post_init__(self) -> None:
        one_of("fit", self.fit, ("auto", *FITS))
        if self.scales is not None:
            scales = np.unique(checked_scales(self.scales, least=2))
            if scales[0] != 1 or scales[-1] > _LARGEST_SCALE:
                raise FermiscopeError(
                    f"scales must lie between 1 and {_LARGEST_SCALE} and include 1, but they are "
                    f"{scales.tolist()}."
                )
            set_fields(self, scales=tuple(scales.tolist()))

    def _design(self, task: Task) -> Design:
        faults = task.faults(task.staged)
        scales = self.scales or ((1, 3, 5) if faults < 0.8 else (1, 2, 3))
        parts = [task.staged.body.two_qubit_count]
        if task.arm(CIRCUIT, task.staged, weight=1).folds_measuring:
            parts.append(round(task.measuring_gates))
        runs = np.array([sum(fold_counts(n, scale).sum() for n in parts) for scale in scales])
        reached = runs / runs[0] if runs[0] else np.array(scales, float)
        weights = polynomial_weights(reached, _degree(self.fit, reached))
        if not np.diff(reached).all() or np.abs(weights).sum() > MOST_AMPLIFIED:
            raise FermiscopeError(
                f"With {runs[0]:,} CZ gates the scales come out as {reached.round(2).tolist()}, "
                "which makes the fit ill-conditioned. Use fewer scales, further apart."
            )
        # Every arm also serves the systematic error, however small its part in the value.
        shares = np.abs(weights).clip(min=0.2) * [spread_of_shots(s * faults) for s in reached]
        arms = [
            task.arm(_name(scale), task.staged, weight=float(share), scale=scale)
            for scale, share in zip(scales, shares, strict=True)
        ]
        facts = {"fit": self.fit, "scales": list(scales), "reached": reached.tolist()}
        return Design(self.name, arms, facts)

    @staticmethod
    def _formula(readings: Readings) -> Formula:
        fit, scales = readings.facts["fit"], np.array(readings.facts["reached"])
        arms = [readings.measured[_name(scale)] for scale in readings.facts["scales"]]
        noise, degree = readings.noise_alone, _degree(fit, scales)
        share = _surviving(readings, arms[0], arms[-1])
        if not is_seen(share):
            return lost(readings, share)
        undamped = share.value ** (-scales / (scales[-1] - scales[0]))
        best = polynomial_weights(scales, len(scales) - 1) * undamped
        is_damped = fit in ("auto", "exponential")
        weights = polynomial_weights(scales, degree) * (undamped if is_damped else 1)
        other = best
        if is_damped and degree == len(scales) - 1:
            other = np.append(polynomial_weights(scales[:-1], degree - 1), 0) * undamped
            # The next order is smaller than the last one.
            other = 0.6 * weights + 0.4 * other if degree > 1 else polynomial_weights(scales, 1)

        def formula(question: Question) -> Estimate:
            limit = question(noise)
            signals = [question(arm) - limit for arm in arms]
            value, values = weighted(weights, signals), np.stack([s.value for s in signals], -1)
            removed = value.value - signals[0].value
            gap = values @ (weights - other)
            return readings.doubted(limit + value, gap, _UNAMPLIFIED * removed)

        return formula


def _surviving(readings: Readings, first: Estimator, last: Estimator) -> Estimate:
    """The share of the first arm's signal that is left in the last."""
    noise, score = readings.noise_alone, readings.plan.score
    observable = probe(readings.hamiltonian, first, noise, first)
    before, terms = signal(first, noise, observable), readings.hamiltonian.to_majorana()
    size = np.linalg.norm((terms - terms.constant).coefficients)
    try:
        if score is None or readings.plan.n_ancillas or abs(before.value) > _CANCELLED * size:
            return signal(last, noise, observable) / (before if before.value else 1)
        # The signals of the terms cancel in the energy, but each of them decays.
        ours, theirs = (term_signals(arm, noise) for arm in (first, last))
        return ours @ theirs / (ours @ ours)
    except FermiscopeError:  # Post-selection has left a setting without shots.
        return 0 * before


def _name(scale: float) -> str:
    return CIRCUIT if scale == 1 else f"{CIRCUIT} x{scale:.10g}"


def _degree(fit: str, scales: Array) -> int:
    return 1 if fit in ("linear", "exponential") else len(scales) - 1
