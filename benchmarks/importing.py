"""Reading an LUCJ circuit from Qiskit, Cirq and OpenQASM, and binding parameters, beside Qiskit."""

import ffsim
import numpy as np
from qiskit import QuantumCircuit, qasm3
from qiskit.circuit import library

import fermiscope as fs

from harness import QUICK, report, seconds


def main():
    m = 3 if QUICK else 16
    source = QuantumCircuit(2 * m)
    ansatz = ffsim.random.random_ucj_op_spin_balanced(m, n_reps=2, seed=1)
    source.append(ffsim.qiskit.UCJOpSpinBalancedJW(ansatz), range(2 * m))
    circuit = fs.Circuit.from_qiskit(source)
    text, in_cirq = circuit.to_qasm(), circuit.to_cirq()
    name = f"{len(circuit):,} gates on {2 * m} qubits, from"
    report(f"{name} Qiskit", seconds(lambda: fs.Circuit.from_qiskit(source)), "s")
    report(f"{name} Cirq", seconds(lambda: fs.Circuit.from_cirq(in_cirq)), "s")
    note = f"qiskit.qasm3.loads {seconds(lambda: qasm3.loads(text), repeats=1, warm=False):.3g} s"
    report(f"{name} OpenQASM 3", seconds(lambda: fs.Circuit.from_qasm(text)), "s", note=note)

    source = library.excitation_preserving(2 * m, "fsim", "linear", reps=8)
    circuit = fs.Circuit.from_qiskit(source)
    rows = np.random.default_rng(1).normal(size=(100, source.num_parameters))
    theirs = seconds(lambda: [source.assign_parameters(row) for row in rows], repeats=1)
    ours, note = seconds(lambda: circuit.bind_rows(rows)), f"assign_parameters {theirs:.3g} s"
    report(f"Binding 100 rows of {rows.shape[1]} parameters", ours, "s", note=note)


if __name__ == "__main__":
    main()
