"""The energy of a Hubbard dimer on a noisy Qiskit backend, with the noise removed."""

from qiskit import QuantumCircuit
from qiskit.circuit.library import XXPlusYYGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector

import fermiscope as fs

hamiltonian = fs.hubbard(2, interaction=2)  # Modes 0 and 1 have spin up, 2 and 3 spin down.
preparation = QuantumCircuit(4)
preparation.x([0, 2])
for pair in ([0, 1], [2, 3]):
    preparation.append(XXPlusYYGate(1.57, 1.57), pair)

# For IBM's hardware: backend = qiskit_ibm_runtime.QiskitRuntimeService().least_busy()
backend = GenericBackendV2(6, noise_info=True, seed=1)

plan = fs.make_plan(hamiltonian, shots=20_000, settings=200, seed=1)
data = fs.run(plan, preparation, backend, folder="dimer-qiskit")  # Running again resumes.
result = fs.estimate(data)
print("raw      ", result.raw.expectation(hamiltonian))
print("mitigated", result.expectation(hamiltonian))
exact = Statevector(preparation).expectation_value(fs.interop.to_qiskit(hamiltonian))
print(f"no noise  {exact.real:.3f}")
