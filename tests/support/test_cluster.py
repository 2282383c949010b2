"""A real local cluster, with worker processes, must give what one process gives."""

import contextlib
import os
import signal

import numpy as np
import pytest

import fermiscope as fs
from fermiscope._simulate.samplers import _runs
from fermiscope._support.cluster import connected
from fermiscope._support.progress import listening

HAMILTONIAN = fs.hubbard(3)


@pytest.fixture(scope="module")
def client():
    with connected(None, 2) as client:
        yield client


@pytest.fixture(autouse=True)
def many_chunks(monkeypatch):
    monkeypatch.setattr(_runs, "_SHOTS_A_CHUNK", 3000)


def energy(data, **options):
    estimate = fs.estimate(data, **options).expectation(HAMILTONIAN)
    return estimate.value, estimate.stderr


@pytest.mark.parametrize(
    "options",
    [
        {"calibration_shots": 5000},
        {"method": "haar", "settings": 300},
        {"method": "symmetrized-pauli"},
        {"method": "basis-rotation", "noise": "bitflip:0.02"},
    ],
)
def test_a_cluster_gives_the_same_shots_and_estimates(client, options):
    plan, state = (
        fs.make_plan(HAMILTONIAN, shots=40_000, seed=1, **options),
        fs.ground_state(HAMILTONIAN),
    )
    here = fs.simulate(plan, state, noise="bitflip:0.02", seed=2)
    there = fs.simulate(plan, state, noise="bitflip:0.02", seed=2, client=client)
    assert np.array_equal(here.to_bits()[1], there.to_bits()[1])
    assert energy(there, client=client) == pytest.approx(energy(here), rel=1e-9)


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_killed_worker_changes_nothing(client, tmp_path):
    plan, killed = fs.make_plan(HAMILTONIAN, shots=100_000, seed=1), []

    @contextlib.contextmanager
    def kill_once_under_way(label, total):
        def advance(amount):
            if amount and label not in killed:
                killed.append(label)
                os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)

        yield advance

    experiment = fs.Experiment.create(tmp_path, plan, hamiltonian=HAMILTONIAN)
    with listening(kill_once_under_way):
        experiment.simulate(noise="bitflip:0.02", client=client)
    result = fs.estimate(experiment.read(), client=client)
    client.wait_for_workers(2)
    with listening(kill_once_under_way):
        rdm = result.rdm(2)
    client.wait_for_workers(2)
    alone = fs.simulate(plan, fs.ground_state(HAMILTONIAN), noise="bitflip:0.02", seed=1)
    expected = fs.estimate(alone).rdm(2)
    assert killed == ["Simulating", "Estimating"]
    assert np.array_equal(rdm.value, expected.value) and np.array_equal(rdm.stderr, expected.stderr)


def test_the_commands_take_a_scheduler(cli, client, h4_file):
    address = client.scheduler.address
    options = ["--shots", "3e4", "--seed", 1, "--json"]
    cli("plan", h4_file, "--out", "x", *options)
    cli("simulate", "x", "--noise", "bitflip:0.02", "--scheduler", address)
    there = cli("estimate", "x", "--scheduler", address, "--json").json
    assert there["energy"] == cli("run", h4_file, *options).json["energy"]
    cli("run", h4_file, "--scheduler", address).assert_refused("--out")
    cli("estimate", "x", "--scheduler", address, "--workers", 2).assert_refused("not both")


def test_a_cluster_gives_the_same_fidelity(client):
    target = fs.GaussianState.from_occupations([1, 0, 0, 0, 1, 0])
    data = fs.simulate(fs.plans.matchgate(6, shots=7000, settings=100, seed=1), target, seed=1)
    here, there = (fs.estimate(data, client=c).fidelity(target) for c in (None, client))
    assert (there.value, there.stderr) == pytest.approx((here.value, here.stderr), rel=1e-6)
