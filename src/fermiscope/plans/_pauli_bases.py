"""The kind of setting that reads each qubit in the X, Y or Z basis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fermiscope._support.checks import Array, read_only, set_fields
from fermiscope._support.errors import FermiscopeError
from fermiscope.plans._settings import Settings

_TO_Z = np.array([[np.pi / 2, 0, np.pi], [np.pi / 2, 0, np.pi / 2]])
"""The angles of H, and of H S†, which take X and Y to Z."""

if TYPE_CHECKING:
    from fermiscope.circuits import CircuitBatch


@dataclass(frozen=True, eq=False, repr=False)
class PauliBases(Settings):
    """Setting s reads qubit j in the basis X, Y or Z as bases[s,j] is 0, 1 or 2.

    A bit of 0 is the eigenvalue +1.
    """

    kind = "pauli"
    bases: Array

    def __post_init__(self) -> None:
        bases = np.asarray(self.bases)
        is_table = bases.ndim == 2 and bases.size > 0 and bases.dtype.kind in "iu"
        if not is_table or bases.min() < 0 or bases.max() > 2:
            raise FermiscopeError(
                "Expected bases of shape (settings, qubits) that hold 0, 1 or 2 for X, Y or Z."
            )
        set_fields(self, bases=read_only(np.ascontiguousarray(bases, np.uint8)))

    @property
    def n_qubits(self) -> int:
        return self.bases.shape[1]

    def __len__(self) -> int:
        return len(self.bases)

    def circuits(self, rows: Array, gates: str) -> CircuitBatch:
        from fermiscope.circuits import CircuitBatch

        bases = self.bases[rows]
        owners, qubits = np.nonzero(bases != 2)
        starts = np.searchsorted(owners, np.arange(len(bases) + 1))
        pairs, angles = np.column_stack([qubits, qubits]), _TO_Z[bases[owners, qubits]]
        return CircuitBatch(self.n_qubits, np.zeros(len(qubits), int), pairs, angles, starts)
