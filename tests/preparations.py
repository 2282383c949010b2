"""Circuits as users write them, with complex states and open shells."""

import ffsim
import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate, XXPlusYYGate
from qiskit.quantum_info import Statevector

import fermiscope as fs


def lucj(m=3, electrons=(2, 1), *, repeats=2, strength=0.25, seed=0):
    """Random complex orbitals near the first ones, and interactions of about `strength`."""
    along = [(p, p + 1) for p in range(m - 1)]
    pairs = along, [(p, p) for p in range(m)], along
    options = {"n_reps": repeats, "interaction_pairs": pairs, "with_final_orbital_rotation": True}
    count = ffsim.UCJOpSpinUnbalanced.n_params(m, **options)
    parameters = np.random.default_rng(seed).normal(0, strength, count)
    ansatz = ffsim.UCJOpSpinUnbalanced.from_parameters(parameters, norb=m, **options)
    circuit = QuantumCircuit(2 * m)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(m, electrons), range(2 * m))
    circuit.append(ffsim.qiskit.UCJOpSpinUnbalancedJW(ansatz), range(2 * m))
    return circuit


def uccsd():
    """Three orbitals, two electrons of spin up and one of spin down."""
    circuit = QuantumCircuit(6)
    circuit.x([0, 1, 3])
    for label, amplitude in (("2^ 0", 0.2j), ("2^ 5^ 3 1", 0.15j), ("4^ 3", 0.9)):
        move = fs.MajoranaSum.from_ladder({label: amplitude}, n_modes=6)
        generator = fs.interop.to_qiskit(move + move.adjoint()).simplify()
        circuit.append(PauliEvolutionGate(generator, 1.0), range(6))
    circuit.append(XXPlusYYGate(0.4, 0.3), [1, 2])
    return circuit


def trotter(sites=3, steps=3, time=0.25, interaction=4.0):
    circuit = QuantumCircuit(2 * sites)
    circuit.x([0, sites - 1, sites + 1])
    for _ in range(steps):
        for p in (*range(sites - 1), *range(sites, 2 * sites - 1)):
            circuit.append(XXPlusYYGate(-2 * time), [p, p + 1])
        for p in range(sites):
            circuit.cp(-interaction * time, p, sites + p)
    return circuit


def hardware_efficient(n=6, filled=(0, 1, 3), layers=4):
    circuit, rng = QuantumCircuit(n), np.random.default_rng(1)
    circuit.x(list(filled))
    for _ in range(layers):
        for q in range(n):
            circuit.ry(rng.normal(0, 0.2), q)
        for q in range(n - 1):
            circuit.cz(q, q + 1)
    return circuit


def state_of(circuit):
    return Statevector(circuit.decompose(reps=3)).data
