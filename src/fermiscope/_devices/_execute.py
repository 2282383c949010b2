"""The one way by which arms reach a machine: resume, schedule, submit and collect."""

from __future__ import annotations

import uuid
import zlib
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from fermiscope._devices._chip import Line
from fermiscope._devices._ledger import Ledger
from fermiscope._devices._machine import Machine, comes_from
from fermiscope._devices._programs import Track, job_programs
from fermiscope._devices._queue import Queue
from fermiscope._devices._schedule import Limits, jobs, still_due
from fermiscope._experiment._jobs import Job
from fermiscope._support.checks import Array, whole_number
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.progress import progress
from fermiscope._support.tables import load
from fermiscope.plans._core._shots import Shots

T = TypeVar("T")

MACHINES = {
    "fermiscope Device": "_rehearsal:Rehearsal",
    "qiskit_ibm_runtime IBMBackend Session Sampler SamplerV2": "qiskit._samplers:ibm_machine",
    "qiskit_ionq IonQBackend": "qiskit._providers:IonqMachine",
    "iqm IQMBackendBase": "qiskit._providers:IqmMachine",
    "qiskit_braket_provider BraketSampler": "qiskit._providers:braket_of_sampler",
    "qiskit_braket_provider BraketBackend": "qiskit._providers:BraketMachine",
    "pytket TketBackend": "qiskit._providers:TketMachine",
    "qiskit BackendV2": "qiskit._backends:BackendMachine",
    "qiskit BaseSamplerV2": "qiskit._samplers:SamplerMachine",
    "cirq_google ProcessorSampler": "cirq._providers:google_machine",
    "cirq_ionq Sampler": "cirq._providers:IonqMachine",
    "cirq_aqt AQTSampler": "cirq._providers:AqtMachine",
    "cirq Sampler": "cirq._machine:CirqMachine",
}
"""By the package and the name of a base class of the sampler. The first that fits is taken."""


def machine_of(sampler: Any) -> Machine:
    if isinstance(sampler, Machine):
        return sampler
    options = []
    if comes_from(sampler, "qiskit", "BackendSamplerV2") and (
        type(sampler).__name__ == "BackendSamplerV2" or hasattr(sampler.backend, "retrieve_job")
    ):  # This wrapper hides the id of its backend's job, and fills in zeros for missing shots.
        seed, given = sampler.options.seed_simulator, dict(sampler.options.run_options or {})
        sampler, options = sampler.backend, [given | {"seed_simulator": seed}]
    for kind, name in MACHINES.items():
        if comes_from(sampler, *kind.split()):
            return load(f"_devices.{name}")(sampler, *options)
    raise FermiscopeError(
        "Expected a Qiskit SamplerV2 or backend, a Cirq Sampler, a noise.Device or a Machine, but "
        f"received {type(sampler).__name__}. For other stacks, see: fermiscope circuits --help"
    )


def limits_of(machine: Machine, job_circuits: int | None, job_shots: int | None) -> Limits:
    circuits = machine.max_circuits if job_circuits is None else job_circuits
    if machine.max_circuits == 1:  # In a larger job, one circuit that fails would cost the others.
        circuits = min(whole_number("job_circuits", circuits, least=1), 1)
    shots = machine.max_job_shots if job_shots is None else job_shots
    return Limits(
        whole_number("job_circuits", circuits, least=1),
        whole_number("max_shots", machine.max_shots, least=1),
        whole_number("job_shots", shots, least=1),
        machine._is_simulator or machine._mixes_shots or machine.max_circuits == 1,
        max(1, machine._fewest_shots),
    )


def earlier_lines(machine: Machine, ledger: Ledger, width: int) -> list[Line]:
    """A resumed run stays on its qubits, although the device's calibration has changed."""
    notes = [notes for _, notes in ledger.notes() if "machine" in notes]
    if others := {str(each["machine"]) for each in notes} - {machine.name}:
        assert ledger.store is not None
        warn(
            f"{ledger.store.path}: holds shots from {', '.join(sorted(others))}, which are not "
            f"taken again on {machine.name}. For that machine's own results, choose a new folder."
        )
    known = {str(qubit): qubit for qubit in machine._chip.qubits} if machine._chip else {}
    lines = {tuple(n["qubits"].tolist()) for n in notes if str(n["machine"]) == machine.name}
    fitting = [line for line in sorted(lines) if len(line) == width and known.keys() >= set(line)]
    return [tuple(known[name] for name in line) for line in fitting]


def execute(
    machine: Machine,
    tracks: Sequence[Track],
    ledger: Ledger,
    limits: Limits,
    seed: int | None,
    shaped: Callable[[dict[str, Shots]], T],
) -> T:
    """Take what the arms still lack. `shaped` turns their shots into what the caller returns."""
    if machine.max_gates is not None:  # Before anything is paid for, and not at the last round.
        for track in tracks:
            for program in track.programs(*np.zeros((2, 1), np.int64)):
                machine._translated(program)
    if machine._unfolding and any(track.arm.scale > 1 for track in tracks):
        message = (
            f"The compiler of {machine.name} may cancel the repeated gates that amplify the noise, "
            f"and the noise would then stay in the result. {machine._unfolding}"
        )
        warn(message)
        if ledger.store is not None:
            ledger.store.keep_warning(message)
    lacking = sum(int(data.missing.sum()) for data in ledger.read().values())
    with progress("Running", lacking) as advance:
        queue = Queue(machine, ledger, advance)
        with queue.accounting(shaped):
            queue.resume()
            taken = ledger.taken(queue.waiting)
            due = {name: still_due(arm, taken[name]) for name, arm in ledger.arms.items()}
            for number, runs in enumerate(jobs(tracks, due, limits)):
                if not queue.make_room():
                    break
                machine._reseed(seed, [_fingerprint(tracks, runs), lacking, number])
                queue.submit(*_job(machine, tracks, runs))
            queue.finish()
    return shaped(ledger.read())


def _fingerprint(tracks: Sequence[Track], runs: Array) -> int:
    names = "\n".join(tracks[number].arm.name for number in np.unique(runs[:, 0]))
    return zlib.crc32(names.encode() + runs.tobytes())


def _job(machine: Machine, tracks: Sequence[Track], runs: Array) -> tuple[Job, list[Any]]:
    circuits, order = [], []
    for program in job_programs(tracks, runs):
        circuits += machine._translated(program)
        order.append(program.places)
    rows = runs[np.concatenate(order)]
    used, rows[:, 0] = np.unique(rows[:, 0], return_inverse=True)
    parts = tuple(tracks[number].part for number in used)
    return Job(f"job {uuid.uuid4().hex}", parts, rows, machine._is_remote), circuits
