"""Plans run on the real simulators and fake devices of Qiskit and Cirq."""

from dataclasses import replace

import cirq
import numpy as np
import pytest
import sympy
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2

import fermiscope as fs
from fermiscope._devices._chip import Chip
from fermiscope.circuits._batch import CircuitBatch
from fermiscope.plans._kinds._gate_lists import GateLists
from fermiscope.plans._kinds._pauli_bases import PauliBases
from fermiscope.plans._kinds._rotations import Rotations

import reference as dense
from machines import CheckingBackend, quiet_processor

SECTOR = fs.Sector(up=2, down=1)


def qiskit_preparation():
    """Complex, correlated and open-shell, with a gate between qubits that are not neighbours."""
    from qiskit.circuit.library import XXPlusYYGate

    circuit = QuantumCircuit(6)
    circuit.x([0, 1, 3])
    for qubits, angles in {(1, 2): (1.1, 0.4), (0, 1): (0.9, 2), (3, 4): (1.3, -1)}.items():
        circuit.append(XXPlusYYGate(*angles), qubits)
    circuit.cp(1.2, 1, 4)
    circuit.append(XXPlusYYGate(0.7, 0.3), (4, 5))
    return circuit


def cirq_preparation(q):
    return cirq.Circuit(
        cirq.X.on_each(q[0], q[1], q[3]),
        cirq.PhasedISwapPowGate(exponent=0.4, phase_exponent=0.1)(q[1], q[2]),
        cirq.PhasedISwapPowGate(exponent=0.6, phase_exponent=0.3)(q[3], q[4]),
        cirq.CZ(q[1], q[4]) ** 0.4,
        cirq.ISWAP(q[4], q[5]) ** 0.3,
    )


def cirq_vector(circuit, qubits):
    return circuit.final_state_vector(qubit_order=qubits[::-1], dtype=complex)


def small_plan(**options):
    return fs.plans.matchgate(6, sector=SECTOR, shots=30_000, settings=300, seed=3, **options)


@pytest.mark.parametrize("ancilla", [False, True])
@pytest.mark.parametrize("library", ["qiskit", "cirq"])
def test_a_prepared_state_gives_its_2_rdm(library, ancilla):
    plan = fs.plans.matchgate(6, sector=SECTOR, shots=30_000, settings=400, ancilla=ancilla, seed=3)
    if library == "qiskit":
        preparation, sampler = qiskit_preparation(), SamplerV2(seed=1)
        vector = Statevector(preparation).data
    else:
        qubits, sampler = cirq.LineQubit.range(6), cirq.Simulator(seed=1)
        preparation = cirq_preparation(qubits)
        vector = cirq_vector(preparation, qubits)
    truth = dense.rdm(vector, 2)
    assert np.abs(truth.imag).max() > 0.1
    dense.assert_within_errors(fs.estimate(fs.run(plan, preparation, sampler)).rdm(2), truth)


def plan_of(kind, rng):
    from scipy.stats import ortho_group, unitary_group

    if kind == "permutation":
        return fs.plans.matchgate(6, shots=2001, settings=4, calibration_shots=400, seed=1)
    if kind == "circuit":
        far = [("h", 0), ("cx", 0, 5), ("ry", 3, 0.4), ("cz", 3, 1), ("swap", 4, 0), ("h", 1)]
        circuits = [fs.Circuit.from_gates(gates, n_qubits=6) for gates in (far, far[:2], [])]
        settings = GateLists(CircuitBatch._from_circuits(circuits))
    elif kind == "pauli":
        settings = PauliBases(rng.integers(3, size=(3, 6)))
    elif kind == "orbital":
        settings = Rotations(orbital=unitary_group.rvs(6, size=3, random_state=rng))
    else:  # Enough of one size to be bound into one circuit.
        many = Rotations(majorana=ortho_group.rvs(12, size=16, random_state=rng))
        return fs.Plan("own", 6, many, np.full(16, 500))
    return fs.Plan("own", 6, settings, np.array([700, 1100, 300]))


@pytest.mark.parametrize("kind", ["permutation", "circuit", "pauli", "orbital", "majorana"])
@pytest.mark.parametrize("machine", ["statevector", "cz line", "ecr line", "rainbow"])
def test_every_kind_of_setting_runs_in_native_gates(rng, kind, machine):
    plan, preparation, options = plan_of(kind, rng), qiskit_preparation(), {}
    vector = Statevector(preparation).data
    if machine == "statevector":
        sampler = StatevectorSampler(seed=7)
    elif machine == "rainbow":
        sampler, qubits = quiet_processor("rainbow"), cirq.LineQubit.range(6)
        preparation = cirq_preparation(qubits)
        vector = cirq_vector(preparation, qubits)
    else:
        sampler = CheckingBackend(machine.split()[0])
        options = {"qubits": [[1, 2, 3, 4, 5, 6], [5, 4, 3, 2, 1, 0]][: 1 + (kind != "majorana")]}
    data = fs.run(plan, preparation, sampler, **options)
    assert np.array_equal(data.shots_per_setting, plan.shots_per_setting)
    starts = [vector if s < len(plan.settings) else np.eye(64)[0] for s in range(plan.n_settings)]
    exact = [np.abs(c.apply(v)) ** 2 for c, v in zip(plan.circuits(), starts, strict=True)]
    dense.assert_drawn_from(dense.histograms(data), np.array(exact))


@pytest.mark.parametrize("make", [StatevectorSampler, SamplerV2])
def test_a_seeded_sampler_repeats_runs_but_not_jobs(make):
    coins = fs.Plan("coins", 1, PauliBases(np.zeros((6, 1), int)), np.full(6, 64))
    first, again = (
        fs.run(coins, QuantumCircuit(1), make(seed=7), job_circuits=2).to_bits()[1] for _ in "12"
    )
    assert np.array_equal(first, again)
    assert len(np.unique(first.reshape(6, 64), axis=0)) == 6


@pytest.mark.parametrize("where", ["backend_options", "run_options"])
def test_the_gates_are_those_that_aer_has_noise_for(where):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(1, 2), "cx")
    settings = GateLists(
        CircuitBatch._from_circuits([fs.Circuit.from_gates([("cz", 0, 1)], n_qubits=2)])
    )
    sampler = SamplerV2(seed=1, options={where: {"noise_model": noise}})
    data = fs.run(fs.Plan("own", 2, settings, np.array([400])), QuantumCircuit(2), sampler)
    dense.assert_drawn_from(dense.histograms(data), np.full(4, 0.25))


def test_the_best_line_avoids_bad_qubits_and_couplers():
    couplers = {(i, (i + step) % 8): 0.01 for i in range(8) for step in (1, -1)}
    couplers[2, 3] = couplers[3, 2] = 0.1
    chip = Chip({q: 0.2 if q == 0 else 0.01 for q in range(8)}, couplers)
    assert sorted(chip.best_line(5)) == [3, 4, 5, 6, 7]
    with pytest.raises(fs.FermiscopeError, match="line of 9"):
        chip.best_line(9)


def test_lines_share_the_shots_and_each_keeps_its_calibration():
    backend = GenericBackendV2(3, coupling_map=CouplingMap.from_line(3), seed=1)
    plan = fs.plans.matchgate(2, shots=80, settings=8, seed=1)
    designed = replace(plan, random=False)
    for chosen, runs in ((plan, 4), (designed, 8)):
        data = fs.run(chosen, QuantumCircuit(2), backend, qubits=[[0, 1], [2, 1]])
        assert [(len(b.settings), len(b.bits)) for b in data._batches] == [(runs, 40)] * 2
    for batch in data._batches:
        errors = [backend.target["measure"][int(q),].error for q in batch.notes["qubits"]]
        assert batch.notes["device.readout"].tolist() == errors


def bad_preparations():
    measured, unbound, q = qiskit_preparation(), qiskit_preparation(), cirq.LineQubit.range(7)
    measured.measure_all()
    unbound.rx(Parameter("t"), 0)
    qiskit, simulator = StatevectorSampler(), cirq.Simulator()
    return [
        (measured, qiskit, "measurements"),
        (unbound, qiskit, "unbound parameters"),
        (QuantumCircuit(5), qiskit, "5 qubits"),
        (cirq.Circuit(cirq.measure(q[0])), simulator, "measurements"),
        (cirq.Circuit(cirq.X(q[0]) ** sympy.Symbol("t")), simulator, "unbound parameters"),
        (cirq.Circuit(cirq.X(q[6])), simulator, "7 qubits"),
        (cirq.Circuit(cirq.X(cirq.GridQubit(1, 1))), simulator, "which modes"),
        ([1.5], simulator, "A preparation is a Circuit"),
        (QuantumCircuit(6), "ibm_torino", "Expected a Qiskit"),
        (QuantumCircuit(6), GenericBackendV2(5), "line of 6"),
    ]


@pytest.mark.parametrize(("preparation", "sampler", "message"), bad_preparations())
def test_a_bad_preparation_is_refused_with_nothing_written(tmp_path, preparation, sampler, message):
    with pytest.raises(fs.FermiscopeError, match=message):
        fs.run(small_plan(), preparation, sampler, folder=tmp_path / "run")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("qubits", "message"),
    [
        ([0, 1, 2], "6 different"),
        (range(2, 8), "no qubit 7"),
    ],
)
def test_a_placement_that_the_device_lacks_is_refused(qubits, message):
    with pytest.raises(fs.FermiscopeError, match=message):
        fs.run(small_plan(), QuantumCircuit(6), CheckingBackend("cz"), qubits=qubits)


def test_a_preparation_whose_modes_are_in_doubt_is_refused():
    plan, swapped = fs.plans.matchgate(2, shots=10, seed=1), QuantumCircuit(2)
    swapped.x(0)
    moved = transpile(swapped, coupling_map=CouplingMap.from_line(2), initial_layout=[1, 0])
    with pytest.raises(fs.FermiscopeError, match="was transpiled"):
        fs.run(plan, moved, StatevectorSampler(), qubits=[0, 1])
    line = cirq.LineQubit.range(2)
    with pytest.raises(fs.FermiscopeError, match="could be mode 0"):
        fs.run(plan, cirq.Circuit(cirq.X(line[0])), cirq.Simulator(), qubits=line[::-1])


def test_registers_idle_qubits_and_grid_qubits_keep_their_modes():
    plan = fs.Plan("own", 4, PauliBases(np.full((1, 4), 2)), np.array([5]))
    first, second, grid = QuantumRegister(1, "z"), QuantumRegister(3, "a"), cirq.GridQubit.square(2)
    registers = QuantumCircuit(first, second, ClassicalRegister(2))
    registers.x(second[0])
    for data in (
        fs.run(plan, registers, AerSimulator()),
        fs.run(plan, cirq.Circuit(cirq.X(grid[2])), cirq.Simulator(), qubits=grid[::-1]),
    ):
        assert (data.to_bits()[1] == [0, 1, 0, 0]).all()


@pytest.mark.parametrize("make", [StatevectorSampler, SamplerV2, cirq.Simulator])
def test_a_resumed_run_does_not_replay_its_seed(tmp_path, make):
    coins = fs.Plan("coins", 1, PauliBases(np.zeros((1, 1), int)), np.array([128]))
    empty = fs.Circuit.from_gates([], n_qubits=1)
    data = fs.run(coins, empty, make(seed=7), folder=tmp_path, job_shots=64)
    max(data._batches, key=lambda batch: batch.notes["time"]).path.unlink()
    bits = fs.run(coins, empty, make(seed=7), folder=tmp_path, job_shots=64).to_bits()[1]
    assert not np.array_equal(*bits.reshape(2, 64))


@pytest.mark.filterwarnings("ignore:Routing")
@pytest.mark.parametrize("form", ["initialize", "unitary", "toffoli", "permutation", "cirq"])
def test_wide_gates_leave_every_mode_in_its_place(rng, form):
    from qiskit.circuit.library import PermutationGate
    from scipy.stats import unitary_group

    preparation, sampler = QuantumCircuit(4), CheckingBackend("cz")
    for qubit, angle in enumerate([2.0, 0.4, 1.2, 2.6]):
        preparation.ry(angle, qubit)
    if form == "initialize":
        preparation = QuantumCircuit(4)
        preparation.initialize(dense.random_state(rng, 4))
    elif form == "unitary":
        preparation.unitary(unitary_group.rvs(8, random_state=rng), [3, 0, 2])
    elif form == "permutation":
        preparation.append(PermutationGate([2, 0, 3, 1]), range(4))
    else:
        preparation.ccx(0, 3, 1)
    chances, qubits = Statevector(preparation).probabilities(), [2, 3, 4, 5]
    if form == "cirq":
        q, qubits = cirq.LineQubit.range(4), None
        turns = (cirq.ry(angle)(q[j]) for j, angle in enumerate([2.0, 0.4, 1.2, 2.6]))
        preparation, sampler = (
            cirq.Circuit(turns, cirq.CCX(q[0], q[3], q[1])),
            quiet_processor("rainbow"),
        )
    plan = fs.Plan("own", 4, PauliBases(np.full((1, 4), 2)), np.array([2000]))
    data = fs.run(plan, preparation, sampler, qubits=qubits)
    dense.assert_drawn_from(dense.histograms(data), chances)


@pytest.mark.parametrize("others", [{}, {"max_execution_time": 100}])
def test_ibms_seeded_sampler_gives_each_circuit_its_own_stream(others):
    from qiskit_ibm_runtime import SamplerV2
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    coins = fs.Plan("coins", 1, PauliBases(np.zeros((3, 1), int)), np.full(3, 64))
    sampler = SamplerV2(FakeManilaV2(), options={"simulator": {"seed_simulator": 5}, **others})
    first, again = (fs.run(coins, QuantumCircuit(1), sampler).to_bits()[1] for _ in "12")
    assert np.array_equal(first, again)
    assert len(np.unique(first.reshape(3, 64), axis=0)) == 3
