"""An arm of an experiment: a plan, the preparation that it follows, and a role."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from fermiscope._support.checks import Array, read_only, set_fields
from fermiscope._support.checksums import checksum
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits._circuit import Circuit
from fermiscope.plans._core._plan import Plan, are_alike, parts_of

MAIN = "main"
"""The name of the arm in an experiment that was started from one plan."""


@dataclass(frozen=True, eq=False, repr=False)
class Arm:
    """One state, measured by one plan. Shots belong to an arm, and add only within it."""

    name: str
    plan: Plan
    preparation: Circuit | None = None
    """From |0…0⟩. Mode j ends on qubit j, and any further qubits are spare. None if not known."""
    _: KW_ONLY
    role: str = "state"
    """What the arm is for, such as "state", "calibration" or "twin"."""
    round: int = 0
    """Arms of one round are interleaved within jobs, so that drift meets them alike."""
    ending: Array | None = None
    """An orbital rotation that completes the preparation. It is merged into every setting."""
    scale: float = 1.0
    """How often a CZ gate runs, on average. Above 1, gates are folded."""
    folds_measuring: bool = True
    """The gates of the measuring circuit are folded too."""
    block: int | None = None
    """The shots of one circuit. A setting with more is run as several copies, numbered from 0."""
    twirl_seed: int | None = None
    """If given, each copy of each setting has its own Pauli twirl."""
    notes: Mapping[str, Any] = field(default_factory=dict)
    """What the arm's mitigation needs to read it, as JSON values."""

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name or not self.name.isprintable():
            raise FermiscopeError(f"An arm needs a name of printable text, not {self.name!r}.")
        set_fields(
            self,
            round=int(self.round),
            ending=None if self.ending is None else read_only(np.array(self.ending)),
            scale=float(self.scale),
            folds_measuring=bool(self.folds_measuring),
            block=None if self.block is None else int(self.block),
            twirl_seed=None if self.twirl_seed is None else int(self.twirl_seed),
            notes=json.loads(json.dumps(dict(self.notes))),
        )

    @cached_property
    def hash(self) -> str:
        """SHA-256 of `record`, less what has its default, so that a new field changes no hash."""
        defaults = {each.name: each.default for each in fields(self)}
        return checksum({k: v for k, v in self.record().items() if v != defaults[k]})

    def record(self) -> dict[str, Any]:
        """JSON values, with checksums in the place of the plan and of `arrays`."""
        record = {each.name: getattr(self, each.name) for each in fields(self)}
        hashes = {name: checksum({}, arrays) for name, arrays in self.arrays().items()}
        return record | hashes | {"plan": self.plan.hash}

    def arrays(self) -> dict[str, dict[str, Array]]:
        """Those of the preparation and of the ending, where the arm has them."""
        found = {}
        if self.preparation is not None:
            found["preparation"] = self.preparation._to_arrays()
        if self.ending is not None:
            found["ending"] = {"rotation": self.ending}
        return found

    @cached_property
    def bare(self) -> Arm:
        """The same arm with its preparation not known."""
        return self if self.preparation is None else replace(self, preparation=None)

    def matches(self, other: Arm) -> bool:
        """Whether they are the same, but that one may not know the preparation."""
        if self.plan.hash != other.plan.hash and are_alike(self.plan, other.plan):
            other = replace(other, plan=self.plan)
        return (
            self is other
            or self.hash in (other.hash, other.bare.hash)
            or (self.bare.hash == other.hash)
        )

    def parts(self) -> list[tuple[Arm, range]]:
        """Arms whose plans hold no calibration, and the numbers of their settings in this plan."""
        state, *rest = parts_of(self.plan)
        if not rest:
            return [(self, state.span)]
        nothing = Circuit.from_gates([], n_qubits=self.plan.n_modes)
        name = f"{self.name} calibration"
        calibration = Arm(name, rest[0].plan, nothing, role="calibration", round=self.round)
        alone = replace(self, plan=replace(self.plan, calibration=None))
        return [(alone, state.span), (calibration, rest[0].span)]

    def __repr__(self) -> str:
        return f"<Arm {self.name!r}: {self.role}, {self.plan.shots:,} shots>"
