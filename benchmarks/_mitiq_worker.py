"""Mitiq's side of `mitiq_peer.py`. It runs in Mitiq's own environment, by its documented interface.

Reads {"qasm", "terms", "shots", ...} as JSON, and prints its estimates as JSON. The terms are
measured in qubit-wise commuting groups, with the shots shared by the groups' sizes, and misreads
are undone exactly. Aer gives each circuit's density matrix once, and shots are drawn from that.
"""

import functools
import json
import sys
import time
import warnings

import cirq
import mitiq
import numpy as np
from cirq.contrib.qasm_import import circuit_from_qasm
from mitiq import cdr, pec, zne
from mitiq.zne import inference
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

TURNS = {"X": [[1, 1], [1, -1]], "Y": [[1, -1j], [1, 1j]], "Z": np.sqrt(2) * np.eye(2)}


class Judge:
    def __init__(self, job):
        self.hamiltonian = SparsePauliOp.from_list(job["terms"])
        self.n, self.rng, self.seen = self.hamiltonian.num_qubits, np.random.default_rng(1), {}
        noise = NoiseModel()
        noise.add_all_qubit_quantum_error(depolarizing_error(job["cz"] * 16 / 15, 2), ["cx", "cz"])
        self.aer = AerSimulator(method="density_matrix", noise_model=noise)
        flip, contrast = job["misread"], 1 - 2 * job["misread"]
        self.misreads = functools.reduce(np.kron, [[[1 - flip, flip], [flip, 1 - flip]]] * self.n)
        self.constant = dict(job["terms"]).get("I" * self.n, 0.0)
        varying = (self.hamiltonian - SparsePauliOp("I" * self.n, self.constant)).simplify()
        self.turns, values, sizes = [], [], []
        for group in varying.group_commuting(qubit_wise=True):
            letters = (
                max(set(c) - {"I"} or "Z") for c in zip(*group.paulis.to_labels(), strict=True)
            )
            self.turns.append(
                functools.reduce(np.kron, [np.divide(TURNS[c], 2**0.5) for c in letters])
            )
            masks = (group.paulis.x | group.paulis.z) @ (1 << np.arange(self.n))
            signs = (-1.0) ** np.bitwise_count(np.arange(2**self.n)[:, None] & masks)
            values.append(signs @ (group.coeffs.real / contrast ** np.bitwise_count(masks)))
            sizes.append(np.linalg.norm(group.coeffs))
        self.values, self.sizes = np.array(values), np.array(sizes)
        # The best shares for the circuit itself, which is more than a user would know.
        chances = self.chances(QuantumCircuit.from_qasm_str(job["qasm"]))
        self.sizes = np.sqrt(
            (chances * self.values**2).sum(1) - (chances * self.values).sum(1) ** 2
        )

    def chances(self, circuit):
        key = tuple((s.name, *map(circuit.find_bit, s.qubits), *s.params) for s in circuit.data)
        if (key := hash(repr(key))) not in self.seen:
            saving = circuit.copy()
            saving.save_density_matrix()
            state = np.asarray(self.aer.run(saving).result().data()["density_matrix"])
            found = np.array([self._diagonal(turn, state) for turn in self.turns]) @ self.misreads
            self.seen[key] = found / found.sum(axis=1, keepdims=True)
        return self.seen[key]

    @staticmethod
    def _diagonal(turn, state):
        return ((turn @ state) * turn.conj()).sum(axis=1).real.clip(min=0)

    def drawn(self, chances, shots):
        shares = np.maximum(shots * self.sizes / self.sizes.sum(), 1).astype(int)
        counts = self.rng.multinomial(shares, chances)
        return self.constant + float(((counts * self.values).sum(axis=1) / shares).sum())

    def executor(self, shots):
        def execute(circuit) -> float:
            return self.drawn(self.chances(circuit), shots)

        return execute

    def ideal(self, circuit) -> float:
        return float(Statevector(circuit).expectation_value(self.hamiltonian).real)


def extrapolations(circuit, judge, job):
    fits = {
        "linear": inference.LinearFactory.extrapolate,
        "Richardson": inference.RichardsonFactory.extrapolate,
        "exponential": functools.partial(
            inference.ExpFactory.extrapolate, asymptote=judge.constant
        ),
    }
    found = {}
    for scales in ((1, 2, 3), (1, 3, 5)):
        for seed in range(job["seeds"] if 2 in scales else 1):
            fold = functools.partial(
                zne.scaling.fold_gates_at_random,
                seed=seed,
                fidelities={"single": 1, "double": 0.99},
            )
            chances = [
                judge.chances(each) for each in zne.construct_circuits(circuit, scales, fold)
            ]
            for _ in range(job["repeats"]):
                values = [judge.drawn(each, job["shots"] / 3) for each in chances]
                for name, fit in fits.items():
                    found.setdefault(f"zne, {name} at {scales}", []).append(fit(scales, values))
    return found


def regressions(circuit, judge, job):
    executor = judge.executor(job["shots"] / 11)
    return {
        f"cdr, {how} replacement": [
            cdr.execute_with_cdr(
                circuit, executor, simulator=judge.ideal, method_replace=how, random_state=seed
            )
            for seed in range(job["seeds"])
        ]
        for how in ("closest", "gaussian")
    }


def representations(circuit, job):
    pairs = {op for op in circuit.all_operations() if len(op.qubits) == 2}
    return [
        pec.represent_operation_with_global_depolarizing_noise(cirq.Circuit(op), job["cz"])
        for op in pairs
    ]


def cancellation(judge, job):
    """(value, its standard error), with as many circuits as ours once each group is counted."""
    samples, circuit = job["circuits"] // len(judge.turns), circuit_from_qasm(job["qasm"])
    order, execute = sorted(circuit.all_qubits()), judge.executor(job["shots"] / samples)

    def energy(sampled):
        text = sampled.to_qasm(qubit_order=order, precision=12)
        return execute(QuantumCircuit.from_qasm_str(text))

    # The random signs would multiply any offset, so the unmitigated energy is taken out.
    offset = energy(circuit)

    def executor(sampled) -> float:
        return energy(sampled) - offset

    options = {"num_samples": samples, "random_state": 1, "full_output": True}
    value, data = pec.execute_with_pec(
        circuit, executor, representations=representations(circuit, job), **options
    )
    return offset + value, data["pec_error"]


def classical_seconds(job):
    """All but the executors, from a Cirq circuit and an Observable to a value."""
    circuit, rng = circuit_from_qasm(job["qasm"]), np.random.default_rng(0)
    line = dict(zip(sorted(circuit.all_qubits()), cirq.LineQubit.range(99), strict=False))
    circuit, found, outside = circuit.transform_qubits(line), {}, [0.0]
    words = (mitiq.PauliString(word[::-1], c) for word, c in job["terms"] if word.strip("I"))
    observable = mitiq.Observable(*words)
    samples = max(job["circuits"] // observable.ngroups, 1)

    def excluded(work, kind):
        def run(circuit):
            start, found = time.process_time(), work(circuit)
            outside[0] += time.process_time() - start
            return found

        run.__annotations__["return"] = kind
        return run

    def device(n_circuits):
        def bits(circuit):
            shots = job["shots"] // (n_circuits * observable.ngroups)
            return mitiq.MeasurementResult(rng.integers(2, size=(shots, len(line))))

        return excluded(bits, mitiq.MeasurementResult)

    def ideal(circuit):
        state = circuit.final_state_vector()
        return np.outer(state, state.conj())

    ways = {
        "zne": lambda: zne.execute_with_zne(circuit, device(3), observable),
        "cdr": lambda: cdr.execute_with_cdr(
            circuit, device(11), observable, simulator=excluded(ideal, np.ndarray)
        ),
        "pec": lambda: pec.execute_with_pec(
            circuit,
            device(samples),
            observable,
            representations=representations(circuit, job),
            num_samples=samples,
        ),
    }
    for name, way in ways.items():
        start, outside[0] = time.process_time(), 0.0
        way()
        found[name] = time.process_time() - start - outside[0]
    return found


def main(job):
    warnings.simplefilter("ignore")
    if job["work"] == "time":
        return classical_seconds(job)
    circuit, judge = QuantumCircuit.from_qasm_str(job["qasm"]), Judge(job)
    if job["work"] == "pec":
        return cancellation(judge, job)
    raw = {"no gate mitigation": [judge.executor(job["shots"])(circuit)]}
    return raw | extrapolations(circuit, judge, job) | regressions(circuit, judge, job)


if __name__ == "__main__":
    print(json.dumps(main(json.load(sys.stdin))))
