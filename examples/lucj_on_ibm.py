"""From ffsim's LUCJ circuit to a mitigated energy on an IBM backend. No hardware was tried."""

import ffsim
from pyscf import cc, gto
from qiskit import QuantumCircuit
from qiskit_ibm_runtime.fake_provider import FakeAlgiers

import fermiscope as fs

mean_field = gto.M(atom="H 0 0 0; H 0 0 1.2", basis="sto-3g", verbose=0).RHF().run()
hamiltonian, ccsd = fs.interop.from_pyscf(mean_field), cc.CCSD(mean_field).run()
n_orbitals, electrons = 2, (1, 1)
pairs = [(p, p + 1) for p in range(n_orbitals - 1)], [(p, p) for p in range(0, n_orbitals, 4)]
lucj = ffsim.UCJOpSpinBalanced.from_t_amplitudes(ccsd.t2, n_reps=1, interaction_pairs=pairs)
circuit = QuantumCircuit(2 * n_orbitals)
circuit.append(ffsim.qiskit.PrepareHartreeFockJW(n_orbitals, electrons), circuit.qubits)
circuit.append(ffsim.qiskit.UCJOpSpinBalancedJW(lucj), circuit.qubits)

backend = FakeAlgiers()  # For hardware: qiskit_ibm_runtime.QiskitRuntimeService().least_busy()
result = fs.measure(hamiltonian, circuit, backend, shots=200_000, folder="h2-ibm", seed=1)
print("raw      ", result.raw.expectation(hamiltonian))
print("mitigated", result.expectation(hamiltonian))
state = ffsim.qiskit.final_state_vector(circuit).vec  # Only to check, and only at this size.
matrix = ffsim.linear_operator(ffsim.MolecularData.from_scf(mean_field).hamiltonian, 2, electrons)
print(f"no noise  {(state.conj() @ (matrix @ state)).real:.5f}")
