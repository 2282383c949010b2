"""Jobs that were sent to a device, so that a later run can fetch them and need not pay again."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fermiscope._experiment._batches import batch_path
from fermiscope._formats._files import write_atomically, writing
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError


@dataclass(frozen=True)
class Job:
    """`shots` shots in each of `settings`. Its batch will have `source` and `notes`."""

    source: str
    settings: Array
    shots: int
    notes: Mapping[str, Array]
    provider_id: str | None = None
    """The name by which another process can fetch the job, if it outlives this one."""


def job_path(folder: Path, job: Job) -> Path:
    return batch_path(folder / "jobs", job.source).with_suffix(".json")


def record_job(folder: Path, job: Job) -> None:
    text = json.dumps(vars(job), default=lambda array: array.tolist())
    with writing(folder / "jobs"):
        (folder / "jobs").mkdir(exist_ok=True)
    write_atomically(job_path(folder, job), lambda file: file.write(text.encode()), replace=True)


def forget_job(folder: Path, job: Job) -> None:
    with writing(job_path(folder, job)):
        job_path(folder, job).unlink(missing_ok=True)


def open_jobs(folder: Path) -> list[Job]:
    """Those that were recorded, and whose shots are not in the folder."""
    jobs = []
    for path in sorted(folder.glob("jobs/[!.]*.json")):
        if (folder / "shots" / f"{path.stem}.npz").exists():
            continue
        try:
            record = json.loads(path.read_bytes())
            record["notes"] = {name: np.array(note) for name, note in record["notes"].items()}
            jobs.append(Job(**record | {"settings": np.array(record["settings"], np.int64)}))
        except FileNotFoundError:  # Another run has given it up.
            continue
        except (OSError, AttributeError, KeyError, TypeError, ValueError) as error:
            raise FermiscopeError(
                f"{path}: cannot be read ({error}). Restore it from a copy, or delete it to have "
                "its settings run again."
            ) from error
    return jobs
