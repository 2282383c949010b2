"""Transpiled preparations, two chains, the user's pass manager, and the routes between."""

import itertools

import ffsim
import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager
from scipy.stats import unitary_group

import fermiscope as fs
from fermiscope._devices._chip import Chip
from fermiscope._devices._routing import Layout
from fermiscope._devices.qiskit._compiler import sabre_swaps
from fermiscope.circuits._skeleton import Skeleton
from fermiscope.plans._kinds._pauli_bases import PauliBases
from fermiscope.plans._kinds._rotations import Rotations

import reference as dense
from machines import CheckingBackend

pytestmark = pytest.mark.filterwarnings("ignore:Routing")


def assert_measures(data, circuit):
    vector = Statevector(circuit).data
    vector = np.kron(np.eye(2**data.plan.n_ancillas)[0], vector)
    exact = np.array([np.abs(c.apply(vector)) ** 2 for c in data.plan.circuits()])
    dense.assert_drawn_from(dense.histograms(data), exact)


def tangled():
    circuit = QuantumCircuit(3)
    for step, (p, q) in enumerate([(0, 1), (1, 2), (2, 0), (0, 1)]):
        circuit.u(0.5 + step, 0.3, 0.1 * step, p)
        circuit.cx(p, q)
    return circuit


@pytest.mark.parametrize("ancilla", [False, True])
def test_a_transpiled_preparation_runs_as_it_is(tmp_path, ancilla):
    backend = CheckingBackend("cz")
    laid_out = transpile(tangled(), backend, initial_layout=[5, 1, 3], seed_transpiler=1)
    plan = fs.plans.matchgate(3, shots=3000, settings=3, ancilla=ancilla, seed=1)
    assert_measures(fs.run(plan, laid_out, backend, folder=tmp_path), tangled())
    for sent in backend.circuits:
        assert list(sent.data[: len(laid_out)]) == list(laid_out.data)
    assert fs.Experiment(tmp_path).arms[0].preparation.n_qubits > 3


@pytest.mark.parametrize("form", ["pass manager", "qasm", "rehearsal"])
def test_other_ways_to_place_a_preparation(form):
    backend, plan = CheckingBackend("ecr"), fs.plans.matchgate(3, shots=3000, settings=3, seed=1)
    manager = generate_preset_pass_manager(1, backend, initial_layout=[5, 1, 3], seed_transpiler=1)
    ends = manager.run(tangled()).layout.final_index_layout()
    if form == "pass manager":
        data = fs.run(plan, tangled(), backend, qubits=manager)
    elif form == "qasm":
        data = fs.run(plan, qasm3.dumps(manager.run(tangled())), backend, qubits=ends)
    else:
        device = fs.noise.Device(readout=0.0, pair=[0.0] * 6)
        data = fs.run(plan, manager.run(tangled()), device, seed=1)
    assert_measures(data, tangled())
    assert data._batches[0].notes["qubits"].tolist()[:3] == list(map(str, ends))


def test_a_preparation_for_another_device_is_refused():
    laid_out = transpile(tangled(), coupling_map=CouplingMap.from_full(7), initial_layout=[5, 1, 3])
    with pytest.raises(fs.FermiscopeError, match="does not couple"):
        fs.run(fs.plans.matchgate(3, shots=9), laid_out, CheckingBackend("cz"))


def lucj(m):
    pairs = [(p, p + 1) for p in range(m - 1)], [(p, p) for p in range(0, m, 4)]
    operator = ffsim.random.random_ucj_op_spin_balanced(
        m, n_reps=1, interaction_pairs=pairs, with_final_orbital_rotation=True, seed=1
    )
    circuit = QuantumCircuit(2 * m)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(m, (m // 2, m // 3)), range(2 * m))
    circuit.append(ffsim.qiskit.UCJOpSpinBalancedJW(operator), range(2 * m))
    return circuit


def test_lucj_gets_one_chain_a_spin_and_its_last_rotation_is_merged(rng):
    from scipy.linalg import block_diag

    hexagon = [(q, (q + 1) % 12) for q in range(12)]
    backend = CheckingBackend("cz", CouplingMap(hexagon))
    turns = [block_diag(u, u) for u in unitary_group.rvs(5, size=2, random_state=rng)]
    plan = fs.Plan("own", 10, Rotations(orbital=np.array(turns)), np.array([3000, 3000]))
    assert_measures(fs.run(plan, lucj(5), backend), lucj(5))
    # Determinants of 6 and 4 Givens rotations, 8 phases, 2 phases across a spare qubit, and the
    # 20 Givens rotations that are both the last orbital rotation and the measuring circuit.
    assert backend.circuits[0].count_ops()["cz"] <= 2 * (10 + 8 + 20) + 2 * 6


def test_barriers_keep_a_users_own_folds():
    folded, backend = QuantumCircuit(2), CheckingBackend("cz")
    for _ in range(3):
        folded.cx(0, 1)
        folded.barrier()
    fs.run(fs.Plan("own", 2, PauliBases(np.full((1, 2), 2)), np.array([5])), folded, backend)
    assert backend.circuits[0].count_ops()["cz"] == 3


def test_many_added_gates_bring_a_warning():
    plan = fs.Plan("own", 3, PauliBases(np.full((1, 3), 2)), np.array([5]))
    backend = CheckingBackend("cz", CouplingMap.from_line(13))
    with pytest.warns(fs.FermiscopeWarning, match="from 4 two-qubit gates to"):
        fs.run(plan, tangled(), backend, qubits=[0, 6, 12])


@pytest.mark.parametrize("how", ["prepare", "return", "leave"])
@pytest.mark.parametrize("swapper", [sabre_swaps, lambda *arguments: None])
def test_a_route_keeps_the_state(rng, how, swapper):
    pairs = [tuple(rng.choice(4, 2, replace=False).tolist()) for _ in range(12)]
    gates = [g for p, q in pairs for g in [("u", p, *rng.normal(size=3)), ("cz", p, q)]]
    circuit = fs.Circuit.from_gates([*gates, ("h", 0)], n_qubits=4)
    chip = Chip.of_pairs(itertools.pairwise(range(7)))
    layout = Layout(chip, (6, 0, 2, 3), pairs, swapper)
    start = np.eye(16)[0] if how == "prepare" else dense.random_state(rng, 4)
    routed, ends = layout.skeleton(Skeleton.from_circuit(circuit), how)
    assert layout.joins(routed.pairs) and (how == "leave" or ends.tolist() == list(range(7)))
    found = routed.circuit().apply(np.kron(np.eye(8)[0], start))
    places = (np.arange(16)[:, None] >> np.arange(4) & 1) @ (1 << ends[:4])
    assert abs(np.vdot(found[places], circuit.apply(start))) == pytest.approx(1)
