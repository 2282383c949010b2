"""From the shots of all arms to one Result for each preparation."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fermiscope._estimate._choice import read_arm
from fermiscope._estimate._result import Result
from fermiscope._estimate.estimators._combined import Combined, Formula, Question
from fermiscope._estimate.estimators._estimator import Estimator
from fermiscope._estimate.statistics._compose import stack, with_statistical
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._support.checks import Array
from fermiscope._support.checksums import checksum
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._workflows.measuring._rounds import CALIBRATION
from fermiscope.mitigate._mitigation import CIRCUIT, MITIGATIONS, Readings, mitigation_named
from fermiscope.mitigate._signal import weighted
from fermiscope.operators._operator import Operator
from fermiscope.plans._core._arm import Arm
from fermiscope.plans._core._shots import Shots, batches_of, warnings_of


@dataclass(frozen=True, eq=False)
class Round:
    readings: Readings
    results: Mapping[str, Result]
    """Of each arm alone."""
    shots: int


class OverRounds(Combined):
    """The mean over rounds, weighted by their shots. Each round is mitigated by itself.

    The weights are fixed before a round runs, so sharing its shots by earlier ones adds no bias.
    """

    def __init__(
        self, rounds: Sequence[Round], formula_of: Callable[[Round], Formula], mitigation: str
    ) -> None:
        shots = np.array([each.shots for each in rounds])
        super().__init__(
            rounds[0].readings.plan, self._mean, shots=int(shots.sum()), mitigation=mitigation
        )
        self.rounds, self.weights = rounds, shots / shots.sum()
        self._formulas = [formula_of(each) for each in rounds]
        self.messages: list[str] = []

    def by_round(self, question: Question) -> list[Estimate]:
        return [formula(question) for formula in self._formulas]

    def convergence(self, operator: Operator) -> list[tuple[int, Estimate]]:
        values = stack(self.by_round(lambda arm: arm.expectations([operator])[0]))
        shots = np.cumsum([each.shots for each in self.rounds]).tolist()
        early = [
            (shots[k - 1], self.weights[:k] @ values[:k] / self.weights[:k].sum())
            for k in range(1, len(shots))
        ]
        return [*early, (self.shots, self.expectations([operator])[0])]

    def damping(self) -> dict[str, Estimate]:
        if self.mitigation == "none":
            return {}
        found = [each.results[CIRCUIT].damping() for each in self.rounds]
        names = [name for name in found[0] if all(name in factors for factors in found)]
        return {name: self.weights @ stack(f[name] for f in found) for name in names}

    def _mean(self, question: Question) -> Estimate:
        answers = self.by_round(question)
        mean = weighted(self.weights, answers)
        if len(answers) == 1 or not self._excess:
            return mean
        key = self.rounds[0].readings.key, "rounds"
        return with_statistical(mean, key, self._excess * self._scatter(answers, mean))

    def _scatter(self, answers: Sequence[Estimate], mean: Estimate) -> Array:
        gaps = np.stack([answer.value - mean.value for answer in answers], axis=-1)
        return gaps * np.sqrt(self._evenness * self.weights / (len(answers) - 1))

    @cached_property
    def _energies(self) -> list[Estimate]:
        hamiltonian = self.rounds[0].readings.hamiltonian
        return self.by_round(lambda arm: arm.expectations([hamiltonian])[0].real)

    @cached_property
    def _evenness(self) -> Array:
        """A pilot with a poorer plan scatters more for each shot, which is no sign of drift."""
        each = self.weights * np.array([energy.stderr for energy in self._energies]) ** 2
        return np.minimum(1, 1.5 * (self.weights @ each + 1e-300) / (each + 1e-300))

    @cached_property
    def _excess(self) -> float:
        """The part of the scatter between rounds that shots do not explain, judged by the energy.

        A few rounds give a rough variance b. So against the variance v from shots, the excess is
        2 (b − 1.5 v): mostly 0 on a steady device, and on the safe side on a drifting one.
        """
        mean = self.weights @ stack(self._energies)
        between = float((self._scatter(self._energies, mean) ** 2).sum())
        return math.sqrt(max(0.0, 2 - 3 * mean.stderr**2 / between)) if between else 0.0


def read_points(
    arms: Sequence[Arm],
    shots: Mapping[str, Shots],
    points: Sequence[Mapping[str, Any]],
    hamiltonian: Operator,
    *,
    quiet: bool = False,
) -> list[Result]:
    """`points` holds the mitigation and its facts for each preparation."""
    by_round: dict[int, list[Arm]] = defaultdict(list)
    for arm in arms:
        by_round[arm.round].append(arm)
    whole = [some for some in by_round.values() if all(_is_readable(shots[a.name]) for a in some)]
    if not whole:
        lacking = next(arm for arm in arms if not _is_readable(shots[arm.name]))
        raise FermiscopeError(
            f"No round has shots in all of its settings: the arm {lacking.name!r} lacks some. Run "
            "the missing circuits. With a folder, calling measure again does that."
        )
    messages = [message for data in shots.values() for message in warnings_of(data)]
    if left_out := len(by_round) - len(whole):
        messages.append(
            f"{left_out} of the {len(by_round)} rounds lack shots in some settings, and are left "
            "out. Run the missing circuits to use them."
        )
    results = [
        _result(whole, shots, number, points, hamiltonian, list(messages))
        for number in range(len(points))
    ]
    for message in dict.fromkeys(m for result in results for m in rounds_of(result).messages):
        if not quiet:
            warn(message)
    return results


def rounds_of(result: Result) -> OverRounds:
    assert isinstance(result._estimator, OverRounds)
    return result._estimator


def _is_readable(data: Shots) -> bool:
    return bool(data.shots if data.plan.random else data.shots_per_setting.all())


def _result(
    whole: Sequence[Sequence[Arm]],
    shots: Mapping[str, Shots],
    number: int,
    points: Sequence[Mapping[str, Any]],
    hamiltonian: Operator,
    messages: list[str],
) -> Result:
    name, facts = points[number]["mitigation"], points[number]["facts"]
    if name not in MITIGATIONS:
        raise FermiscopeError(f"The gate mitigation {name!r} is of a newer fermiscope. Upgrade it.")
    own_arms = (arm for some in whole for arm in some if arm.notes.get("point") == number)
    facts = {**facts, "shots": sum(shots[arm.name].shots for arm in own_arms)}
    sources = sorted(batch.source for arm in whole[0] for batch in batches_of(shots[arm.name]))
    key, known, rounds = checksum({"sources": sources, "point": number}), dict[str, Any](), []
    for some in whole:
        calibration = next((shots[arm.name] for arm in some if arm.role == CALIBRATION), None)
        arms = {arm.notes["of"]: arm for arm in some if arm.notes.get("point") == number}
        own = {of: shots[arm.name] for of, arm in arms.items()}
        # An arm with a plan of another method is read by its mitigation.
        alike = (of for of, arm in arms.items() if arm.plan.method == arms[CIRCUIT].plan.method)
        results = {of: read_arm(own[of], calibration=calibration, quiet=True) for of in alike}
        measured: dict[str, Estimator] = {of: r._estimator for of, r in results.items()}
        readings = Readings(hamiltonian, arms, own, measured, facts, key, messages.append, known)
        shared = calibration.shots // len(points) if calibration else 0
        rounds.append(Round(readings, results, shared + sum(s.shots for s in own.values())))
    readout = rounds[0].results[CIRCUIT].mitigation

    def step(of_arm: Callable[[Result], Result], mitigation: str) -> Result:
        def formula_of(each: Round) -> Formula:
            return lambda question: question(of_arm(each.results[CIRCUIT])._estimator)

        estimator = OverRounds(rounds, formula_of, mitigation)
        estimator.lacks_bias = True
        return Result(estimator, steps=raw_step if mitigation != "none" else None)

    def raw_step() -> dict[str, Result]:
        return {} if readout == "none" else {"raw": step(lambda result: result.raw, "none")}

    estimator = OverRounds(rounds, lambda r: mitigation_named(name)._formula(r.readings), readout)
    estimator.lacks_bias, estimator.messages = name == "none", list(dict.fromkeys(messages))
    return Result(
        estimator,
        steps=raw_step if name == "none" else lambda: step(lambda result: result, readout).steps,
        gate_mitigation=facts.get("label", name),
        hamiltonian=hamiltonian,
    )
