"""What `measure` was asked for, and the sector that its circuits are sure to keep."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._devices._machine import Machine
from fermiscope._support.checks import one_of, positive_number
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.streams import resolve_seed
from fermiscope._workflows.forecasting._hardware import Hardware
from fermiscope.circuits._import import as_preparation
from fermiscope.circuits.rewrites._twin import Preparation
from fermiscope.mitigate._mitigation import MITIGATIONS, GateMitigation, mitigation_named
from fermiscope.noise._device import Device
from fermiscope.operators._conservation import in_sector
from fermiscope.operators._operator import Operator, as_hamiltonian
from fermiscope.operators._sector import Sector
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shares import checked_shots


@dataclass(frozen=True, eq=False)
class Request:
    """What `measure` was asked for, checked."""

    hamiltonian: Operator
    preparations: Sequence[Preparation]
    shots: int | None
    method: str | Plan | None
    mitigation: GateMitigation
    device: Device | None
    seed: int
    options: Mapping[str, Any]
    error: float | None
    machine: Machine | None
    qubits: Any
    """The physical qubits of the circuits, if those are given or implied."""

    @classmethod
    def checked(
        cls,
        hamiltonian: object,
        preparations: Sequence[object],
        *,
        values: ArrayLike | None = None,
        shots: int | None = None,
        error: float | None = None,
        method: str | Plan | None = None,
        gate_mitigation: object = "auto",
        machine: Machine | None = None,
        device: Device | None = None,
        qubits: Any = None,
        seed: int | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> Request:
        """From a user's arguments, which are those of `measure`."""
        error = None if error is None else positive_number("error", error)
        operator = as_hamiltonian(hamiltonian)
        circuits, qubits = _placed(preparations, operator.n_modes, values, qubits)
        return cls(
            operator,
            circuits,
            None if shots is None else checked_shots(shots),
            method,
            as_mitigation(gate_mitigation),
            device,
            resolve_seed(seed),
            options or {},
            error,
            machine,
            qubits,
        )

    @cached_property
    def hardware(self) -> Hardware:
        return Hardware(self.machine, self.device, self.qubits)

    @cached_property
    def longest(self) -> Preparation:
        """The preparation that stands for all in a forecast."""
        return max(self.preparations, key=lambda each: each.circuit.two_qubit_count)

    @cached_property
    def gate_error(self) -> float:
        """Of a CZ with the single-qubit gates around it."""
        device = self.device
        if device is not None and device.couplers is None:
            return float(np.mean(device.pair) + 2 * np.mean(device.single))  # type: ignore[arg-type]
        return self.hardware.usual_error


def _placed(
    preparations: Sequence[object], n_modes: int, values: ArrayLike | None, qubits: Any
) -> tuple[list[Preparation], Any]:
    """(one for each circuit and row of values, the physical qubits that they share)."""
    if not preparations:
        raise FermiscopeError("The list of preparations is empty. Give at least one circuit.")
    is_line = qubits is not None and not hasattr(qubits, "run") and np.ndim(qubits) < 2
    found, places = [], set()
    for given in preparations:
        circuit, labels = as_preparation(
            given, n_modes, qubits if is_line else None, parametrized=values is not None
        )
        is_fixed = circuit.n_qubits > n_modes or (labels is not None and not is_line)
        is_fixed |= getattr(given, "layout", None) is not None
        bound = [circuit] if values is None else circuit.bind_rows(values)
        found += [Preparation(each, n_modes, is_fixed) for each in bound]
        places.add(labels)
    if len(places) > 1:
        raise FermiscopeError(
            "The preparations end on different physical qubits, but one experiment has one layout. "
            "Transpile one parametrized circuit, or give them before transpiling."
        )
    return found, places.pop() or qubits


def as_mitigation(value: object) -> GateMitigation:
    if isinstance(value, GateMitigation):
        return value
    return mitigation_named(one_of("gate_mitigation", value, MITIGATIONS))()


def with_proven_sector(hamiltonian: Operator, preparations: Sequence[Preparation]) -> Operator:
    """With the sector that the gates of every preparation keep, or with none."""
    n, given = hamiltonian.n_modes, hamiltonian.sector
    ways = [[range(n // 2), range(n // 2, n)]] * (n % 2 == 0) + [[range(n)]]
    for blocks in ways:
        proofs = {tuple(each.kept_numbers(blocks) or ()) for each in preparations}
        if len(proofs) > 1 or not (counts := proofs.pop()):
            continue
        sector = Sector(up=counts[0], down=counts[1]) if counts[1:] else Sector(particles=counts[0])
        try:
            kept = in_sector(hamiltonian, sector)
        except FermiscopeError:
            continue
        if given and not _agree(given, sector):
            warn(
                f"The preparation makes a state of {sector}, but the Hamiltonian's sector is "
                f"{given}. The results are for the state that is made. If that is not meant, check "
                "the order of the qubits: all spin-up modes come first."
            )
        return kept
    if given:
        warn(
            f"The gates of the preparation do not show that it keeps the sector ({given}), so no "
            "shot is post-selected, and the results are for the state as it is made. That takes "
            "more shots."
        )
    return replace(hamiltonian, sector=None)


def _agree(given: Sector, found: Sector) -> bool:
    return (
        given == found if given.has_spin == found.has_spin else given.particles == found.particles
    )
