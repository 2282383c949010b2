"""Files of counts on their way into an experiment. All are checked before any is stored."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from fermiscope._experiment._batches import BatchFile, batch_path
from fermiscope._experiment._folder import Experiment
from fermiscope._formats.counts._reader import read_counts
from fermiscope._support.errors import FermiscopeError
from fermiscope.noise._device import Device
from fermiscope.plans._core._shots import Batch, Shots


@dataclass
class Intake:
    experiment: Experiment
    note_skipped: Callable[[str], None] | None
    """Told of shots that are present and passed over. Without it they are refused."""
    distinct: bool
    """Equal counts in another file are another job."""
    _found: dict[str, tuple[Path, Batch]] = field(default_factory=dict)

    def read(self, file: Path, *, bit_order: str | None, device: Device | None) -> None:
        part = read_counts(file, self.experiment.plan, bit_order=bit_order)
        (batch,) = (part.with_device(device) if device else part)._loaded()
        place = hashlib.sha256(os.fsencode(file.resolve())).hexdigest()[:16]
        source = self._source(batch.source, place)
        if source in self._found:
            self._pass_over(file, f"its shots are the same as in {self._found[source][0]}")
        else:
            notes = {**batch.notes, "file": np.array(place)}
            self._found[source] = file, replace(batch, source=source, notes=notes)

    def store(self) -> list[tuple[Path, Shots, Path]]:
        """(file, its shots, where they are now) for each file that had new ones."""
        experiment, found = self.experiment, self._found
        for source in experiment._repeated(list(found)):
            undo = f" To read it in another bit order, first delete {self._path(source)}"
            self._pass_over(found.pop(source)[0], "its shots are here already", undo)
        for source, settings in experiment._repeated_settings(self._shots()).items():
            file, batch = found.pop(source)
            self._pass_over(
                file,
                f"the counts of {len(settings):,} of its settings, such as {settings[0]}, are here "
                "already or in an earlier file",
            )
            if (kept := ~np.isin(batch.settings, settings)).any():
                bits = batch.bits[np.repeat(kept, batch.counts)]
                runs = batch.settings[kept], batch.counts[kept]
                found[source] = file, Batch(source, *runs, bits, batch.notes)
        experiment.add(self._shots())
        return [
            (file, Shots(experiment.plan, [batch]), self._path(source))
            for source, (file, batch) in found.items()
        ]

    def _source(self, content: str, place: str) -> str:
        """The one that this very file was stored under, if it was."""
        own, path = f"{content} in file {place}", self._path(content)
        if self._path(own).exists():
            return own
        if not self.distinct:
            return content
        notes = BatchFile.opened(path, self.experiment.plan).notes if path.exists() else {}
        return content if notes.get("file") == place else own

    def _path(self, source: str) -> Path:
        return batch_path(self.experiment.path / "shots", source)

    def _shots(self) -> Shots:
        return Shots(self.experiment.plan, [batch for _, batch in self._found.values()])

    def _pass_over(self, file: Path, cause: str, undo: str = "") -> None:
        if self.note_skipped is None:
            raise FermiscopeError(
                f"{file}: {cause}, and would be counted twice. Nothing was ingested. Leave them "
                "out, or give --skip-present. If another job gave equal counts by chance, ingest "
                f"it from a file of its own name, with --distinct.{undo}"
            )
        self.note_skipped(f"{file}: {cause}, and are passed over.")
