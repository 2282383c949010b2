"""Machines that check what they are sent, for the tests of running."""

import numpy as np
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator

from fermiscope._devices._machine import Machine


def quiet_processor(name):
    """It refuses gates and pairs that Google's device lacks."""
    import cirq
    import cirq_google

    device = cirq_google.engine.create_device_from_processor_id(name)
    checking = cirq_google.ValidatingSampler(device=device, sampler=cirq.Simulator(seed=1))
    return cirq_google.engine.SimulatedLocalProcessor(
        processor_id="quiet", sampler=checking, device=device
    ).get_sampler()


class CheckingBackend(GenericBackendV2):
    """A quiet line that, like hardware, takes only its own gates."""

    def __init__(self, entangler, couplers=None):
        if couplers is None:
            couplers = CouplingMap.from_line(7, bidirectional=False)
        gates = [entangler, "rz", "sx", "x"]
        super().__init__(couplers.size(), gates, coupling_map=couplers, noise_info=False, seed=1)
        self.set_options(seed_simulator=4)
        self.circuits = []

    def run(self, circuits, **options):
        for circuit in circuits:
            for step in circuit.data:
                qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
                assert step.name == "barrier" or self.target.instruction_supported(
                    step.name, qubits
                )
        self.circuits += circuits
        return AerSimulator().run(circuits, **options)


class Laboratory(Machine):
    """A noiseless line of five qubits. The jobs whose numbers are in `failing` give nothing."""

    name, couplers = "the laboratory", ((0, 1), (1, 2), (2, 3), (3, 4))

    def __init__(self, failing=()):
        self.failing, self.jobs, self.sent, self.billed = failing, [], [], 0
        self.rng = np.random.default_rng(1)

    def submit(self, circuits, shots, tag):
        self.sent.append(circuits)
        is_good = len(self.jobs) not in self.failing
        self.jobs.append([self.shots(*each, shots) for each in circuits] if is_good else None)
        self.billed += sum(map(len, self.jobs[-1] or []))
        return str(len(self.jobs) - 1)

    def shots(self, circuit, measured, shots):
        assert np.abs(np.diff(circuit.qubits.astype(int))).max(initial=0) <= 1
        chances = np.abs(circuit.apply(np.eye(2**circuit.n_qubits)[0])) ** 2
        return self.rng.choice(len(chances), shots, p=chances)[:, None] >> np.array(measured) & 1

    def status(self, job):
        return "failed" if self.jobs[int(job)] is None else "done"

    def fetch(self, job):
        if self.jobs[int(job)] is None:
            raise RuntimeError("The fridge warmed up.")
        return self.jobs[int(job)]
