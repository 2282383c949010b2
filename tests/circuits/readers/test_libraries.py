import cirq
import ffsim
import numpy as np
import pytest
import sympy
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.circuit import Gate, Parameter, ParameterVector, library
from qiskit.quantum_info import (
    Operator,
    SparsePauliOp,
    Statevector,
    random_clifford,
    random_unitary,
)
from qiskit.synthesis import SuzukiTrotter
from qiskit.transpiler import CouplingMap

import fermiscope as fs
from fermiscope.circuits._import import as_preparation
from fermiscope.circuits.readers._matrices import matrix_of
from fermiscope.circuits.readers._standard import STANDARD

QISKIT_GATES = {
    name: gate
    for name, gate in library.get_standard_gate_name_mapping().items()
    if isinstance(gate, Gate)
}
NEW_GATES = [("h", 0), ("u", 1, 0.3, 0.5, 0.9), ("cp", 2, 0, 0.7), ("xx+yy", 1, 2, 0.4, 1.1)]
NEW_GATES += [("rxx", 0, 1, 0.2), ("ryy", 2, 1, -0.6), ("rzz", 0, 2, 1.3), ("sqrt-iswap", 0, 1)]


def unitary(circuit):
    return np.column_stack([circuit.apply(column) for column in np.eye(2**circuit.n_qubits)])


def assert_same(ours, theirs):
    overlap = np.vdot(ours, theirs)
    np.testing.assert_allclose(ours * overlap / abs(overlap), theirs, atol=1e-8)


def cirq_unitary(circuit):
    return circuit.unitary(sorted(circuit.all_qubits(), reverse=True))


def with_angles(gate):
    return gate.base_class(*[0.3, 1.1, -0.7, 2.1][: len(gate.params)]) if gate.params else gate


@pytest.mark.parametrize("name", QISKIT_GATES)
def test_every_standard_gate_of_qiskit_directly_and_as_openqasm(name):
    gate = with_angles(QISKIT_GATES[name])
    circuit = QuantumCircuit(max(gate.num_qubits, 1))
    circuit.append(gate, range(gate.num_qubits)[::-1])
    expected = Operator(circuit).data
    assert_same(unitary(fs.Circuit.from_qiskit(circuit)), expected)
    if gate.num_qubits:
        for text in (qasm2.dumps(circuit), qasm3.dumps(circuit)):
            assert_same(unitary(fs.Circuit.from_qasm(text)), expected)
    if name in STANDARD:  # With the global phase, which a control needs.
        steps = STANDARD[name].steps(*gate.params)
        np.testing.assert_allclose(matrix_of(steps, gate.num_qubits), gate.to_matrix(), atol=1e-12)


def test_qiskit_operations_that_are_not_standard_gates():
    circuit = QuantumCircuit(4)
    circuit.unitary(random_unitary(2, 1), [2])
    circuit.unitary(random_unitary(4, 2), [3, 1])
    circuit.unitary(library.XXPlusYYGate(0.3, 0.8).to_matrix() * [1, 1j, -1, 0.6 + 0.8j], [0, 2])
    circuit.append(random_clifford(2, 3), [1, 0])
    circuit.append(library.PermutationGate([2, 0, 3, 1]), range(4))
    circuit.append(library.RYGate(0.3).control(2, ctrl_state=1, annotated=True), [3, 0, 1])
    circuit.append(library.SXGate().inverse(annotated=True).control(1, annotated=True), [2, 0])
    circuit.append(library.HGate().power(0.3, annotated=True), [1])
    circuit.cx(0, 3, ctrl_state=0)
    circuit.barrier()
    circuit.delay(10, 0)
    assert_same(unitary(fs.Circuit.from_qiskit(circuit)), Operator(circuit).data)


def test_loops_and_boxes_are_written_out():
    circuit = QuantumCircuit(3)
    with circuit.for_loop(range(1, 3)) as turn:
        circuit.rzz(turn / 2, 2, 1)
    with circuit.box():
        circuit.cx(2, 0)
    expected = [("rzz", 2, 1, 0.5), ("rzz", 2, 1, 1.0), ("cx", 2, 0)]
    ours = fs.Circuit.from_qiskit(circuit)
    assert (list(ours), ours.parameters) == (expected, ())


def test_a_pauli_evolution_follows_its_product_formula_and_keeps_its_parameter():
    words = SparsePauliOp(["XZZY", "XZZX", "IIZZ", "IYII", "IIII", "IXYI"], [0.3, 0.2, 1, 2, 3, 4])
    circuit = QuantumCircuit(4)
    gate = library.PauliEvolutionGate(words, Parameter("t"), synthesis=SuzukiTrotter(reps=2))
    circuit.append(gate, [1, 0, 3, 2])
    ours = fs.Circuit.from_qiskit(circuit)
    assert_same(
        unitary(ours.bind([0.4])), Operator(circuit.assign_parameters([0.4]).decompose()).data
    )
    assert ours.bind([0]).counts() == ours.counts()


def test_lucj_keeps_givens_rotations_and_controlled_phases():
    operator = ffsim.random.random_ucj_op_spin_balanced(3, n_reps=1, seed=1)
    circuit = QuantumCircuit(6)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(3, (2, 1)), range(6))
    circuit.append(ffsim.qiskit.UCJOpSpinBalancedJW(operator), range(6))
    flat = circuit.decompose(reps=2)
    for source in (
        circuit,
        qasm3.dumps(flat),
        qasm3.dumps(circuit),
    ):
        ours = as_preparation(source, 6).circuit
        assert set(ours.counts()) == {"u", "cp", "xx+yy"}
        assert_same(ours.apply(np.eye(64)[0]), Statevector(circuit).data)


def test_parameters_survive_every_method_and_export():
    x, circuit = ParameterVector("θ", 11), QuantumCircuit(3)
    for index in range(11):
        circuit.ry(x[index], index % 3)
    circuit.append(library.XXPlusYYGate(2 * x[10] - x[2] / 3 + 0.1, -x[1]), [2, 0])
    circuit.cp(x[0] * x[3] + (x[4] / 2).sin() - (1 - x[1]) ** 2, 0, 1)
    circuit.u(x[5], x[6].arctan(), 1 / (2 + x[7]), 1)
    ours, rows = fs.Circuit.from_qiskit(circuit), np.random.default_rng(0).normal(size=(2, 11))
    assert ours.parameters == tuple(symbol.name for symbol in x)
    values, expected = rows[1], Operator(circuit.assign_parameters(rows[1])).data
    assert ours.bind_rows(rows)[1] == ours.bind(dict(zip(x, values, strict=True)))
    for other in (
        ours,
        ours.merged(),
        ours._lowered(),
        ours.rewritten("sqrt-iswap"),
        ours + ours.inverse() + ours,
        ours.on([2, 1, 0]).on([2, 1, 0]),
        fs.Circuit.from_gates(ours, n_qubits=3),
        fs.Circuit.from_qiskit(ours.to_qiskit()),
        fs.Circuit.from_cirq(ours.to_cirq()),
        fs.Circuit.from_qasm(ours.to_qasm()),
        fs.Circuit.from_qasm(ours.to_qasm(dialect="braket")),
    ):
        assert_same(unitary(other.bind(values)), expected)
    assert "θ[10]" in ours.draw()
    for wrong in (lambda: ours.apply(np.eye(8)[0]), lambda: as_preparation(circuit, 3)):
        with pytest.raises(fs.FermiscopeError, match="with no value, such as"):
            wrong()
    for wrong in ([0.1], {"θ[0]": 1}, rows, [np.nan] * 11, [-2] * 11):
        with pytest.raises(fs.FermiscopeError):
            ours.bind(wrong)


def test_gates_with_angles_in_every_method_and_export():
    ours = fs.Circuit.from_gates(NEW_GATES, n_qubits=3)
    expected = Operator(ours.to_qiskit()).data
    for other in (ours, ours.merged(), ours.rewritten("cz"), ours.rewritten("sqrt-iswap")):
        assert_same(unitary(other), expected)
    assert_same(unitary(ours.inverse()), expected.conj().T)
    assert_same(cirq_unitary(ours.to_cirq()), expected)
    assert_same(Operator(qasm2.loads(ours.to_qasm(version=2))).data, expected)
    assert_same(Operator(qasm3.loads(ours._to_qasm(barriers=True))).data, expected)
    assert ours._to_qasm(barriers=True).count("barrier") == 6
    assert (
        fs.Circuit.from_qasm(ours.to_qasm()) == fs.Circuit._from_arrays(ours._to_arrays()) == ours
    )
    assert "XX+YY(0.4,1.1)" in ours.draw()


def test_lowering_leaves_rotations_about_one_axis_between_clifford_gates():
    ours = fs.Circuit.from_gates(NEW_GATES, n_qubits=3)
    lowered = ours._lowered()
    assert set(lowered.counts()) == {"u", "cz"}
    assert_same(unitary(lowered), unitary(ours))
    for name, _, *angles in lowered:
        if name == "u":
            gate = cirq.MatrixGate(library.UGate(*angles).to_matrix())
            axis = np.abs(cirq.axis_angle(cirq.unitary(gate)).axis)
            assert cirq.has_stabilizer_effect(gate) or np.isclose(axis.max(), 1)


A, B, C = cirq.LineQubit.range(3)
CIRQ_OPERATIONS = [
    cirq.givens(0.3)(B, A),
    cirq.FSimGate(0.4, 0.9)(A, C),
    cirq.PhasedFSimGate(0.4, 0.1, 0.2, 0.3, 0.9)(C, B),
    cirq.PhasedISwapPowGate(phase_exponent=0.13, exponent=0.7)(C, A),
    *(
        gate(B, A) ** t
        for gate in (cirq.ISWAP, cirq.CZ, cirq.CX, cirq.SWAP)
        for t in (1, 0.5, -0.3)
    ),
    *(gate(A, C) ** 0.3 for gate in (cirq.XX, cirq.YY, cirq.ZZ)),
    *(gate(B) ** 0.3 for gate in (cirq.X, cirq.Y, cirq.Z, cirq.H)),
    cirq.PhasedXZGate(x_exponent=0.2, z_exponent=0.3, axis_phase_exponent=0.4)(A),
    cirq.PauliStringPhasor(-cirq.X(C) * cirq.Y(A) * cirq.Z(B), exponent_neg=0.3, exponent_pos=0.1),
    cirq.X(A) * cirq.Y(C),
    cirq.MatrixGate(random_unitary(4, 1).data)(C, A),
    cirq.MatrixGate(random_unitary(8, 1).data)(C, A, B),
    cirq.ry(0.3)(B).controlled_by(A, C, control_values=[0, 1]),
    cirq.CCX(C, A, B).with_tags("tag"),
    cirq.CircuitOperation(cirq.FrozenCircuit(cirq.H(A), cirq.CX(A, B) ** 0.2), repetitions=-2),
    cirq.wait(A, nanos=5),
]


@pytest.mark.parametrize("operation", CIRQ_OPERATIONS, ids=lambda op: type(op.gate).__name__)
def test_cirq_operations_directly_and_as_openqasm(operation):
    circuit = cirq.Circuit(cirq.I.on_each(A, B, C), operation)
    assert_same(unitary(fs.Circuit.from_cirq(circuit)), cirq_unitary(circuit))
    if not isinstance(operation.gate, cirq.WaitGate):
        text = circuit.to_qasm(precision=12, version=f"{2 + len(str(operation)) % 2}.0")
        assert abs(np.vdot(unitary(fs.Circuit.from_qasm(text)), cirq_unitary(circuit))) > 8 - 1e-6


def test_cirq_keeps_symbols_and_gates_of_angle_zero():
    s, t = sympy.symbols("t2 t10")
    circuit = cirq.Circuit(cirq.givens(s)(A, B), cirq.CZ(B, C) ** (t * s), cirq.rx(2 * t)(A))
    circuit += [cirq.CZ(A, B) ** 0, cirq.FSimGate(t, 0)(A, C), cirq.CX(A, B) ** s]
    ours = fs.Circuit.from_cirq(circuit)
    assert (ours.parameters, ours.counts()["cp"], ours.counts()["xx+yy"]) == (("t2", "t10"), 4, 2)
    bound = cirq.resolve_parameters(circuit, {s: 0.3, t: 0.8})
    assert_same(unitary(ours.bind([0.3, 0.8])), cirq_unitary(bound))


def test_a_transpiled_circuit_leaves_mode_j_on_qubit_j():
    circuit = QuantumCircuit(3)
    circuit.ry(0.4, 0)
    circuit.cx(0, 1)
    circuit.cry(0.9, 1, 2)
    circuit.cp(0.5, 2, 0)
    circuit.swap(0, 1)
    placed = transpile(
        circuit,
        coupling_map=CouplingMap.from_line(9),
        initial_layout=[7, 2, 4],
        basis_gates=["rz", "sx", "cz"],
        optimization_level=3,
        seed_transpiler=1,
    )
    ours, qubits = as_preparation(placed, 3)
    assert list(qubits[:3]) == placed.layout.final_index_layout()
    assert 3 < len(qubits) == ours.n_qubits < 9
    assert ours == fs.Circuit.from_qiskit(placed)
    written = as_preparation(qasm3.dumps(placed), 3, qubits[:3])
    assert written.qubits == qubits
    assert_same(unitary(written.circuit), unitary(ours))
    assert_same(ours.apply(np.eye(2**ours.n_qubits)[0])[:8], Statevector(circuit).data)
    with pytest.raises(fs.FermiscopeError, match="leaves its modes on"):
        as_preparation(placed, 3, [0, 1, 8])
    with pytest.raises(fs.FermiscopeError, match="pass qubits"):
        as_preparation(qasm3.dumps(placed), 3)


def test_placements_and_widths():
    ours, grid = (
        fs.Circuit.from_gates([("x", 2), ("cx", 2, 0)], n_qubits=3),
        cirq.GridQubit.rect(1, 3),
    )
    assert as_preparation(ours, 3) == (ours, None)
    assert as_preparation(ours.to_qiskit(), 3, [5, 4, 9]) == (ours, (5, 4, 9))
    assert as_preparation(ours.to_cirq(), 3, grid).qubits == tuple(grid)
    assert as_preparation(ours.to_cirq(grid), 3).qubits == tuple(grid)
    assert as_preparation(ours.to_cirq(grid), 3, grid[::-1]).circuit.qubits[-1].tolist() == [0, 2]
    assert as_preparation(ours, 1, [2]) == (
        fs.Circuit.from_gates([("x", 0), ("cx", 0, 1)], n_qubits=2),
        (2, 0),
    )
    for source in (ours, ours.to_qiskit(), ours.to_cirq(), ours.to_qasm()):
        for n_modes in (2, 4):
            with pytest.raises(
                fs.FermiscopeError, match=f"3 qubits, but there are {n_modes} modes"
            ):
                as_preparation(source, n_modes)


def test_what_is_no_gate_is_refused_with_its_place():
    def refused(add, message):
        circuit = QuantumCircuit(2, 1)
        circuit.h(0)
        add(circuit)
        with pytest.raises(fs.FermiscopeError, match=f"instruction 1 .*{message}"):
            fs.Circuit.from_qiskit(circuit)

    refused(lambda c: c.measure(1, 0), r"measure on qubits \[1\]")
    refused(lambda c: c.reset(1), "A reset")
    refused(lambda c: c.if_test((0, 1), QuantumCircuit(1), [0], []), "A condition")
    refused(lambda c: c.append(Gate("mystery", 1, []), [0]), "mystery")
    refused(lambda c: c.rx(np.nan, 0), "finite")
    for operation, message in [
        (cirq.measure(A), "A measurement"),
        (cirq.reset(A), "A reset"),
        (cirq.X(A).with_classical_controls("m"), "A condition"),
        (cirq.depolarize(0.1)(A), "depolarize"),
    ]:
        with pytest.raises(fs.FermiscopeError, match=f"moment 1 .*{message}"):
            fs.Circuit.from_cirq(cirq.Circuit(cirq.H(A), operation))
