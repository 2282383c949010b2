"""What a writer must know of every stored batch, without opening them all.

It is a cache in the folder .index, which may be deleted. No estimate reads it. Each of its files
covers a fixed set of batches, and is dropped when one of them is gone.
"""

from __future__ import annotations

import contextlib
import uuid
from collections.abc import Mapping, Sequence

import numpy as np

from fermiscope._experiment._batches import batch_name, owner_of
from fermiscope._experiment._repeats import RUN, runs_of
from fermiscope._experiment._store import Store
from fermiscope._formats import _files
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.plans._core._arm import Arm

_BATCHES_A_FILE, _RUNS_A_FILE, _FILES_MERGED = 32, 2**16, 16


class Index:
    """Use it under the folder's lock."""

    def __init__(self, store: Store) -> None:
        self.store, self._folder = store, store.path / ".index"
        self._saved: dict[str, tuple[set[str], dict[str, Array]]] = {}
        """For each file of the cache: its batches' names, and its arrays."""
        self._loose: dict[str, Array] = {}
        """The runs of each batch that no file covers yet."""
        self._table: tuple[Array, Array] | None = None
        self.damaged: list[str] = []
        """What is wrong with the batches that could not be read."""

    def refresh(self) -> None:
        unknown = set(self.store.batch_names())
        for path in self._folder.glob("[!.]*.npz"):
            if path.name not in self._saved:
                try:
                    arrays = _files.read_small_npz(path, 2**24) or _files.read_npz(path)
                    if arrays["runs"].dtype != RUN:
                        raise KeyError("runs")
                    self._saved[path.name] = set(arrays["names"].tolist()), arrays
                except (FermiscopeError, KeyError):
                    self._drop(path.name)
        for file, (names, _) in list(self._saved.items()):
            if names <= unknown:
                unknown -= names
            else:
                self._drop(file)
        self._loose = {name: runs for name, runs in self._loose.items() if name in unknown}
        self._table, self.damaged = None, []
        for name in sorted(unknown - self._loose.keys()):
            try:
                batch = self.store.opened(name)
                self.note(name, runs_of(batch.load(), self.store.number(batch.arm)))
            except _files.DamagedFileError as error:
                self.damaged.append(str(error))

    def note(self, name: str, runs: Array) -> None:
        """A batch that has just been stored."""
        self._loose[name], self._table = runs, None
        n_runs = sum(map(len, self._loose.values()))
        if len(self._loose) >= _BATCHES_A_FILE or n_runs >= _RUNS_A_FILE:
            self._save(_packed(self._loose))
            self._loose = {}
            self._merge_small_files()

    def _merge_small_files(self) -> None:
        small = [
            file
            for file, (names, arrays) in self._saved.items()
            if len(names) <= _BATCHES_A_FILE and len(arrays["runs"]) < _RUNS_A_FILE
        ]
        if len(small) >= _FILES_MERGED:
            parts = [self._saved[file][1] for file in small]
            self._save({key: np.concatenate([part[key] for part in parts]) for key in parts[0]})
            for file in small:
                self._drop(file)

    def _save(self, arrays: dict[str, Array]) -> None:
        file = f"{uuid.uuid4().hex}.npz"
        self._saved[file] = set(arrays["names"].tolist()), arrays
        with contextlib.suppress(FermiscopeError):  # Without it, we are only slower.
            _files.make_folder(self._folder)
            _files.write_atomically(self._folder / file, _files.npz_writer(arrays))

    @property
    def n_batches(self) -> int:
        return len(self._loose) + sum(len(names) for names, _ in self._saved.values())

    def runs(self, *, without: Sequence[str] = ()) -> Array:
        """Those of all batches, but for some sources. The batches of a source share an `owner`."""
        if self._table is None:
            parts = [arrays for _, arrays in self._saved.values()] + [_packed(self._loose)]
            owners, sizes = (np.concatenate([p[key] for p in parts]) for key in ("owners", "sizes"))
            runs = np.concatenate([part["runs"].view(np.uint8) for part in parts]).view(RUN)
            owners, which = np.unique(owners, return_inverse=True)
            runs["owner"] = np.repeat(which, sizes)
            self._table = runs, owners
        runs, owners = self._table
        is_left_out = np.isin(owners, [owner_of(batch_name(source)) for source in without])
        return runs[~is_left_out[runs["owner"]]] if is_left_out.any() else runs

    def shots_per_setting(self, arm: Arm) -> Array:
        runs = self.runs()
        if len(self.store.arms) > 1:
            runs = runs[runs["arm"] == self.store.number(arm)]
        return np.bincount(runs["setting"], runs["count"], arm.plan.n_settings).astype(np.int64)

    def _drop(self, file: str) -> None:
        self._saved.pop(file, None)
        with contextlib.suppress(OSError):
            (self._folder / file).unlink()


def _packed(runs: Mapping[str, Array]) -> dict[str, Array]:
    return {
        "names": np.array(list(runs), str),
        "owners": np.array(list(map(owner_of, runs)), np.int64),
        "sizes": np.array(list(map(len, runs.values())), np.int64),
        "runs": np.frombuffer(b"".join(part.tobytes() for part in runs.values()), RUN),
    }
