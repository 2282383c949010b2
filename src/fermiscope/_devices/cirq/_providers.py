"""What differs among the Cirq samplers of Google, IonQ and AQT."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import numpy as np

from fermiscope._devices._machine import Program
from fermiscope._devices._replies import Packed, Partial
from fermiscope._devices.cirq._machine import CirqMachine
from fermiscope._support.errors import FermiscopeError

_LISTED = 2000
"""How far back IonQ's list of jobs is searched for a tag."""


def google_machine(sampler: Any) -> CirqMachine:
    machine = CirqMachine(sampler)
    return machine if machine._is_simulator else GoogleMachine(sampler)


class GoogleMachine(CirqMachine):
    """Each circuit with its sweep is a program of the engine, named after our tag and its number.

    The program's one job is named after the rows that it holds. So the tag alone finds them all.
    """

    max_job_shots = 5_000_000
    _is_remote = True

    def submit(self, circuits: Sequence[Any], shots: int, tag: str) -> str:
        sizes = [1 if sweep is None else len(sweep) for _, sweep, _ in circuits]
        names = "run_name", "snapshot_id", "device_config_name"
        options = {name: getattr(self.sampler, name) for name in names}
        firsts, jobs = itertools.accumulate(sizes, initial=0), []
        for number, (circuit, sweep, repetitions) in enumerate(circuits):
            jobs.append(
                self.processor.run_sweep(
                    circuit,
                    program_id=f"{tag}-{number}",
                    job_id=f"rows-{next(firsts)}-of-{sum(sizes)}",
                    params=sweep,
                    repetitions=repetitions,
                    **options,
                )
            )
        self._jobs[tag] = jobs
        return tag

    def _found(self, tag: str) -> Iterator[Any]:
        engine = self.processor.engine() or self.processor
        for number in itertools.count():
            try:
                yield engine.get_program(f"{tag}-{number}").list_jobs()[0]
            except Exception as error:
                if isinstance(error, LookupError) or getattr(error, "code", None) == 404:
                    return
                raise

    def find(self, tag: str) -> str | None:
        return tag if next(self._found(tag), None) else None

    def _parts(self, tag: str) -> list[Any]:
        if not (jobs := self._jobs.get(tag) or list(self._found(tag))):
            raise FermiscopeError("the engine does not know it")
        return self._jobs.setdefault(tag, jobs)

    def status(self, job: str) -> str:
        return "failed" if all(map(_has_failed, self._parts(job))) else "done"

    def fetch(self, job: str) -> Any:
        parts, errors = self._parts(job), []
        reply = Partial([None] * int(parts[0].id().split("-")[-1]))
        for part in parts:
            try:
                found = list(map(self._bits, part.results()))
            except Exception as error:
                if not _has_failed(part):
                    raise
                errors.append(error)
                continue
            first = int(part.id().split("-")[1])
            reply[first : first + len(found)] = found
        if len(errors) == len(parts):
            raise errors[0]
        reply.cause = repr(errors[0]) if errors else ""
        return reply


def _has_failed(job: Any) -> bool:
    return job.execution_status().name in ("FAILURE", "CANCELLED")


class _IonMachine(CirqMachine):
    """Any two qubits can be joined, but few gates are taken."""

    _takes_any_gate = False

    def _checked_qubits(self, line: Any) -> Any:
        if not all(isinstance(qubit, cirq.LineQubit) and qubit.x >= 0 for qubit in line):
            raise FermiscopeError(f"This sampler needs LineQubits from 0 on, but qubits is {line}.")
        return line

    def _translated(self, program: Program) -> list[Any]:
        found = super()._translated(program)
        own = {id(circuit): self._in_own_gates(circuit) for circuit, _, _ in found[:1]}
        return [(own.get(id(c)) or self._in_own_gates(c), None, shots) for c, _, shots in found]

    def _in_own_gates(self, circuit: Any) -> Any:
        raise NotImplementedError


def _pulses(operation: Any) -> list[Any]:
    """A PhasedXZ gate as Z, a turn about X of at most π, and Z."""
    if not isinstance(gate := operation.gate, cirq.PhasedXZGate):
        return [] if gate == cirq.I else [operation]
    turn = (gate.x_exponent + 1) % 2 - 1
    axis = gate.axis_phase_exponent + (turn < 0)
    pulse = cirq.PhasedXPowGate(phase_exponent=0, exponent=abs(turn))
    gates = cirq.Z**-axis, pulse, cirq.Z ** (axis + gate.z_exponent)
    return [each.on(*operation.qubits) for each in gates]


class IonqMachine(_IonMachine):
    max_circuits, max_shots = 100, 10_000
    _is_remote, _mixes_shots = True, False
    _unfolding = 'Use the Qiskit backend of IonQ with gateset="native", which is run as it is.'

    def __init__(self, sampler: Any) -> None:
        super().__init__(sampler)
        self._service = sampler._service
        self._target = sampler._target or self._service._client.default_target
        self.name = f"ionq {self._target}"

    def _in_own_gates(self, circuit: Any) -> Any:
        steps = []
        for op in itertools.chain.from_iterable(map(_pulses, circuit[:-1].all_operations())):
            if op.gate == cirq.CZ:
                steps += [cirq.H(op.qubits[1]), cirq.CNOT(*op.qubits), cirq.H(op.qubits[1])]
            elif isinstance(op.gate, cirq.PhasedXPowGate):
                steps.append(cirq.X(*op.qubits) ** op.gate.exponent)
            else:
                steps.append(op)
        return cirq.Circuit(steps, circuit[-1])

    def submit(self, circuits: Sequence[Any], shots: int, tag: str) -> str:
        batch = [circuit for circuit, _, _ in circuits]
        return str(self._service.create_batch_job(batch, shots, tag, self._target).job_id())

    def find(self, tag: str) -> str | None:
        jobs = self._service._client.list_jobs(limit=_LISTED)
        ours = [
            job["id"] for job in jobs if job.get("name") == tag and not job.get("parent_job_id")
        ]
        if not ours and len(jobs) == _LISTED:
            raise NotImplementedError
        return ours[0] if ours else None

    def status(self, job: str) -> str:
        found = self._service.get_job(job)
        if (status := found.status()) in found.UNSUCCESSFUL_STATES:
            return "failed"
        return "done" if status == "completed" else "waiting"

    def fetch(self, job: str) -> Any:
        self._service._client.batch_mode = True  # It remembers only what this process has sent.
        results, reply = self._service.get_job(job).results(), []
        for result in results if isinstance(results, list) else [results]:
            bits = result.to_cirq_result().measurements["c"]
            # They were counts, and come sorted.
            reply.append(np.random.default_rng(0).permutation(bits))
        return reply


class AqtMachine(_IonMachine):
    """Its sampler makes a job of each circuit, hides the job's id, and reads every qubit."""

    max_circuits, max_shots = 1, 200

    def __init__(self, sampler: Any) -> None:
        super().__init__(sampler)
        self.name = f"aqt {getattr(sampler, 'resource', 'simulator')}"
        if type(sampler).__name__ == "AQTSamplerLocalSimulator":
            self._is_simulator, self.max_shots = True, CirqMachine.max_shots

    def _in_own_gates(self, circuit: Any) -> Any:
        steps = []
        for op in circuit[:-1].all_operations():
            if op.gate == cirq.CZ:
                turns = cirq.H.on_each(op.qubits)
                steps += [
                    *turns,
                    cirq.XX(*op.qubits) ** 0.5,
                    *turns,
                    *(cirq.S**-1).on_each(op.qubits),
                ]
            else:
                steps.append(op)
        merged = cirq.merge_single_qubit_gates_to_phxz(cirq.Circuit(steps))
        register = cirq.LineQubit.range(max(circuit.all_qubits()).x + 1)
        marks = (cirq.Z**0).on_each(register)  # The sampler counts the qubits that have a gate.
        return cirq.Circuit(marks, map(_pulses, merged.all_operations()), circuit[-1])

    def _sampled(self, circuit: Any, sweep: Any, shots: int) -> list[Packed]:
        reads = [qubit.x for qubit in circuit[-1].operations[0].qubits]
        bits = self.sampler.run(circuit[:-1], repetitions=shots).measurements["m"][:, reads]
        return [Packed(np.packbits(bits.astype(bool), axis=1, bitorder="little"))]
