"""Running on Qiskit's samplers and backends."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2

from fermiscope._devices._machine import MEASURED, UNBOUND, Machine, wrong_width
from fermiscope._devices._placement import Line
from fermiscope._devices.qiskit._compiler import Compiler, in_plain_gates
from fermiscope._devices.qiskit._target import chip_of, device_of
from fermiscope._support.checks import Array, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope.circuits import Circuit
from fermiscope.noise._device import Device
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._settings import Settings


class QiskitMachine(Machine):
    def __init__(self, sampler: Any, preparation: Any, plan: Plan, line: Line | None) -> None:
        self.n_qubits, self.preparation = plan.n_qubits, _checked(preparation, plan)
        self.preparation_hash = _fingerprint(self.preparation)
        if isinstance(sampler, BackendSamplerV2) and hasattr(sampler.backend, "retrieve_job"):
            sampler = _DirectSampler(sampler.backend, sampler.options.run_options)
        self.sampler = _sampler_of(sampler) if isinstance(sampler, BackendV2) else sampler
        backend = getattr(self.sampler, "backend", None) or getattr(self.sampler, "_backend", None)
        backend = backend() if callable(backend) else backend
        backend = _with_noise_of(self.sampler, backend)
        self.backend: Any = backend
        self.name = str(getattr(backend, "name", self.name))
        self.target = None if backend is None else backend.target
        self.chip = chip_of(self.target)
        service = getattr(backend, "service", None)
        self._fetch = getattr(service, "job", None) or getattr(backend, "retrieve_job", None)
        self.is_remote = self._fetch is not None
        self.most_circuits = min(getattr(backend, "max_circuits", None) or 1000, 1000)
        if not self.is_remote:
            self.most_circuits = min(self.most_circuits, Machine.most_circuits)
        if hasattr(backend, "configuration"):
            self.most_repeats = getattr(backend.configuration(), "max_shots", 0) or 100_000  # type: ignore[union-attr]
        if not self.is_remote and (seed := _seed_of_every_circuit(self.sampler)) is not None:
            if _has_only_a_seed(self.sampler.options):
                self.sampler = BackendSamplerV2(backend=backend, options={"seed_simulator": seed})
            else:
                self.most_circuits = 1
        self._compilers: dict[Line, Compiler] = {}

    def default_line(self) -> Line:
        return tuple(range(self.n_qubits))

    def check_line(self, line: Line) -> None:
        numbers = tuple(whole_number("A qubit of Qiskit", qubit) for qubit in line)
        if self.chip:
            self.chip.require_line(numbers)
        elif self.target is not None and max(numbers) >= (self.target.num_qubits or np.inf):
            raise FermiscopeError(
                f"The plan needs qubit {max(numbers)}, but the backend has only "
                f"{self.target.num_qubits}. Use a larger one."
            )
        self._compilers[line] = Compiler(self.target, self.chip, numbers, self.preparation)

    def device(self, line: Line) -> Device | None:
        is_aer = type(self.backend).__name__ == "AerSimulator"
        if self.chip is None or (is_aer and self.backend.options.noise_model is None):
            return None
        # Aer lets a qubit decay only while a gate acts on it.
        return device_of(self.target, line, schedule="late" if self.is_remote else "none")

    def programs(self, settings: Settings, rows: Array, line: Line, *, prepare: bool) -> Any:
        return self._compilers[line].pubs(settings, rows, prepare=prepare)

    def submit(self, programs: Any, shots: int, key: Sequence[int]) -> Any:
        return _reseeded(self.sampler, self.backend, key).run(programs, shots=shots)

    def bits(self, handle: Any) -> Array:
        result = handle.result()
        if hasattr(result, "get_memory"):  # A backend's own job, fetched by a later run.
            width = -(-self.n_qubits // 8)
            words = (word for circuit in result.results for word in circuit.data.memory)
            joined = b"".join(int(word, 16).to_bytes(width, "little") for word in words)
            return np.frombuffer(joined, np.uint8).reshape(-1, width)
        arrays = [pub.data["c"].array for pub in result]
        return np.concatenate([array.reshape(-1, array.shape[-1])[:, ::-1] for array in arrays])

    def provider_id(self, handle: Any) -> str | None:
        return str(handle.job_id()) if self.is_remote else None

    def retrieve(self, provider_id: str) -> Any:
        return self._fetch(provider_id) if self._fetch else super().retrieve(provider_id)

    def is_over(self, handle: Any) -> bool:
        return not self.is_remote or bool(handle.in_final_state())

    def has_failed(self, handle: Any) -> bool:
        status = handle.status()
        return getattr(status, "name", status) in ("ERROR", "CANCELLED")


class _DirectSampler:
    """Gives the backend's own job, whose name is the provider's, unlike BackendSamplerV2."""

    def __init__(self, backend: Any, run_options: dict[str, Any] | None = None) -> None:
        self.backend, self.run_options = backend, run_options or {}

    def run(self, pubs: Any, *, shots: int) -> Any:
        circuits = [
            circuit.assign_parameters(row) if len(row) else circuit
            for circuit, values in pubs
            for row in np.atleast_2d(values)
        ]
        return self.backend.run(circuits, shots=shots, memory=True, **self.run_options)


def _sampler_of(backend: Any) -> Any:
    if type(backend).__name__ == "IBMBackend":  # These run only through IBM's primitives.
        from qiskit_ibm_runtime import SamplerV2

        return SamplerV2(backend)
    if hasattr(backend, "retrieve_job"):
        return _DirectSampler(backend)
    return BackendSamplerV2(backend=backend)


def _with_noise_of(sampler: Any, backend: Any) -> Any:
    """Aer's noise misses gates outside its model, so compile for the model that will be used."""
    options = getattr(getattr(sampler, "options", None), "run_options", None) or {}
    if options.get("noise_model") is None or type(backend).__name__ != "AerSimulator":
        return backend
    backend = copy.deepcopy(backend)
    backend.set_options(noise_model=options["noise_model"])
    return backend


def _seed_of_every_circuit(sampler: Any) -> int | None:
    """On a fake backend, IBM's sampler starts every circuit of a job from the same seed."""
    simulator = getattr(getattr(sampler, "options", None), "simulator", None)
    seed = getattr(simulator, "seed_simulator", None)
    return seed if isinstance(seed, int) else None


def _has_only_a_seed(options: Any) -> bool:
    """Then the backend itself gives the same physics."""
    plain = type(options)()
    plain.simulator.seed_simulator = options.simulator.seed_simulator
    plain.default_shots = options.default_shots
    return bool(plain == options)


def _reseeded(sampler: Any, backend: Any, key: Sequence[int]) -> Any:
    """A simulator with a fixed seed would give every job, or every circuit, the same stream."""
    options: Any = getattr(sampler, "options", None)
    holder = getattr(options, "simulator", options)
    seeds = (
        getattr(sampler, "seed", None),
        getattr(holder, "seed_simulator", None),
        (getattr(options, "run_options", None) or {}).get("seed_simulator"),
        getattr(getattr(backend, "options", None), "seed_simulator", None),
    )
    seed = next((seed for seed in seeds if isinstance(seed, int | np.integer)), None)
    if seed is None or isinstance(seeds[0], np.random.Generator):
        return sampler
    rng, fresh = np.random.default_rng([int(seed), *key]), copy.copy(sampler)
    if isinstance(sampler, StatevectorSampler):
        fresh._seed = rng
    elif hasattr(sampler, "_seed"):
        fresh._seed = int(rng.integers(2**31))
    elif hasattr(holder, "seed_simulator"):
        options = copy.deepcopy(options)
        getattr(options, "simulator", options).seed_simulator = int(rng.integers(2**31))
        setattr(fresh, "_options" if hasattr(sampler, "_options") else "options", options)
    return fresh


def _checked(preparation: Any, plan: Plan) -> QuantumCircuit:
    """The preparation on the modes and the ancillas, with no classical bits."""
    if isinstance(preparation, Circuit):
        preparation = preparation.to_qiskit()
    if not isinstance(preparation, QuantumCircuit):
        raise FermiscopeError(
            "A Qiskit sampler needs a QuantumCircuit as the preparation, but received "
            f"{type(preparation).__module__}.{type(preparation).__name__}."
        )
    if any(step.clbits for step in preparation.data):
        raise FermiscopeError(MEASURED)
    if preparation.parameters:
        raise FermiscopeError(UNBOUND.format(preparation.parameters[0]))
    if preparation.num_qubits != plan.n_modes:
        raise wrong_width(preparation.num_qubits, plan)
    places = preparation.layout and preparation.layout.final_index_layout()
    if places and places != list(range(len(places))):
        raise FermiscopeError(
            f"The preparation was transpiled, which moved its qubits to {places}. Give it as it "
            "was before: it is compiled for you."
        )
    widened = QuantumCircuit(plan.n_qubits)
    for step in preparation.data:
        widened.append(step.operation, [preparation.find_bit(q).index for q in step.qubits])
    return widened


def _fingerprint(circuit: QuantumCircuit) -> str:
    plain = in_plain_gates(circuit)
    steps = [
        (s.name, [plain.find_bit(q).index for q in s.qubits], [round(x, 9) + 0 for x in s.params])
        for s in plain.data
    ]
    return hashlib.sha256(repr(steps).encode()).hexdigest()[:32]
