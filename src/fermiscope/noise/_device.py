"""What a device's calibration says of one line of qubits."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._support.checks import Array, finite_array, one_of, set_fields
from fermiscope._support.errors import FermiscopeError

SCHEDULES = ("moments", "late", "none")
_NOTE = "device."
_MOST = {"readout": 0.5, "single": 0.75, "pair": 15 / 16, "pair_swap": 1, "pair_phase": 1}
"""At these errors little or nothing of the signal is left."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Device:
    """Each number holds for the whole line, or is a list with one for each qubit or bond.

    Attributes:
        readout: the mean of the chances of misreading a 0 and a 1.
        single, pair: the Pauli errors of a gate on one qubit and on neighbours, decay included.
        pair_swap, pair_phase: |θ| and |φ| of an unwanted fSim(θ, φ) in that gate.
        t1, t2, single_time, pair_time: in seconds. With the default t1 and t2 nothing decays.
        gates: the two-qubit gate that the circuits were written with.
        schedule: when qubits wait. "moments" are those of `Circuit.to_cirq`, "late" starts each
            gate as late as it can, and "none" leaves waiting out. The last two take Rz as free.
    """

    readout: ArrayLike
    single: ArrayLike = 0.0
    pair: ArrayLike = 0.0
    pair_swap: ArrayLike = 0.0
    pair_phase: ArrayLike = 0.0
    t1: ArrayLike = 1e9
    t2: ArrayLike = 1e9
    single_time: ArrayLike = 0.0
    pair_time: ArrayLike = 0.0
    gates: str = "cz"
    schedule: str = "late"

    def __post_init__(self) -> None:
        one_of("gates", self.gates, ("cz", "sqrt-iswap"))
        one_of("schedule", self.schedule, SCHEDULES)
        for name in NUMBERS:
            values = finite_array(name, getattr(self, name), float)
            is_decay, most = name in ("t1", "t2"), _MOST.get(name, 1e-3)
            wrong = values <= 0 if is_decay else (values < 0) | (values >= most)
            if values.ndim > 1 or wrong.any():
                span = "above 0" if is_decay else f"from 0 to below {most:g}"
                raise FermiscopeError(
                    f"The device's {name} must be a number or a list of numbers {span}, but it is "
                    f"{values}. Write 2 % as 0.02, and times in seconds."
                )
            set_fields(self, **{name: values})

    def _along(self, n_qubits: int) -> dict[str, Array]:
        """Every number, once for each qubit or bond."""
        arrays = {}
        for name in NUMBERS:
            values, size = np.asarray(getattr(self, name)), n_qubits - name.startswith("pair")
            if values.ndim and len(values) != size:
                raise FermiscopeError(
                    f"The device's {name} has {len(values)} numbers, but a line of {n_qubits} "
                    f"qubits, ancillas included, needs {size}. Give those, or a single number."
                )
            arrays[name] = np.broadcast_to(values, size).copy()
        return arrays

    def _notes(self, n_qubits: int) -> dict[str, Array]:
        words = {"gates": np.array(self.gates), "schedule": np.array(self.schedule)}
        return {_NOTE + name: value for name, value in (self._along(n_qubits) | words).items()}


NUMBERS = [field.name for field in fields(Device) if field.name not in ("gates", "schedule")]


def noted_device(notes: Mapping[str, Array]) -> Device | None:
    """The one in the notes of a batch."""
    if f"{_NOTE}readout" not in notes:
        return None
    words = {name: str(notes[_NOTE + name]) for name in ("gates", "schedule")}
    return Device(**{name: notes[_NOTE + name] for name in NUMBERS}, **words)  # type: ignore[arg-type]
