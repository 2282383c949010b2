"""What a run has sent and received, in an experiment's folder or in memory."""

from __future__ import annotations

import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fermiscope._devices._replies import from_text, to_text
from fermiscope._experiment import _jobs
from fermiscope._experiment._jobs import Job
from fermiscope._experiment._store import Store
from fermiscope._support.bits import unpack_words
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.plans._core._arm import Arm
from fermiscope.plans._core._batch import Batch
from fermiscope.plans._core._plan import parts_of
from fermiscope.plans._core._shots import Shots, batches_of
from fermiscope.plans._kinds._permutations import Permutations

_FEWEST_TO_DOUBT = 100


class Ledger:
    def __init__(self, arms: Sequence[Arm], store: Store | None) -> None:
        self.arms, self.store = {arm.name: arm for arm in arms}, store
        self.replies: dict[str, Any] = {}
        """Without a folder, those that could not be read, by the job's id."""
        self._batches: dict[str, list[Batch]] = {arm.name: [] for arm in arms}

    def read(self) -> dict[str, Shots]:
        if self.store is None:
            return {n: Shots(arm.plan, self._batches[n], arm=arm) for n, arm in self.arms.items()}
        found = self.store.read_all()
        return {name: found[name] for name in self.arms}

    def notes(self) -> list[tuple[str, Any]]:
        """The arm and the notes of every batch and open job in the folder."""
        if self.store is None:
            return []
        found = self.store.read_all().items()
        notes = [(name, batch.notes) for name, data in found for batch in batches_of(data)]
        return notes + [(self._arm(p.arm).name, p.notes) for j in self.open_jobs() for p in j.parts]

    def taken(self, waiting: Iterable[Job]) -> dict[str, Array]:
        """For each arm, rows (setting, copy or −1, shots) of what is stored or on its way."""
        rows = {name: [np.zeros((0, 3), np.int64)] for name in self.arms}
        for name, data in self.read().items():
            for batch in batches_of(data):
                if self.arms[name].block and "copies" in batch.notes:
                    rows[name].append(batch.notes["copies"])
                else:
                    rows[name].append(np.insert(np.column_stack(batch.runs()), 1, -1, axis=1))
        for job in waiting:
            for number, part in enumerate(job.parts):
                arm = self._arm(part.arm)
                is_stored = self.store and self.store.holds(arm, job.source_of(number))
                if arm.name in rows and not is_stored:
                    rows[arm.name].append(job.circuits[job.circuits[:, 0] == number, 1:])
        return {name: np.concatenate(some) for name, some in rows.items()}

    def _arm(self, name: str | None) -> Arm:
        return self.arms[str(name)] if self.store is None else self.store.arm(name)

    def open_jobs(self) -> list[Job]:
        return [] if self.store is None else _jobs.open_jobs(self.store.path)

    def place(self, job: Job) -> Path | None:
        return None if self.store is None else _jobs.job_path(self.store.path, job)

    def record(self, job: Job) -> None:
        if self.store is not None:
            _jobs.record_job(self.store.path, job)

    def forget(self, job: Job) -> None:
        self.replies.pop(str(job.provider_id), None)
        if self.store is not None:
            _jobs.forget_job(self.store.path, job)

    def keep_reply(self, job: Job, reply: Any) -> None:
        if self.store is None:
            self.replies[str(job.provider_id)] = reply
        else:
            _jobs.record_reply(self.store.path, job, to_text(reply))

    def has_reply(self, job: Job) -> bool:
        return self.store is not None and _jobs.reply_path(self.store.path, job).exists()

    def reply(self, job: Job) -> Any:
        assert self.store is not None
        path = _jobs.reply_path(self.store.path, job)
        try:
            return from_text(path.read_bytes())
        except (OSError, KeyError, TypeError, ValueError) as error:
            raise FermiscopeError(
                f"{path}: cannot be read ({error}). Delete it to have the job fetched again."
            ) from error

    def where_reply_is(self, job: Job) -> str:
        if self.store is None:
            return "It is in the attribute replies of the error, if one is raised."
        if not self.has_reply(job):
            self.forget(job)
            return "Its settings are still due."
        return (
            f"It is kept in {_jobs.reply_path(self.store.path, job)}. To give the job up and have "
            f"its settings run again, delete {self.place(job)}."
        )

    def widths(self, job: Job) -> list[int]:
        widths = np.array([self._arm(part.arm).plan.n_qubits for part in job.parts])
        return widths[job.circuits[:, 0]].tolist()

    def require_measured(self, job: Job, shots: list[Array]) -> None:
        """Qiskit fills in zeros when a backend gives counts but no single shots."""
        plans = [self._arm(part.arm).plan for part in job.parts]
        sectors = [plan.sector for plan in plans]
        # A calibration reads |0…0⟩, which a good machine may do without a single error.
        has_particles = any(
            sectors[part] and setting in parts_of(plans[part])[0].span
            for part, setting in np.unique(job.circuits[:, :2], axis=0).tolist()
        )
        if (
            sum(map(len, shots)) >= _FEWEST_TO_DOUBT
            and not any(bits.any() for bits in shots)
            and any(sector is None or sector.particles != 0 for sector in sectors)
            and (has_particles or len(np.unique(job.circuits[:, 1])) > 1)
        ):
            raise ValueError(
                "every bit of it is 0, so it was filled in and not measured. If the sampler wraps "
                "a backend, give the backend itself"
            )

    def store_shots(self, job: Job, shots: list[Array]) -> None:
        """All that came for each circuit, be it more or fewer than were asked for."""
        for number, part in enumerate(job.parts):
            rows = [i for i in np.flatnonzero(job.circuits[:, 0] == number) if len(shots[i])]
            if not rows:
                continue
            arm = self._arm(part.arm)
            rows.sort(key=lambda i: job.circuits[i, 1:3].tolist())
            copies = np.column_stack([job.circuits[rows, 1:3], [len(shots[i]) for i in rows]])
            settings, firsts = np.unique(copies[:, 0], return_index=True)
            counts = np.add.reduceat(copies[:, 2], firsts)
            bits = np.concatenate([shots[i] for i in rows])
            notes = {**part.notes, "time": np.array(time.time())}
            if notes.get("short"):
                bits = _in_mode_order(arm, settings, counts, bits)
            if arm.block:
                notes["copies"] = copies
            if job.is_remote:
                notes["job"] = np.array(job.provider_id)
            batch = Batch(job.source_of(number), settings, counts, bits, notes)
            if self.store is None:
                self._batches[arm.name].append(batch)
            else:
                self.store.put(arm, batch)  # Another run may have fetched the same job.
        self.forget(job)


def _in_mode_order(arm: Arm, settings: Array, counts: Array, bits: Array) -> Array:
    """A short circuit reads each pair of Majoranas on another qubit than the whole one does."""
    table = unpack_words(bits, arm.plan.n_qubits)
    runs = np.split(table, np.cumsum(counts)[:-1])
    for part, span in arm.parts():
        inside = np.flatnonzero((settings >= span.start) & (settings < span.stop))
        if len(inside) and isinstance(kind := part.plan.settings, Permutations):
            orders = kind.shortened(settings[inside] - span.start)[1]
            for run, places in zip(inside, orders, strict=True):
                runs[run][:] = runs[run][:, places]
    return np.packbits(table, axis=1, bitorder="little")
