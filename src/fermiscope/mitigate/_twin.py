"""Extrapolation to zero noise, with its steps set by a twin whose true values are known."""

from __future__ import annotations

import contextlib
import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from fermiscope._estimate.estimators._combined import Formula, Question
from fermiscope._estimate.estimators._estimator import Estimator
from fermiscope._estimate.estimators._exact import Exact, OfGaussian, of_clifford
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._support.checks import positive_number, set_fields
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.streams import generator
from fermiscope.circuits._circuit import Circuit
from fermiscope.circuits._import import as_preparation
from fermiscope.circuits.rewrites._twin import Twin as TwinCircuits
from fermiscope.gaussian._state import GaussianState
from fermiscope.mitigate._mitigation import CIRCUIT, Design, GateMitigation, Readings, Task
from fermiscope.mitigate._signal import is_seen, keeps_sector, lost, signal, spread_of_shots
from fermiscope.mitigate._twin_budget import (
    FASTER,
    LONGEST_STEP,
    Budget,
    distance_of,
    trust_in_step,
)
from fermiscope.mitigate._twin_probe import rdm_probe, twin_probe
from fermiscope.plans._core._plan import Plan

TWIN, FOLDED, FOLDED_TWIN = "twin", "folded circuit", "folded twin"

_PLAIN_PART = 0.6
"""Post-selection makes the first run of the gates cost less signal than each further run."""


@dataclass(frozen=True)
class Twin(GateMitigation):
    """Remove the noise of gates with a twin of the circuit.

    The twin has the circuit's two-qubit gates in the same places, so it meets nearly the same
    noise. But each interaction is replaced by its mean field, so that it makes a Gaussian state
    whose true values T₀ are known at any size. The circuit (X) and the twin (T) are each run as
    they are (1) and with their CZ gates folded (3). With g the share of the twin's signal that
    survives in each,

        X₀ = T₀ + (1 + s) (X₁ − T₁) / g₁ − s (X₃ − T₃) / g₃,   s = (1 − g₁^0.4) / (g₁^0.4 − g₃^0.4).

    This is exact for all that decays as the twin's signal does, or 1.4 times as fast. The signal is
    the energy's distance from that of pure noise. For shadows it is that of the whole 2-RDM, and a
    twin that is far from the state is subtracted only in part. Where the twin is so near the
    circuit that the step s would add more shot noise than it removes bias, s is shortened.

    Args:
        circuit: your own twin. It has the preparation's two-qubit gates in the same places, and
            makes a Gaussian or a Clifford state. By default it is found from the preparation.
        scale: how often a CZ gate runs in the folded arms, on average. By default 3, or 2 in a
            circuit so long that three would leave little signal.

    Raises:
        FermiscopeError: from `measure` and before any shot, if the circuit has no Gaussian twin.
    """

    name = "twin"
    circuit: object = None
    _: KW_ONLY
    scale: float | None = None

    def __post_init__(self) -> None:
        if self.scale is not None:
            set_fields(self, scale=positive_number("scale", self.scale))
            if not 1.2 <= self.scale <= 9:
                raise FermiscopeError(f"scale must lie between 1.2 and 9, but it is {self.scale}.")

    def _design(self, task: Task) -> Design:
        if self.circuit is None:
            found = gaussian_design(task, self.scale)
        else:
            given = as_preparation(self.circuit, task.plan.n_modes).circuit
            twin = task.preparation.given_twin(given, absorb=task.plan.settings.absorbs)
            found = _flaw(task, twin) or _design(task, twin, self.scale)
        if isinstance(found, str):
            raise FermiscopeError(f'{found} Use gate_mitigation="auto" or "zne".')
        return found

    @staticmethod
    def _formula(readings: Readings) -> Formula:
        arms, (known, near, far, likeness) = readings.measured, _calibrated(readings)
        if not is_seen(near):
            return lost(readings, near)
        step, distance = _step(readings, near, far), distance_of(readings.facts["dropped"])

        def parts(question: Question) -> tuple[Estimate, Any, Estimate, Estimate]:
            """(T₀, what noise did to the twin, the circuit's gap from it, the step to no noise)."""
            truth, twin, limit = question(known), question(arms[TWIN]), None
            if likeness < 1:
                with contextlib.suppress(FermiscopeError):
                    limit = question(readings.noise_alone)

            def reference(answer: Estimate) -> Estimate:
                return answer if limit is None else likeness * answer + (1 - likeness) * limit

            gap = folded = (question(arms[CIRCUIT]) - reference(twin)) / near
            if step is not None:
                folded = (question(arms[FOLDED]) - reference(question(arms[FOLDED_TWIN]))) / far
            return reference(truth), (twin - truth).value, gap, (step or 0.0) * (gap - folded)

        # A twin that is nearly the circuit leaves a step that is smaller than its own shot noise.
        _, shift, _, further = parts(lambda arm: arm.expectations([readings.hamiltonian])[0])
        share = sum(data.shots for data in readings.shots.values()) / readings.facts["shots"]
        seen = abs(further.value) ** 2 - 4 * further.stderr**2
        trust = trust_in_step(distance, shift, share * further.stderr**2, seen) * (step is not None)
        # Where the twin is a poor likeness, the circuit may lose its signal faster.
        budget = Budget(max(abs(math.log(near.value)), _own_decay(readings)), distance, trust)

        def formula(question: Question) -> Estimate:
            truth, shift, gap, further = parts(question)
            answer = truth + gap + trust * further
            correction = question(arms[CIRCUIT]).value - answer.value
            biases = budget.biases(
                gap=gap.value, further=further.value, shift=shift, correction=correction
            )
            return readings.doubted(answer, *biases)

        return formula


def _own_decay(readings: Readings) -> float:
    """−ln of the share of the energy's signal that the circuit keeps, by its own two arms alone."""
    with contextlib.suppress(FermiscopeError):
        plain, folded = (
            signal(readings.measured[name], readings.noise_alone, readings.hamiltonian)
            for name in (CIRCUIT, FOLDED)
        )
        if abs(plain.value) > 10 * plain.stderr and is_seen(share := folded / plain):
            most = share.value + 2 * share.stderr
            return min(-math.log(most) / (readings.arms[FOLDED].scale - 1), 1.0) * _PLAIN_PART
    return 0.0


class _Calibration(NamedTuple):
    known: Estimator
    """The twin's true answers."""
    near: Estimate
    far: Estimate | None
    """The shares of its signal that are left in its plain and in its folded arm."""
    likeness: float
    """How much of the twin's signal the circuit has. Only that much of the twin is subtracted."""


def _calibrated(readings: Readings) -> _Calibration:
    arms, noise = readings.measured, readings.noise_alone
    if not readings.known:
        state = (rows := readings.facts["covariance"]) and GaussianState(np.array(rows))
        known = _known(readings.plan, state, readings.arms[TWIN].preparation)
        whole_rdm = rdm_probe(known, arms[TWIN])
        observable = whole_rdm or twin_probe(readings.plan, readings.hamiltonian, known)
        readings.known.update(twin=known, probe=observable, is_rdm=bool(whole_rdm))
    known, observable = readings.known["twin"], readings.known["probe"]
    whole = signal(known, noise, observable).value
    near, far, likeness = signal(arms[TWIN], noise, observable) / whole, None, 1.0
    with contextlib.suppress(FermiscopeError):  # Post-selection may leave a setting no shots.
        arms[FOLDED].expectations([observable])
        far = signal(arms[FOLDED_TWIN], noise, observable) / whole
    if readings.known["is_rdm"] and is_seen(near):
        # Above 0.8 the energies still agree well, and they gain most from the whole twin.
        overlap = signal(arms[CIRCUIT], noise, observable).value / (near.value * whole)
        likeness = float(np.clip(overlap / 0.8, 0, 1))
    return _Calibration(known, near, far, likeness)


def _step(readings: Readings, near: Estimate, far: Estimate | None) -> float | None:
    """None, with a warning, if the folded arms are of no use.

    Where there is no noise to see, it tends to the step of a straight line.
    """
    instead = "The noise is only divided out, which leaves a large systematic error."
    if far is None or not is_seen(far):
        readings.warn(
            "The noise is too strong, or the shots too few, to extrapolate: the folded twin shows "
            f"no signal. {instead} Use a shorter circuit, better qubits or more shots."
        )
        return None
    rise, drop = 1 - near**FASTER, near**FASTER - far**FASTER
    plain = 1 / (readings.arms[FOLDED].scale - 1)
    unamplified = rise - LONGEST_STEP * plain * drop
    if unamplified.value > max(0.03, 4 * unamplified.stderr):
        readings.warn(
            "The twin has lost much of its signal, yet folding the gates hardly adds to that. A "
            f"compiler may have cancelled the folds, or the bits may be in another order. {instead}"
        )
        return None
    doubt = 9 * drop.stderr**2 + 1e-24
    step = (rise.value * drop.value + plain * doubt) / (drop.value**2 + doubt)
    return float(np.clip(step, 0, LONGEST_STEP * plain))


def _known(plan: Plan, state: GaussianState | None, body: Circuit | None) -> Exact:
    assert body is not None
    return OfGaussian(plan, state) if state else of_clifford(plan, body)


def gaussian_design(task: Task, scale: float | None = None) -> Design | str:
    """The design, or why there is none."""
    twin = task.preparation.gaussian_twin(absorb=task.plan.settings.absorbs)
    if twin is None:
        return f"The preparation has no Gaussian twin, because of {task.preparation.obstacle()}."
    return _flaw(task, twin) or _design(task, twin, scale)


def clifford_design(task: Task) -> Design | None:
    twins = task.preparation.clifford_twins(generator(task.seed, "clifford twin"))
    useful = next((twin for twin in twins if not _flaw(task, twin)), None)
    return None if useful is None else _design(task, useful, None)


def _flaw(task: Task, twin: TwinCircuits) -> str | None:
    plan, known = task.plan, _known(task.plan, twin.state, twin.twin.body)
    if not keeps_sector(plan, known):
        return f"The twin of the preparation leaves the sector ({plan.sector})."
    if twin_probe(plan, task.hamiltonian, known) is None:
        return "In all that this plan measures, the preparation's twin looks like pure noise."
    return None


def _design(task: Task, twin: TwinCircuits, scale: float | None) -> Design:
    faults = task.faults(twin.circuit)
    scale = scale or (3.0 if faults < 1.2 else 2.0)
    step = 1 / (scale - 1)
    near, far = (1 + step) * spread_of_shots(faults), step * spread_of_shots(scale * faults)
    far = min(far, 2 * near)
    arms = [
        task.arm(CIRCUIT, twin.circuit, weight=near),
        task.arm(TWIN, twin.twin, weight=near, role="twin"),
        task.arm(FOLDED, twin.circuit, weight=far, role="folded", scale=scale),
        task.arm(FOLDED_TWIN, twin.twin, weight=far, role="twin", scale=scale),
    ]
    facts = {
        "label": "twin" if twin.state else "clifford twin",
        "covariance": twin.state and twin.state.covariance.tolist(),
        "dropped": twin.dropped,
    }
    return Design(Twin.name, arms, facts)
