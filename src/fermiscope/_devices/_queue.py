"""Jobs in flight: each is recorded before it is waited for, and saved when it arrives."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fermiscope._devices._machine import Machine
from fermiscope._experiment._batches import write_batch
from fermiscope._experiment._folder import Experiment
from fermiscope._experiment._jobs import Job, forget_job, job_path, open_jobs, record_job
from fermiscope._support.bits import unpack_words
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._settings import Settings
from fermiscope.plans._core._shots import Batch, Shots
from fermiscope.plans._kinds._permutations import Permutations

_QUEUED = 16
"""Jobs that wait at once at a remote device."""
_FAILURES_IN_A_ROW = 2
_LONGEST_PAUSE = 20.0


class Queue:
    def __init__(self, machine: Machine, plan: Plan, experiment: Experiment | None) -> None:
        self.machine, self.plan, self.experiment = machine, plan, experiment
        self.waiting: list[tuple[Job, Any]] = []
        self.batches: list[Batch] = []
        self.failures: list[Exception] = []
        self.in_a_row = 0

    def resume(self) -> Array:
        """Take up the jobs of earlier runs, and give the shots that each setting still needs."""
        if self.experiment is None:
            return self.plan.shots_per_setting
        folder = self.experiment.path
        for job in open_jobs(folder):
            if job.provider_id is None:  # It ended with the process that ran it.
                forget_job(folder, job)
                continue
            try:
                handle = self.machine.retrieve(job.provider_id)
                is_lost = self.machine.has_failed(handle)
            except Exception as error:
                raise FermiscopeError(
                    f"{job_path(folder, job)}: the job {job.provider_id} cannot be fetched "
                    f"({error}). Try again with the sampler that it was sent to, or delete this "
                    "file to have its settings run again."
                ) from error
            if is_lost:
                forget_job(folder, job)
            else:
                self.waiting.append((job, handle))
        missing = self.experiment.read().missing
        for job, _ in self.waiting:
            missing[job.settings] -= job.shots
        return missing.clip(min=0)

    def make_room(self) -> bool:
        """Wait until another job may go out. False if too many have failed."""
        self._collect(leaving=_QUEUED - 1 if self.machine.is_remote else 0)
        return self.in_a_row < _FAILURES_IN_A_ROW

    def submit(self, job: Job, programs: Any, key: Sequence[int]) -> None:
        if self.experiment:  # A folder that cannot be written should show before anything is paid.
            record_job(self.experiment.path, job)
        try:
            handle = self.machine.submit(programs, job.shots, key)
        except Exception as error:
            self._fail(job, error, is_lost=True)
            return
        job = replace(job, provider_id=self.machine.provider_id(handle))
        if self.experiment and job.provider_id:
            record_job(self.experiment.path, job)
        self.waiting.append((job, handle))

    def finish(self) -> Shots:
        self._collect(leaving=0)
        data = self.experiment.read() if self.experiment else Shots(self.plan, self.batches)
        if self.failures:
            first = self.failures[0]
            remedy = "Run again with the same folder to get them."
            message = (
                f"{len(self.failures)} of the jobs failed, the first with {type(first).__name__}: "
                f"{str(first).rstrip('.')}. {data.missing.sum():,} shots are missing. "
                + (remedy if self.experiment else "With a folder, running again would get them.")
            )
            if not data.shots:
                raise FermiscopeError(message) from first
            warn(message)
        return data

    def _collect(self, *, leaving: int) -> None:
        """Save jobs in the order that they end, until at most `leaving` are out."""
        pause = 0.05
        while self.waiting:
            ended = [i for i, (_, handle) in enumerate(self.waiting) if self._is_over(handle)]
            for i in reversed(ended):
                self._receive(*self.waiting.pop(i))
            if len(self.waiting) <= leaving:
                return
            time.sleep(pause)
            pause = min(1.5 * pause, _LONGEST_PAUSE)

    def _is_over(self, handle: Any) -> bool:
        try:
            return self.machine.is_over(handle)
        except Exception:  # Asking for the result will say what is wrong.
            return True

    def _receive(self, job: Job, handle: Any) -> None:
        try:
            batch = self._batch(job, self.machine.bits(handle))
        except Exception as error:
            # The record of a remote job stays: the next run sees whether it can still be had.
            self._fail(job, error, is_lost=job.provider_id is None)
            return
        self.in_a_row = 0
        if self.experiment is None:
            self.batches.append(batch)
            return
        with contextlib.suppress(FileExistsError):  # Another run fetched the same job.
            write_batch(self.experiment._shots_folder, self.plan, batch)

    def _batch(self, job: Job, bits: Array) -> Batch:
        n, size = self.plan.n_qubits, len(job.settings)
        if len(bits) != size * job.shots:
            cause = f"It gave {len(bits):,} shots, not {size * job.shots:,}"
            if self.experiment and job.provider_id:
                cause += f". To give it up, delete {job_path(self.experiment.path, job)}"
            raise FermiscopeError(cause)
        settings, rows = settings_of(self.plan, job)
        if job.notes["short"] and isinstance(settings, Permutations):
            table = unpack_words(bits, n).reshape(size, job.shots, n)
            for shots, places in zip(table, settings.shortened(rows)[1], strict=True):
                shots[:] = shots[:, places]
            bits = np.packbits(table.reshape(-1, n), axis=1, bitorder="little")
        notes = {**job.notes, "time": np.array(time.time())}
        if job.provider_id:
            notes["job"] = np.array(job.provider_id)
        batch = Batch(job.source, job.settings, np.full(size, job.shots), bits, notes)
        batch.require_fit(self.plan)
        return batch

    def _fail(self, job: Job, error: Exception, *, is_lost: bool) -> None:
        self.failures.append(error)
        self.in_a_row += 1
        if self.experiment and is_lost:
            forget_job(self.experiment.path, job)


def settings_of(plan: Plan, job: Job) -> tuple[Settings, Array]:
    """(the settings of the plan or of its calibration, the job's rows among them)."""
    edge = len(plan.settings)
    if plan.calibration is None or job.settings[0] < edge:
        return plan.settings, job.settings
    return plan.calibration.settings, job.settings - edge
