"""`run_arms`: all the arms of an experiment, in one queue."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from fermiscope._devices._execute import earlier_lines, execute, limits_of, machine_of
from fermiscope._devices._ledger import Ledger
from fermiscope._devices._machine import Machine
from fermiscope._devices._placement import Needs, given_lines, layouts
from fermiscope._devices._programs import Track, whole
from fermiscope._devices._routing import Layout
from fermiscope._experiment._jobs import Part
from fermiscope._experiment._store import Store
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits._skeleton import Skeleton
from fermiscope.plans._core._arm import Arm
from fermiscope.plans._core._shots import Shots


def run_arms(
    arms: Sequence[Arm],
    sampler: Any,
    *,
    qubits: Any = None,
    experiment: Any = None,
    seed: int | None = None,
    job_circuits: int | None = None,
    job_shots: int | None = None,
) -> dict[str, Shots]:
    """The shots of each arm, by its name. A round has one placement and one route.

    Args:
        arms: Each has a preparation, and a plan with no calibration of its own.
        sampler, qubits, seed, job_circuits, job_shots: As for `run`. `qubits` also lists the
            preparation's spare qubits.
        experiment: A `Store`, an `Experiment` or its path. Arms that it lacks are added, and only
            the shots that it lacks are taken.
    """
    machine = machine_of(sampler)
    limits = limits_of(machine, job_circuits, job_shots)
    circuits = [arm.preparation for arm in arms if arm.preparation]  # Those with gates.
    for arm in arms:
        if arm.preparation is None or arm.plan.calibration is not None:
            raise FermiscopeError(f"{arm} needs a preparation, and a plan with no calibration.")
    width = max([arm.plan.n_qubits for arm in arms] + [circuit.n_qubits for circuit in circuits])
    if is_manager := hasattr(qubits, "run") and bool(circuits):
        qubits = machine._placement_by(
            qubits, circuits[0].on(range(circuits[0].n_qubits), n_qubits=width)
        )
    lines = [line for line in given_lines(qubits, width) if not machine._is_foreign(line)]
    store = None if experiment is None else Store.of(experiment)
    if store is not None:
        store.add_arms(arms)
        for arm in arms:
            store.require_origin(arm, "job", {})
    ledger = Ledger(arms, store)
    pairs = [Skeleton.from_circuit(circuit).pairs for circuit in dict.fromkeys(circuits)]
    needs = Needs.of([arm.plan for arm in arms], pairs, width)
    earlier = earlier_lines(machine, ledger, width)
    # A pass manager need not give the same placement twice.
    found = layouts(machine, needs, (earlier or lines) if is_manager else (lines or earlier))
    tracks, by_round = [], _by_round(machine, ledger, found)
    for arm in arms:
        for line, layout in enumerate(own := by_round[arm.round]):
            notes = {"qubits": np.array(_names(layout)), "machine": np.array(machine.name)}
            tracks.append(Track(arm, Part(arm.name, notes), whole(arm, layout), line, len(own)))
    return execute(machine, tracks, ledger, limits, seed, lambda shots: shots)


def _by_round(machine: Machine, ledger: Ledger, found: list[Layout]) -> dict[int, list[Layout]]:
    """The rounds take turns on the placements. Random settings are shared among them all.

    A round's calibration and twin hold only for the qubits that they ran on, so a round of designed
    settings has one placement, and ends where it began.
    """
    begun: dict[int, set[tuple[str, ...]]] = defaultdict(set)
    for name, notes in ledger.notes():
        if name in ledger.arms and str(notes.get("machine")) == machine.name:
            begun[ledger.arms[name].round].add(tuple(notes["qubits"].tolist()))
    is_random, chosen = all(arm.plan.random for arm in ledger.arms.values()), {}
    for number in {arm.round for arm in ledger.arms.values()}:
        kept = [layout for layout in found if _names(layout) in begun[number]]
        chosen[number] = found if is_random else kept[:1] or [found[number % len(found)]]
        if is_random or kept or not begun[number]:
            continue
        own = (data for name, data in ledger.read().items() if ledger.arms[name].round == number)
        if any(data.missing.any() for data in own):
            assert ledger.store is not None
            raise FermiscopeError(
                f"{ledger.store.path}: round {number} was begun on the qubits "
                f"{', '.join(min(begun[number]))}, and its noise could not be removed if it ended "
                "on others. Give those as qubits, or choose a new folder."
            )
    return chosen


def _names(layout: Layout) -> tuple[str, ...]:
    return tuple(map(str, layout.homes))
