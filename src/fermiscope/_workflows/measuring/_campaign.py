"""The arms of one call of `measure`, their shots so far, and the folder that keeps both."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fermiscope._devices._arms import run_arms
from fermiscope._estimate._result import Result
from fermiscope._experiment._store import Store
from fermiscope._support.checksums import checksum
from fermiscope._support.errors import FermiscopeError, naming
from fermiscope._workflows.measuring._design import designed
from fermiscope._workflows.measuring._reading import read_points
from fermiscope._workflows.measuring._request import Request
from fermiscope._workflows.measuring._rounds import ROUNDS, in_rounds, least_shots, templates_of
from fermiscope.circuits._circuit import Circuit
from fermiscope.operators._operator import Operator
from fermiscope.plans._core._arm import Arm
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import Shots


@dataclass
class Campaign:
    hamiltonian: Operator
    templates: list[Arm]
    """The arms of a round, before its shots are shared out."""
    recipe: dict[str, Any]
    folder: Path | None = None
    store: Store | None = None
    arms: list[Arm] = field(default_factory=list)
    shots: dict[str, Shots] = field(default_factory=dict)

    @classmethod
    def of(cls, request: Request, folder: str | PathLike[str] | None) -> Campaign:
        """A new one, or the one that `folder` holds. Nothing is written yet."""
        path = None if folder is None else Path(getattr(folder, "path", folder))
        if path is None or not (path / "manifest.json").exists():
            templates, points = designed(request)
            recipe = {"points": points, "seed": request.seed, "request": _record(request)}
            return cls(request.hamiltonian, templates, recipe, path)
        store = Store(path)
        with naming(path):
            _require_same(store, request)
        assert store.recipe is not None
        arms = list(store.arms)
        return cls(request.hamiltonian, templates_of(arms), store.recipe, path, store, arms)

    @property
    def planned(self) -> int:
        return sum(arm.plan.shots for arm in self.arms)

    def add_rounds(self, shots: int, *, most: int = ROUNDS) -> None:
        first = self.arms[-1].round + 1 if self.arms else 0
        self.add(in_rounds(self.templates, shots, self.recipe["seed"], first=first, most=most))

    def add(self, added: list[Arm]) -> None:
        self.arms += added
        if self.store is not None:
            self.store.add_arms(added)
        elif self.folder is not None:
            self.store = Store.create(
                self.folder, added, hamiltonian=self.hamiltonian, recipe=self.recipe
            )

    def fill_up(self, shots: int) -> None:
        """Sharing shots in whole blocks leaves a few over, which a resumed run must not spend."""
        lacking = shots - self.planned
        if not self.arms or lacking > max(least_shots(self.templates), shots / 8):
            self.add_rounds(lacking)

    @contextlib.contextmanager
    def accounting(self) -> Iterator[None]:
        """Without a folder, whatever ends the work takes the shots that were paid for with it."""
        try:
            yield
        except BaseException as error:
            if self.store is None and (shots := self.shots | getattr(error, "shots", {})):
                vars(error).update(shots=shots, job_ids=getattr(error, "job_ids", []))
                error.add_note("This error's attribute shots holds the shots so far, by arm.")
            raise

    def run(self, sampler: Any, qubits: Any) -> None:
        """Take the shots that are missing."""
        due = [arm for arm in self.arms if self.store or arm.name not in self.shots]
        seed = self.recipe["seed"] + due[0].round
        self.shots |= run_arms(due, sampler, qubits=qubits, experiment=self.store, seed=seed)

    def results(self, *, quiet: bool = False) -> list[Result]:
        points = self.recipe["points"]
        return read_points(self.arms, self.shots, points, self.hamiltonian, quiet=quiet)


def read_experiment(experiment: object, *, skip_damaged: bool = False, point: int = 0) -> Result:
    """The Result of a folder that `measure` or `plan --preparation` started."""
    store = Store.of(experiment)
    return results_of(store, store.read_all(skip_damaged=skip_damaged))[point]


def results_of(store: Store, shots: dict[str, Shots]) -> list[Result]:
    """One for each preparation, from the shots of the folder's arms."""
    assert store.recipe is not None and store.hamiltonian is not None
    with naming(store.path):
        return read_points(store.arms, shots, store.recipe["points"], store.hamiltonian)


def _record(request: Request) -> dict[str, Any]:
    method = request.method
    return {
        "method": method.method if isinstance(method, Plan) else method,
        "gate_mitigation": request.mitigation.name,
        "options": request.mitigation._options(),
        "preparations": [_mark(each.circuit) for each in request.preparations],
    }


def _mark(circuit: Circuit) -> dict[str, Any]:
    """A hash of the gates, and sums of their angles, which unlike a hash ignore rounding."""
    turns = np.sqrt([[2], [3], [5]]) * np.arange(1, circuit.angles.size + 1) ** 2
    gates = checksum({}, {"kinds": circuit.kinds, "qubits": circuit.qubits})
    return {"gates": gates, "angles": (np.sin(turns) @ circuit.angles.ravel()).tolist()}


def _are_same(ours: Sequence[Mapping[str, Any]], theirs: Sequence[Mapping[str, Any]]) -> bool:
    return len(ours) == len(theirs) and all(
        a["gates"] == b["gates"] and np.allclose(a["angles"], b["angles"], rtol=0, atol=1e-6)
        for a, b in zip(ours, theirs, strict=True)
    )


def _require_same(store: Store, request: Request) -> None:
    if not (stored := (store.recipe or {}).get("request")) or store.hamiltonian is None:
        raise FermiscopeError(
            "holds an experiment that measure did not start. Choose a new folder."
        )
    asked, ours, theirs = _record(request), request.hamiltonian, store.hamiltonian
    remedy = "To read its shots, use fs.estimate(fs.Experiment(folder)). Or choose a new folder."
    if ours.n_modes != theirs.n_modes or (
        np.abs((ours.to_majorana() - theirs.to_majorana()).coefficients).max(initial=0) > 1e-6
    ):
        raise FermiscopeError(
            f"was started with another Hamiltonian, or other signs of the orbitals. {remedy}"
        )
    if not _are_same(asked["preparations"], stored["preparations"]):
        raise FermiscopeError(
            f"was started with another preparation, and two states would be averaged. {remedy}"
        )
    for name, default in (("method", None), ("gate_mitigation", "auto")):
        used = store.plan.method if name == "method" else store.recipe["points"][0]["mitigation"]  # type: ignore[index]
        if asked[name] not in (default, used, stored[name]):
            raise FermiscopeError(
                f"was started with {name}={used!r}, not {asked[name]!r}. Use the same, or choose a "
                "new folder."
            )
    if asked["options"] not in ({}, options := stored.get("options", {})):
        raise FermiscopeError(
            f"was started with other options of its gate mitigation ({options or 'the defaults'}). "
            "Use the same, or choose a new folder."
        )
