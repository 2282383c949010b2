"""Adding shots that came from elsewhere, so that none is counted twice."""

from __future__ import annotations

import contextlib
import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from fermiscope._experiment._copies import circuits_of
from fermiscope._experiment._index import Index
from fermiscope._experiment._lock import locked
from fermiscope._experiment._repeats import is_unnamed, repeated_runs, runs_of, surprise_of
from fermiscope._experiment._store import Store
from fermiscope._simulate._simulation import SIMULATED
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.plans._core._arm import Arm
from fermiscope.plans._core._batch import BatchSource

Entry = tuple[Arm, BatchSource]


class Adder:
    """Checking and writing are one turn under the folder's lock."""

    def __init__(self, store: Store) -> None:
        self.store, self._is_fresh = store, False

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        with locked(self.store.path):
            self._is_fresh = False
            yield

    @property
    def index(self) -> Index:
        if not self._is_fresh:
            self._index.refresh()
            self._is_fresh = True
        return self._index

    @cached_property
    def _index(self) -> Index:
        return Index(self.store)

    def add(self, entries: Sequence[Entry]) -> None:
        """All of them or none, but that an interrupted call resumes."""
        with self.turn():
            self.require_origin(entries)
            for source in self.present(entries):
                raise self._counted_twice(source)
            for source, masks in self.repeated(entries).items():
                parts = zip(_by_source(entries)[source], masks, strict=True)
                setting = next(circuits_of(b.load())[m][0, 0] for (_, b), m in parts if m.any())
                raise self._counted_twice(f"{source}, in settings such as {setting},")
            self.write(entries)

    def require_origin(self, entries: Sequence[Entry]) -> None:
        for arm, batch in entries:
            self.store.require_origin(arm, batch.source, batch.notes)
        if len({batch.source.startswith(SIMULATED) for _, batch in entries}) > 1:
            raise FermiscopeError(
                f"{self.store.path}: simulated and measured shots would be averaged together. "
                "Keep them in two experiments."
            )

    def present(self, entries: Sequence[Entry]) -> list[str]:
        """The sources that are wholly here, unless an interrupted `write` of all left them."""
        paths = {
            source: [self.store.batch_path(arm, source) for arm, _ in parts]
            for source, parts in _by_source(entries).items()
        }
        whole = [source for source, some in paths.items() if all(map(Path.exists, some))]
        if len(whole) == len(paths):
            return whole
        joint = _joint_name(entries)
        return [s for s in whole if self.store.opened(paths[s][0].name).notes.get("added") != joint]

    def repeated(self, entries: Sequence[Entry]) -> dict[str, list[Array]]:
        """For new sources with runs that are here or in an earlier entry, masks of those runs."""
        sources = _by_source(entries)
        if not any(map(is_unnamed, sources)) or len(sources) + self.index.n_batches < 2:
            return {}
        stored, found = self.index.runs(without=list(sources)), {}
        added = [
            np.concatenate([runs_of(batch.load(), self.store.number(arm)) for arm, batch in parts])
            for parts in sources.values()
        ]
        for owner, runs in enumerate(added, int(stored["owner"].max(initial=0)) + 1):
            runs["owner"] = owner
        every = np.concatenate([runs.view(np.uint8) for runs in (stored, *added)]).view(
            stored.dtype
        )
        is_surplus, start = self._is_surplus(every), len(stored)
        for (source, parts), runs in zip(sources.items(), added, strict=True):
            if is_unnamed(source) and not all(self.store.holds(arm, source) for arm, _ in parts):
                surplus = is_surplus[start : start + len(runs)]
                mask = repeated_runs(runs, every[:start], surplus, partial(_surprises, parts))
                if mask.any():
                    sizes = [len(circuits_of(batch.load())) for _, batch in parts]
                    found[source] = np.split(mask, np.cumsum(sizes)[:-1])
            start += len(runs)
        return found

    def _is_surplus(self, runs: Array) -> Array:
        """For each run, whether its setting has more shots among `runs` than were planned."""
        planned = [arm.plan.shots_per_setting for arm in self.store.arms]
        places = np.cumsum([0, *map(len, planned)])[runs["arm"]] + runs["setting"]
        wanted = np.concatenate(planned)
        return (np.bincount(places, runs["count"], len(wanted)) > wanted)[places]

    def write(self, entries: Sequence[Entry], *, joint: Sequence[Entry] | None = None) -> None:
        """Each batch notes the whole call, `joint`, by which a second call can resume."""
        name = _joint_name(entries if joint is None else joint)
        for arm, source in entries:
            if not self.store.holds(arm, source.source):
                batch = source.load()
                index = None if batch.source.startswith(SIMULATED) else self.index
                self.store.put(arm, replace(batch, notes={**batch.notes, "added": name}))
                if index is not None:
                    path = self.store.batch_path(arm, batch.source)
                    index.note(path.name, runs_of(batch, self.store.number(arm)))

    def _counted_twice(self, source: str) -> FermiscopeError:
        return FermiscopeError(
            f"{self.store.path}: the shots from {source} are here already, and would be counted "
            "twice. Add only new shots. If another job gave equal ones, name it: "
            "Shots.from_bits(source=)."
        )


def _by_source(entries: Sequence[Entry]) -> dict[str, list[Entry]]:
    """One file or job can hold shots of several arms."""
    sources: dict[str, list[Entry]] = {}
    for entry in entries:
        sources.setdefault(entry[1].source, []).append(entry)
    return sources


def _surprises(parts: Sequence[Entry]) -> Array:
    return np.concatenate([surprise_of(batch.load()) for _, batch in parts])


def _joint_name(entries: Sequence[Entry]) -> Array:
    sources = sorted(batch.source for _, batch in entries)
    return np.array(hashlib.sha256("\n".join(sources).encode(errors="replace")).hexdigest()[:32])
