"""The preparation that a user gives to `run`, and the form in which it reaches the machine."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from fermiscope._devices._chip import Line
from fermiscope._devices._machine import Adopted, Machine
from fermiscope._devices._placement import Needs, layouts
from fermiscope._devices._routing import Layout
from fermiscope._support.checks import Array, finite_array
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits import Circuit
from fermiscope.circuits._import import as_preparation
from fermiscope.circuits.rewrites._absorb import staged
from fermiscope.plans._core._plan import Plan


class Preparation:
    """A transpiled circuit stays as it is. One that must be compiled anyway gets the fewest CZ."""

    def __init__(self, machine: Machine, given: Any, plan: Plan, line: Line | None) -> None:
        self._machine, self._given, self._plan, self._line = machine, given, plan, line
        self.ending: Array | None = None
        if machine._is_own(given):
            adopted = machine._adopted(given, plan, line)
            self._is_compiled = adopted.homes is not None
        else:
            adopted, self._is_compiled = self._foreign(), False
        self._circuit, self.hash, self.qubits, self.homes = adopted[:4]
        self._staged: Circuit | None = None
        has_barriers = "barrier" in getattr(given, "count_ops", dict)()
        if not (adopted.is_final or has_barriers) and machine.gates == "cz" and self.imported:
            body, self.ending = staged(self.imported, plan.n_modes, absorb=plan.settings.absorbs)
            self._staged = body.merged()
            self.qubits = self._staged.qubits

    def _foreign(self) -> Adopted:
        """One of ours or of another library, which may have been placed there."""
        machine, plan, chip = self._machine, self._plan, self._machine._chip
        try:
            circuit, labels = as_preparation(self._given, plan.n_modes)
        except FermiscopeError:
            if self._line is None:
                raise
            circuit, labels = as_preparation(self._given, plan.n_modes, self._line)
        is_placed = chip and labels and all(label in chip.qubits for label in labels)
        if circuit.n_qubits == plan.n_modes and (self._line or not is_placed):
            return machine._adopted(circuit, plan, self._line)
        homes = machine._first(max(circuit.n_qubits, plan.n_qubits))
        if chip and labels:  # Spare qubits end in |0⟩, so they can serve as ancillas.
            homes = chip.extended(machine._checked_qubits(labels), plan.n_qubits)
        return Machine._adopted(machine, circuit, plan, None)._replace(homes=homes, is_final=True)

    @cached_property
    def imported(self) -> Circuit | None:
        """None if it has something that a `Circuit` cannot hold, such as a reset."""
        if isinstance(self._circuit, Circuit):
            return self._circuit
        n_modes = self._plan.n_modes
        try:
            if self._is_compiled:
                return as_preparation(self._given, n_modes, self.homes).circuit
            return as_preparation(self._circuit, n_modes, self._machine._first(n_modes)).circuit
        except FermiscopeError:
            return None

    def start(self, layout: Layout) -> Any:
        if self._is_compiled:
            return self._circuit
        return self._machine._start(self._circuit if self._staged is None else self._staged, layout)

    def layouts(self) -> list[Layout]:
        """For one that has its own homes."""
        assert self.homes
        gates = [] if self._is_compiled else [self.qubits]
        return layouts(self._machine, Needs.of([self._plan], gates, len(self.homes)), [self.homes])


def points_of(preparation: Any, values: Any, manager: Any) -> list[Any]:
    """The circuit of each point. One with parameters meets the pass manager only once."""
    circuits = list(preparation) if isinstance(preparation, list | tuple) else [preparation]
    if manager is not None:
        if not all(hasattr(circuit, "layout") for circuit in circuits):
            raise FermiscopeError("A pass manager needs a Qiskit circuit as the preparation.")
        circuits = [manager.run(circuit) for circuit in circuits]
    if values is not None:
        if len(circuits) != 1:
            raise FermiscopeError("Give a list of preparations or values for one, but not both.")
        circuits = _bound(circuits[0], values)
    if not circuits:
        raise FermiscopeError("A sweep needs at least one point.")
    return circuits


def _bound(circuit: Any, values: Any) -> list[Any]:
    if hasattr(circuit, "assign_parameters"):
        names, bind = list(circuit.parameters), circuit.assign_parameters
    elif hasattr(circuit, "all_operations"):
        import cirq

        names = sorted(cirq.parameter_names(circuit))

        def bind(row: Any) -> Any:
            return cirq.resolve_parameters(circuit, row)
    else:
        raise FermiscopeError("values needs a Qiskit or Cirq circuit with parameters.")
    if isinstance(values, list | tuple) and all(isinstance(row, Mapping) for row in values):
        return [bind(row) for row in values]
    table = finite_array("values", values, float)
    table = table[:, None] if table.ndim == 1 and len(names) == 1 else table
    if table.ndim != 2 or table.shape[1] != len(names):
        raise FermiscopeError(
            f"values needs a row for each point and a column for each of the {len(names)} "
            f"parameters, but its shape is {table.shape}."
        )
    return [bind(dict(zip(names, row, strict=True))) for row in table.tolist()]
