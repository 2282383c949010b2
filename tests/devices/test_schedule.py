"""Few jobs: blocks of shots, sweeps, and the limits of a machine."""

import cirq
import numpy as np
import pytest
import sympy
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

import fermiscope as fs
from fermiscope._devices._schedule import still_due
from fermiscope.plans._core._arm import Arm
from fermiscope.plans._kinds._pauli_bases import PauliBases

from machines import Laboratory

FLIP = fs.Circuit.from_gates([("x", 0)], n_qubits=1)


def uneven(shares):
    return fs.Plan("own", 1, PauliBases(np.full((len(shares), 1), 2)), np.array(shares))


def test_uneven_shares_take_two_jobs_and_few_extra_shots(rng):
    plan, machine = uneven(1 + (2e4 * rng.random(60) ** 4).astype(int)), Laboratory()
    data = fs.run(plan, FLIP, machine)
    assert len(machine.jobs) <= 2 and not data.missing.any()
    assert data.shots == machine.billed <= 1.02 * plan.shots


@pytest.mark.parametrize("shares", [[501, 500, 500], [700, 1100, 300], [250_000, 3]])
def test_shares_that_fit_two_jobs_are_kept_exactly(shares):
    machine = Laboratory()
    assert fs.run(uneven(shares), FLIP, machine).shots_per_setting.tolist() == shares
    assert len(machine.jobs) <= 2


def test_a_machines_limits_are_kept():
    machine = Laboratory()
    machine.max_circuits, machine.max_shots, machine.max_job_shots = 4, 90, 300
    assert not fs.run(uneven([1000, 37, 410]), FLIP, machine).missing.any()
    for job in machine.jobs:
        assert len(job) <= 4 and len(job[0]) <= 90 and sum(map(len, job)) <= 300


def test_a_circuit_past_the_limit_is_refused_before_any_job():
    machine, long = Laboratory(), fs.Circuit.from_gates([("cz", 0, 1)] * 9, n_qubits=2)
    machine.max_gates = 8
    with pytest.raises(fs.FermiscopeError, match="takes at most 8"):
        fs.run(fs.plans.matchgate(2, shots=50, calibration_shots=10, seed=1), long, machine)
    assert not machine.jobs


@pytest.mark.parametrize("form", ["qiskit", "cirq", "list"])
def test_a_sweep_is_one_job_and_resumes(tmp_path, form):
    angles, machine = np.linspace(0, np.pi, 5), Laboratory()
    if form == "qiskit":
        given = QuantumCircuit(1)
        given.ry(Parameter("t"), 0)
    elif form == "cirq":
        given = cirq.Circuit(cirq.ry(sympy.Symbol("t"))(cirq.q(0)))
    else:
        given = [fs.Circuit.from_gates([("ry", 0, angle)], n_qubits=1) for angle in angles]
    plan, values = uneven([1500, 333, 2167]), None if form == "list" else angles
    for _ in range(2):
        found = fs.run(plan, given, machine, values=values, folder=tmp_path)
    assert len(machine.jobs) == 1 and 0.95 * 5 * plan.shots < machine.billed <= 5 * plan.shots
    means = [data.to_bits()[1].mean() for data in found]
    assert np.allclose(means, np.sin(angles / 2) ** 2, atol=2 / np.sqrt(plan.shots))
    assert len(fs.Experiment(tmp_path).arms) == 5


def test_values_of_the_wrong_shape_are_refused():
    circuit = QuantumCircuit(1)
    circuit.ry(Parameter("t"), 0)
    with pytest.raises(fs.FermiscopeError, match="each of the 1 parameters"):
        fs.run(uneven([5]), circuit, Laboratory(), values=[[1, 2]])


def test_what_is_due_counts_known_copies_and_then_any_shots():
    arm = Arm("a", uneven([30, 20]), block=10)
    taken = np.array([[0, 1, 12], [0, 2, 4], [1, -1, 13]])
    assert still_due(arm, taken).tolist() == [[0, 0, 10], [0, 2, 6], [1, 1, 7]]


def test_a_rehearsal_repeats_with_its_seed():
    coins = fs.Plan("coins", 1, PauliBases(np.zeros((2, 1), int)), np.array([64, 64]))
    runs = [
        fs.run(coins, FLIP, fs.noise.Device(readout=0.0), seed=s).to_bits()[1] for s in (1, 1, 2)
    ]
    assert np.array_equal(*runs[:2]) and len(np.unique(np.reshape(runs, (6, 64)), axis=0)) == 4
