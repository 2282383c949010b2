"""A batch: the shots of one job, file or simulated chunk, and what is known of their state."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from fermiscope._support.checks import Array, read_only, set_fields
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope.plans._core._plan import Plan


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
    source is counted twice. `notes` holds what else is known, such as a device's calibration,
    the twirled "copies" that it holds, or "warnings" for whoever reads the shots.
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

    def only(self, kept: Array, *, first: int = 0) -> Batch:
        """The runs that the mask `kept` marks, with setting `first` numbered 0."""
        bits = self.bits[np.repeat(kept, self.counts)]
        notes = {name: note for name, note in self.notes.items() if name != "copies"}
        return Batch(self.source, self.settings[kept] - first, self.counts[kept], bits, notes)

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
class BatchPart:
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
        return batch.only(self._inside(batch.settings), first=self.span.start)


def require_one_state(notes: Iterable[Mapping[str, Array]]) -> None:
    """Refuse batches whose notes show two preparations or two simulated states."""
    preparations: set[str] = set()
    marks: dict[str, Array] = {}
    for some in notes:
        if "preparation" in some:
            preparations.add(str(some["preparation"]))
        if "state" in some:
            first = marks.setdefault(str(some.get("state_form", "")), some["state"])
            if not is_same_mark(first, some["state"]):
                raise FermiscopeError(f"These shots were simulated on another state. {_APART}")
    if len(preparations) > 1:
        raise FermiscopeError(f"These shots were taken with another preparation. {_APART}")
    first, *others = list(marks.values()) or [np.zeros(0)]
    if not all(is_same_mark(first, other) for other in others):
        warn(
            "Some of these shots were simulated on a Gaussian state and some on amplitudes, or on "
            "two states. Unless those are the same state, their mean belongs to neither."
        )


def is_same_mark(ours: Array, theirs: Array) -> bool:
    """Marks are a few projections of a simulated state, equal up to rounding."""
    return ours.tobytes() == theirs.tobytes() or bool(
        np.linalg.norm(ours - theirs) <= 1e-4 * np.linalg.norm(ours)
    )


_APART = (
    "Two states would be averaged together. Keep each state's shots in an experiment of its own, "
    "and combine the estimates."
)
