"""Jobs that were sent to a device, so that a later run can fetch them and need not pay again.

A job's record is written before it is submitted, and removed once all its shots are stored.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fermiscope._experiment._batches import batch_path
from fermiscope._formats._files import write_atomically, writing
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError


class Part(NamedTuple):
    """The circuits of a job that make one batch: those of one arm on one placement."""

    arm: str | None
    """None in a record of format 1, which knows only one."""
    notes: Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class Job:
    source: str
    parts: tuple[Part, ...]
    circuits: Array
    """A row (part, setting, copy, shots) for each, in the order that they were sent."""
    is_remote: bool = False
    """It outlives the process that sent it."""
    provider_id: str | None = None
    """Its name at the provider. A remote job that has none may or may not have arrived there."""

    @property
    def tag(self) -> str:
        return f"fermiscope-{self.source.split()[-1]}"

    def source_of(self, part: int) -> str:
        return self.source if len(self.parts) == 1 else f"{self.source} part {part}"


def job_path(folder: Path, job: Job) -> Path:
    return batch_path(folder / "jobs", job.source).with_suffix(".json")


def reply_path(folder: Path, job: Job) -> Path:
    return job_path(folder, job).with_suffix(".reply")


def record_job(folder: Path, job: Job) -> None:
    record = {"provider_id": job.provider_id, "tag": job.tag} | vars(job)
    record["parts"] = [part._asdict() for part in job.parts]
    _write(job_path(folder, job), json.dumps(record, default=lambda array: array.tolist()))


def record_reply(folder: Path, job: Job, text: str) -> None:
    _write(reply_path(folder, job), text)


def _write(path: Path, text: str) -> None:
    with writing(path.parent):
        path.parent.mkdir(exist_ok=True)
    write_atomically(path, lambda file: file.write(text.encode()), replace=True)


def forget_job(folder: Path, job: Job) -> None:
    for path in (job_path(folder, job), reply_path(folder, job)):
        with writing(path):
            path.unlink(missing_ok=True)


def open_jobs(folder: Path) -> list[Job]:
    """Those that were recorded, and whose shots are not all in the folder."""
    jobs = []
    for path in sorted(folder.glob("jobs/[!.]*.json")):
        if (folder / "shots" / f"{path.stem}.npz").exists():
            continue
        try:
            jobs.append(_job(json.loads(path.read_bytes())))
        except FileNotFoundError:  # Another run has finished it.
            continue
        except (OSError, AttributeError, KeyError, TypeError, ValueError) as error:
            raise FermiscopeError(
                f"{path}: cannot be read ({error}). Restore it from a copy, or delete it to have "
                "its settings run again."
            ) from error
    return jobs


def _job(record: dict[str, Any]) -> Job:
    if "parts" not in record:  # Format 1.
        record["parts"] = [{"arm": None, "notes": record["notes"]}]
        record["circuits"] = [(0, setting, 0, record["shots"]) for setting in record["settings"]]
        record["is_remote"] = record["provider_id"] is not None
    parts = tuple(
        Part(part["arm"], {name: np.array(note) for name, note in part["notes"].items()})
        for part in record["parts"]
    )
    circuits = np.array(record["circuits"], np.int64).reshape(-1, 4)
    return Job(record["source"], parts, circuits, record["is_remote"], record["provider_id"])
