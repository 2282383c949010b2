"""The error that `fs.measure` leaves on noisy circuits, judged by Aer's and Cirq's noise models.

Names choose parts: lucj strong coverage trotter machines nitrogen ibm wide overhead. All take about
15 minutes. No molecule here was used to choose the twin's constants, but for H4 and water in the
comparison with IBM's Estimator, which are the usual examples. The five Trotter steps were.

The bias is the error of a run in which each outcome gets its expected count.
"""

import functools
import itertools
import sys
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
from _averaged_aer import Noise
from _circuits import exact_energy, hardware_efficient, lucj, trotter, ucc
from _experiments import Judged
from _whole_circuit_judges import AerJudge, CirqJudge, aer_device
from qiskit.quantum_info import Statevector

import fermiscope as fs

from harness import QUICK, in_new_process, report

SHOTS = 10**6 if QUICK else 2 * 10**7
LUCJ = {
    "H4 at 1.25": False,
    "H4 bent": True,
    "H2O bent": True,
    "LiH at 2.4": True,
    "CH2 triplet": False,
    "H2S": False,
    "CH2O": True,
}
"""Whether the circuit is optimized, or else made from CCSD's amplitudes."""
DEVICES = {
    "0.1 %": Noise(0.001, 21),
    "30 % drift": Noise(0.003, 22, drift=0.3),
    "crosstalk": Noise(0.004, 23, crosstalk=0.6),
    "idle decay": Noise(0.003, 24, idle=0.2),
    "a fifth not amplified": Noise(0.005, 25, fixed=0.2, misreads=(0.02, 0.04)),
    "3 %": Noise(0.03, 26),
}


@functools.cache
def case(name):
    ham, circuit = lucj(name, optimize=LUCJ[name]) if name in LUCJ else OTHERS[name]()
    return ham, circuit, exact_energy(ham, circuit)


OTHERS = {
    "UCC of H2S": lambda: ucc("H2S", doubles=3),
    "Trotter": lambda: trotter(time=0.15, interaction=3.0, up=(0, 3), down=(1, 2)),
    "hardware-efficient": lambda: hardware_efficient("H4 bent", spread=0.25, seed=3),
    "N2": lambda: lucj("N2", repeats=1),
}


def errors(result, ham, truth):
    """In mHa: (the error after each step, the last step's own `.error`)."""
    energies = [step.expectation(ham) for step in result.steps.values()]
    return [1e3 * (energy.value - truth) for energy in energies], 1e3 * energies[-1].error


def bias(name, noise, shots, *, most, most_error=None):
    ham, circuit, truth = case(name)
    judged = Judged(ham, circuit, noise, shots)
    (raw, selected, left), error = errors(judged.result(), ham, truth)
    arm = judged.campaign.arms[0]
    gates = arm.preparation.two_qubit_count + len(arm.plan.settings.skeleton(arm.ending).pairs)
    note = f"{gates} CZ; raw {raw:.0f}, post-selected {selected:.0f}"
    report(f"{name} at {noise.cz:.1%}: bias", abs(left), "mHa", at_most=most, note=note)
    report(f"{name} at {noise.cz:.1%}: .error", error, "mHa", at_most=most_error)


def part_lucj():
    for seed, name in enumerate(LUCJ):
        bias(name, Noise(0.003, 10 + seed), SHOTS, most=1.6, most_error=3)


def part_strong():
    for seed, name in enumerate(LUCJ):
        bias(name, Noise(0.008, 10 + seed), 5 * SHOTS, most=3)


def part_nitrogen():
    bias("N2", Noise(0.003, 10), 5 * SHOTS, most=3)


def part_coverage():
    found = []
    cases = itertools.product([*LUCJ, *list(OTHERS)[:3]], DEVICES.items())
    for seed, (name, (label, noise)) in enumerate(cases, 1):
        ham, circuit, truth = case(name)
        judged = Judged(ham, circuit, noise, SHOTS)
        (*_, left), error = errors(judged.result(seed), ham, truth)
        found.append((abs(left), error))
        print(f"    {name}, {label}: {left:+.2f} ± {error:.2f} mHa", flush=True)
    true, stated = np.array(found).T
    share, note = 100 * np.mean(true <= 2 * stated), f"of {len(found)} cases"
    report("Truth within 2 × .error", share, "%", at_least=90, note=note)
    report("The greatest true error over .error", (true / stated).max(), at_most=4)
    note = f"the ratio of the two medians is {np.median(stated) / np.median(true):.2f}"
    report("Median of .error over true error", np.median(stated / true), at_most=3, note=note)


def part_trotter():
    ham, circuit = trotter()
    state, noise = fs.StateVector(Statevector(circuit).data), Noise(0.003, 11)
    (raw, *_, left), error = errors(
        Judged(ham, circuit, noise, SHOTS).result(), ham, state.expectation(ham)
    )
    note = f"raw {raw:.0f}, left {left:.1f} ± {error:.1f} thousandths of the hopping"
    report("Five Trotter steps: energy's bias over raw", abs(left / raw), at_most=0.1, note=note)
    result = Judged(ham, circuit, noise, SHOTS, method="matchgate", settings=1000).result()
    raw, left = (np.linalg.norm(r.rdm(2).value - state.rdm(2)) for r in (result.raw, result))
    stated = np.linalg.norm(result.rdm(2).error)
    note = f"Frobenius norms {raw:.3f} and {left:.3f}; .error {stated:.3f}"
    report("Five Trotter steps: 2-RDM's bias over raw", left / raw, at_most=0.1, note=note)


def part_machines():
    """Every twirled circuit is run, so these errors hold the shots' and the twirls' scatter."""
    from qiskit_aer.noise import NoiseModel
    from qiskit_ibm_runtime.fake_provider import FakeFez

    fez = FakeFez()
    judges = {
        "Aer at 0.3 %": (AerJudge(*aer_device(8, 0.003)), 1),
        "FakeFez": (AerJudge(fez, NoiseModel.from_backend(fez)), 4),
        "willow_pink": (CirqJudge("willow_pink"), 1),
    }
    for label, (judge, bridges) in judges.items():
        ham, circuit = lucj("H4 at 1.25", bridges=bridges)
        result = fs.measure(ham, circuit, judge, shots=5 * SHOTS, seed=1)
        (raw, _, left), error = errors(result, ham, exact_energy(ham, circuit))
        note = f".error {error:.1f}; raw {raw:.0f}; {judge.most_gates} CZ when folded"
        report(f"H4 at 1.25 on {label}: error of one run", abs(left), "mHa", at_most=3, note=note)


def part_ibm():
    """Both run the same circuits again and again, so each distribution is computed once."""
    import ffsim
    from qiskit import generate_preset_pass_manager
    from qiskit.providers.fake_provider import GenericBackendV2
    from qiskit_ibm_runtime.executor_estimator import Estimator
    from qiskit_ibm_runtime.fake_provider.executor import run_quantum_program as local

    shots, runs, twirls = SHOTS // 5, 2 if QUICK else 8, 8
    for name in ("H2O", "H4"):
        ham, circuit = lucj(name, optimize=name == "H4")
        truth, found = exact_energy(ham, circuit), {}
        judge = AerJudge(*aer_device(8, 0.003, phase=0, misreads=(0.01, 0.01), decay=False))
        ours = [
            errors(fs.measure(ham, circuit, judge, shots=shots, seed=1), ham, truth)[0]
            for _ in range(runs)
        ]
        found["raw"], found["readout"], found["ours"] = np.transpose(ours)

        backend = GenericBackendV2(8, ["cz", "rz", "sx", "x"], noise_info=False)
        manager = generate_preset_pass_manager(
            3, backend, initial_layout=range(8), seed_transpiler=0
        )
        manager.pre_init = ffsim.qiskit.PRE_INIT
        compiled = manager.run(circuit)
        pub = compiled, fs.interop.to_qiskit(ham).apply_layout(compiled.layout)

        def theirs(each):
            options = {"resilience_level": 2, "simulator": {"seed_simulator": 1}}
            options["twirling"] = {"num_randomizations": twirls, "shots_per_randomization": each}
            judge.shots = 0
            with mock.patch.object(local.AerSamplerV2, "from_backend", return_value=judge):
                return 1e3 * (Estimator(backend, options).run([pub]).result()[0].data.evs - truth)

        theirs(10)
        each = -(-10 * shots // judge.shots)
        found["IBM"] = np.array([theirs(each) for _ in range(runs)])
        rms = {key: np.sqrt(np.mean(np.square(values))) for key, values in found.items()}
        note = ", ".join(f"{key} {value:.3g}" for key, value in rms.items())
        note += f" mHa; IBM's median {np.median(np.abs(found['IBM'])):.3g}, {judge.shots:.1e} shots"
        ratio = rms["ours"] / rms["IBM"]
        report(f"{name}: our RMS error over IBM's Estimator's", ratio, at_most=0.1, note=note)


OVERHEAD = """
import sys, time, warnings; sys.path[:0] = [{folder!r}]
import numpy as np, fermiscope as fs
from _circuits import lucj
from _whole_circuit_judges import Instant
from qiskit_ibm_runtime.fake_provider import FakeFez
ham, circuit = lucj("N2 6-31G", repeats=1, bridges=4)
plan, sampler = fs.plans.basis_rotation(ham, shots=10**6), Instant(FakeFez(), ham.sector)
warnings.simplefilter("ignore")
start = time.process_time()
fs.measure(ham, circuit, sampler, shots={shots}, method=plan, seed=1).expectation(ham)
print(time.process_time() - start, sampler.circuits, sampler.jobs, file=open({log!r}, "w"))
"""


def part_overhead():
    """The plan has 137 settings. The sampler answers at once, with random bits of the sector."""
    with tempfile.NamedTemporaryFile("r") as log:
        folder = str(Path(__file__).parent)
        _, peak = in_new_process(OVERHEAD.format(folder=folder, shots=SHOTS, log=log.name))
        seconds, circuits, jobs = map(float, log.read().split())
    note = f"{circuits:,.0f} circuits in {jobs:.0f} jobs on FakeFez, {SHOTS:.0e} shots"
    report("N2 6-31G, 32 qubits: our own work", seconds, "s of CPU", at_most=120, note=note)
    report("N2 6-31G, 32 qubits: memory", peak, "MB", at_most=2000)


def part_wide():
    device = fs.noise.Device(pair=0.002, single=0.0002, p01=0.005, p10=0.015)
    for name, shots in (("H8", SHOTS // 50), ("H10", SHOTS // 500)):
        ham, circuit = lucj(name, repeats=1, bridges=4)
        start = time.process_time()
        result = fs.measure(ham, circuit, device, shots=shots, seed=1)
        (raw, _, left), error = errors(result, ham, exact_energy(ham, circuit))
        note = f".error {error:.1f}; raw {raw:.0f}; {time.process_time() - start:.0f} s of CPU"
        report(f"{name}, {ham.n_modes} qubits, {shots:.0e} shots: error", left, "mHa", note=note)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {name[5:]: work for name, work in globals().items() if name.startswith("part_")}
    for part in [word for word in sys.argv[1:] if word in parts] or parts:
        parts[part]()
