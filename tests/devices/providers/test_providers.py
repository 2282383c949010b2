"""One suite for every provider. Those that are not installed are skipped: see .ci/environments."""

import numpy as np
import pytest

import fermiscope as fs
from fermiscope._devices._arms import run_arms
from fermiscope.plans._core._arm import Arm
from fermiscope.plans._kinds._pauli_bases import PauliBases

import reference as dense
from services import SAMPLERS, Service, ibm

NAMELESS = {"quantinuum", "aqt"}
"""Their libraries give no id by which to fetch a job again."""
UNSEARCHABLE = NAMELESS | {"iqm"}

GATES = [("x", 0), ("u", 1, 0.9, 0.7, 0), ("cx", 1, 2), ("u", 2, 0.5, 0.3, 1.1), ("cz", 0, 1)]
STATE = fs.Circuit.from_gates(GATES, n_qubits=3)
BASES = PauliBases(np.array([[2, 2, 2], [2, 0, 1], [2, 1, 1], [2, 0, 0]]))
PLAN = fs.Plan("own", 3, BASES, np.full(4, 200))


@pytest.fixture
def service():
    return Service()


@pytest.fixture(params=SAMPLERS)
def name(request):
    return request.param


@pytest.fixture
def connect(name, service, monkeypatch):
    return lambda: SAMPLERS[name](service, monkeypatch)


@pytest.fixture
def run(connect, tmp_path):
    return lambda: fs.run(PLAN, STATE, connect(), folder=tmp_path / "run", job_circuits=2)


def assert_complete(data, service):
    assert not data.missing.any() and data.shots == service.billed
    vector = STATE.apply(np.eye(8)[0])
    exact = np.array([np.abs(circuit.apply(vector)) ** 2 for circuit in data.plan.circuits()])
    dense.assert_drawn_from(dense.histograms(data), exact)


def test_bits_come_in_the_order_of_the_modes(run, service):
    assert_complete(run(), service)
    assert_complete(run(), service)


def test_a_placement_is_read_in_the_order_of_the_modes(connect, service, name):
    qubits, sampler = [3, 2, 1], connect()
    if name in ("google", "cirq-ionq", "aqt"):
        import cirq

        qubits = [cirq.GridQubit(6, q + 3) if name == "google" else cirq.q(q) for q in qubits]
    assert_complete(fs.run(PLAN, STATE, sampler, qubits=qubits), service)


def test_folded_and_twirled_circuits_run(connect, service, name, recwarn):
    arm = Arm("folded", PLAN, STATE, scale=3, block=100, twirl_seed=1)
    assert_complete(run_arms([arm], connect())["folded"], service)
    is_warned = any("may cancel" in str(warning.message) for warning in recwarn)
    assert is_warned == (name in ("ionq", "cirq-ionq"))


def test_a_failed_job_is_run_again_and_no_other(run, service):
    service.failing = 1
    with pytest.warns(fs.FermiscopeWarning, match="shots are missing"):
        assert run().shots == service.billed < PLAN.shots
    assert_complete(run(), service)


def test_a_lost_answer_is_not_paid_for_twice(run, service, name, tmp_path):
    if name in NAMELESS:
        pytest.skip("Its library cannot fetch a job.")
    service.lost_answer = 1
    if name in UNSEARCHABLE:
        with pytest.warns(fs.FermiscopeWarning, match="never answered"):
            run()
        with pytest.raises(fs.FermiscopeError, match="write its id"):
            run()
        (record,) = (tmp_path / "run" / "jobs").glob("*.json")
        record.write_text(record.read_text().replace("null", f'"{list(service.jobs)[1]}"', 1))
    assert_complete(run(), service)


@pytest.mark.parametrize("moment", ["killed_at", "killed_waiting"])
def test_a_killed_run_resumes(run, service, name, moment):
    if name in (UNSEARCHABLE if moment == "killed_at" else NAMELESS):
        pytest.skip("Its library cannot find the job.")
    setattr(service, moment, 1 if moment == "killed_at" else 0)
    with pytest.raises(KeyboardInterrupt):
        run()
    assert_complete(run(), service)


def test_without_job_ids_a_kill_costs_one_circuit_at_most(run, service, name):
    if name not in NAMELESS:
        pytest.skip("It costs nothing there.")
    service.killed_at = 2
    with pytest.raises(KeyboardInterrupt):
        run()
    assert run().shots == PLAN.shots == service.billed - 200


def test_an_outage_is_waited_out(run, service, name):
    if name in NAMELESS:
        pytest.skip("Its library waits by itself.")
    service.outages = 2
    assert_complete(run(), service)
    assert not service.outages


@pytest.mark.parametrize("mode", ["Batch", "Session"])
def test_ibms_twirling_and_decoupling_keep_every_shot(service, monkeypatch, mode):
    runtime = pytest.importorskip("qiskit_ibm_runtime")
    options = {
        "twirling": {"enable_gates": True, "enable_measure": True},
        "dynamical_decoupling": {"enable": True},
    }
    sampler = ibm(service, monkeypatch, mode=getattr(runtime, mode), options=options)
    data = fs.run(PLAN, STATE, sampler)
    assert_complete(data, service)
    assert data.shots == 4 * 256
    assert [job.session for job in service.jobs.values()] == ["a session"]


@pytest.mark.parametrize("fake", ["fake_garnet.IQMFakeGarnet", "fake_deneb.IQMFakeDeneb"])
def test_iqms_fake_backends_give_measured_bits(fake):
    from qiskit.primitives import BackendSamplerV2

    module, _, kind = fake.partition(".")
    backend = getattr(pytest.importorskip(f"iqm.qiskit_iqm.fake_backends.{module}"), kind)()
    data = fs.run(PLAN, STATE, BackendSamplerV2(backend=backend))
    assert data.shots == PLAN.shots and data.to_bits()[1][:, 0].mean() > 0.8

    class Wrapper(BackendSamplerV2):
        """We cannot know what it adds, so it is used as it is."""

    if "Garnet" in kind:
        with pytest.raises(fs.FermiscopeError, match="filled in"):
            fs.run(PLAN, STATE, Wrapper(backend=backend))


@pytest.mark.parametrize("local", ["braket", "braket-sampler", "aqt"])
def test_local_simulators(local):
    if local == "aqt":
        sampler = pytest.importorskip("cirq_aqt").AQTSamplerLocalSimulator(simulate_ideal=True)
    else:
        provider = pytest.importorskip("qiskit_braket_provider")
        sampler = provider.BraketLocalBackend()
        sampler = sampler if local == "braket" else provider.BraketSampler(sampler)
    service = Service()
    service.billed = PLAN.shots
    assert_complete(fs.run(PLAN, STATE, sampler), service)


def test_brakets_limits_are_kept(service, monkeypatch):
    plan = fs.Plan("own", 1, PauliBases(np.full((101, 1), 2)), np.full(101, 5))
    nothing = fs.Circuit.from_gates([], n_qubits=1)
    flipped = nothing + fs.Circuit.from_gates([("x", 0)], n_qubits=1)
    assert fs.run(plan, flipped, SAMPLERS["braket"](service, monkeypatch)).shots == service.billed
    assert len(service.jobs) == 2
