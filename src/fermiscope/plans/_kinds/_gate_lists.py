"""The kind of setting that is any circuit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fermiscope._support.checks import Array, one_of
from fermiscope.circuits._batch import CircuitBatch
from fermiscope.operators._encodings import ENCODINGS, JORDAN_WIGNER
from fermiscope.plans._core._settings import Settings


@dataclass(frozen=True, eq=False, repr=False)
class GateLists(Settings):
    """Setting s runs batch[s]. Its gates may join any two qubits.

    `encoding_name` says how the preparation holds the modes.
    """

    kind = "circuit"
    batch: CircuitBatch
    encoding_name: str = JORDAN_WIGNER

    def __post_init__(self) -> None:
        one_of("encoding", self.encoding_name, ENCODINGS)

    @property
    def n_qubits(self) -> int:
        return self.batch.n_qubits

    def __len__(self) -> int:
        return len(self.batch)

    def circuits(self, rows: Array, gates: str) -> CircuitBatch:
        return CircuitBatch._from_circuits(self.batch[row].rewritten(gates) for row in rows)

    def arrays(self) -> dict[str, Array]:
        if self.encoding_name == JORDAN_WIGNER:
            return self.batch._to_arrays()
        return self.batch._to_arrays() | {"encoding": np.array(self.encoding_name)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> GateLists:
        return cls(CircuitBatch._from_arrays(arrays), str(arrays.get("encoding", JORDAN_WIGNER)))
