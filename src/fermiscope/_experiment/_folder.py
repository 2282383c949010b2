"""The experiment folder. Shots cost money, so none is ever lost, altered or counted twice."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path

from fermiscope._experiment._adding import Adder
from fermiscope._experiment._lock import locked
from fermiscope._experiment._numbering import runs_whole_circuits
from fermiscope._experiment._store import Store
from fermiscope._experiment._summary import summary
from fermiscope._simulate._simulation import SIMULATED, Simulation
from fermiscope._simulate.states._ground_state import ground_state
from fermiscope._support.checks import Array, require_switches
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.summary import as_html, as_text
from fermiscope.noise._channels import Noise, as_noise, noise_text
from fermiscope.operators._operator import Operator
from fermiscope.plans._core._arm import MAIN, Arm
from fermiscope.plans._core._batch import BatchSource, is_same_mark
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import Shots, batches_of, require_same_arm, require_same_plan


class Experiment:
    """A folder that keeps what is to be measured, and the shots so far.

    `Experiment(path)` opens one, `Experiment.create` starts one, and `print` gives a summary.
    Several processes may add shots at once, and any may be killed at any moment. All that an
    estimate reads has a checksum.

    Args:
        path: the folder.

    Attributes:
        path: the folder.
        plan: the plan of the first arm, which is the only one unless gate noise is mitigated.

    Raises:
        FermiscopeError: if the folder is no experiment, was changed, or has a newer format.

    Example:
        >>> import tempfile
        >>> import fermiscope as fs
        >>> ham = fs.hubbard(2)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     plan = fs.plans.matchgate(4, shots=1000, seed=1)
        ...     fs.Experiment.create(folder, plan, hamiltonian=ham).simulate()
        ...     fs.Experiment(folder).read().shots
        1000
    """

    path: Path
    plan: Plan

    def __init__(self, path: str | PathLike[str]) -> None:
        self._store = Store.of(path)
        self.path, self.plan = self._store.path, self._store.plan

    @classmethod
    def create(
        cls, path: str | PathLike[str], plan: Plan, *, hamiltonian: object | None = None
    ) -> Experiment:
        """Start an experiment with one plan.

        Args:
            path: a new or empty folder.
            plan: what to measure.
            hamiltonian: kept in the folder, for `simulate` and `fermiscope estimate`.

        Returns:
            The experiment, with no shots yet.

        Raises:
            FermiscopeError: if the folder is in use or cannot be written, or the Hamiltonian has
                other modes than the plan.
        """
        if not isinstance(plan, Plan):
            raise FermiscopeError(f"Expected a path and then a Plan, not {type(plan).__name__}.")
        return cls(Store.create(path, [Arm(MAIN, plan)], hamiltonian=hamiltonian))

    @property
    def arms(self) -> tuple[Arm, ...]:
        """What is measured: each arm is one plan on one prepared state.

        An arm has a `name`, a `plan`, a `preparation` (a Circuit, or None if it is not known) and
        a `role`, such as "state" or "calibration". `create` makes one arm, named "main".
        """
        self._store.refresh()
        return self._store.arms

    @property
    def hamiltonian(self) -> Operator | None:
        """The Hamiltonian that the experiment was started with, if any."""
        return self._store.hamiltonian

    def read(self, *, arm: str | None = None, skip_damaged: bool = False) -> Shots:
        """The shots so far. Large batches stay on disk, and are read one at a time.

        Args:
            arm: the name of the arm. It is needed only if there are several.
            skip_damaged: leave out damaged batches, with a warning for each.

        Returns:
            The shots of that arm, with the warnings that were stored with them.

        Raises:
            FermiscopeError: if there is no such arm, or a batch is damaged or is a stray copy.
        """
        require_switches(skip_damaged=skip_damaged)
        return self._store.read(arm, skip_damaged=skip_damaged)

    def add(self, data: Shots, *, arm: str | None = None) -> None:
        """Store shots. If adding several batches was cut short, adding them again stores the rest.

        Args:
            data: shots of the arm's plan.
            arm: its name. It is needed only if there are several arms, and `data.arm` is None.

        Raises:
            FermiscopeError: if any of the shots is here already, or they are of another plan, arm
                or state. Nothing is then written.
        """
        if not isinstance(data, Shots):
            raise FermiscopeError(f"Expected Shots, but received {type(data).__name__}.")
        found = self._store.arm(data.arm if arm is None and self._store.arms[1:] else arm)
        require_same_plan(found.plan, data.plan)
        require_same_arm(found, data.arm)
        self._adder.add([(found, batch) for batch in batches_of(data)])

    @cached_property
    def _adder(self) -> Adder:
        return Adder(self._store)

    def simulate(
        self,
        state: object = None,
        *,
        noise: Noise | str | None = None,
        seed: int | None = None,
        client: object = None,
    ) -> None:
        """Add the plan's shots, sampled from a known state. Each batch is saved as it is made.

        Args:
            state: by default, the ground state of the Hamiltonian.
            noise: a readout channel of `fermiscope.noise`, or its name, such as "bitflip:0.02".
            seed: by default the plan's, so that running again resumes. Another seed adds the
                plan's shots once more.
            client: a Dask client, whose workers make the batches. This process saves them.

        Raises:
            FermiscopeError: if the folder has several arms, measured shots, or shots of another
                state or noise.
        """
        store = self._store
        store.refresh()
        if runs_whole_circuits(store):
            raise FermiscopeError(
                f"{self.path}: its arms have circuits of their own, so one state "
                "cannot stand for them. Rehearse with fermiscope run --preparation, or fs.measure."
            )
        arm, channel = store.arm(), as_noise(noise)
        store.require_origin(arm, SIMULATED, {})
        if state is None:
            if self.hamiltonian is None:
                raise FermiscopeError(
                    f"{self.path}: has no Hamiltonian, so there is no ground state to simulate. "
                    "Give a state (--state)."
                )
            state = ground_state(self.hamiltonian, sector=self.plan.sector)
        seed = (self.plan.seed or 0) if seed is None else seed
        simulation = Simulation.checked(self.plan, state, channel, seed)
        present = batches_of(store.read())
        self._require_same_simulation(present, simulation.notes)
        for batch in simulation.batches({file.source for file in present}, client=client):
            with locked(self.path):  # Another simulation may have begun meanwhile.
                self._require_same_simulation(filter(None, [store.witness(arm)]), batch.notes)
                store.put(arm, batch)

    def _require_same_simulation(
        self, present: Iterable[BatchSource], ours: Mapping[str, Array]
    ) -> None:
        for notes in (file.notes for file in present if file.source.startswith(SIMULATED)):
            if (before := str(notes.get("noise"))) != ours["noise"]:
                raise FermiscopeError(
                    f"{self.path}: its shots were simulated with the noise {noise_text(before)}, "
                    f"not {noise_text(str(ours['noise']))}. Use the same noise, or start another "
                    "experiment."
                )
            if not is_same_mark(ours["state"], notes.get("state", ours["state"])):
                raise FermiscopeError(
                    f"{self.path}: its shots were simulated on another state, and the two would "
                    "be averaged together. Give the same state, or start another experiment."
                )

    def __repr__(self) -> str:
        return f"Experiment({str(self.path)!r})"

    def __str__(self) -> str:
        return as_text(f"Experiment {self.path}", *summary(self._store))

    def _repr_html_(self) -> str:
        return as_html(f"Experiment {self.path}", *summary(self._store))
