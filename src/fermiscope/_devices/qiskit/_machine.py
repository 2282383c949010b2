"""What Qiskit's samplers and backends have in common: the target, and compiling for it."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from fermiscope._devices._chip import Line
from fermiscope._devices._machine import Adopted, Machine, Program
from fermiscope._devices._routing import Layout
from fermiscope._devices.qiskit._compiler import Compiler
from fermiscope._devices.qiskit._preparation import adopted
from fermiscope._devices.qiskit._target import chip_of, device_of
from fermiscope._devices.qiskit._template import NativeGates
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits import Circuit
from fermiscope.noise._device import Device
from fermiscope.plans._core._plan import Plan

SIMULATED_CIRCUITS = 2000
"""The most in one job of a local simulator, which holds them all in memory."""


class QiskitMachine(Machine):
    """It submits triples of a circuit, rows of values for its parameters, and shots."""

    max_circuits = 50_000
    _is_first_bit_right = True
    _is_remote = False

    def __init__(self, backend: Any, noise_model: Any = None) -> None:
        self._is_aer = type(backend).__name__ == "AerSimulator"
        if self._is_aer and noise_model is not None:  # Its basis gates follow its noise.
            backend = copy.deepcopy(backend)
            backend.set_options(noise_model=noise_model)
        self.backend = backend
        self.name = str(getattr(backend, "name", self.name))
        self.target: Any = None if backend is None else backend.target
        self._chip = chip_of(self.target)
        self._noise = backend.options.noise_model if self._is_aer else None
        noisy = frozenset(getattr(self._noise, "noise_instructions", ()))
        gates = NativeGates(self.target, noisy)
        self._compiler = Compiler(self.target, gates, has_chip=self._chip is not None)
        self.max_circuits = getattr(backend, "max_circuits", None) or self.max_circuits
        if hasattr(backend, "configuration"):
            self.max_shots = getattr(backend.configuration(), "max_shots", 0) or self.max_shots
        self._jobs: dict[str, Any] = {}
        self._seed: int | None = None
        """The one that the user gave the simulator."""
        self._rng: np.random.Generator | None = None

    def _compile_to(self, *gates: str) -> None:
        """In the place of the target's gates, on a machine that can join any two qubits."""
        target = Target.from_configuration([*gates, "measure", "reset"], self.target.num_qubits)
        self._compiler = Compiler(target, NativeGates(target), has_chip=False)

    def _reseed(self, seed: int | None, key: Sequence[int]) -> None:
        """With its own seed, a simulator would give every job the same stream."""
        seeds = [int(each) for each in (self._seed, seed) if each is not None]
        self._rng = np.random.default_rng([*seeds, *key]) if seeds else None

    def _job(self, name: str) -> Any:
        if name not in self._jobs:
            self._jobs[name] = self._retrieved(name)
        return self._jobs[name]

    def _retrieved(self, name: str) -> Any:
        raise FermiscopeError("this sampler cannot fetch jobs")

    def _release(self, job: str) -> None:
        self._jobs.pop(job, None)

    def status(self, job: str) -> str:
        found = self._job(job)
        if not self._is_remote:
            return "done"
        status = found.status()
        names = {"DONE": "done", "ERROR": "failed", "CANCELLED": "failed"}
        return names.get(getattr(status, "name", status), "waiting")

    def _checked_qubits(self, line: Line) -> Line:
        line = super()._checked_qubits(line)
        if self.target is not None and max(line) >= (self.target.num_qubits or np.inf):
            raise FermiscopeError(
                f"The plan needs qubit {max(line)}, but the backend has only "
                f"{self.target.num_qubits}. Use a larger one."
            )
        return line

    def _device(self, line: Line) -> Device | None:
        if self._chip is None or (self._is_aer and self._noise is None):
            return None
        # Aer lets a qubit decay only while a gate acts on it.
        return device_of(self.target, line, schedule="late" if self._is_remote else "none")

    def _is_own(self, preparation: Any) -> bool:
        return isinstance(preparation, QuantumCircuit)

    def _adopted(self, preparation: Any, plan: Plan, line: Line | None) -> Adopted:
        return adopted(_as_qiskit(preparation), plan, line, self._compiler, self._chip)

    def _start(self, preparation: Any, layout: Layout) -> Any:
        return self._compiler.start(_as_qiskit(preparation), layout)

    def _translated(self, program: Program) -> list[Any]:
        pubs = self._compiler.pubs(program)
        if self.max_gates is not None:
            self._require_size(pubs[0][0].size())
        return [(*pub, program.shots) for pub in pubs]


def _as_qiskit(circuit: Any) -> QuantumCircuit:
    return circuit.to_qiskit() if isinstance(circuit, Circuit) else circuit


def first_seed(*seeds: Any) -> int | None:
    return next((int(seed) for seed in seeds if isinstance(seed, int | np.integer)), None)
