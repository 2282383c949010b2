"""What differs among the backends of IonQ, IQM, Amazon Braket and pytket."""

from __future__ import annotations

import copy
import itertools
import warnings
from collections.abc import Mapping
from typing import Any

from qiskit.transpiler import generate_preset_pass_manager

from fermiscope._devices.qiskit._backends import BackendMachine

_PAGES = 20
"""How far back a provider's list of jobs is searched for a tag."""


class IonqMachine(BackendMachine):
    max_circuits, max_shots = 100, 10_000

    def __init__(self, backend: Any, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(backend, options)
        self.options["sampler_seed"] = None  # Every circuit's shots would be drawn from the same.
        if backend.gateset() != "native":
            # The provider would send Qiskit's phase gate as a Z gate with an angle.
            self._compile_to("rx", "ry", "rz", "sx", "cx", "cz")
            self._unfolding = 'Get the backend with gateset="native", which IonQ runs as it is.'

    def _run(self, circuits: list[Any], shots: int, tag: str) -> Any:
        return self.backend.run(circuits, **self.options | {"shots": shots, "name": tag})

    def status(self, job: str) -> str:
        from qiskit_ionq.exceptions import IonQJobFailureError

        try:
            return super().status(job)
        except IonQJobFailureError:
            return "failed"

    def find(self, tag: str) -> str | None:
        client, query = self.backend.client, {"limit": 100}
        for _ in range(_PAGES):
            answer = client.get_with_retry(client.make_path("jobs"), query, client.api_headers)
            answer.raise_for_status()
            page = answer.json()
            for job in page["jobs"]:
                if job.get("name") == tag and not job.get("parent_job_id"):
                    return str(job["id"])
            if not page.get("next"):
                return None
            query["next"] = page["next"]
        raise NotImplementedError


class IqmMachine(BackendMachine):
    """IQM's own last stage makes each Rz virtual, and moves states through a resonator."""

    max_circuits, max_shots = 100, 10_000

    def __init__(self, backend: Any, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(backend, options)
        self._scheduling = generate_preset_pass_manager(0, backend=backend).scheduling

    def _run(self, circuits: list[Any], shots: int, tag: str) -> Any:
        ready = [self._scheduling.run(circuit) for circuit in circuits]
        for number, circuit in enumerate(ready):  # IQM cannot search, but a user can.
            circuit.name = f"{tag}-{number}"
        return self.backend.run(ready, **self.options | {"shots": shots})


class BraketMachine(BackendMachine):
    """A job is one task: a program set if the device takes those, and else one circuit."""

    def __init__(self, backend: Any, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(backend, options)
        self._aws = backend._device
        if not self._is_remote:
            return
        properties = self._aws.properties
        sets = [a for a in properties.action.values() if hasattr(a, "maximumExecutables")]
        self.max_shots = properties.service.shotsRange[1]
        self._fewest_shots = properties.service.shotsRange[0]
        self.max_circuits = sets[0].maximumExecutables if sets else 1
        self.max_job_shots = sets[0].maximumTotalShots if sets else self.max_shots
        if self._aws.type == "QPU" and not {"verbatim", "pass_manager"} & self.options.keys():
            self.options.setdefault("native", True)  # Or the service would move and merge gates.

    def _run(self, circuits: list[Any], shots: int, tag: str) -> Any:
        options: dict[str, Any] = {**self.options, "shots": shots}
        if self._is_remote:
            options["tags"] = {**options.get("tags", {}), "fermiscope": tag}
        with warnings.catch_warnings():  # A verbatim circuit needs none.
            warnings.filterwarnings("ignore", "Barrier is not included")
            return self.backend.run(circuits, **options)

    def _retrieved(self, name: str) -> Any:
        """The backend's own way would use another session, and misread a program set."""
        from braket.aws import AwsQuantumTask
        from qiskit_braket_provider import BraketQuantumTask

        task = AwsQuantumTask(name, self._aws.aws_session)
        is_set = "program_set" in task.metadata()["actionMetadata"]["actionType"]
        return BraketQuantumTask(name, self.backend, task if is_set else [task])

    def find(self, tag: str) -> str | None:
        filters = [{"name": "deviceArn", "operator": "EQUAL", "values": [self._aws.arn]}]
        search = self._aws.aws_session.braket_client.get_paginator("search_quantum_tasks")
        tasks = itertools.chain.from_iterable(
            page["quantumTasks"] for page in search.paginate(filters=filters)
        )
        ours = (task for task in tasks if task.get("tags", {}).get("fermiscope") == tag)
        return next((task["quantumTaskArn"] for task in ours), None)


def braket_of_sampler(sampler: Any) -> BraketMachine:
    """The sampler's jobs cannot be fetched again, but its backend's can."""
    return BraketMachine(
        sampler._backend, {**sampler._options, "verbatim": sampler._verbatim or None}
    )


class TketMachine(BackendMachine):
    """Quantinuum's backends come through pytket. They name no job, so each circuit is saved."""

    def __init__(self, backend: Any, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(backend, options)
        if backend._comp_pass is None:  # Quantinuum's gates have no names in Qiskit.
            self.backend = copy.copy(backend)
            self.backend._comp_pass = backend._backend.default_compilation_pass(0)
        if self._chip is None:
            self._compile_to("u", "cz")
        facts = getattr(backend._backend.backend_info, "misc", {})
        self.name = getattr(backend._backend.backend_info, "device_name", None) or self.name
        self.max_circuits, self.max_shots = 1, facts.get("n_shots") or self.max_shots
