"""Measured bits, in batches that can stay on disk."""

from __future__ import annotations

import copy
import hashlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._support.bits import unpack_words
from fermiscope._support.checks import Array, read_only, set_fields
from fermiscope._support.cluster import n_slots, spread
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import require_memory
from fermiscope._support.progress import progress
from fermiscope.noise._device import Device
from fermiscope.plans._core._plan import Plan

Sum = TypeVar("Sum", bound=Any)


class BatchSource(Protocol):
    """A batch, in memory or not."""

    @property
    def source(self) -> str: ...

    @property
    def notes(self) -> Mapping[str, Array]: ...

    def runs(self) -> tuple[Array, Array]:
        """(settings, counts), which cost less to read than the bits."""

    def load(self) -> Batch: ...


@dataclass(frozen=True, eq=False)
class Batch:
    """Runs of shots: counts[0] rows of `bits` in setting settings[0], then counts[1], and so on.

    Qubit j is bit j % 8 of byte j // 8 of a row. `source` names where the shots came from, and no
    source is counted twice. `notes` holds what else is known, such as a device's calibration.
    """

    source: str
    settings: Array
    counts: Array
    bits: Array
    notes: Mapping[str, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        settings, counts, bits = map(np.asarray, (self.settings, self.counts, self.bits))
        if (
            {settings.dtype.kind, counts.dtype.kind} - set("iu")
            or (settings.ndim, settings.shape, bits.ndim) != (1, counts.shape, 2)
            or bits.dtype != np.uint8
            or counts.min(initial=1) < 1
            or counts.sum(dtype=float) != len(bits)
        ):
            raise FermiscopeError("The settings, counts and bits of a batch do not fit together.")
        set_fields(
            self,
            settings=read_only(np.ascontiguousarray(settings, np.int64)),
            counts=read_only(np.ascontiguousarray(counts, np.int64)),
            bits=read_only(np.ascontiguousarray(bits)),
        )

    def runs(self) -> tuple[Array, Array]:
        return self.settings, self.counts

    def load(self) -> Batch:
        return self

    def require_fit(self, plan: Plan) -> None:
        """Kernels index by setting and qubit without checks, so every batch passes here first."""
        unknown = self.settings[(self.settings < 0) | (self.settings >= plan.n_settings)]
        if len(unknown):
            raise FermiscopeError(
                f"There are shots for setting {unknown[0]}, but the plan numbers its settings from "
                f"0 to {plan.n_settings - 1}. Check that they belong to this plan."
            )
        n_bytes = -(-plan.n_qubits // 8)
        if self.bits.shape[1] != n_bytes or (
            int(self.bits[:, -1].max(initial=0)) >> (plan.n_qubits - 8 * (n_bytes - 1))
        ):
            raise FermiscopeError(f"The shots do not have the plan's {plan.n_qubits} bits.")


@dataclass(frozen=True)
class _Part:
    """The runs of a batch whose settings lie in a range, numbered from its start."""

    whole: BatchSource
    span: range

    @property
    def source(self) -> str:
        return self.whole.source

    @property
    def notes(self) -> Mapping[str, Array]:
        return self.whole.notes

    def _inside(self, settings: Array) -> Array:
        return (settings >= self.span.start) & (settings < self.span.stop)

    def runs(self) -> tuple[Array, Array]:
        settings, counts = self.whole.runs()
        kept = self._inside(settings)
        return settings[kept] - self.span.start, counts[kept]

    def load(self) -> Batch:
        batch = self.whole.load()
        kept = self._inside(batch.settings)
        bits = batch.bits[np.repeat(kept, batch.counts)]
        settings = batch.settings[kept] - self.span.start
        return Batch(batch.source, settings, batch.counts[kept], bits, batch.notes)


class Shots:
    """The outcomes of a plan, whole or in part. Two sets of one plan add with `+`."""

    plan: Plan

    def __init__(self, plan: Plan, batches: Iterable[BatchSource] = ()) -> None:
        self.plan = plan
        self._batches = tuple(batches)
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
        """From one row a shot: bits[t, j] is what qubit j gave in setting settings[t].

        `source` names the job. By default it is a hash of the shots, so a copy cannot be added.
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
        """(settings, bits) with one row a shot, as `from_bits` takes them."""
        n = self.plan.n_qubits
        require_memory(self.shots * (2 * n + 16), f"Unpacking {self.shots:,} shots", "Use fewer.")
        settings, bits = [np.zeros(0, np.int64)], [np.zeros((0, n), np.uint8)]
        for batch in self._loaded():
            settings.append(np.repeat(batch.settings, batch.counts))
            bits.append(unpack_words(batch.bits, n).view(np.uint8))
        return np.concatenate(settings), np.concatenate(bits)

    def with_device(self, device: Device) -> Shots:
        """The same shots, in memory, with the calibration of the device that took them."""
        if not isinstance(device, Device):
            raise FermiscopeError(f"Expected a noise.Device, not {type(device).__name__}.")
        notes = device._notes(self.plan.n_qubits)
        return Shots(self.plan, [replace(b, notes={**b.notes, **notes}) for b in self._loaded()])

    @cached_property
    def shots_per_setting(self) -> Array:
        """The shots that are here, for each entry of `plan.shots_per_setting`."""
        totals = np.zeros(self.plan.n_settings, np.int64)
        for batch in self._batches:
            np.add.at(totals, *batch.runs())
        return read_only(totals)

    @property
    def shots(self) -> int:
        return int(self.shots_per_setting.sum())

    @property
    def missing(self) -> Array:
        """The shots that each setting still lacks."""
        return np.maximum(self.plan.shots_per_setting - self.shots_per_setting, 0)

    def _loaded(self) -> Iterator[Batch]:
        """One batch at a time, so that memory does not grow with their number."""
        return (batch.load() for batch in self._batches)

    def _split(self) -> tuple[Shots, Shots | None]:
        """The shots on the prepared state, and those of the calibration plan."""
        plan, edge = self.plan, len(self.plan.settings)
        if plan.calibration is None:
            return self, None
        spans = range(edge), range(edge, plan.n_settings)
        prepared, calibration = ([_Part(batch, span) for batch in self._batches] for span in spans)
        parts = Shots(plan, prepared), Shots(plan.calibration, calibration)
        return parts[0]._on(self._client), parts[1]._on(self._client)

    def _on(self, client: Any) -> Shots:
        """The same shots, to be summed by the workers of a Dask client if there is one."""
        placed = copy.copy(self)
        placed._client = client
        return placed

    def _summed(self, work: Callable[[Iterable[Batch], int], Sum]) -> Sum:
        """Σ work(some consecutive batches, the number of the first of them)."""
        with progress("Estimating", self.shots) as advance:
            if self._client is None or not self._batches:

                def counted() -> Iterator[Batch]:
                    for batch in self._loaded():
                        yield batch
                        advance(len(batch.bits))

                return work(counted(), 0)
            n_parts = min(len(self._batches), 4 * n_slots(self._client))
            parts = np.array_split(np.arange(len(self._batches)), n_parts)
            total = None
            for part in spread(self._client, _sum_of_part, (work, self._batches), parts):
                total = part if total is None else total + part
                advance(self.shots / n_parts)
            return cast(Sum, total)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_client": None}

    def __len__(self) -> int:
        return self.shots

    def __add__(self, other: Shots) -> Shots:
        if not isinstance(other, Shots):
            return NotImplemented
        require_same_plan(self.plan, other.plan)
        return Shots(self.plan, self._batches + other._batches)

    def __repr__(self) -> str:
        return f"<Shots: {self.shots:,} of {self.plan!r}>"


def _sum_of_part(shared: tuple[Callable[..., Sum], tuple[BatchSource, ...]], part: Array) -> Sum:
    work, batches = shared
    return work((batches[number].load() for number in part), int(part[0]))


def require_same_plan(ours: Plan, theirs: Plan) -> None:
    if ours is not theirs and ours.hash != theirs.hash:
        raise FermiscopeError(
            f"These shots belong to another plan (hash {theirs.hash[:12]}, not {ours.hash[:12]}). "
            "Estimate each plan's shots by themselves."
        )
