"""Many circuits in one set of arrays."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from fermiscope._support.checks import Array, read_only, set_fields
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits._circuit import Circuit, GateArrays, joined
from fermiscope.circuits._gates import depths

_FIELDS = ("n_qubits", "kinds", "qubits", "angles", "starts")


@dataclass(frozen=True, eq=False, repr=False)
class CircuitBatch(GateArrays):
    """Circuits on one register. It has a length, and `batch[i]` is a `Circuit`."""

    starts: Array
    """Circuit i has the gates from starts[i] to starts[i + 1]."""

    def __post_init__(self) -> None:
        super().__post_init__()
        starts = np.asarray(self.starts)
        is_list = starts.dtype.kind in "iu" and starts.ndim == 1 and len(starts) > 0
        if (
            not is_list
            or starts[0]
            or starts[-1] != len(self.kinds)
            or any(starts[1:] < starts[:-1])
        ):
            raise FermiscopeError(
                f"starts must be integers that rise from 0 to the number of gates, "
                f"{len(self.kinds)}, but it is {starts}."
            )
        set_fields(self, starts=read_only(starts.astype(np.int64)))

    @classmethod
    def _from_circuits(cls, circuits: Iterable[Circuit]) -> CircuitBatch:
        parts = list(circuits)
        if not parts or not all(isinstance(part, Circuit) for part in parts):
            raise FermiscopeError("A batch is made from one Circuit or more, and nothing else.")
        return cls._from_counts(*joined(parts), np.array([len(part) for part in parts]))

    @classmethod
    def _from_arrays(cls, arrays: Mapping[str, Array]) -> CircuitBatch:
        if missing := [name for name in _FIELDS if name not in arrays]:
            raise FermiscopeError(f"These arrays hold no circuits: {', '.join(missing)} missing.")
        return cls(np.asarray(arrays["n_qubits"]).tolist(), *(arrays[key] for key in _FIELDS[1:]))

    def _to_arrays(self) -> dict[str, Array]:
        return {name: np.asarray(getattr(self, name)) for name in _FIELDS}

    @classmethod
    def _from_counts(
        cls, n_qubits: int, kinds: Array, qubits: Array, angles: Array, counts: Array
    ) -> CircuitBatch:
        batch = cls._trusted(n_qubits, kinds, qubits, angles)
        set_fields(batch, starts=read_only(np.concatenate([[0], np.cumsum(counts)])))
        return batch

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, index: int) -> Circuit:
        row = range(len(self))[operator.index(index)]
        own = slice(self.starts[row], self.starts[row + 1])
        return Circuit._trusted(self.n_qubits, self.kinds[own], self.qubits[own], self.angles[own])

    def __iter__(self) -> Iterator[Circuit]:
        return map(self.__getitem__, range(len(self)))

    @property
    def two_qubit_counts(self) -> Array:
        """The number of two-qubit gates in each circuit."""
        return np.diff(np.searchsorted(np.flatnonzero(self.kinds), self.starts))

    @property
    def two_qubit_depths(self) -> Array:
        """The number of layers of two-qubit gates in each circuit."""
        return depths(self.n_qubits, self.qubits, self.starts, 0)

    def __repr__(self) -> str:
        return f"<CircuitBatch of {len(self):,} circuits on {self.n_qubits} qubits>"
