import cirq
import numpy as np
import pennylane as qml
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.primitives import StatevectorSampler
from qiskit_aer import AerSimulator

import fermiscope as fs
from fermiscope import interop

N = 10
PLAN = fs.plans.matchgate(N, shots=6, settings=2, seed=1)
BITS = np.array([[1, 1, 0, 0, 0, 0, 0, 0, 1, 0], [0, 0, 0, 1, 0, 0, 0, 0, 0, 1]])


def assert_shots(data, settings=(0, 1)):
    which, bits = data.to_bits()
    assert which.tolist() == np.repeat(sorted(settings), 3).tolist()
    assert (bits == np.repeat(BITS[np.argsort(settings)], 3, axis=0)).all()


def test_qiskit_results():
    circuit = QuantumCircuit(N)
    for qubit, angle in enumerate(ParameterVector("t", N)):
        circuit.rx(angle, qubit)
    circuit.measure_all()
    bound = [circuit.assign_parameters(np.pi * row) for row in BITS]
    for job in (
        StatevectorSampler().run(bound, shots=3),
        StatevectorSampler().run([(circuit, np.pi * BITS)], shots=3),
        AerSimulator().run(bound, shots=3),
    ):
        assert_shots(interop.shots_from_qiskit(job, PLAN))
        assert_shots(interop.shots_from_qiskit(job.result(), PLAN, settings=[1, 0]), (1, 0))
        with pytest.raises(fs.FermiscopeError, match="2 circuits for 1 settings"):
            interop.shots_from_qiskit(job, PLAN, settings=[0])
        with pytest.raises(fs.FermiscopeError, match=r"belongs? to this plan"):
            interop.shots_from_qiskit(job, fs.plans.matchgate(N + 1, shots=6, settings=2))


@pytest.mark.parametrize("one_key", [True, False])
def test_cirq_results(one_key):
    line = cirq.LineQubit.range(N)
    readout = [cirq.measure(qubit, key=f"c_{qubit.x}") for qubit in line[::-1]]
    circuits = [
        cirq.Circuit(cirq.X.on_each(line[j] for j in np.flatnonzero(row)))
        + cirq.Circuit(cirq.measure(*line, key="m") if one_key else readout)
        for row in BITS
    ]
    assert_shots(interop.shots_from_cirq(cirq.Simulator().run_batch(circuits, repetitions=3), PLAN))
    extra = cirq.Simulator().run(circuits[0] + cirq.measure(line[0], key="other"))
    with pytest.raises(fs.FermiscopeError, match="key="):
        interop.shots_from_cirq(extra, PLAN, settings=[0])


def test_pennylane_shadows():
    @qml.set_shots(300)
    @qml.qnode(qml.device("default.qubit", wires=3, seed=1))
    def measure():
        qml.X(0), qml.H(1), qml.H(2), qml.adjoint(qml.S(2))
        return qml.classical_shadow(wires=range(3), seed=2)

    pair = measure()
    for shadow in (pair, qml.ClassicalShadow(*pair)):
        data = interop.shots_from_pennylane(shadow)
        settings, bits = data.to_bits()
        for qubit, (letter, bit) in enumerate([("Z", 1), ("X", 0), ("Y", 1)]):
            matches = data.plan.settings.bases[settings, qubit] == "XYZ".index(letter)
            assert set(bits[matches, qubit]) == {bit}
    with pytest.raises(fs.FermiscopeError, match="bits come first"):
        interop.shots_from_pennylane(pair[::-1])
