"""`run`: a plan on a device or a simulator, for one preparation or a sweep of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fermiscope._devices._execute import earlier_lines, execute, limits_of, machine_of
from fermiscope._devices._ledger import Ledger
from fermiscope._devices._machine import Machine
from fermiscope._devices._placement import Needs, given_lines, layouts
from fermiscope._devices._preparation import Preparation, points_of
from fermiscope._devices._programs import Appended, Track
from fermiscope._devices._routing import Layout
from fermiscope._devices._schedule import in_equal_blocks
from fermiscope._experiment._folder import Experiment
from fermiscope._experiment._jobs import Part
from fermiscope._experiment._store import Store
from fermiscope._support.checks import Array, require_switches, whole_number
from fermiscope._support.errors import FermiscopeError, naming, warn
from fermiscope.plans._core._arm import MAIN, Arm
from fermiscope.plans._core._batch import require_one_state
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import require_same_plan
from fermiscope.plans._kinds._permutations import Permutations


def run(
    plan: Plan,
    preparation: Any,
    sampler: Any,
    *,
    qubits: Any = None,
    folder: str | PathLike[str] | Experiment | None = None,
    short: bool | None = None,
    job_circuits: int | None = None,
    job_shots: int | None = None,
    values: Any = None,
    seed: int | None = None,
) -> Any:
    """Take the shots of `plan` on the state that `preparation` makes from |0…0⟩.

    The noise of the preparation's gates stays in the shots. `measure` removes it too.

    Args:
        plan: What to measure.
        preparation: A circuit of ours, of Qiskit or of Cirq, or OpenQASM, with one qubit a mode.
            One that Qiskit has transpiled runs exactly as it is. A list of circuits is a sweep.
        sampler: A Qiskit SamplerV2 or backend, a Cirq Sampler, a `noise.Device` or a `Machine`.
        qubits: The physical qubit of each mode and then of each ancilla, or a Qiskit pass manager
            that places the preparation. With a list of placements, the shots are shared among
            them. By default the qubits are picked from the device's calibration: a line, or one
            chain for each spin, joined where the circuit needs it.
        folder: An experiment to save each job in, which is started if need be. Running again
            fetches the jobs that are still out, and submits only what is missing.
        short: Measure permutations with half the gates. By default that is done where the device's
            calibration and the plan's sector can remove the bias that it brings.
        job_circuits: The most circuits in one job, in place of the device's limit.
        job_shots: The most shots in one job, in place of the device's limit.
        values: For a preparation with parameters, a row of their values for each point of a sweep.
            The columns follow Qiskit's `circuit.parameters`, or Cirq's sorted names. A row may
            also be a dict.
        seed: For a simulator that has no seed of its own, and for a `noise.Device`.

    Returns:
        The `Shots`, or for a sweep a list of them. A device gives all circuits of a job one number
        of shots, so there may be up to 2 % more than the plan asks for. If some jobs fail, there
        is a warning, and the shots of the others are returned.

    Raises:
        FermiscopeError: If the preparation, the qubits or the folder do not fit, before anything
            is submitted; or if no job gave shots. Without a folder, any error that ends a run has
            the attributes `shots`, with those so far, and `job_ids`, with the jobs still out.

    Example:
        >>> import fermiscope as fs
        >>> plan = fs.plans.matchgate(2, shots=1000, settings=20, seed=1)
        >>> occupied = fs.Circuit.from_gates([("x", 0)], n_qubits=2)
        >>> fs.run(plan, occupied, fs.noise.Device(readout=0.01), seed=1).shots
        1000
    """
    if not isinstance(plan, Plan):
        raise FermiscopeError(f"Expected a Plan first, but received {type(plan).__name__}.")
    require_switches(short=short)
    seed = None if seed is None else whole_number("seed", seed)
    machine = machine_of(sampler)
    limits = limits_of(machine, job_circuits, job_shots)
    manager, qubits = (qubits, None) if hasattr(qubits, "run") else (None, qubits)
    lines = given_lines(qubits, plan.n_qubits)
    is_sweep = values is not None or isinstance(preparation, list | tuple)
    points = [
        Preparation(machine, point, plan, lines[0] if lines else None)
        for point in points_of(preparation, values, manager)
    ]
    block = None
    if is_sweep and not limits.mixes_shots:
        plan, block = in_equal_blocks(plan)
    names = [f"point {i}" for i in range(len(points))] if is_sweep else [MAIN]
    arms = [Arm(name, plan) for name in names]
    store = None if folder is None else _opened(folder, arms, points)
    earlier = earlier_lines(machine, Ledger(arms, store), plan.n_qubits)
    logical = [point.qubits for point in points if point.homes is None]
    placed: dict[Any, list[Layout]] = {}
    if logical:
        placed[None] = layouts(machine, Needs.of([plan], logical, plan.n_qubits), lines or earlier)
    tracks = []
    for arm, point in zip(arms, points, strict=True):
        if point.homes not in placed:
            placed[point.homes] = point.layouts()
        found = placed[point.homes]
        running = replace(arm, ending=point.ending, block=block)
        for line, layout in enumerate(found):
            notes = _notes(machine, plan, layout, short) | {"preparation": np.array(point.hash)}
            start, is_short = point.start(layout), bool(notes["short"])
            programs = Appended(running, start, layout, machine.gates, short=is_short)
            tracks.append(Track(running, Part(arm.name, notes), programs, line, len(found)))
    if folder is not None:
        arms = [replace(arm, preparation=p.imported) for arm, p in zip(arms, points, strict=True)]
        store = _with_arms(store, folder, arms)
    shaped = (lambda shots: list(shots.values())) if is_sweep else lambda shots: shots[MAIN]
    return execute(machine, tracks, Ledger(arms, store), limits, seed, shaped)


def _notes(machine: Machine, plan: Plan, layout: Layout, short: bool | None) -> dict[str, Array]:
    """What is stored with every batch of one placement."""
    can_shorten = isinstance(plan.settings, Permutations)
    # A calibration describes a line, so it says nothing of circuits that had to be routed.
    bonds = [(q, q + 1) for block in plan.blocks for q in range(min(block), max(block))]
    is_line = layout.joins(np.array(bonds, np.int64).reshape(-1, 2))
    device = machine._device(layout.homes[: plan.n_qubits]) if is_line else None
    if short is None:
        is_fitted = plan.twirled and plan.sector is not None and plan.calibration is None
        short = can_shorten and is_fitted and device is not None and plan.score is None
    elif short and not can_shorten:
        raise FermiscopeError(f"A {plan.method} plan has no short circuits. Leave short out.")
    elif short and device is None:
        warn(
            "This sampler gives no calibration, so the uneven noise of short circuits cannot be "
            "divided out, and the shots cannot be mitigated. Leave short out."
        )
    notes = {
        "qubits": np.array([str(qubit) for qubit in layout.homes]),
        "machine": np.array(machine.name),
        "short": np.array(bool(short)),
    }
    return notes | (device._notes(plan.n_qubits) if device else {})


def _opened(folder: Any, arms: Sequence[Arm], points: Sequence[Preparation]) -> Store | None:
    """The experiment that is there, if it was started with the same plan and states."""
    path = folder.path if isinstance(folder, Experiment) else Path(folder)
    if not (path / "manifest.json").exists():
        return None
    store = Store(path)
    try:
        require_same_plan(store.plan, arms[0].plan)
    except FermiscopeError:
        raise FermiscopeError(
            f"{path}: was started with another plan. To resume, pass fs.Experiment(folder).plan, "
            "or make the plan with the same seed. Otherwise choose a new folder."
        ) from None
    if store.arms[0].name != arms[0].name:
        raise FermiscopeError(
            f"{path}: holds another kind of experiment, whose first arm is "
            f"{store.arms[0].name!r}. Choose a new folder."
        )
    ours = {a.name: {"preparation": np.array(p.hash)} for a, p in zip(arms, points, strict=True)}
    for arm in store.arms:
        store.require_origin(arm, "job", {})
    with naming(path):
        for name, notes in Ledger(arms, store).notes():
            require_one_state([notes, ours.get(name, {})])
    return store


def _with_arms(store: Store | None, folder: Any, arms: Sequence[Arm]) -> Store:
    if store is None:
        return Store.create(folder, arms)
    # Shots have vouched for their arm's preparation, with no regard to its last digits.
    begun = {arm.name for arm in store.arms if store.witness(arm, "preparation")}
    store.add_arms([arm for arm in arms if arm.name not in begun])
    return store
