"""A folder that `measure` wrote in format 2. Every later release must read and resume it."""

import shutil
from pathlib import Path

import pytest
from qiskit.quantum_info import Statevector

import fermiscope as fs

KEPT = Path(__file__).with_name("2-twin")
HAMILTONIAN, DEVICE = fs.hubbard(2), fs.noise.Device(pair=0.02, readout=0.02)
HOPS = [("xx+yy", 0, 1, 0.7, 1.5), ("xx+yy", 2, 3, 0.8, 1.5)]
GATES = [("x", 0), ("x", 2), *[*HOPS, ("cp", 0, 2, 0.4), ("cp", 1, 3, 0.3)] * 2]
CIRCUIT = fs.Circuit.from_gates(GATES, n_qubits=4)


def test_it_still_gives_the_noiseless_energy(tmp_path):
    truth = fs.StateVector(Statevector(CIRCUIT.to_qiskit()).data).expectation(HAMILTONIAN)
    result = fs.estimate(fs.Experiment(KEPT))
    energy, raw = (each.expectation(HAMILTONIAN) for each in (result, result.raw))
    assert result.gate_mitigation == "twin"
    assert abs(energy.value - truth) < 3 * energy.error < abs(raw.value - truth)
    folder = shutil.copytree(KEPT, tmp_path / "copy")
    again = fs.measure(HAMILTONIAN, CIRCUIT, DEVICE, shots=result.shots, folder=folder)
    assert again.expectation(HAMILTONIAN).value == pytest.approx(energy.value)
    grown = fs.measure(HAMILTONIAN, CIRCUIT, DEVICE, shots=3 * result.shots, folder=folder)
    assert grown.shots > 2.8 * result.shots
