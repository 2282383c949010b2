"""What reaches an IBM device: its two-qubit gates, its jobs, and our time to write them.

The sampler has the target of FakeFez and IBM's rule of one number of shots a job. It answers at
once with random bits, so no simulation is timed. Name parts to run only those.
"""

import resource
import sys
import time
import warnings
from types import SimpleNamespace

import ffsim
import numpy as np
from pyscf import cc, gto
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import XXPlusYYGate
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeFez
from scipy.linalg import block_diag
from scipy.stats import ortho_group

import fermiscope as fs
from fermiscope._devices._arms import run_arms
from fermiscope.circuits.rewrites._absorb import staged
from fermiscope.plans._core._arm import Arm
from fermiscope.plans._kinds._rotations import Rotations

from harness import QUICK, molecule, report

FEZ, rng = FakeFez(), np.random.default_rng(1)


class Instant(BaseSamplerV2):
    def __init__(self):
        self.backend, self.jobs, self.rows, self.shots, self.first = FEZ, 0, 0, 0, None

    def run(self, pubs, *, shots=None):
        self.jobs, results = self.jobs + 1, []
        for pub in (SamplerPub.coerce(pub, shots) for pub in pubs):
            assert pub.shots == shots
            self.first, n = self.first or pub.circuit, pub.circuit.num_clbits
            self.rows, self.shots = self.rows + pub.size, self.shots + pub.size * shots
            table = rng.integers(256, size=(*pub.shape, shots, -(-n // 8)), dtype=np.uint8)
            table[..., 0] >>= -n % 8
            results.append(SamplerPubResult(DataBin(c=BitArray(table, n), shape=pub.shape)))
        return SimpleNamespace(result=lambda: PrimitiveResult(results))


def lucj(atoms, basis, frozen=0, n_reps=1):
    """(the circuit from CCSD's amplitudes on the zig-zag layout, its interaction pairs)."""
    ccsd = cc.CCSD(gto.M(atom=atoms, basis=basis, verbose=0).RHF().run(), frozen=frozen).run()
    m, electrons = sum(ccsd.t1.shape), (len(ccsd.t1),) * 2
    pairs = [(p, p + 1) for p in range(m - 1)], [(p, p) for p in range(0, m, 4)]
    if m > 16:  # The longest zig-zag that ffsim finds on this device.
        pairs = pairs[0], ffsim_manager(m, pairs)[1]
    operator = ffsim.UCJOpSpinBalanced.from_t_amplitudes(
        ccsd.t2, t1=ccsd.t1, n_reps=n_reps, interaction_pairs=pairs
    )
    circuit = QuantumCircuit(2 * m)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(m, electrons), circuit.qubits)
    circuit.append(ffsim.qiskit.UCJOpSpinBalancedJW(operator), circuit.qubits)
    return circuit, pairs


def ffsim_manager(m, pairs):
    return ffsim.qiskit.generate_lucj_pass_manager(
        FEZ, m, "heavy-hex", pairs, optimization_level=3, seed_transpiler=1
    )


def rotations(m, settings, shots):
    """Dense real rotations of each spin's orbitals, as a tailored plan has."""
    turns = [block_diag(u, u) for u in ortho_group.rvs(m, size=settings, random_state=1)]
    return fs.Plan("own", 2 * m, Rotations(orbital=np.array(turns)), np.full(settings, shots))


def gates():
    for basis in ["sto-3g"] if QUICK else ["sto-3g", "6-31g", "cc-pvdz"]:
        circuit, pairs = lucj("N 0 0 0; N 0 0 1.1", basis, frozen=2)
        m, sampler = circuit.num_qubits // 2, Instant()
        theirs = ffsim_manager(m, pairs)[0].run(circuit)
        fs.run(rotations(m, 2, 10), circuit, sampler)
        counts = [each.count_ops()["cz"] for each in (sampler.first, theirs)]
        depths = [each.depth(lambda step: step.name == "cz") for each in (sampler.first, theirs)]
        note = "{} CZ at depth {}; ffsim's preparation alone: {} at {}"
        note = note.format(counts[0], depths[0], counts[1], depths[1])
        work = f"LUCJ of {2 * m} qubits and its measuring circuit"
        report(work, counts[0] / counts[1], "× ffsim", at_most=1.1, note=note)


def counted(work, most, call):
    sampler = Instant()
    try:
        call(sampler)
    except fs.FermiscopeError as error:  # Random bits calibrate nothing, which shows at the end.
        if "calibration shots" not in str(error):
            raise
    note = f"{sampler.shots:,} shots in {sampler.rows:,} circuits"
    report(work, sampler.jobs, "jobs", at_most=most, note=note)


def hopping(m, electrons):
    """An ansatz with parameters that keeps the electrons of each spin."""
    circuit, angles = QuantumCircuit(2 * m), ParameterVector("t", 2 * m - 1)
    circuit.x([spin * m + p for spin in (0, 1) for p in range(electrons)])
    for layer in range(2):
        for spin, p in np.ndindex(2, m - 1):
            turn = XXPlusYYGate(angles[layer * m + p], np.pi / 2)
            circuit.append(turn, [spin * m + p, spin * m + p + 1])
        if not layer:
            circuit.cp(angles[m - 1], m - 1, m)
    return circuit


def jobs(methods=("tailored", "commuting", "qubitwise")):
    water, ansatz = molecule("h2o"), hopping(7, 5)
    points = 0.2 * rng.normal(size=(20, ansatz.num_parameters))
    state = ansatz.assign_parameters(points[0])
    for method in methods:
        plan = fs.make_plan(water, method=method, shots=10**6, seed=1)
        counted(f"Water, {method}, 1e6 shots", 2, lambda s: fs.run(plan, state, s))
        plan = fs.make_plan(water, method=method, shots=10**5, seed=1)
        work = f"Water, {method}, 20 points of 1e5 shots"
        counted(work, 1, lambda s: fs.run(plan, ansatz, s, values=points))
    counted("Water, measure, 2e7 shots", 6, lambda s: fs.measure(water, state, s, shots=2 * 10**7))


def writing():
    m, settings = (4, 10) if QUICK else (16, 78)
    circuit = lucj("N 0 0 0; N 0 0 1.1", "6-31g", frozen=2, n_reps=2)[0] if m > 4 else hopping(4, 2)
    bound = circuit.assign_parameters(np.ones(circuit.num_parameters))
    body, ending = staged(fs.Circuit.from_qiskit(bound), 2 * m)
    plan, sampler = rotations(m, settings, 4 * 4000), Instant()
    arms = [
        Arm(
            str(i),
            plan,
            body,
            ending=ending,
            round=i // 4,
            scale=1 + i % 2 * 2,
            block=4000,
            twirl_seed=i,
        )
        for i in range(16)
    ]
    start = time.process_time()
    run_arms(arms, sampler)
    note = (
        f"{sampler.rows:,} circuits of {sampler.first.count_ops()['cz']:,} CZ, half of them folded"
    )
    report(
        f"Writing the jobs of {2 * m} qubits",
        time.process_time() - start,
        "s",
        at_most=60,
        note=note,
    )
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    report("  peak memory of this process", megabytes, "MB", at_most=2000)


def estimator():
    class Timed(SamplerV2):
        spent = 0.0

        def _run(self, pubs):
            start = time.process_time()
            result = super()._run(pubs)
            Timed.spent += time.process_time() - start
            return result

    chain = gto.M(atom="; ".join(f"H 0 0 {i}" for i in range(4)), verbose=0).RHF().run()
    observable, ansatz = fs.interop.to_qiskit(fs.interop.from_pyscf(chain)), hopping(4, 2)
    ours, times = fs.interop.QiskitEstimator(Timed(seed=1), seed=1), []
    for point in 0.2 * rng.normal(size=(2 if QUICK else 5, ansatz.num_parameters)):
        start, Timed.spent = time.process_time(), 0.0
        ours.run([(ansatz, observable, point)]).result()
        times.append(time.process_time() - start - Timed.spent)
    note = f"the first: {times[0]:.1f} s; Aer's part, not counted: {Timed.spent:.1f} s"
    report(
        "QiskitEstimator on H4, an evaluation", np.median(times[1:]), "s", at_most=0.3, note=note
    )


def main():
    warnings.simplefilter("ignore")  # Random bits are far from any sector.
    parts = writing, gates, jobs, estimator
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        part()


if __name__ == "__main__":
    main()
