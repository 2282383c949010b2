"""Running on Qiskit's backends, which take circuits with no parameters."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fermiscope._devices._replies import Partial, Unreadable
from fermiscope._devices.qiskit._machine import SIMULATED_CIRCUITS, QiskitMachine, first_seed

_SIMULATED_GATES = 1_000_000
"""The most that a local simulator is handed at once."""


class BackendMachine(QiskitMachine):
    def __init__(self, backend: Any, options: Mapping[str, Any] | None = None) -> None:
        """`options` are for the backend's `run`."""
        self.options = {name: value for name, value in (options or {}).items() if value is not None}
        super().__init__(backend, self.options.get("noise_model"))
        self._is_remote = hasattr(backend, "retrieve_job")
        self._seed = first_seed(
            self.options.get("seed_simulator"), getattr(backend.options, "seed_simulator", None)
        )
        if self._is_aer and not self._is_remote:
            self._is_simulator, self.max_circuits = True, SIMULATED_CIRCUITS

    def submit(self, circuits: Sequence[Any], shots: int, tag: str) -> str:
        if not self._is_remote:
            self._jobs[tag] = circuits  # They run when they are fetched, a few at a time.
            return tag
        job = self._run([circuit for circuit, _ in _bound(circuits)], shots, tag)
        self._jobs[job.job_id()] = job
        return str(job.job_id())

    def _run(self, circuits: list[Any], shots: int, tag: str) -> Any:
        options = self.options | {"shots": shots}
        if self._rng is not None and (
            self._seed is not None or hasattr(self.backend.options, "seed_simulator")
        ):
            options["seed_simulator"] = int(self._rng.integers(2**31))
        return self.backend.run(circuits, **options)

    def _retrieved(self, name: str) -> Any:
        return self.backend.retrieve_job(name) if self._is_remote else super()._retrieved(name)

    def fetch(self, job: str) -> Any:
        if self._is_remote:
            return outcomes(self._job(job).result())
        pubs = self._job(job)
        firsts = np.cumsum([0] + [len(np.atleast_2d(values)) for _, values, _ in pubs])
        reply = Partial([None] * firsts[-1])
        for shots in sorted({pub[2] for pub in pubs}):
            own = [i for i, pub in enumerate(pubs) if pub[2] == shots]
            places = itertools.chain.from_iterable(range(*firsts[i : i + 2]) for i in own)
            size = max(1, _SIMULATED_GATES // max(len(pubs[i][0]) for i in own))
            circuits = (circuit for circuit, _ in _bound([pubs[i] for i in own]))
            while some := list(itertools.islice(circuits, size)):
                found = outcomes(self._run(some, shots, job).result())
                if isinstance(found, Unreadable) or len(found) != len(some):
                    return found
                reply.cause = reply.cause or found.cause
                for counts, place in zip(found, places, strict=False):
                    reply[place] = counts
        return reply


def _bound(pubs: Sequence[Any]) -> Iterator[tuple[Any, int]]:
    for circuit, values, shots in pubs:
        for row in np.atleast_2d(values):
            yield circuit.assign_parameters(row) if len(row) else circuit, shots


def outcomes(result: Any) -> Partial | Unreadable:
    """The counts of each circuit, or its single shots if it has no counts."""
    if result is None:
        raise RuntimeError("It gave no result.")
    reply = Partial()
    try:
        for circuit in result.results:
            data = circuit.data.to_dict() if circuit is not None and circuit.success else {}
            reply.append(data.get("counts") or data.get("memory"))
            if not data and not reply.cause:
                reply.cause = str(getattr(circuit, "status", ""))
    except (AttributeError, TypeError) as error:
        return Unreadable(repr(error), result.to_dict() if hasattr(result, "to_dict") else result)
    if not any(reply):
        raise RuntimeError(reply.cause or getattr(result, "status", None) or "It gave no result.")
    return reply
