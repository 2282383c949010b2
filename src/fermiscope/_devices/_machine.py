"""What `run` needs of a sampler, whatever its library."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from fermiscope._devices._placement import Chip, Line
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits import Circuit
from fermiscope.circuits._batch import CircuitBatch
from fermiscope.circuits._compile import fixed_layout
from fermiscope.noise._device import Device
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._settings import Settings
from fermiscope.plans._kinds._rotations import Rotations

_FEWEST_TO_BIND = 16


class Machine(ABC):
    """A sampler and a preparation. A handle is whatever its library calls a submitted job."""

    chip: Chip | None = None
    """None if any two qubits can be joined."""
    name = "a local sampler"
    gates = "cz"
    is_remote = False
    """Its jobs outlive this process."""
    most_circuits = 300
    most_shots = 5_000_000
    """In one job."""
    most_repeats = 100_000
    """Of one circuit in one job."""
    preparation_hash: str

    @abstractmethod
    def __init__(self, sampler: Any, preparation: Any, plan: Plan, line: Line | None) -> None:
        """Refuses a preparation that does not fit. `line` is the first that the user gave."""

    @abstractmethod
    def default_line(self) -> Line:
        """For a machine with no chip."""

    @abstractmethod
    def check_line(self, line: Line) -> None:
        """Refuses what are no qubits of this machine, and compiles the preparation for them."""

    @abstractmethod
    def device(self, line: Line) -> Device | None: ...

    @abstractmethod
    def programs(self, settings: Settings, rows: Array, line: Line, *, prepare: bool) -> Any:
        """What `submit` takes: these settings in native gates, each ending in measurements."""

    @abstractmethod
    def submit(self, programs: Any, shots: int, key: Sequence[int]) -> Any:
        """A handle. A seeded simulator gets a stream of its own for each `key`."""

    @abstractmethod
    def bits(self, handle: Any) -> Array:
        """Wait, and give one packed row a shot, circuit after circuit."""

    def provider_id(self, handle: Any) -> str | None:
        return None

    def retrieve(self, provider_id: str) -> Any:
        raise FermiscopeError("this sampler cannot fetch jobs")

    def is_over(self, handle: Any) -> bool:
        return True

    def has_failed(self, handle: Any) -> bool:
        """Whether the job will never give shots, as against being out of reach for now."""
        return True


def shared_layout(settings: Settings, rows: Array, gates: str) -> tuple[Circuit, Array] | None:
    """One circuit and each setting's angles for it, if binding them is the cheaper way."""
    if not isinstance(settings, Rotations) or len(rows) < _FEWEST_TO_BIND:
        return None
    is_orbital = settings.orbital is not None
    layout, angles = fixed_layout(settings._stack[rows], orbital=is_orbital, gates=gates)
    # A fixed layout keeps gates that sparse rotations do not need, and they add noise.
    needed = settings.circuits(rows[:: len(rows) // 8], gates).two_qubit_counts.mean()
    return (layout, angles) if 0 < layout.two_qubit_count <= 1.05 * needed else None


def fits_a_line(circuits: Circuit | CircuitBatch) -> bool:
    return bool(np.abs(np.diff(circuits.qubits.astype(int))).max(initial=0) <= 1)


def wrong_width(n_qubits: int, plan: Plan) -> FermiscopeError:
    ancillas = " The ancillas are added for you." if plan.n_ancillas else ""
    return FermiscopeError(
        f"The preparation has {n_qubits} qubits, but the plan has {plan.n_modes} modes. Give a "
        f"circuit with one qubit a mode.{ancillas}"
    )


MEASURED = "The preparation has measurements. Remove them: the plan adds its own."
UNBOUND = "The preparation has unbound parameters, such as {}. Give each a value first."
