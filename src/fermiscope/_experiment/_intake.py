"""Files of counts on their way into an experiment. All are checked before any is stored."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fermiscope._estimate._diagnosis import contradiction, reversal
from fermiscope._experiment._adding import Adder, Entry
from fermiscope._experiment._batches import batch_name
from fermiscope._experiment._copies import circuits_of, only_circuits
from fermiscope._experiment._numbering import Numbering, runs_whole_circuits
from fermiscope._experiment._repeats import runs_of
from fermiscope._experiment._store import Store
from fermiscope._formats.counts._doubts import misfit
from fermiscope._formats.counts._reader import read_batch
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope.noise._device import Device
from fermiscope.plans._core._arm import Arm
from fermiscope.plans._core._batch import Batch
from fermiscope.plans._core._shots import Shots, batches_of, prepared_counts

_FEW_BATCHES = 64


@dataclass
class _Counts:
    """One file: a batch for each arm that it has shots of."""

    file: Path
    place: str
    """A hash of where the file is."""
    parts: list[tuple[Arm, Batch]]
    surplus: list[str]
    """Warnings about its numbers of shots."""
    misfit: str | None = None
    """A warning about its outcomes. They share their causes, so the plainest one is enough."""

    @property
    def doubts(self) -> list[str]:
        return [self.misfit, *self.surplus] if self.misfit else self.surplus

    @property
    def source(self) -> str:
        return self.parts[0][1].source


class Intake:
    """Shots that are present are refused, or passed over with a word to `note_skipped`.

    With `distinct`, equal counts in another file are another job.
    """

    def __init__(
        self, store: Store, *, note_skipped: Callable[[str], None] | None, distinct: bool
    ) -> None:
        self.store, self.note_skipped, self.distinct = store, note_skipped, distinct
        self.numbering = Numbering(store) if runs_whole_circuits(store) else None
        self._adder = Adder(store)
        self._files: list[_Counts] = []

    def read(self, file: Path, *, bit_order: str | None, device: Device | None) -> None:
        batch = read_batch(file, self.numbering or self.store.plan, bit_order)
        place = hashlib.sha256(os.fsencode(file.resolve())).hexdigest()[:16]
        notes = {**batch.notes, "file": np.array(place)}
        doubts = [str(text) for text in notes.pop("warnings", ())]
        batch = replace(
            batch, notes=notes | (device._notes(self.store.plan.n_qubits) if device else {})
        )
        parts = list(self.numbering.split(batch)) if self.numbering else [(self.store.arm(), batch)]
        self._files.append(_Counts(file, place, parts, doubts))

    def store_all(self) -> tuple[int, dict[str, Array]]:
        """(the shots that were added, those that each setting of each arm now has)."""
        adder = self._adder
        with adder.turn():
            files = self._without_copies()
            asked = _entries(files)
            adder.require_origin(asked)
            files = self._without_repeats(self._without_present(files))
            for message in adder.index.damaged:
                warn(message)
            for counts in files:
                counts.parts = [
                    (a, b) for a, b in counts.parts if not self.store.holds(a, b.source)
                ]
            files = [counts for counts in files if counts.parts]
            self._doubt_surplus(files)
            self._doubt_outcomes(files)
            adder.write(_entries(map(self._with_warnings, files)), joint=asked)
            totals = {arm.name: adder.index.shots_per_setting(arm) for arm in self.store.arms}
        for counts in files:
            undo = f"To take these shots out again, delete {self._stored_as(counts)}"
            for doubt in counts.doubts:
                warn(f"{counts.file}: {doubt} {undo}")
        return sum(len(batch.bits) for counts in files for _, batch in counts.parts), totals

    def _without_copies(self) -> list[_Counts]:
        found: dict[str, _Counts] = {}
        for counts in self._files:
            source = self._source(counts)
            counts.parts = [(arm, replace(batch, source=source)) for arm, batch in counts.parts]
            if (first := found.setdefault(source, counts)) is not counts:
                self._pass_over(counts.file, f"its shots are the same as in {first.file}")
        return list(found.values())

    def _source(self, counts: _Counts) -> str:
        """The one that this very file was stored under, if it was."""
        own = f"{counts.source} in file {counts.place}"
        if self._stored_note(counts, own, "file") is not None:
            return own
        is_ours = self._stored_note(counts, counts.source, "file") == counts.place
        return own if self.distinct and not is_ours else counts.source

    def _stored_note(self, counts: _Counts, source: str, name: str) -> str | None:
        paths = (self.store.batch_path(arm, source) for arm, _ in counts.parts)
        path = next(filter(Path.exists, paths), None)
        return None if path is None else str(self.store.opened(path.name).notes.get(name, ""))

    def _without_present(self, files: list[_Counts]) -> list[_Counts]:
        present, kept = self._adder.present(_entries(files)), []
        for counts in files:
            order = self._stored_note(counts, counts.source, "bit_order")
            if counts.source in present or order not in (
                None,
                "",
                counts.parts[0][1].notes["bit_order"],
            ):
                undo = f" To read it in another bit order, first delete {self._stored_as(counts)}"
                self._pass_over(counts.file, "its shots are here already", undo)
            else:
                kept.append(counts)
        return kept

    def _without_repeats(self, files: list[_Counts]) -> list[_Counts]:
        repeated = self._adder.repeated(_entries(files))
        for counts in (counts for counts in files if counts.source in repeated):
            pairs = list(zip(counts.parts, repeated[counts.source], strict=True))
            arm, setting = next(
                (a, circuits_of(b)[mask][0, 0]) for (a, b), mask in pairs if mask.any()
            )
            which = f"settings, such as {setting}"
            if self.numbering:
                which = f"circuits, such as setting {setting} of the arm {arm.name!r}"
            self._pass_over(
                counts.file,
                f"the counts of {sum(mask.sum() for _, mask in pairs):,} of its {which}, are here "
                "already or in an earlier file",
            )
            counts.parts = [
                (a, only_circuits(b, ~mask)) for (a, b), mask in pairs if not mask.all()
            ]
        return files

    def _doubt_surplus(self, files: list[_Counts]) -> None:
        """Counts that were summed with earlier ones cannot be told from new ones."""
        planned = (self.numbering or self.store.plan).shots_per_setting
        had = self._shots_of(self._adder.index.runs())
        for counts in [] if self.distinct else files:
            runs = [
                runs_of(batch, self.store.number(arm), marked=False) for arm, batch in counts.parts
            ]
            added = self._shots_of(np.concatenate(runs))
            if n_over := np.count_nonzero((had > 0) & (added > 0) & (had + added > planned)):
                noun = ("circuit" if self.numbering else "setting") + "s" * bool(n_over > 1)
                counts.surplus.append(
                    f"It adds to {n_over:,} {noun} beyond the planned shots. That is right unless "
                    "its counts include those that were ingested before."
                )
            had = had + added

    def _shots_of(self, runs: Array) -> Array:
        if self.numbering:
            return self.numbering.shots_of(runs)
        return np.bincount(runs["setting"], runs["count"], self.store.plan.n_settings)

    def _doubt_outcomes(self, files: list[_Counts]) -> None:
        """Of the arms on a state only the user's own is checked, as others may be far noisier."""
        touched: dict[Arm, list[tuple[_Counts, Batch]]] = {}
        for counts in files:
            own = [(a, b) for a, b in counts.parts if a.role == "state" and a.scale == 1][:1]
            for arm, batch in own:
                touched.setdefault(arm, []).append((counts, batch))
                counts.misfit = contradiction(Shots(arm.plan, [batch]))
            for arm, batch in own + [(a, b) for a, b in counts.parts if a.role == "calibration"]:
                counts.misfit = counts.misfit or misfit(arm.plan, batch)
        for arm, pairs in list(touched.items())[:1]:
            doubt = reversal(self._sample(arm, [b for _, b in pairs]), self.store.hamiltonian)
            for counts, _ in pairs:
                counts.misfit = doubt or counts.misfit

    def _sample(self, arm: Arm, new: list[Batch]) -> Shots:
        """The new shots, and the stored ones if they are few or the energy now first has all."""
        data, index = Shots(arm.plan, new), self._adder.index
        now = prepared_counts(data)
        had = index.shots_per_setting(arm)[: len(now)]
        completes = arm.plan.score is not None and not had.all() and (had + now).all()
        if not index.damaged and (index.n_batches <= _FEW_BATCHES or completes):
            return Shots(arm.plan, [*batches_of(self.store.read(arm)), *new])
        return data

    def _with_warnings(self, counts: _Counts) -> _Counts:
        if not counts.doubts:
            return counts
        where = f"The shots of {counts.file.name}, kept in shots/{self._stored_as(counts).name}"
        notes = {"warnings": np.array([f"{where}: {doubt}" for doubt in counts.doubts])}
        parts = [(arm, replace(b, notes={**b.notes, **notes})) for arm, b in counts.parts]
        return replace(counts, parts=parts)

    def _stored_as(self, counts: _Counts) -> Path:
        return self.store.path / "shots" / ("*" * bool(self.numbering) + batch_name(counts.source))

    def _pass_over(self, file: Path, cause: str, undo: str = "") -> None:
        if self.note_skipped is None:
            raise FermiscopeError(
                f"{file}: {cause}, and would be counted twice. Nothing was ingested. Leave them "
                "out, or give --skip-present. If another job gave equal counts by chance, ingest "
                f"it from a file of its own name, with --distinct.{undo}"
            )
        self.note_skipped(f"{file}: {cause}, and are passed over.")


def _entries(files: Iterable[_Counts]) -> list[Entry]:
    return [part for counts in files for part in counts.parts]
