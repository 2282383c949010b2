import pickle

import cirq
import numpy as np
import pytest
from cirq.contrib.qasm_import import circuit_from_qasm
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit.library import iSwapGate
from qiskit.quantum_info import Operator
from scipy.linalg import expm

from fermiscope import FermiscopeError
from fermiscope.circuits import Circuit, compile_pauli_rotations
from fermiscope.circuits._batch import CircuitBatch

import reference

GATE_SETS = ["cz", "sqrt-iswap"]
SINGLES = dict.fromkeys(["x", "y", "z", "h", "s", "sdg", "sx", "sxdg"], 0) | {
    "rx": 1,
    "ry": 1,
    "rz": 1,
    "u": 3,
}


def every_gate(rng, n=3):
    gates = [(name, rng.integers(n), *rng.normal(size=size)) for name, size in SINGLES.items()]
    gates += [(name, *rng.permutation(n)[:2]) for name in [*GATE_SETS, "cx", "swap"] * 3]
    gates += [("rx", 0, 1e-9), ("u", 1, 1e-20, 0, 1e20 % 1)]
    return [gates[i] for i in rng.permutation(len(gates))]


def unitary(circuit):
    return Operator(circuit.to_qiskit()).data


def assert_same_but_for_phase(found, expected):
    overlap = np.vdot(found, expected)
    np.testing.assert_allclose(found * overlap / abs(overlap), expected, atol=1e-12)


def test_every_gate_means_what_it_does_in_qiskit_in_every_format(rng):
    gates, built = every_gate(rng), QuantumCircuit(3)
    for name, first, *rest in gates:
        if name == "sqrt-iswap":
            built.append(iSwapGate().power(0.5), [first, *rest])
        else:
            getattr(built, name)(*([*rest, first] if name in SINGLES else [first, *rest]))
    circuit, named = Circuit.from_gates(gates, n_qubits=3), cirq.NamedQubit.range(3, prefix="q_")
    for found in [
        unitary(circuit),
        np.array([circuit.apply(column) for column in np.eye(8)]).T,
        circuit.to_cirq().unitary(cirq.LineQubit.range(3)[::-1]),
        Operator(qasm3.loads(circuit.to_qasm())).data,
        Operator(qasm2.loads(circuit.to_qasm(version=2), strict=True)).data,
        circuit_from_qasm(circuit.to_qasm(version=2)).unitary(named[::-1]),
    ]:
        assert_same_but_for_phase(found, Operator(built).data)


def test_measuring_reads_qubit_j_into_bit_j():
    circuit = Circuit.from_gates([("x", 0)], n_qubits=3)
    for loaded in [
        circuit.to_qiskit(measure=True),
        qasm3.loads(circuit.to_qasm(measure=True)),
        qasm2.loads(circuit.to_qasm(version=2, measure=True), strict=True),
    ]:
        reads = [(step.qubits[0], step.clbits[0]) for step in loaded.data if step.name == "measure"]
        assert reads == list(zip(loaded.qubits, loaded.clbits, strict=True))
        assert [register.name for register in loaded.cregs] == ["c"]
    on_grid = circuit.to_cirq(cirq.GridQubit.rect(1, 3)[::-1], measure=True)
    assert cirq.Simulator().run(on_grid).measurements["c"].tolist() == [[1, 0, 0]]


def test_cirq_keeps_idle_qubits_and_separates_the_two_kinds_of_moment(rng):
    converted = Circuit.from_gates(every_gate(rng), n_qubits=5).to_cirq()
    assert len(converted.all_qubits()) == 5
    assert all(len({len(step.qubits) for step in moment}) == 1 for moment in converted)


def test_changing_a_converted_circuit_leaves_later_conversions_alone():
    circuit = Circuit.from_gates([("ry", 0, 0.25)], n_qubits=1)
    circuit.to_qiskit().data[0].operation.params[0] = 2.0
    assert circuit.to_qiskit().data[0].operation.params[0] == 0.25


@pytest.mark.parametrize("gates", GATE_SETS)
def test_rewriting_leaves_one_kind_of_entangler(rng, gates):
    circuit = Circuit.from_gates(every_gate(rng), n_qubits=3)
    rewritten = circuit.rewritten(gates)
    assert_same_but_for_phase(unitary(rewritten), unitary(circuit))
    assert rewritten.counts().keys() == {"u", gates}
    assert rewritten.two_qubit_count == 3 * (7 if gates == "cz" else 8)


def test_joining_inverting_and_placing(rng):
    first, second = (Circuit.from_gates(every_gate(rng), n_qubits=3) for _ in range(2))
    assert_same_but_for_phase(unitary(first + second), unitary(second) @ unitary(first))
    assert_same_but_for_phase(unitary(first.inverse()), unitary(first).conj().T)
    placed = QuantumCircuit(5).compose(first.to_qiskit(), [3, 0, 2])
    assert_same_but_for_phase(unitary(first.on([3, 0, 2], n_qubits=5)), Operator(placed).data)


def test_merging_drops_identities_and_carries_z_through_cz():
    gates = [("h", 0), ("s", 1), ("h", 0), ("cz", 0, 1), ("sdg", 1), ("h", 0), ("s", 0)]
    merged = Circuit.from_gates(gates, n_qubits=2).merged()
    assert list(merged) == [("cz", 0, 1), ("u", 0, np.pi / 2, np.pi / 2, np.pi)]


def test_counts_and_depths_agree_with_qiskit(rng):
    circuit = Circuit.from_gates(every_gate(rng, 5), n_qubits=5)
    converted = circuit.to_qiskit()
    assert circuit.depth == converted.depth()
    assert circuit.two_qubit_depth == converted.depth(lambda step: len(step.qubits) == 2)
    assert circuit.counts() == {"u": 14, "cz": 3, "sqrt-iswap": 3, "cx": 3, "swap": 3}


def test_drawing_and_folding():
    gates = [("h", 0), ("cx", 0, 2), ("rz", 1, 0.25), ("cz", 1, 2)]
    circuit = Circuit.from_gates(gates, n_qubits=3)
    assert str(circuit).splitlines() == [
        "0: ─H─●────────────",
        "      │",
        "1: ───┼─Rz(0.25)─●─",
        "      │          │",
        "2: ───X──────────●─",
    ]
    assert [len(fold.splitlines()[0]) for fold in circuit.draw(width=17).split("\n" * 3)] == [17, 6]


def test_a_batch_survives_a_file_without_pickle(rng, tmp_path):
    circuits = [
        Circuit.from_gates(gates, n_qubits=3) for gates in (every_gate(rng), [], [("h", 2)])
    ]
    np.savez(tmp_path / "batch.npz", **CircuitBatch._from_circuits(circuits)._to_arrays())
    with np.load(tmp_path / "batch.npz", allow_pickle=False) as arrays:
        batch = CircuitBatch._from_arrays(arrays)
    assert list(batch) == circuits == list(pickle.loads(pickle.dumps(batch)))
    assert batch[-1] == circuits[2] != circuits[1]
    assert batch.two_qubit_counts.tolist() == [12, 0, 0]
    assert batch.two_qubit_depths.tolist() == [circuits[0].two_qubit_depth, 0, 0]
    for field, value in [("starts", [0, 99]), ("kinds", batch.kinds + 9), ("n_qubits", 2)]:
        with pytest.raises(FermiscopeError):
            CircuitBatch._from_arrays(batch._to_arrays() | {field: value})


@pytest.mark.parametrize("gates", GATE_SETS)
def test_pauli_rotations(rng, gates):
    words = ["".join(rng.choice(list("IXYZ"), 4)) for _ in range(30)]
    rotations = [(word, rng.normal()) for word in [*sorted(words), "IIII", "XYZI", "XYII", "XYII"]]
    expected = np.eye(16)
    for word, time in rotations:
        expected = expm(-1j * time * reference.pauli(word)) @ expected
    circuit = compile_pauli_rotations(rotations, n_qubits=4, gates=gates)
    assert_same_but_for_phase(unitary(circuit), expected)


def test_pauli_rotations_share_their_common_start():
    circuit = compile_pauli_rotations([("XZZX", 0.1), ("XZZY", 0.2), ("YYYY", 0)], n_qubits=4)
    assert circuit.two_qubit_count == 8


@pytest.mark.parametrize(
    ("gate", "message"),
    [
        (("ccx", 0, 1, 2), "name must be one of"),
        (("rz", 0), "1 angle"),
        (("cz", 0, 0), "distinct qubits"),
        (("h", 2), "within qubits 0 to 1"),
        (("rx", 0, np.nan), "finite"),
        ("h", "A gate is a tuple"),
    ],
)
def test_bad_gates_are_refused(gate, message):
    with pytest.raises(FermiscopeError, match=message):
        Circuit.from_gates([gate], n_qubits=2)


def test_mismatched_registers_are_refused():
    circuit = Circuit.from_gates([("cz", 0, 1)], n_qubits=2)
    for attempt, message in [
        (lambda: circuit + circuit.on([0, 2]), "2 and on 3 qubits"),
        (lambda: circuit.on([1, 1]), "named twice"),
        (lambda: circuit.on([1]), "as many places"),
        (lambda: circuit.apply(np.ones(8)), "2\\^2 amplitudes"),
        (lambda: circuit.to_cirq([0, 1]), "Cirq qubits"),
        (lambda: compile_pauli_rotations([("Z2", 1)], n_qubits=2), "does not fit"),
    ]:
        with pytest.raises(FermiscopeError, match=message):
            attempt()
