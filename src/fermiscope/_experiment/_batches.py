"""Batches of shots as files. A file is named after its source, so no source is stored twice.

`bits_checksum` covers the bits, and `checksum` all other arrays, so that what a large batch says
of itself can be verified without reading its bits. Format 1 may have neither.
"""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fermiscope._formats import _files
from fermiscope._support.checks import Array
from fermiscope._support.checksums import checksum
from fermiscope._support.errors import FermiscopeError
from fermiscope.plans._core._arm import Arm
from fermiscope.plans._core._batch import Batch

_NOTE = "notes."
_SMALL_FILE, _SMALL_BATCH = 2**17, 2**13
"""In bytes. A small file is read at one go, and a small batch then stays in memory."""


def batch_name(source: str, arm_number: int = 0) -> str:
    prefix = f"arm{arm_number}-" if arm_number else ""
    return f"{prefix}{hashlib.sha256(source.encode(errors='replace')).hexdigest()[:32]}.npz"


def arm_number_of(name: str) -> int:
    prefix = name[3:].partition("-")[0] if name.startswith("arm") else ""
    return int(prefix) if prefix.isdecimal() else 0


def owner_of(name: str) -> int:
    """A number for the source of a batch, which is the same in every arm."""
    return int(hashlib.sha256(name[-36:].encode(errors="replace")).hexdigest()[:15], 16)


def batch_path(folder: Path, source: str) -> Path:
    return folder / batch_name(source)


def save_batch(path: Path, arm: Arm, batch: Batch) -> None:
    """Raises FileExistsError if the source is there already."""
    batch.require_fit(arm.plan)
    arrays = {
        "plan": np.array(arm.plan.hash),
        "arm": np.array(arm.hash),
        "source": np.array(batch.source),
        "settings": batch.settings.astype(np.min_scalar_type(arm.plan.n_settings)),
        "counts": batch.counts.astype(np.min_scalar_type(batch.counts.max(initial=1))),
        "bits_checksum": np.array(checksum({}, {"bits": batch.bits})),
    }
    arrays |= {_NOTE + name: np.asarray(note) for name, note in batch.notes.items()}
    arrays |= {"checksum": np.array(checksum({}, arrays)), "bits": batch.bits}
    _files.write_atomically(path, _files.npz_writer(arrays))


@dataclass(frozen=True, eq=False)
class BatchFile:
    """A stored batch. Unless it is small, its bits are read each time that they are needed."""

    path: Path
    arm: Arm
    source: str
    notes: Mapping[str, Array]
    checksum: str | None
    _kept: Batch | None = field(default=None, repr=False)

    @classmethod
    def opened(cls, path: Path, arm: Arm, *, needs_checksum: bool) -> BatchFile:
        arrays = _read(path, arm, with_bits=False)
        if needs_checksum and "checksum" not in arrays:
            raise _damaged(f"{path}: has no checksum, so it was changed or is damaged.")
        source, notes = str(arrays["source"]), _notes(arrays)
        own = str(arrays["checksum"]) if "checksum" in arrays else None
        is_small = (
            "bits" in arrays and arrays["bits"].nbytes + 16 * arrays["counts"].size < _SMALL_BATCH
        )
        return cls(path, arm, source, notes, own, _batch(path, arm, arrays) if is_small else None)

    def runs(self) -> tuple[Array, Array]:
        if self._kept is not None:
            return self._kept.runs()
        arrays = self._read_again(with_bits=False)
        settings, counts = arrays["settings"], arrays["counts"]
        if (
            {settings.dtype.kind, counts.dtype.kind} != {"u"}
            or (settings.ndim, settings.shape) != (1, counts.shape)
            or settings.max(initial=0) >= self.arm.plan.n_settings
        ):
            raise _damaged(f"{self.path}: its settings do not fit the plan.")
        return settings.astype(np.int64), counts.astype(np.int64)

    def load(self) -> Batch:
        return self._kept or _batch(self.path, self.arm, self._read_again(with_bits=True))

    def _read_again(self, *, with_bits: bool) -> dict[str, Array]:
        arrays = _read(self.path, self.arm, with_bits=with_bits)
        if self.checksum is not None and str(arrays.get("checksum")) != self.checksum:
            raise FermiscopeError(f"{self.path}: was replaced meanwhile. Read the folder again.")
        return arrays


def _read(path: Path, arm: Arm, *, with_bits: bool) -> dict[str, Array]:
    try:
        arrays = _files.read_small_npz(path, _SMALL_FILE) or _files.read_npz(
            path, without="" if with_bits else "bits"
        )
    except _files.DamagedFileError as error:
        raise _damaged(str(error)) from error
    if lacking := {"plan", "source", "settings", "counts"} - arrays.keys():
        raise _damaged(f"{path}: is no batch of shots, since it has no {min(lacking)}.")
    rest = {name: array for name, array in arrays.items() if name not in ("checksum", "bits")}
    if "checksum" in arrays and str(arrays["checksum"]) != checksum({}, rest):
        raise _changed(path)
    if str(arrays["plan"]) != arm.plan.hash:
        raise _damaged(f"{path}: holds shots of another plan.")
    if "arm" in arrays and str(arrays["arm"]) not in (arm.hash, arm.bare.hash):
        raise _damaged(f"{path}: holds shots of another arm or preparation.")
    return arrays


def _batch(path: Path, arm: Arm, arrays: Mapping[str, Array]) -> Batch:
    bits, expected = arrays.get("bits", np.zeros(0)), arrays.get("bits_checksum")
    if expected is not None and str(expected) != checksum({}, {"bits": bits}):
        raise _changed(path)
    try:
        runs = arrays["settings"], arrays["counts"]
        batch = Batch(str(arrays["source"]), *runs, bits, _notes(arrays))
        batch.require_fit(arm.plan)
    except FermiscopeError as error:
        raise _damaged(f"{path}: is no batch of this plan ({error}).") from error
    return batch


def _notes(arrays: Mapping[str, Array]) -> dict[str, Array]:
    return {name[len(_NOTE) :]: note for name, note in arrays.items() if name.startswith(_NOTE)}


def _changed(path: Path) -> _files.DamagedFileError:
    return _damaged(f"{path}: does not match its checksum, so it was changed or is damaged.")


def _damaged(cause: str) -> _files.DamagedFileError:
    return _files.DamagedFileError(
        f"{cause} Restore this batch from a copy, or move it out of the folder and add its shots "
        "again. To estimate without it, give --skip-damaged (skip_damaged=True)."
    )
