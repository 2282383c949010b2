"""The kind of setting that is any circuit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from fermiscope._support.checks import Array
from fermiscope.circuits import CircuitBatch
from fermiscope.plans._settings import Settings


@dataclass(frozen=True, eq=False, repr=False)
class GateLists(Settings):
    """Setting s runs batch[s]. Its gates may join any two qubits."""

    kind = "circuit"
    batch: CircuitBatch

    @property
    def n_qubits(self) -> int:
        return self.batch.n_qubits

    def __len__(self) -> int:
        return len(self.batch)

    def circuits(self, rows: Array, gates: str) -> CircuitBatch:
        return CircuitBatch.from_circuits(self.batch[row].rewritten(gates) for row in rows)

    def arrays(self) -> dict[str, Array]:
        return self.batch.to_arrays()

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> GateLists:
        return cls(CircuitBatch.from_arrays(arrays))
