"""Batches of shots as files. A file is named after its source, so no source is stored twice."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from fermiscope._formats._files import DamagedFileError, npz_writer, read_npz, write_atomically
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import Batch

_NOTE = "notes."


def batch_path(folder: Path, source: str) -> Path:
    return folder / f"{hashlib.sha256(source.encode()).hexdigest()[:32]}.npz"


def write_batch(folder: Path, plan: Plan, batch: Batch) -> None:
    """Raises FileExistsError if the source is there already."""
    batch.require_fit(plan)
    arrays = {
        "plan": np.array(plan.hash),
        "source": np.array(batch.source),
        "settings": batch.settings.astype(np.min_scalar_type(plan.n_settings)),
        "counts": batch.counts.astype(np.min_scalar_type(batch.counts.max(initial=1))),
        "bits": batch.bits,
    }
    notes = {_NOTE + name: np.asarray(note) for name, note in batch.notes.items()}
    write_atomically(batch_path(folder, batch.source), npz_writer(arrays | notes))


@dataclass(frozen=True)
class BatchFile:
    """A batch that is read when it is needed."""

    path: Path
    plan: Plan
    source: str

    @classmethod
    def opened(cls, path: Path, plan: Plan) -> BatchFile:
        header = _read(path, ["plan", "source"])
        if str(header["plan"]) != plan.hash:
            raise _damaged(f"{path}: holds shots of another plan.")
        return cls(path, plan, str(header["source"]))

    @cached_property
    def notes(self) -> dict[str, Array]:
        return {n.removeprefix(_NOTE): note for n, note in _read(self.path, None, _NOTE).items()}

    def runs(self) -> tuple[Array, Array]:
        settings, counts = _read(self.path, ["settings", "counts"]).values()
        if (
            {settings.dtype.kind, counts.dtype.kind} != {"u"}
            or (settings.ndim, settings.shape) != (1, counts.shape)
            or settings.max(initial=0) >= self.plan.n_settings
        ):
            raise _damaged(f"{self.path}: its settings do not fit the plan.")
        return settings.astype(np.int64), counts.astype(np.int64)

    def load(self) -> Batch:
        arrays = _read(self.path, ["settings", "counts", "bits"])
        notes = self.notes
        try:
            batch = Batch(self.source, **arrays, notes=notes)
            batch.require_fit(self.plan)
        except FermiscopeError as error:
            raise _damaged(f"{self.path}: is no batch of this plan ({error}).") from error
        return batch


def _read(path: Path, names: list[str] | None, prefix: str = "") -> dict[str, Array]:
    try:
        return read_npz(path, names, prefix=prefix)
    except DamagedFileError as error:
        raise _damaged(str(error)) from error


def _damaged(cause: str) -> DamagedFileError:
    return DamagedFileError(
        f"{cause} Restore this batch from a copy, or move it out of the folder and add its shots "
        "again. To estimate without it, give --skip-damaged (skip_damaged=True)."
    )
