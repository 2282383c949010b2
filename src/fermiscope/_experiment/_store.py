"""A folder of arms and their batches, as this package uses it. Users get `Experiment`."""

from __future__ import annotations

import contextlib
import itertools
import os
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fermiscope._experiment import _manifest
from fermiscope._experiment._batches import BatchFile, arm_number_of, batch_name, save_batch
from fermiscope._experiment._lock import locked
from fermiscope._experiment._warnings import keep_warning, kept_warnings
from fermiscope._formats._files import DamagedFileError, make_folder
from fermiscope._simulate._simulation import SIMULATED
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError, naming, warn
from fermiscope.operators._operator import Operator
from fermiscope.plans._core._arm import Arm
from fermiscope.plans._core._batch import Batch, require_one_state
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import Shots

_ARMS_NAMED = 6


class Store:
    """Any process may be killed at any moment. Writers take turns, and readers need not wait."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        manifest = _manifest.read(self.path)
        self._adopt(manifest, _manifest.read_arms(self.path, manifest))

    @classmethod
    def of(cls, value: Any) -> Store:
        """From a Store, an Experiment or a path."""
        store = getattr(value, "_store", value)
        return store if isinstance(store, Store) else cls(value)

    @classmethod
    def create(
        cls,
        path: str | PathLike[str],
        arms: Iterable[Arm],
        *,
        hamiltonian: object = None,
        recipe: Mapping[str, Any] | None = None,
    ) -> Store:
        """`recipe` is JSON that says how the arms combine."""
        store, given = cls.__new__(cls), _joined((), arms)
        store.path = Path(path)
        store._adopt(_manifest.create(store.path, given, hamiltonian, recipe), given)
        return store

    def _adopt(self, manifest: _manifest.Manifest, arms: tuple[Arm, ...]) -> None:
        self._manifest, self.arms = manifest, arms
        self._numbers = {arm.name: number for number, arm in enumerate(arms)}
        self._witnesses: dict[tuple[str, str], BatchFile] = {}

    def refresh(self) -> None:
        """Take up the arms that another process has added."""
        if (manifest := _manifest.read(self.path)) != self._manifest:
            self._adopt(manifest, _manifest.read_arms(self.path, manifest))

    @property
    def plan(self) -> Plan:
        return self.arms[0].plan

    @property
    def format(self) -> int:
        return self._manifest["format"]

    @property
    def recipe(self) -> dict[str, Any] | None:
        return self._manifest.get("recipe")

    @property
    def additions(self) -> list[range]:
        """The numbers of the arms that were added together, from the first on."""
        edges = [0, *self._manifest.get("additions", [len(self.arms)])]
        return list(itertools.starmap(range, itertools.pairwise(edges)))

    @cached_property
    def hamiltonian(self) -> Operator | None:
        return _manifest.read_hamiltonian(self.path, self._manifest)

    def arm(self, which: Arm | str | None = None) -> Arm:
        """The stored arm of that name, or the only one."""
        name = which.name if isinstance(which, Arm) else which
        if name is None and len(self.arms) == 1:
            return self.arms[0]
        if isinstance(name, str) and name not in self._numbers:
            self.refresh()
        if isinstance(name, str) and name in self._numbers:
            return self.arms[self._numbers[name]]
        names = ", ".join(repr(arm.name) for arm in self.arms[:_ARMS_NAMED])
        cause = f"has {len(self.arms)} arms" if name is None else f"has no arm {name!r}"
        raise FermiscopeError(
            f"{self.path}: {cause}. Give arm= one of {names}"
            f"{', ...' if self.arms[_ARMS_NAMED:] else ''}. To read all of them together, run: "
            "fermiscope estimate"
        )

    def number(self, arm: Arm | str) -> int:
        """Its place in `arms`, which never changes."""
        name = self.arm(arm).name
        return self._numbers[name]

    def add_arms(self, arms: Iterable[Arm], *, recipe: Mapping[str, Any] | None = None) -> None:
        """Those that are here already are passed over. A `recipe` replaces the stored one."""
        with locked(self.path), naming(self.path):
            self.refresh()
            joined = _joined(self.arms, arms)
            if self.format == 1 and (joined[1:] or recipe is not None):
                raise FermiscopeError("has format 1, which holds one plan. Choose a new folder.")
            if self.format != 1 and (joined != self.arms or recipe not in (None, self.recipe)):
                manifest = self._manifest | ({} if recipe is None else {"recipe": recipe})
                self._adopt(_manifest.write(self.path, manifest, joined), joined)

    def read(self, arm: Arm | str | None = None, *, skip_damaged: bool = False) -> Shots:
        found = self.arm(arm)
        return self._read([found], skip_damaged)[found.name]

    def read_all(self, *, skip_damaged: bool = False) -> dict[str, Shots]:
        self.refresh()
        return self._read(self.arms, skip_damaged)

    def _read(self, arms: Iterable[Arm], skip_damaged: bool) -> dict[str, Shots]:
        files: dict[str, list[BatchFile]] = {arm.name: [] for arm in arms}
        for name in sorted(self.batch_names()):
            try:
                if self.arm_of(name).name in files:
                    file = self.opened(name)
                    if skip_damaged:
                        file.load()
                    files[file.arm.name].append(file)
            except DamagedFileError as error:
                if not skip_damaged:
                    raise
                state = "a stray copy" if isinstance(error, StrayCopyError) else "damaged"
                warn(f"{self.path / 'shots' / name}: this batch is {state}, and was left out.")
        found, kept = {}, kept_warnings(self.path)
        for name, some in files.items():
            arm, warnings = self.arm(name), [text for to, text in kept if to in (None, name)]
            found[name] = Shots(arm.plan, some, arm=arm, warnings=warnings)
        return found

    def batch_names(self) -> Iterator[str]:
        """Git and archives drop empty folders, so shots/ may be absent."""
        with contextlib.suppress(FileNotFoundError), os.scandir(self.path / "shots") as entries:
            yield from (e.name for e in entries if e.name.endswith(".npz") and e.name[0] != ".")

    def arm_of(self, name: str) -> Arm:
        if (number := arm_number_of(name)) >= len(self.arms):
            self.refresh()
        return self.arms[number if number < len(self.arms) else 0]

    def opened(self, name: str) -> BatchFile:
        arm = self.arm_of(name)
        file = BatchFile.opened(self._shots / name, arm, needs_checksum=self.format != 1)
        proper = batch_name(file.source, self._numbers[arm.name])
        if name != proper and (self._shots / proper).exists():
            raise StrayCopyError(
                f"{self.path / 'shots' / name}: is a stray copy of {proper}, so its shots would be "
                "counted twice. Delete the copy."
            )
        return file

    @cached_property
    def _shots(self) -> Path:
        """Absolute, since the workers of a cluster read from it too."""
        return self.path.absolute() / "shots"

    def batch_path(self, arm: Arm | str, source: str) -> Path:
        return self.path / "shots" / batch_name(source, self.number(arm))

    def holds(self, arm: Arm | str, source: str) -> bool:
        return self.batch_path(arm, source).exists()

    def put(self, arm: Arm | str, batch: Batch) -> bool:
        """Store a batch, unless its source is here already."""
        with locked(self.path):
            self.require_origin(arm, batch.source, batch.notes)
            make_folder(self.path / "shots")
            timed = replace(batch, notes={"time": np.array(time.time()), **batch.notes})
            try:
                save_batch(self.batch_path(arm, batch.source), self.arm(arm), timed)
            except FileExistsError:
                return False
        return True

    def keep_warning(self, message: str, arm: Arm | str | None = None) -> None:
        """Every later estimate from that arm, or from any, repeats it."""
        keep_warning(self.path, message, None if arm is None else self.arm(arm).name)

    def require_origin(self, arm: Arm | str, source: str, notes: Mapping[str, Array]) -> None:
        """Refuse shots that would be averaged with those of another state."""
        earlier = self.witness(arm)
        if earlier is None:
            return
        if earlier.source.startswith(SIMULATED) != source.startswith(SIMULATED):
            raise FermiscopeError(
                f"{self.path}: simulated and measured shots would be averaged together. Keep them "
                "apart: copy the folder without its shots, and add these to the copy."
            )
        for note in notes.keys() & {"state", "preparation"}:
            if (earlier := self.witness(arm, note)) is not None:
                with naming(self.path):
                    require_one_state([earlier.notes, notes])

    def witness(self, arm: Arm | str, note: str = "") -> BatchFile | None:
        """Any batch of the arm, with that note if one is named. It speaks for all of them."""
        key = self.arm(arm).name, note
        if key in self._witnesses and self._witnesses[key].path.exists():
            return self._witnesses[key]
        for name in self.batch_names():
            with contextlib.suppress(DamagedFileError):  # Reading will name it.
                if self.arm_of(name).name == key[0]:
                    file = self.opened(name)
                    if not note or note in file.notes:
                        self._witnesses[key] = file
                        return file
        return None

    def __fspath__(self) -> str:
        return str(self.path)


class StrayCopyError(DamagedFileError):
    """A batch under a second name, as a file manager or a syncing service leaves one."""


def _joined(present: tuple[Arm, ...], added: Iterable[Arm]) -> tuple[Arm, ...]:
    arms = {arm.name: arm for arm in present}
    for arm in added:
        earlier = arms.setdefault(arm.name, arm)
        if not earlier.matches(arm):
            raise FermiscopeError(
                f"The arm {arm.name!r} was started with another plan, another preparation or "
                "other options. To resume, give the same ones and the same seed. Otherwise choose "
                "a new folder."
            )
        if earlier.preparation is None and arm.preparation is not None:
            arms[arm.name] = replace(earlier, preparation=arm.preparation)
    if not arms:
        raise FermiscopeError("An experiment needs at least one arm.")
    return tuple(arms.values())
