"""A folder keeps every job of `run`, whatever happens to the queue or to the process."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.providers import JobStatus, JobV1
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator

import fermiscope as fs

PLAN = fs.plans.matchgate(2, shots=400, settings=8, seed=1)
EMPTY = QuantumCircuit(2)


class QueuedJob(JobV1):
    def __init__(self, backend, result):
        super().__init__(backend, f"remote-{len(backend.jobs)}")
        self.state, self._result = JobStatus.QUEUED, result

    def submit(self):
        pass

    def status(self):
        self.backend().tick()
        return self.state

    def result(self):
        if self.state is not JobStatus.DONE:
            raise RuntimeError("The fridge warmed up.")
        return self._result


class QueuedBackend(GenericBackendV2):
    """Aer behind a queue that outlives a run. Each look at a job lets the next event happen."""

    def __init__(self, *events):
        super().__init__(2, noise_info=False, seed=1)
        self.events, self.jobs, self.is_reachable = list(events), [], True

    def run(self, circuits, **options):
        self.jobs.append(QueuedJob(self, AerSimulator().run(circuits, **options).result()))
        return self.jobs[-1]

    def tick(self):
        if len(self.jobs) >= 4 and self.events:
            if (event := self.events.pop(0)) is KeyboardInterrupt:
                raise KeyboardInterrupt
            if event is not None:
                self.jobs[event[0]].state = event[1]
        elif len(self.jobs) >= 4:
            for job in self.jobs:
                job.state = JobStatus.DONE if job.state is JobStatus.QUEUED else job.state

    def retrieve_job(self, name):
        if not self.is_reachable:
            raise ConnectionError("no route")
        return next(job for job in self.jobs if job.job_id() == name)


def run(backend, folder, preparation=EMPTY):
    return fs.run(PLAN, preparation, backend, folder=folder, job_circuits=2)


def test_after_an_interruption_jobs_are_fetched_and_only_a_lost_one_is_sent_again(cli):
    backend = QueuedBackend((2, JobStatus.DONE), *[None] * 7, KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        run(backend, "run")
    assert fs.Experiment("run").read().shots_per_setting.tolist() == [0] * 4 + [50, 50, 0, 0]
    assert sorted(cli("info", "run", "--json").json["open_jobs"]) == [f"remote-{i}" for i in "013"]

    backend.is_reachable = False
    with pytest.raises(fs.FermiscopeError, match="cannot be fetched"):
        run(backend, "run")
    backend.is_reachable, backend.jobs[1].state = True, JobStatus.CANCELLED
    for _ in range(2):
        data = run(backend, "run")
        assert (
            np.array_equal(data.shots_per_setting, PLAN.shots_per_setting)
            and len(backend.jobs) == 5
        )
    ideal = np.array([np.abs(c.apply(np.eye(4)[0])) ** 2 for c in PLAN.circuits()])
    settings, bits = data.to_bits()
    assert ideal[settings, bits @ [1, 2]].min() > 0.1


@pytest.mark.parametrize("has_folder", [False, True])
def test_a_failed_job_costs_no_other_shot(tmp_path, has_folder):
    backend = QueuedBackend((0, JobStatus.ERROR))
    with pytest.warns(fs.FermiscopeWarning, match="fridge warmed up. 100 shots are missing"):
        assert run(backend, tmp_path if has_folder else None).shots == 300
    if has_folder:
        assert run(backend, tmp_path).shots == 400 and len(backend.jobs) == 5


def test_a_folder_takes_one_plan_and_one_state(tmp_path):
    run(AerSimulator(), tmp_path)
    other = QuantumCircuit(2)
    other.x(0)
    with pytest.raises(fs.FermiscopeError, match="another preparation"):
        run(AerSimulator(), tmp_path, other)
    with pytest.raises(fs.FermiscopeError, match="another plan"):
        fs.run(fs.plans.matchgate(2, shots=10), EMPTY, AerSimulator(), folder=tmp_path)


def test_jobs_keep_within_the_limits():
    plan = fs.plans.matchgate(2, shots=505, settings=2, calibration_shots=60, seed=1)
    data = fs.run(plan, EMPTY, AerSimulator(), job_shots=100)
    assert np.array_equal(data.shots_per_setting, plan.shots_per_setting)
    assert max(len(batch.bits) for batch in data._batches) == 100


def test_a_simulators_shots_do_not_pass_for_those_of_another_machine(tmp_path):
    run(AerSimulator(), tmp_path)
    with pytest.warns(fs.FermiscopeWarning, match="holds shots from aer_simulator"):
        run(GenericBackendV2(2, seed=1), tmp_path)
