"""Running on Qiskit's SamplerV2 primitives: the local ones, and IBM's."""

from __future__ import annotations

import copy
import itertools
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from qiskit.primitives import BaseSamplerV2, StatevectorSampler

from fermiscope._devices._machine import Machine
from fermiscope._devices._replies import Packed, Unreadable
from fermiscope._devices.qiskit._backends import BackendMachine
from fermiscope._devices.qiskit._machine import (
    SIMULATED_CIRCUITS,
    QiskitMachine,
    first_seed,
)


def ibm_machine(sampler: Any, options: Any = None) -> Machine:
    if not isinstance(sampler, BaseSamplerV2):  # A backend, Session or Batch needs a sampler.
        from qiskit_ibm_runtime import SamplerV2

        sampler = SamplerV2(sampler)
    machine = IbmMachine(sampler)
    if machine.has_only_a_seed():  # The backend itself gives the same physics, much faster.
        return BackendMachine(machine.backend, {"seed_simulator": machine._seed})
    return machine


class SamplerMachine(QiskitMachine):
    def __init__(self, sampler: Any) -> None:
        backend = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
        backend = backend() if callable(backend) else backend
        options = getattr(sampler, "options", None)
        run_options = getattr(options, "run_options", None) or {}
        super().__init__(backend, run_options.get("noise_model"))
        self.sampler = sampler
        self._seed = first_seed(
            getattr(sampler, "seed", None),
            getattr(getattr(options, "simulator", options), "seed_simulator", None),
            run_options.get("seed_simulator"),
            getattr(getattr(backend, "options", None), "seed_simulator", None),
        )
        aer = getattr(sys.modules.get("qiskit_aer.primitives"), "SamplerV2", None)
        if type(sampler) in (StatevectorSampler, aer):
            self._is_simulator, self.max_circuits = True, SIMULATED_CIRCUITS

    def submit(self, circuits: Sequence[Any], shots: int, tag: str) -> str:
        if not self._is_simulator:
            self._jobs[tag] = [self._seeded().run([pub[:2] for pub in circuits], shots=shots)]
            return tag
        # Aer starts each number of shots from the same seed, so that settings would share noise.
        groups = itertools.groupby(circuits, key=lambda pub: self._rng and pub[2])
        self._jobs[tag] = (self._seeded().run(list(pubs)) for _, pubs in groups)
        return tag

    def fetch(self, job: str) -> Any:
        jobs = self._job(job)
        jobs = jobs if isinstance(jobs, list | Iterator) else [jobs]
        results = [pub for each in jobs for pub in each.result()]
        try:
            arrays = [pub.data["c"].array for pub in results]
            tables = (array.reshape(-1, *array.shape[-2:])[..., ::-1] for array in arrays)
            return [Packed(bits) for table in tables for bits in table]
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            kept = [{n: getattr(v, "array", v) for n, v in pub.data.items()} for pub in results]
            return Unreadable(f"it has no bits in the register 'c' ({error!r})", kept)

    def _seeded(self) -> Any:
        sampler, rng = self.sampler, self._rng
        if rng is None or isinstance(getattr(sampler, "seed", None), np.random.Generator):
            return sampler
        fresh, options = copy.copy(sampler), getattr(sampler, "options", None)
        if isinstance(sampler, StatevectorSampler):
            fresh._seed = rng
        elif hasattr(sampler, "_seed"):
            fresh._seed = int(rng.integers(2**31))
        elif hasattr(getattr(options, "simulator", options), "seed_simulator"):
            options = _with_own_options(fresh)
            getattr(options, "simulator", options).seed_simulator = int(rng.integers(2**31))
        else:
            return sampler
        return fresh


class IbmMachine(SamplerMachine):
    """IBM's sampler keeps its mode (job, Batch or Session), its twirling and its decoupling."""

    def __init__(self, sampler: Any) -> None:
        super().__init__(sampler)
        self._service: Any = getattr(self.backend, "service", None)
        self._is_remote = hasattr(self._service, "job")
        twirling = sampler.options.twirling
        if twirling.enable_gates is True or twirling.enable_measure is True:
            self.max_job_shots //= 2  # Twirling rounds the shots up.

    def has_only_a_seed(self) -> bool:
        if self._is_remote or self._seed is None or self.sampler.mode is not None:
            return False
        options = self.sampler.options
        plain = type(options)()
        plain.simulator.seed_simulator = options.simulator.seed_simulator
        plain.default_shots = options.default_shots
        return plain == options and type(self.sampler).__module__.startswith("qiskit_ibm_runtime")

    def submit(self, circuits: Sequence[Any], shots: int, tag: str) -> str:
        pubs = [pub[:2] for pub in circuits]
        if not self._is_remote:
            # On a fake backend, every PUB of a job starts from the same seed.
            groups = [pubs] if self._seed is None else [[pub] for pub in pubs]
            samplers = (self.sampler if self._seed is None else self._seeded() for _ in groups)
            self._jobs[tag] = [s.run(g, shots=shots) for s, g in zip(samplers, groups, strict=True)]
            return tag
        sampler = copy.copy(self.sampler)
        environment = _with_own_options(sampler).environment
        environment.job_tags = [*(environment.job_tags or []), tag]
        job = sampler.run(pubs, shots=shots)
        self._jobs[job.job_id()] = job
        return str(job.job_id())

    def find(self, tag: str) -> str | None:
        return next((str(job.job_id()) for job in self._service.jobs(job_tags=[tag])), None)

    def _retrieved(self, name: str) -> Any:
        return self._service.job(name) if self._is_remote else super()._retrieved(name)


def _with_own_options(sampler: Any) -> Any:
    """Gives a shallow copy of a sampler options that can be changed."""
    options = copy.deepcopy(sampler.options)
    setattr(sampler, "_options" if hasattr(sampler, "_options") else "options", options)
    return sampler.options
