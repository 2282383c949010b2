"""Measured bits, in batches that can stay on disk."""

from __future__ import annotations

import copy
import hashlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._support.bits import unpack_words
from fermiscope._support.checks import Array, read_only
from fermiscope._support.cluster import n_slots, spread
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import require_memory
from fermiscope._support.progress import progress
from fermiscope.noise._device import Device
from fermiscope.plans._core._arm import Arm
from fermiscope.plans._core._batch import Batch, BatchPart, BatchSource, require_one_state
from fermiscope.plans._core._plan import Plan, are_alike, parts_of

Sum = TypeVar("Sum", bound=Any)


class Shots:
    """The measured bits of a plan on one state, whole or in part.

    They come from `simulate`, `run`, `read_counts`, `Shots.from_bits` or `Experiment.read`, and
    `estimate` reads them. `a + b` joins two sets. It refuses shots of another plan, arm,
    preparation or simulated state, and shots that are in both.

    Attributes:
        plan: the plan that was measured.
        arm: the arm of an experiment that they belong to (see `Experiment.arms`), or None.
    """

    plan: Plan
    arm: Arm | None

    def __init__(
        self,
        plan: Plan,
        batches: Iterable[BatchSource] = (),
        *,
        arm: Arm | None = None,
        warnings: Iterable[str] = (),
    ) -> None:
        self.plan, self.arm = plan, arm
        self._batches, self._warnings = tuple(batches), tuple(warnings)
        self._client: Any = None
        for source, copies in Counter(batch.source for batch in self._batches).items():
            if copies > 1:
                raise FermiscopeError(
                    f"The shots from {source} are there already, and would be counted twice. "
                    "Add only new shots; in a simulation, use another seed."
                )
        for batch in self._batches:
            if isinstance(batch, Batch):
                batch.require_fit(plan)

    @classmethod
    def from_bits(
        cls, plan: Plan, settings: ArrayLike, bits: ArrayLike, *, source: str | None = None
    ) -> Shots:
        """Shots from a table with one row a shot.

        Args:
            plan: the plan that was measured.
            settings: settings[t] is the number of the setting of shot t.
            bits: bits[t, j] is what qubit j gave in shot t, 0 or 1.
            source: a name for the job. By default it is a hash of the shots, so that a copy of
                them cannot be added.

        Returns:
            The shots, sorted by setting.

        Raises:
            FermiscopeError: if the shapes, settings or bits do not fit the plan.

        Example:
            >>> import fermiscope as fs
            >>> plan = fs.plans.matchgate(2, shots=6, settings=3, seed=1)
            >>> fs.Shots.from_bits(plan, [0, 0, 2], [[1, 0], [1, 0], [0, 1]]).missing.tolist()
            [0, 2, 1]
        """
        which, table = np.asarray(settings), np.asarray(bits)
        if which.ndim != 1 or table.shape != (len(which), plan.n_qubits) or not len(which):
            raise FermiscopeError(
                f"Expected one setting a shot and bits of shape (shots, {plan.n_qubits}), but the "
                f"shapes are {which.shape} and {table.shape}."
            )
        if which.dtype.kind not in "iu" or not ((table == 0) | (table == 1)).all():
            raise FermiscopeError("Settings must be whole numbers, and bits 0 or 1.")
        order = np.argsort(which, kind="stable")
        packed = np.packbits(table.astype(bool), axis=1, bitorder="little")[order]
        runs = np.unique(which.astype(np.int64), return_counts=True)
        if source is None:
            digest = hashlib.sha256(b"".join(array.tobytes() for array in (*runs, packed)))
            source = f"bits {digest.hexdigest()[:32]}"
        return cls(plan, [Batch(source, *runs, packed)])

    def to_bits(self) -> tuple[Array, Array]:
        """The shots as a table with one row a shot, as `from_bits` takes them.

        Returns:
            (settings, bits): shot t had the setting settings[t], and qubit j gave bits[t, j].

        Raises:
            FermiscopeError: if the table would not fit in memory.
        """
        n = self.plan.n_qubits
        require_memory(self.shots * (2 * n + 16), f"Unpacking {self.shots:,} shots", "Use fewer.")
        settings, bits = [np.zeros(0, np.int64)], [np.zeros((0, n), np.uint8)]
        for batch in loaded(self):
            settings.append(np.repeat(batch.settings, batch.counts))
            bits.append(unpack_words(batch.bits, n).view(np.uint8))
        return np.concatenate(settings), np.concatenate(bits)

    def with_device(self, device: Device) -> Shots:
        """The same shots, in memory, with the calibration of the device that took them.

        Args:
            device: the error rates of the line of qubits, for the mitigation "device".

        Returns:
            New shots. These are unchanged.

        Raises:
            FermiscopeError: if the device's lists do not fit the plan's qubits.
        """
        if not isinstance(device, Device):
            raise FermiscopeError(f"Expected a noise.Device, not {type(device).__name__}.")
        notes = device._notes(self.plan.n_qubits)
        batches = [replace(b, notes={**b.notes, **notes}) for b in loaded(self)]
        return Shots(self.plan, batches, arm=self.arm, warnings=self._warnings)

    @cached_property
    def shots_per_setting(self) -> Array:
        """The shots that are here, for each entry of `plan.shots_per_setting`."""
        totals = np.zeros(self.plan.n_settings, np.int64)
        for batch in self._batches:
            np.add.at(totals, *batch.runs())
        return read_only(totals)

    @property
    def shots(self) -> int:
        """The number of shots that are here, calibration included."""
        return int(self.shots_per_setting.sum())

    @property
    def missing(self) -> Array:
        """The shots that each setting still lacks."""
        return np.maximum(self.plan.shots_per_setting - self.shots_per_setting, 0)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_client": None}

    def __len__(self) -> int:
        return self.shots

    def __add__(self, other: Shots) -> Shots:
        if not isinstance(other, Shots):
            return NotImplemented
        require_same_plan(self.plan, other.plan)
        require_same_arm(self.arm, other.arm)
        batches, warnings = self._batches + other._batches, self._warnings + other._warnings
        total = Shots(self.plan, batches, arm=_better_known(self.arm, other.arm), warnings=warnings)
        require_one_state(batch.notes for batch in batches)
        return total

    def __repr__(self) -> str:
        return f"<Shots: {self.shots:,} of {self.plan!r}>"


def batches_of(data: Shots) -> tuple[BatchSource, ...]:
    return data._batches


def loaded(data: Shots) -> Iterator[Batch]:
    """One batch at a time, so that memory does not grow with their number."""
    return (batch.load() for batch in data._batches)


def warnings_of(data: Shots) -> list[str]:
    """What was noticed when the shots were taken or stored. Whoever reads them repeats it."""
    noted = (text for batch in data._batches for text in batch.notes.get("warnings", ()))
    return list(dict.fromkeys(map(str, (*data._warnings, *noted))))


def prepared_counts(data: Shots) -> Array:
    """The shots that are here for each setting that runs on the prepared state."""
    return data.shots_per_setting[: len(parts_of(data.plan)[0].span)]


def split_calibration(data: Shots) -> tuple[Shots, Shots | None]:
    """The shots on the prepared state, and those of the plan's calibration, if it has one."""
    parts = parts_of(data.plan)
    if len(parts) == 1:
        return data, None
    prepared, calibration = (
        on_cluster(Shots(part.plan, [BatchPart(b, part.span) for b in data._batches]), data._client)
        for part in parts
    )
    return prepared, calibration


def on_cluster(data: Shots, client: Any) -> Shots:
    """The same shots, to be summed by the workers of a Dask client if there is one."""
    placed = copy.copy(data)
    placed._client = client
    return placed


def summed(data: Shots, work: Callable[[Iterable[Batch], int], Sum]) -> Sum:
    """Σ work(some consecutive batches, the number of the first of them)."""
    with progress("Estimating", data.shots) as advance:
        if data._client is None or not data._batches:

            def counted() -> Iterator[Batch]:
                for batch in loaded(data):
                    yield batch
                    advance(len(batch.bits))

            return work(counted(), 0)
        n_parts = min(len(data._batches), 4 * n_slots(data._client))
        parts = np.array_split(np.arange(len(data._batches)), n_parts)
        total = None
        for part in spread(data._client, _sum_of_part, (work, data._batches), parts):
            total = part if total is None else total + part
            advance(data.shots / n_parts)
        return cast(Sum, total)


def _sum_of_part(shared: tuple[Callable[..., Sum], tuple[BatchSource, ...]], part: Array) -> Sum:
    work, batches = shared
    return work((batches[number].load() for number in part), int(part[0]))


def _better_known(ours: Arm | None, theirs: Arm | None) -> Arm | None:
    return ours if ours is not None and ours.preparation is not None else theirs or ours


def require_same_arm(ours: Arm | None, theirs: Arm | None) -> None:
    if ours is None or theirs is None or ours.matches(theirs):
        return
    which = f"the arm {theirs.name!r}, not to {ours.name!r}"
    if ours.name == theirs.name:
        which = f"another arm of the name {ours.name!r}, with another preparation or other gates"
    raise FermiscopeError(
        f"These shots belong to {which}. Shots add only within an arm: estimate each arm by "
        "itself, and combine the estimates."
    )


def require_same_plan(ours: Plan, theirs: Plan) -> None:
    if not are_alike(ours, theirs):
        raise FermiscopeError(
            f"These shots belong to another plan (hash {theirs.hash[:12]}, not {ours.hash[:12]}). "
            "Estimate each plan's shots by themselves."
        )
