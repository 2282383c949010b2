"""A laboratory's own machine as the sampler. Here a state vector stands in for the hardware."""

import numpy as np

import fermiscope as fs


class Trap(fs.Machine):
    name, couplers, max_circuits = "our trap", [(0, 1), (1, 2), (2, 3)], 500

    def __init__(self):
        self.jobs, self.rng = {}, np.random.default_rng(1)

    def submit(self, circuits, shots, tag):
        self.jobs[tag] = []
        for circuit, measured in circuits:  # circuit.to_qasm(), or iterate over its gates.
            chances = np.abs(circuit.apply(np.eye(2**circuit.n_qubits)[0])) ** 2
            outcomes = self.rng.choice(len(chances), shots, p=chances)
            self.jobs[tag].append(outcomes[:, None] >> np.array(measured) & 1)
        return tag

    def fetch(self, job):
        return self.jobs[job]  # For each circuit, a row of bits a shot, or counts.


hops = [("x", 0), ("x", 2), ("xx+yy", 0, 1, 1.5, 1.5), ("xx+yy", 2, 3, 1.5, 1.5)]
preparation = fs.Circuit.from_gates([*hops, ("cp", 1, 2, 0.4)], n_qubits=4)
hamiltonian = fs.hubbard(2)
print(fs.measure(hamiltonian, preparation, Trap(), shots=100_000, seed=1).expectation(hamiltonian))
