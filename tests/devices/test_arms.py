"""Arms share one placement, one route and one queue, on every kind of machine."""

import itertools

import numpy as np
import pytest
from qiskit.primitives import StatevectorSampler
from qiskit.transpiler import CouplingMap, PassManager, generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from scipy.stats import unitary_group

import fermiscope as fs
from fermiscope._devices._arms import run_arms
from fermiscope._experiment._store import Store
from fermiscope.plans._core._arm import Arm
from fermiscope.plans._kinds._pauli_bases import PauliBases
from fermiscope.plans._kinds._rotations import Rotations
from fermiscope.plans._readout import readout_calibration

import reference as dense
from machines import CheckingBackend, Laboratory, quiet_processor

N, BLOCK = 4, 100


def ansatz(seed):
    rng, gates = np.random.default_rng(seed), []
    for p, q in [(0, 1), (2, 3), (0, 2), (2, 0), (3, 1), (1, 2)]:
        gates += [("u", p, *rng.normal(size=3)), ("u", q, *rng.normal(size=3)), ("cz", p, q)]
    return fs.Circuit.from_gates(gates, n_qubits=N)


def arms_of(kind="rotation", rounds=1, copies=4):
    rng = np.random.default_rng(1)
    settings = PauliBases(rng.integers(3, size=(2, N)))
    if kind == "rotation":
        settings = Rotations(orbital=unitary_group.rvs(N, size=2, random_state=rng))
    plan = fs.Plan("own", N, settings, np.array([1, 2]) * copies * BLOCK)
    nothing, arms = fs.Circuit.from_gates([], n_qubits=N), []
    for r in range(rounds):
        for (name, seed), scale in itertools.product({"state": 1, "twin": 2}.items(), (1, 3)):
            options = {"round": r, "scale": scale, "block": BLOCK, "twirl_seed": 10 * r + scale}
            arms.append(Arm(f"{name} x{scale} {r}", plan, ansatz(seed), **options))
        readout = readout_calibration(N, N, 4 * BLOCK)
        arms.append(Arm(f"readout {r}", readout, nothing, round=r, block=BLOCK))
    return arms


def assert_ideal(arms, found):
    for arm in arms:
        state = arm.preparation.apply(np.eye(2**N)[0])
        exact = np.array([np.abs(c.apply(state)) ** 2 for c in arm.plan.circuits()])
        assert np.array_equal(found[arm.name].shots_per_setting, arm.plan.shots_per_setting)
        dense.assert_drawn_from(dense.histograms(found[arm.name]), exact)


SAMPLERS = {
    "statevector": lambda: StatevectorSampler(seed=1),
    "aer": lambda: SamplerV2(seed=1),
    "cz": lambda: CheckingBackend("cz"),
    "cx": lambda: CheckingBackend("cx"),
    "ecr": lambda: CheckingBackend("ecr"),
    "rainbow": lambda: quiet_processor("rainbow"),
    "willow": lambda: quiet_processor("willow_pink"),
    "laboratory": Laboratory,
    "rehearsal": lambda: fs.noise.Device(readout=0.0, pair=[0.0] * 5),
}


@pytest.mark.parametrize("name", SAMPLERS)
def test_folded_and_twirled_arms_give_their_states_in_native_gates(name):
    arms = arms_of("pauli" if name in ("rainbow", "cx", "statevector") else "rotation", copies=2)
    assert_ideal(arms, run_arms(arms, SAMPLERS[name](), seed=1))


@pytest.mark.filterwarnings("ignore:Routing")
@pytest.mark.parametrize("qubits", [[0, 1, 2, 3], [6, 0, 2, 4]])
def test_arms_have_the_same_gates_and_are_read_on_the_same_qubits(qubits):
    backend, arms = CheckingBackend("ecr"), arms_of("pauli", copies=1)
    assert_ideal(arms, run_arms(arms, backend, qubits=qubits))
    shapes = {
        tuple((s.name, *(c.find_bit(q).index for q in s.qubits)) for s in c.data)
        for c in backend.circuits
    }
    none, once, thrice = sorted(([s for s in shape if s[0] == "ecr"] for shape in shapes), key=len)
    assert not none and thrice == [step for step in once for _ in range(3)]
    assert {shape[-N:] for shape in shapes} == {tuple(("measure", q) for q in qubits)}


def test_folds_survive_a_later_compiler():
    from qiskit import transpile

    backend = CheckingBackend("cz")
    run_arms([Arm("folded", arms_of("pauli")[0].plan, ansatz(1), scale=3)], backend)
    sent = backend.circuits[0]
    again = transpile(sent, basis_gates=["cz", "rz", "sx"], optimization_level=3)
    assert again.count_ops()["cz"] == sent.count_ops()["cz"]


def test_a_round_is_one_job_in_which_the_arms_take_turns():
    machine, arms = Laboratory(), arms_of(rounds=2, copies=16)
    run_arms(arms, machine)
    assert len(machine.jobs) == 2
    for circuits in machine.sent:
        sizes = np.array([circuit.two_qubit_count for circuit, _ in circuits])
        assert np.count_nonzero(np.diff(sizes)) >= 8
        for size in np.unique(sizes)[1:]:  # So a steady drift meets both folds alike.
            assert abs(np.flatnonzero(sizes == size).mean() / len(sizes) - 0.5) < 0.02


def test_a_resumed_run_takes_the_copies_that_are_missing(tmp_path):
    arms, machine = arms_of(), Laboratory(failing={1})
    store = Store.create(tmp_path, arms[:2])
    with pytest.warns(fs.FermiscopeWarning, match="shots are missing"):
        run_arms(arms, machine, experiment=store, job_circuits=20)
    found = run_arms(arms, machine, experiment=store, job_circuits=20)
    assert_ideal(arms, found)
    copies = np.concatenate([batch.notes["copies"] for batch in found[arms[0].name]._batches])
    assert sorted(copies.tolist()) == [[s, c, BLOCK] for s in (0, 1) for c in range(4 + 4 * s)]
    assert machine.billed == sum(arm.plan.shots for arm in arms)


@pytest.mark.parametrize("gate", ["cx", "cz"])
def test_aers_noise_meets_every_gate(gate):
    noise = NoiseModel(["cx", "cz", "rz", "sx"])
    noise.add_all_qubit_quantum_error(depolarizing_error(1, 2), gate)
    arm = arms_of("pauli")[0]
    data = run_arms([arm], AerSimulator(noise_model=noise), seed=1)[arm.name]
    dense.assert_drawn_from(dense.histograms(data), np.full(16, 1 / 16))


@pytest.mark.parametrize("make", [AerSimulator, SamplerV2, StatevectorSampler])
def test_a_seed_repeats_a_run_but_no_circuit(make):
    coins = fs.Plan("coins", 1, PauliBases(np.zeros((1, 1), int)), np.array([256]))
    nothing = fs.Circuit.from_gates([], n_qubits=1)
    arms = [Arm(str(i), coins, nothing, round=i // 2, block=64) for i in range(4)]
    first, again = (
        np.array([data.to_bits()[1] for data in run_arms(arms, make(), seed=3).values()])
        for _ in "12"
    )
    assert np.array_equal(first, again) and len(np.unique(first.reshape(16, 64), axis=0)) == 16


@pytest.mark.parametrize("make", [AerSimulator, SamplerV2])
def test_seeded_settings_with_unequal_shots_share_no_noise(make):
    coins = fs.Plan("coins", 1, PauliBases(np.zeros((12, 1), int)), 10_000 + np.arange(12))
    data = fs.run(coins, fs.Circuit.from_gates([], n_qubits=1), make(), seed=3)
    settings, bits = data.to_bits()
    heads = np.bincount(settings, bits[:, 0]) - coins.shares / 2
    assert heads.std() > 20  # It is 50 for independent coins.


def placements(data):
    return {tuple(map(int, batch.notes["qubits"])) for batch in data._batches}


def test_the_rounds_take_turns_on_several_placements():
    arms, lines = arms_of("pauli", rounds=2), [(0, 1, 2, 3), (4, 3, 2, 1)]
    found = run_arms(arms, fs.noise.Device(readout=0.01), qubits=lines)
    assert all(placements(found[arm.name]) == {lines[arm.round]} for arm in arms)


def test_a_round_ends_on_the_qubits_that_it_began_on(tmp_path):
    class Restless(Laboratory):
        def _placement_by(self, manager, preparation):
            return (1, 2, 3, 4) if self.jobs else (0, 1, 2, 3)

    arms, machine, manager = arms_of("pauli", copies=1), Restless(failing={1}), PassManager()
    options = {"experiment": Store.create(tmp_path, arms), "job_circuits": 8}
    with pytest.warns(fs.FermiscopeWarning, match="shots are missing"):
        run_arms(arms, machine, qubits=manager, **options)
    with pytest.raises(fs.FermiscopeError, match="begun on the qubits 0, 1, 2, 3"):
        run_arms(arms, machine, qubits=[1, 2, 3, 4], **options)
    found = run_arms(arms, machine, qubits=manager, **options)
    assert all(placements(data) == {(0, 1, 2, 3)} for data in found.values())
    assert machine.billed == sum(arm.plan.shots for arm in arms)
    run_arms(arms, machine, qubits=[1, 2, 3, 4], **options)  # A whole round binds no later one.


def test_a_circuit_that_was_placed_in_another_library_runs():
    import cirq

    arms, device = arms_of("pauli", copies=1)[:1], fs.noise.Device(pair=[0.0] * 5)
    grid = cirq.GridQubit.square(2)
    assert_ideal(arms, run_arms(arms, device, qubits=grid, seed=1))
    assert_ideal(arms, run_arms(arms, cirq.Simulator(seed=1), qubits=[7, 3, 5, 1]))
    line = CouplingMap.from_line(6)
    manager = generate_preset_pass_manager(0, coupling_map=line, initial_layout=[2, 3, 4, 5])
    (data,) = run_arms(arms, device, qubits=manager, seed=1).values()
    assert [set(line) for line in placements(data)] == [{2, 3, 4, 5}]


@pytest.mark.filterwarnings("ignore:Routing")
def test_a_machine_of_ones_own_gets_as_short_a_route_as_a_qiskit_backend():
    gates = [("cz", 0, q) for q in (1, 2, 3, 2, 3, 2, 3)]
    state = ansatz(1) + fs.Circuit.from_gates(gates, n_qubits=N)
    arms = [Arm("far", arms_of("pauli")[0].plan, state)]
    ours, theirs = Laboratory(), CheckingBackend("cz")
    for machine in (ours, theirs):
        assert_ideal(arms, run_arms(arms, machine, qubits=range(N)))
    assert ours.sent[0][0][0].two_qubit_count == theirs.circuits[0].count_ops()["cz"]
