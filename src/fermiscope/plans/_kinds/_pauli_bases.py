"""The kind of setting that reads each qubit in the X, Y or Z basis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fermiscope._support.checks import Array, one_of, read_only, set_fields
from fermiscope._support.errors import FermiscopeError
from fermiscope.operators._encodings import ENCODINGS, JORDAN_WIGNER
from fermiscope.operators._operator import Operator
from fermiscope.operators._sums import MajoranaSum, PauliSum
from fermiscope.plans._core._settings import Settings

if TYPE_CHECKING:
    from fermiscope.circuits._batch import CircuitBatch

MAX_SWAPPED_MODES = 62
"""Pauli words that change from setting to setting are held in one signed 64-bit number."""


@dataclass(frozen=True, eq=False, repr=False)
class PauliBases(Settings):
    """Setting s reads qubit j in the basis X, Y or Z as bases[s,j] is 0, 1 or 2.

    A bit of 0 is the eigenvalue +1.

    Attributes:
        flips: where it is set, the bit is inverted before it is read.
        qubit_order: first, swaps bring qubit qubit_order[s,j] to place j.
        mode_order: or fermionic swaps bring mode mode_order[s,j] to place j.
        encoding: the name of the one in which the qubits hold the modes, if not Jordan-Wigner.
    """

    kind = "pauli"
    bases: Array
    flips: Array | None = None
    qubit_order: Array | None = None
    mode_order: Array | None = None
    encoding: Array | None = None

    def __post_init__(self) -> None:
        bases = np.asarray(self.bases)
        is_table = bases.ndim == 2 and bases.size > 0 and bases.dtype.kind in "iu"
        if not is_table or bases.min() < 0 or bases.max() > 2:
            raise FermiscopeError(
                "Expected bases of shape (settings, qubits) that hold 0, 1 or 2 for X, Y or Z."
            )
        name = one_of("encoding", self.encoding_name, ENCODINGS)
        if self.flips is not None and np.shape(self.flips) != bases.shape:
            raise FermiscopeError(f"Expected flips of the shape of the bases, {bases.shape}.")
        if self.mode_order is not None and (
            self.qubit_order is not None or bases.shape[1] > MAX_SWAPPED_MODES
        ):
            raise FermiscopeError(
                f"A setting permutes either qubits, or at most {MAX_SWAPPED_MODES} modes."
            )
        set_fields(
            self,
            bases=read_only(np.ascontiguousarray(bases, np.uint8)),
            flips=None if self.flips is None else read_only(np.ascontiguousarray(self.flips, bool)),
            qubit_order=_checked_order(self.qubit_order, bases.shape),
            mode_order=_checked_order(self.mode_order, bases.shape),
            encoding=None if name == JORDAN_WIGNER else read_only(np.array(name)),
        )

    @property
    def n_qubits(self) -> int:
        return self.bases.shape[1]

    @property
    def encoding_name(self) -> str:
        return JORDAN_WIGNER if self.encoding is None else str(self.encoding)

    def __len__(self) -> int:
        return len(self.bases)

    def circuits(self, rows: Array, gates: str) -> CircuitBatch:
        from fermiscope.plans._kinds._pauli_circuits import pauli_circuits

        axes = self.bases[rows] + (0 if self.flips is None else 3 * self.flips[rows])
        qubits, modes = (
            None if x is None else x[rows] for x in (self.qubit_order, self.mode_order)
        )
        return pauli_circuits(axes, qubits, modes, self.encoding_name, gates)


def fermionic(operator: Operator, encoding: str) -> MajoranaSum:
    """`operator` in Majoranas, for a plan whose qubits hold the modes in `encoding`."""
    if isinstance(operator, PauliSum) and encoding != JORDAN_WIGNER:
        raise FermiscopeError(
            f"This plan holds modes in the {encoding} encoding, and a PauliSum does not say which "
            f'encoding it is in. Give operator.to_majorana(encoding="{encoding}") for words on '
            "the plan's own qubits, or operator.to_majorana() for Jordan-Wigner words. If both the "
            "state and the operator are already encoded, plan with no encoding."
        )
    return operator.to_majorana()


def bases_of(x: Array, z: Array) -> Array:
    """Unpacked Pauli words as bases: 0, 1 or 2 for X, Y or Z, and −1 for the identity."""
    return np.array([-1, 0, 2, 1], np.int8)[x.view(np.uint8) + 2 * z.view(np.uint8)]


def _checked_order(order: Array | None, shape: tuple[int, ...]) -> Array | None:
    if order is None:
        return None
    order = np.asarray(order)
    if (
        order.shape != shape
        or order.dtype.kind not in "iu"
        or (np.sort(order, axis=1, kind="stable") != np.arange(shape[1])).any()
    ):
        raise FermiscopeError(f"Expected an order of 0 to {shape[1] - 1} for each setting.")
    return read_only(np.ascontiguousarray(order, np.uint16))
