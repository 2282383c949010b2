"""Jobs in flight: each is recorded before it is sent, and its reply is kept before it is read."""

from __future__ import annotations

import contextlib
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from fermiscope._devices._ledger import Ledger
from fermiscope._devices._machine import Machine
from fermiscope._devices._replies import read_reply
from fermiscope._experiment._jobs import Job
from fermiscope._support.errors import FermiscopeError, warn

T = TypeVar("T")

_QUEUED = 16
"""Jobs that wait at once at a remote device."""
_FAILURES_IN_A_ROW = 2
_LONGEST_PAUSE = 20.0
PATIENCE = 600.0
"""Seconds for which a lost connection is waited out."""
_OUTAGES = ("Connect", "Timeout", "RequestsApiError", "Unavailable", "MaxRetry", "Retriable")
"""Parts of the names of the errors that libraries raise when a service is out of reach."""


class Queue:
    def __init__(self, machine: Machine, ledger: Ledger, advance: Callable[[int], Any]) -> None:
        self.machine, self.ledger, self.advance = machine, ledger, advance
        self.waiting: list[Job] = []
        self.failures: list[Exception] = []
        self.uncollected: list[str] = []
        """The ids of jobs that may have been paid for, and whose shots we do not have."""
        self.in_a_row = 0

    def resume(self) -> None:
        """Take up the jobs of earlier runs."""
        for job in self.ledger.open_jobs():
            if self.ledger.has_reply(job):
                self._receive(job)
                if self.failures:
                    raise self.failures[0]
            elif not job.is_remote:  # It ended with the process that ran it.
                self.ledger.forget(job)
            elif found := self._located(job):
                self.waiting.append(found)
            else:
                self.ledger.forget(job)

    def _located(self, job: Job) -> Job | None:
        """None if it never arrived, or will never give shots."""
        try:
            if job.provider_id is None:
                job = replace(job, provider_id=self.machine.find(job.tag))
                self.ledger.record(job)
            is_lost = job.provider_id is None or self.machine.status(job.provider_id) == "failed"
        except NotImplementedError:
            raise self._in_doubt(job) from None
        except Exception as error:
            raise FermiscopeError(
                f"{self.ledger.place(job)}: the job {job.provider_id or job.tag} cannot be fetched "
                f"({error}). Try again with the sampler that it was sent to, or delete this file "
                "to have its settings run again."
            ) from error
        return None if is_lost else job

    def _in_doubt(self, job: Job) -> FermiscopeError:
        cause = f"{self.machine.name} never answered whether it took the job {job.tag}"
        if (place := self.ledger.place(job)) is None:
            return FermiscopeError(f"{cause}. Look for it in the provider's list of jobs.")
        return FermiscopeError(
            f"{place}: {cause}. Look in the provider's list of jobs. If it is there, write its id "
            'into this file as "provider_id". If not, delete the file.'
        )

    def make_room(self) -> bool:
        """Wait until another job may go out. False if too many have failed."""
        self._collect(leaving=_QUEUED - 1 if self.machine._is_remote else 0)
        return self.in_a_row < _FAILURES_IN_A_ROW

    def submit(self, job: Job, circuits: Sequence[Any]) -> None:
        self.ledger.record(job)  # A folder that cannot be written shows before anything is paid.
        self.uncollected += [job.tag] * job.is_remote
        name, refusal = None, None
        try:
            name = self.machine.submit(circuits, int(job.circuits[0, 3]), job.tag)
        except Exception as error:
            refusal = error  # Handled outside, or every later error would look like its sequel.
        if refusal is not None and (name := self._after_lost_answer(job, refusal)) is None:
            return
        job = replace(job, provider_id=str(name))
        self.waiting.append(job)
        if job.is_remote:
            self.uncollected.remove(job.tag)
            self.ledger.record(job)

    def _after_lost_answer(self, job: Job, error: Exception) -> str | None:
        """A job may have arrived although `submit` raised."""
        try:
            if job.is_remote and (name := _patiently(lambda: self.machine.find(job.tag))):
                return name
        except Exception:
            if _is_outage(error):
                self._fail(self._in_doubt(job))
                return None
        self.uncollected = [name for name in self.uncollected if name != job.tag]
        self.ledger.forget(job)
        self._fail(error)
        return None

    def finish(self) -> None:
        self._collect(leaving=0)
        if not self.failures:
            return
        first, found = self.failures[0], self.ledger.read().values()
        message = (
            f"{len(self.failures)} of the jobs failed, the first with {type(first).__name__}: "
            f"{str(first).rstrip('.')}. {sum(data.missing.sum() for data in found):,} shots are "
            "missing. "
        )
        if self.ledger.store is not None:
            message += "Run again with the same folder to get them."
            if self.uncollected:
                message += (
                    f" If a job will never give shots ({', '.join(self.uncollected)}), first "
                    f"delete its record in {self.ledger.store.path / 'jobs'}."
                )
        else:
            message += "With a folder, running again would get them."
            message += f" Not collected: {', '.join(self.uncollected)}." * bool(self.uncollected)
        if not any(data.shots for data in found):
            raise FermiscopeError(message) from first
        warn(message)

    @contextlib.contextmanager
    def accounting(self, shaped: Callable[[dict[str, Any]], Any]) -> Iterator[None]:
        """Without a folder, whatever ends the run takes the jobs' ids and the shots with it."""
        try:
            yield
        except BaseException as error:
            if self.ledger.store is None:
                ids = self.uncollected + [j.provider_id for j in self.waiting if j.is_remote]
                vars(error).update(
                    job_ids=ids, shots=shaped(self.ledger.read()), replies=self.ledger.replies
                )
                if ids:
                    error.add_note(
                        f"Not collected: {', '.join(map(str, ids))}. This error's attributes "
                        "job_ids and shots hold those ids, and the shots so far."
                    )
            raise

    def _collect(self, *, leaving: int) -> None:
        """Save jobs in the order that they end, until at most `leaving` are out."""
        pause = 0.05
        while self.waiting:
            for job in list(self.waiting):
                if self._is_over(job):
                    self._receive(job)
                    self.waiting.remove(job)
            if len(self.waiting) <= leaving:
                return
            time.sleep(pause)
            pause = min(1.5 * pause, _LONGEST_PAUSE)

    def _is_over(self, job: Job) -> bool:
        try:
            return _patiently(lambda: self.machine.status(str(job.provider_id))) != "waiting"
        except Exception as error:
            if _is_outage(error):
                raise FermiscopeError(
                    f"{self.machine.name} has been out of reach for {PATIENCE / 60:.0f} minutes "
                    f"({error}). With a folder, running again fetches the jobs that are still out."
                ) from error
            return True  # Asking for the result will say what is wrong.

    def _receive(self, job: Job) -> None:
        machine, ledger, name = self.machine, self.ledger, str(job.provider_id)
        if ledger.has_reply(job):
            reply = ledger.reply(job)
        else:
            try:
                asked = _patiently if job.is_remote else lambda call: call()
                reply = asked(lambda: machine.fetch(name))
            except Exception as error:
                # The record of a remote job stays: the next run sees whether it can still be had.
                self.uncollected += [name] * job.is_remote
                if not job.is_remote:
                    ledger.forget(job)
                self._fail(error)
                return
            finally:
                machine._release(name)
            if not machine._is_simulator:
                ledger.keep_reply(job, reply)
        try:
            shots = read_reply(
                reply,
                ledger.widths(job),
                is_first_right=machine._is_first_bit_right,
                key=zlib.crc32(job.circuits.tobytes()),
            )
            if not machine._is_simulator:
                ledger.require_measured(job, shots)
        except (ValueError, TypeError, KeyError, IndexError) as error:
            self.uncollected += [name] * job.is_remote
            self._fail(
                FermiscopeError(
                    f"The reply to the job {name} cannot be read: {error}. "
                    + ledger.where_reply_is(job)
                )
            )
            return
        ledger.store_shots(job, shots)
        self.advance(sum(map(len, shots)))
        if lacking := int((job.circuits[:, 3] - list(map(len, shots))).clip(min=0).sum()):
            cause = getattr(reply, "cause", "")
            self.failures.append(
                FermiscopeError(f"It gave {lacking:,} shots too few. {cause}".strip())
            )
        self.in_a_row = 0 if any(map(len, shots)) else self.in_a_row + 1

    def _fail(self, error: Exception) -> None:
        self.failures.append(error)
        self.in_a_row += 1


def _is_outage(error: BaseException | None) -> bool:
    for _ in range(10):  # Providers wrap the errors of their HTTP clients.
        if error is None or "MaxTimeout" in type(error).__name__:  # IBM's job ran too long.
            return False
        if any(part in kind.__name__ for kind in type(error).__mro__ for part in _OUTAGES):
            return True
        error = error.__cause__ or error.__context__
    return False


def _patiently(call: Callable[[], T]) -> T:
    """Try again while the connection is down."""
    pause, waited = 0.05, 0.0
    while True:
        try:
            return call()
        except Exception as error:
            if not _is_outage(error) or waited >= PATIENCE:
                raise
        time.sleep(pause)
        waited, pause = waited + pause, min(1.5 * pause, _LONGEST_PAUSE)
