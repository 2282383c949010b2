"""`run`: a plan on a device or a simulator of Qiskit or Cirq."""

from __future__ import annotations

import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fermiscope._devices._machine import Machine
from fermiscope._devices._placement import Line, given_lines
from fermiscope._devices._queue import Queue, settings_of
from fermiscope._experiment._folder import Experiment
from fermiscope._experiment._jobs import Job, open_jobs
from fermiscope._support.checks import Array, require_switches, whole_number
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.progress import progress
from fermiscope._support.tables import load
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import Shots, require_same_plan
from fermiscope.plans._kinds._permutations import Permutations

MACHINES = {
    "BaseSamplerV2": "_devices.qiskit._machine:QiskitMachine",
    "BackendV2": "_devices.qiskit._machine:QiskitMachine",
    "Sampler": "_devices.cirq._machine:CirqMachine",
}
"""By the name of a sampler's base class."""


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
) -> Shots:
    """The shots of `plan` on the state that `preparation` makes from |0…0⟩.

    Args:
        preparation: a circuit of the sampler's library, or of ours, with one qubit a mode.
        sampler: a Qiskit SamplerV2 or backend, or a Cirq Sampler.
        qubits: a line of physical qubits, for the modes and then the ancillas. With a list of
            lines, the shots are shared among them (qubit-assignment averaging). By default a line
            is picked from the device's calibration.
        folder: an experiment to save each job in, which is started if need be. Running again
            fetches the jobs that are still out, and submits only what is missing.
        short: measure permutations with half the gates. By default that is done where the device's
            calibration and the plan's sector can remove the bias that it brings.
        job_circuits, job_shots: the most in one job, in place of the device's limits.

    If some jobs fail, there is a warning, and the shots of the others are returned.
    """
    if not isinstance(plan, Plan):
        raise FermiscopeError(f"Expected a Plan first, but received {type(plan).__name__}.")
    require_switches(short=short)
    lines = given_lines(qubits, plan.n_qubits)
    machine = _machine(sampler, preparation, plan, lines[0] if lines else None)
    if job_circuits is not None:
        asked = whole_number("job_circuits", job_circuits, least=1)
        # A limit of one is never a default, and may be what keeps seeded circuits independent.
        machine.most_circuits = 1 if machine.most_circuits == 1 else asked
    if job_shots is not None:
        machine.most_shots = whole_number("job_shots", job_shots, least=1)
    if not lines:
        lines = [machine.chip.best_line(plan.n_qubits) if machine.chip else machine.default_line()]
    notes = [_notes(machine, plan, line, short) for line in lines]
    experiment = None if folder is None else _opened(folder, plan, machine)
    queue = Queue(machine, plan, experiment)
    missing = queue.resume()
    with progress("Running", int(missing.sum())) as advance:
        for part in _parts(plan, missing, len(lines), machine):
            if not queue.make_room():
                break
            job = Job(f"job {uuid.uuid4().hex}", part.settings, part.shots, notes[part.line])
            first = int(part.settings[0])
            key = first, part.line, int(missing[first]), part.turn
            queue.submit(job, _programs(machine, plan, job, lines[part.line]), key)
            advance(len(job.settings) * job.shots)
        return queue.finish()


def _machine(sampler: Any, preparation: Any, plan: Plan, line: Line | None) -> Machine:
    for base in type(sampler).__mro__:
        if base.__name__ in MACHINES and base.__module__.startswith(("qiskit.", "cirq.")):
            return load(MACHINES[base.__name__])(sampler, preparation, plan, line)
    raise FermiscopeError(
        "Expected a Qiskit SamplerV2 or backend, or a Cirq Sampler, but received "
        f"{type(sampler).__name__}. For other stacks, see: fermiscope circuits --help"
    )


def _notes(machine: Machine, plan: Plan, line: Line, short: bool | None) -> dict[str, Array]:
    """What is stored with every batch of one line."""
    machine.check_line(line)
    if machine.chip:
        machine.chip.require_line(line)
    device, can_shorten = machine.device(line), isinstance(plan.settings, Permutations)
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
        "qubits": np.array([str(qubit) for qubit in line]),
        "machine": np.array(machine.name),
        "preparation": np.array(machine.preparation_hash),
        "short": np.array(bool(short)),
    }
    return notes | (device._notes(plan.n_qubits) if device else {})


def _opened(folder: str | PathLike[str] | Experiment, plan: Plan, machine: Machine) -> Experiment:
    path = folder.path if isinstance(folder, Experiment) else Path(folder)
    if not (path / "manifest.json").exists():
        return Experiment.create(path, plan)
    experiment = Experiment(path)
    try:
        require_same_plan(experiment.plan, plan)
    except FermiscopeError:
        raise FermiscopeError(
            f"{path}: was started with another plan. To resume, pass fs.Experiment(folder).plan, "
            "or make the plan with the same seed. Otherwise choose a new folder."
        ) from None
    experiment._require_one_origin(["job"])
    notes = [batch.notes for batch in experiment.read()._batches]
    notes += [job.notes for job in open_jobs(path)]
    for earlier in notes:
        if earlier.get("preparation", machine.preparation_hash) != machine.preparation_hash:
            raise FermiscopeError(
                f"{path}: was run with another preparation, and two states would be averaged "
                "together. Choose a new folder for each state."
            )
    if others := {str(n["machine"]) for n in notes if "machine" in n} - {machine.name}:
        warn(
            f"{path}: holds shots from {', '.join(sorted(others))}, which are not taken again on "
            f"{machine.name}. For that machine's own results, choose a new folder."
        )
    return experiment


@dataclass(frozen=True)
class _Part:
    """One job's settings. They share a line and a number of shots, as some devices insist."""

    settings: Array
    shots: int
    line: int
    turn: int
    """How many earlier jobs had some of these settings' shots."""


def _parts(plan: Plan, missing: Array, n_lines: int, machine: Machine) -> list[_Part]:
    """Lines and calibration take turns, so that drift is shared alike among them."""
    numbers, edge = np.arange(plan.n_settings), len(plan.settings)
    place = np.random.default_rng(0).permutation(plan.n_settings) % n_lines
    timed = []
    for line in range(n_lines):
        # A random setting goes to one line. The shots of a designed one are shared among all.
        due = missing * (place == line)
        if not plan.random:
            due = (missing + (line - place) % n_lines) // n_lines
        for chosen in (numbers < edge, numbers >= edge):
            parts = list(_cut(due * chosen, line, machine))
            timed += [((i + 0.5) / len(parts), part) for i, part in enumerate(parts)]
    return [part for _, part in sorted(timed, key=lambda pair: pair[0])]


def _cut(due: Array, line: int, machine: Machine) -> Iterator[_Part]:
    most = min(machine.most_repeats, machine.most_shots)
    for turn in range(-(-int(due.max()) // most)):
        now = np.clip(due - turn * most, 0, most)
        for shots in np.unique(now[now > 0]).tolist():
            settings = np.flatnonzero(now == shots)
            size = min(machine.most_circuits, machine.most_shots // shots)
            for some in np.array_split(settings, -(-len(settings) // size)):
                yield _Part(some, shots, line, turn)


def _programs(machine: Machine, plan: Plan, job: Job, line: Line) -> Any:
    settings, rows = settings_of(plan, job)
    if job.notes["short"] and isinstance(settings, Permutations):
        settings, rows = settings.shortened(rows)[0], np.arange(len(rows))
    return machine.programs(settings, rows, line, prepare=job.settings[0] < len(plan.settings))
