"""What all kinds of setting share. Circuit writers, simulators and estimators know only kinds."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, ClassVar, Self

from fermiscope._support.checks import Array
from fermiscope._support.tables import load

if TYPE_CHECKING:
    from fermiscope.circuits._batch import CircuitBatch
    from fermiscope.circuits._skeleton import Skeleton

KINDS = {
    "permutation": "plans._kinds._permutations:Permutations",
    "rotation": "plans._kinds._rotations:Rotations",
    "circuit": "plans._kinds._gate_lists:GateLists",
    "pauli": "plans._kinds._pauli_bases:PauliBases",
}


@dataclass(frozen=True, eq=False, repr=False)
class Settings(ABC):
    """Settings of one kind. Every field is an array, or None, and is stored under its name."""

    kind: ClassVar[str]
    pairs_majoranas: ClassVar[bool] = False
    """Each qubit reads a product of two Majoranas."""
    reading_cost: ClassVar[int] = 1
    """Roughly what it costs to tally a setting, against a Clifford one."""

    @property
    @abstractmethod
    def n_qubits(self) -> int: ...

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def circuits(self, rows: Array, gates: str) -> CircuitBatch:
        """Those of some settings, with "cz" or "sqrt-iswap" as the two-qubit gate."""

    def skeleton(self, ending: Array | None = None) -> Skeleton | None:
        """A row for every setting, if they can share their CZ gates at no extra cost.

        `ending` is an orbital rotation to run first, for settings that `absorb` one.
        """
        return None

    @property
    def absorbs(self) -> bool:
        """Whether an orbital rotation merges into these settings for free."""
        return False

    @property
    def mixes_majoranas(self) -> bool:
        """Whether these are Gaussian unitaries that need not keep the number of particles."""
        return self.pairs_majoranas

    def keeps(self, modes: range) -> bool:
        """Whether every setting is known to keep the number of particles in these modes."""
        return False

    def arrays(self) -> dict[str, Array]:
        stored = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: array for name, array in stored.items() if array is not None}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        return cls(**arrays)

    def __repr__(self) -> str:
        return f"<{len(self):,} {self.kind} settings on {self.n_qubits} qubits>"


def settings_from_arrays(kind: str, arrays: Mapping[str, Array]) -> Settings:
    return load(KINDS[kind]).from_arrays(arrays)
