"""The experiment folder. Shots cost money, so none is ever lost, altered or counted twice."""

from __future__ import annotations

import contextlib
import hashlib
import json
import shutil
import time
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fermiscope._experiment._batches import BatchFile, batch_path, write_batch
from fermiscope._experiment._hamiltonian import operator_from_arrays, operator_to_arrays
from fermiscope._experiment._repeats import repeated_settings
from fermiscope._formats import _files
from fermiscope._simulate._marks import is_same_mark, state_mark
from fermiscope._simulate._simulation import SIMULATED, Simulation
from fermiscope._simulate.states._ground_state import ground_state
from fermiscope._support.checks import Array, require_switches
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope.noise._channels import Noise, as_noise, noise_text
from fermiscope.operators._operator import Operator, as_hamiltonian
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import Shots, require_same_plan

FORMAT = 1


class Experiment:
    """A folder with one plan and its shots. `Experiment(path)` opens one; `create` starts one.

    Several processes may add shots at once, and any may be killed at any moment.
    """

    path: Path
    plan: Plan

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        manifest = _read_manifest(self.path / "manifest.json")
        arrays = self._stored_arrays("plan.npz")
        try:
            self.plan = Plan._from_stored(manifest, arrays)
            is_intact = self.plan.hash == manifest["plan_hash"]
        except (KeyError, TypeError, ValueError, OverflowError):
            is_intact = False
        if not is_intact:
            raise FermiscopeError(
                f"{self.path}: manifest.json and plan.npz do not match the plan's hash, so one was "
                "changed. Restore both from a copy."
            )

    @classmethod
    def create(
        cls, path: str | PathLike[str], plan: Plan, *, hamiltonian: object | None = None
    ) -> Experiment:
        """Start an experiment in a new or empty folder."""
        if not isinstance(plan, Plan):
            raise FermiscopeError(f"Expected a path and then a Plan, not {type(plan).__name__}.")
        folder = Path(path)
        require_unused(folder)
        record, arrays = plan._stored()
        files = {"plan.npz": _files.npz_writer(arrays)}
        if hamiltonian is not None:
            operator = as_hamiltonian(hamiltonian, n_modes=plan.n_modes)
            files["hamiltonian.npz"] = _files.npz_writer(operator_to_arrays(operator))
        manifest = json.dumps({"format": FORMAT, **record, "plan_hash": plan.hash}, indent=2)
        files["manifest.json"] = lambda file: file.write(f"{manifest}\n".encode())
        # A new folder appears whole, by one rename.
        draft = folder if folder.exists() else _files.temporary_beside(folder)
        is_ours = False
        try:
            with _files.writing(folder):
                (draft / "shots").mkdir(parents=True)
            is_ours = True  # Of several who start in one empty folder, only one gets here.
            for name, write in files.items():
                _files.write_atomically(draft / name, write)
            if draft != folder:
                require_unused(folder)
                with _files.writing(folder):
                    draft.rename(folder)
                _files.sync_folder(folder.parent)
        except FileExistsError as error:
            raise FermiscopeError(
                f"{error.filename}: is in the way. Choose another path."
            ) from None
        except FermiscopeError as error:
            raise FermiscopeError(str(error).replace(str(draft), str(folder))) from error
        finally:
            if draft != folder:
                shutil.rmtree(draft, ignore_errors=True)
            elif is_ours and not (folder / "manifest.json").exists():
                for name in files:
                    (folder / name).unlink(missing_ok=True)
                (folder / "shots").rmdir()
        experiment = cls.__new__(cls)
        experiment.path, experiment.plan = folder, plan
        return experiment

    @cached_property
    def hamiltonian(self) -> Operator | None:
        """The one that the experiment was started with, if any."""
        path = self.path / "hamiltonian.npz"
        if not path.exists():
            return None
        arrays = self._stored_arrays(path.name)
        try:
            return as_hamiltonian(operator_from_arrays(arrays), n_modes=self.plan.n_modes)
        except (KeyError, TypeError, ValueError) as error:
            raise FermiscopeError(
                f"{path}: is not this plan's Hamiltonian ({error}). Restore it from a copy."
            ) from error

    def read(self, *, skip_damaged: bool = False) -> Shots:
        """The shots so far. They stay on disk, and are read one batch at a time."""
        require_switches(skip_damaged=skip_damaged)
        return Shots(self.plan, self._batch_files(skip_damaged=skip_damaged))

    def add(self, data: Shots) -> None:
        """Store shots of this plan. Nothing is written if any of them is here already.

        If adding several batches was cut short, adding the same ones again stores the rest.
        """
        require_same_plan(self.plan, data.plan)
        sources = [batch.source for batch in data._batches]
        self._require_one_origin(sources)
        if repeated := self._repeated(sources):
            raise self._counted_twice(repeated[0])
        for source, settings in self._repeated_settings(data).items():
            raise self._counted_twice(f"{source}, in settings such as {settings[0]},")
        done, n_written = set(filter(self._holds, sources)), 0
        for batch in (batch.load() for batch in data._batches if batch.source not in done):
            notes = {"time": np.array(time.time()), **batch.notes, "added": _joint_name(sources)}
            with contextlib.suppress(FileExistsError):  # Another process is adding it too.
                write_batch(self._shots_folder, self.plan, replace(batch, notes=notes))
                n_written += 1
        if sources and not n_written:
            raise self._counted_twice(sources[0])

    def _holds(self, source: str) -> bool:
        return batch_path(self.path / "shots", source).exists()

    def _repeated(self, sources: list[str]) -> list[str]:
        """Those that are here, unless they are what an interrupted `add` of `sources` left."""
        present, joint = list(filter(self._holds, sources)), _joint_name(sources)
        files = (BatchFile.opened(batch_path(self.path / "shots", s), self.plan) for s in present)
        is_unfinished = all(file.notes.get("added") == joint for file in files)
        return [] if is_unfinished and len(present) < len(sources) else present

    def _repeated_settings(self, data: Shots) -> dict[str, Array]:
        """For each source that is not here, the settings whose shots are, under another."""
        new = [batch for batch in data._batches if not self._holds(batch.source)]
        is_touched, near = Shots(self.plan, new).shots_per_setting > 0, []
        for path in self.path.glob("shots/[!.]*.npz"):
            with contextlib.suppress(_files.DamagedFileError):  # Reading will name it.
                if path not in self._spans:
                    settings = BatchFile.opened(path, self.plan).runs()[0]
                    self._spans[path] = slice(settings.min(), settings.max() + 1)
                if is_touched[self._spans[path]].any():
                    near.append(BatchFile.opened(path, self.plan))
        return repeated_settings(self.plan, near, new)

    @cached_property
    def _spans(self) -> dict[Path, slice]:
        """The settings of each batch, so that adding many jobs in turn reads each only once."""
        return {}

    def _counted_twice(self, source: str) -> FermiscopeError:
        return FermiscopeError(
            f"{self.path}: the shots from {source} are here already, and would be counted twice. "
            "Add only new shots. If another job gave equal ones, name it: Shots.from_bits(source=)."
        )

    def simulate(
        self,
        state: object = None,
        *,
        noise: Noise | str | None = None,
        seed: int | None = None,
        client: object = None,
    ) -> None:
        """Add the plan's shots on `state`, by default the Hamiltonian's ground state.

        Each batch is saved as it is made. Running again resumes, since `seed` is the plan's unless
        it is given. Another seed adds the plan's shots once more. With a Dask `client`, its workers
        make the batches and this process saves them.
        """
        channel = as_noise(noise)
        self._require_one_origin([SIMULATED])
        if state is None:
            if self.hamiltonian is None:
                raise FermiscopeError(
                    f"{self.path}: has no Hamiltonian, so there is no ground state to simulate. "
                    "Give a state (--state)."
                )
            state = ground_state(self.hamiltonian, sector=self.plan.sector)
        seed = (self.plan.seed or 0) if seed is None else seed
        simulation = Simulation.checked(self.plan, state, channel, seed)
        present, mark = self._batch_files(), state_mark(simulation.state)
        for notes in (file.notes for file in present):
            if (before := str(notes.get("noise"))) != simulation.noise_note:
                raise FermiscopeError(
                    f"{self.path}: its shots were simulated with the noise {noise_text(before)}, "
                    f"not {noise_text(str(simulation.noise_note))}. Use the same noise, or "
                    "start another experiment."
                )
            if not is_same_mark(mark, notes.get("state", mark)):
                raise FermiscopeError(
                    f"{self.path}: its shots were simulated on another state, and the two would "
                    "be averaged together. Give the same state, or start another experiment."
                )
        for batch in simulation.batches({file.source for file in present}, client=client):
            with contextlib.suppress(FileExistsError):  # Another process made the same batch.
                marked = replace(batch, notes={**batch.notes, "state": mark})
                write_batch(self._shots_folder, self.plan, marked)

    @cached_property
    def _shots_folder(self) -> Path:
        """Made again if need be, since git and archives drop empty folders."""
        with _files.writing(self.path / "shots"):
            (self.path / "shots").mkdir(exist_ok=True)
        return self.path / "shots"

    def _batch_files(self, *, skip_damaged: bool = False) -> list[BatchFile]:
        files = []
        for path in sorted(self.path.glob("shots/[!.]*.npz")):
            try:
                file = BatchFile.opened(path.absolute(), self.plan)
                if skip_damaged:
                    file.load()
                files.append(file)
            except _files.DamagedFileError:
                if not skip_damaged:
                    raise
                warn(f"{path}: this batch is damaged, and was left out.")
        return files

    def _require_one_origin(self, sources: list[str]) -> None:
        for path in self.path.glob("shots/[!.]*.npz"):
            with contextlib.suppress(_files.DamagedFileError):
                sources = [*sources, BatchFile.opened(path, self.plan).source]
                break
        if len({source.startswith(SIMULATED) for source in sources}) > 1:
            raise FermiscopeError(
                f"{self.path}: simulated and measured shots would be averaged together. Keep them "
                "apart: copy the folder without its shots, and add these to the copy."
            )

    def _stored_arrays(self, name: str) -> dict[str, Any]:
        try:
            return _files.read_npz(self.path / name)
        except _files.DamagedFileError as error:
            raise FermiscopeError(f"{error} Restore it from a copy.") from error

    def __repr__(self) -> str:
        return f"Experiment({str(self.path)!r})"


def _joint_name(sources: list[str]) -> Array:
    return np.array(hashlib.sha256("\n".join(sorted(sources)).encode()).hexdigest()[:32])


def require_unused(folder: Path) -> None:
    with _files.writing(folder):
        is_used = folder.exists() and (not folder.is_dir() or any(folder.iterdir()))
    is_begun = is_used and (folder / "shots").is_dir() and not any(folder.glob("shots/*"))
    if is_begun and not (folder / "manifest.json").exists():
        raise FermiscopeError(
            f"{folder}: holds an experiment that was cut short as it started, and has no shots. "
            "Empty the folder, and start again."
        )
    if is_used:
        raise FermiscopeError(
            f"{folder}: exists already, and an experiment is never overwritten. Choose a new or "
            "empty folder."
        )


def _read_manifest(path: Path) -> dict[str, Any]:
    try:
        manifest = json.loads(path.read_bytes())
        version = int(manifest["format"])
    except (FileNotFoundError, NotADirectoryError):
        cause = "has no manifest.json" if path.parent.is_dir() else "is no folder"
        raise FermiscopeError(
            f"{path.parent}: {cause}, so it is not an experiment. Start one with: fermiscope plan"
        ) from None
    except (OSError, KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise FermiscopeError(
            f"{path}: cannot be read ({error}). Restore it from a copy."
        ) from error
    if version > FORMAT:
        raise FermiscopeError(
            f"{path}: has format {version}, and this fermiscope reads up to {FORMAT}. Upgrade it."
        )
    return manifest
