"""Our mitigations beside Mitiq's, with equal shots: their errors, and their classical time.

Mitiq is under the GPL, so it runs in an environment of its own, with qiskit, qiskit-aer and ply.
Name that environment's Python in FERMISCOPE_MITIQ_PYTHON. The parts `errors`, `pec` and `time` can
be chosen as arguments.

The circuits are LUCJ on 8 qubits. Every CZ depolarizes with the error 0.3 %, and 1 % of the bits
are misread. Mitiq gets the circuit as ffsim and Qiskit's level 3 compile it.
"""

import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import ffsim
import numpy as np
from _averaged_aer import Noise
from _circuits import exact_energy, lucj
from _experiments import Judged
from qiskit import qasm2
from qiskit.transpiler import generate_preset_pass_manager

import fermiscope as fs
from fermiscope._experiment._whole_circuits import WholeCircuits

from harness import QUICK, report

CZ, MISREAD = 0.003, 0.01
SHOTS, CIRCUITS, SEEDS = (4 * 10**5, 2000, 1) if QUICK else (4 * 10**6, 10_000, 4)
NAMES = ["H2O"] if QUICK else ["H2O", "H4"]


class Even(Noise):
    def _spread(self, *place):
        return 1.0


NOISE = Even(CZ, decay=0, phase=0, single=0, misreads=(MISREAD, MISREAD))


def theirs(name, work, **changes):
    ham, circuit = lucj(name)
    passes = generate_preset_pass_manager(3, basis_gates=["rz", "sx", "x", "cx"], seed_transpiler=1)
    passes.pre_init = ffsim.qiskit.PRE_INIT
    job = {
        "work": work,
        "qasm": qasm2.dumps(passes.run(circuit)),
        "terms": [(word, c.real) for word, c in fs.interop.to_qiskit(ham).to_list()],
        "cz": CZ,
        "misread": MISREAD,
        "shots": SHOTS,
        "circuits": CIRCUITS,
        "seeds": SEEDS,
        "repeats": 20,
    }
    command = os.environ["FERMISCOPE_MITIQ_PYTHON"], Path(__file__).with_name("_mitiq_worker.py")
    done = subprocess.run(
        command, input=json.dumps(job | changes), stdout=subprocess.PIPE, text=True, check=True
    )
    return json.loads(done.stdout)


def rms(values, exact):
    return 1e3 * float(np.sqrt(np.mean((np.array(values) - exact) ** 2)))


def errors(name):
    """Ours is √(bias² + stderr²), with the bias from the expected counts of every outcome."""
    ham, circuit = lucj(name)
    exact = exact_energy(ham, circuit)
    peers = {label: rms(values, exact) for label, values in theirs(name, "errors").items()}
    for label, error in peers.items():
        report(f"{name}: Mitiq, {label}", error, "mHa rms")
    for gate in ("zne", "cdr", "tflo", "auto"):
        energy = Judged(ham, circuit, NOISE, SHOTS, gate=gate).result().expectation(ham)
        best = min((e for label, e in peers.items() if label.startswith(gate)), default=None)
        note = f"bias {1e3 * (energy.value - exact):+.2f}, quoted error {1e3 * energy.error:.2f}"
        error = 1e3 * np.hypot(energy.value - exact, energy.stderr)
        report(f"{name}: ours, {gate}", error, "mHa rms", at_most=best, note=note)


def cancellation(name):
    """Both know the noise, so both are unbiased, and their standard errors are compared.

    Aer would take half an hour for our circuits, so they run on the rehearsal device.
    """
    ham, circuit = lucj(name)
    exact, device = exact_energy(ham, circuit), fs.noise.Device(pair=CZ, readout=MISREAD)
    value, stderr = theirs(name, "pec")
    report(f"{name}: Mitiq, pec", 1e3 * stderr, "mHa", note=f"off by {1e3 * (value - exact):+.1f}")
    mitigation = fs.mitigate.Pec(model=device, circuits=CIRCUITS)
    result = fs.measure(ham, circuit, device, shots=SHOTS, gate_mitigation=mitigation, seed=1)
    energy = result.expectation(ham)
    note = f"off by {1e3 * (energy.value - exact):+.1f}"
    report(f"{name}: ours, pec", 1e3 * energy.stderr, "mHa", at_most=1e3 * stderr, note=note)


def our_seconds(ham, circuit, gate, shots):
    """Choosing the settings and arms, writing every twirled circuit, and reading the shots."""
    start = time.process_time()
    campaign = Judged(ham, circuit, NOISE, shots, gate=gate).campaign
    for arm in campaign.arms:
        counts = arm.plan.shares // arm.block
        copies = np.concatenate([np.arange(count) for count in counts])
        for program in WholeCircuits(arm).programs(np.arange(len(counts)).repeat(counts), copies):
            program.circuits.angles()
    before = time.process_time() - start
    campaign.run(fs.noise.Device(pair=CZ, readout=MISREAD), None)
    start = time.process_time()
    assert campaign.results(quiet=True)[0].expectation(ham).error
    return before + time.process_time() - start


def classical_time(name):
    ham, circuit = lucj(name)
    shots, circuits, device = SHOTS // 4, 500, fs.noise.Device(pair=CZ)
    peers = theirs(name, "time", shots=shots, circuits=circuits)
    our_seconds(ham, circuit, "zne", 10**5)  # This loads the kernels.
    for label, gate in (
        ("zne", "zne"),
        ("cdr", "cdr"),
        ("pec", fs.mitigate.Pec(model=device, circuits=circuits)),
    ):
        ours, note = our_seconds(ham, circuit, gate, shots), f"Mitiq: {peers[label]:.1f} s"
        work = f"{name}: classical time of {label}, {shots:,} shots"
        report(work, ours, "s", at_most=peers[label] / 10, note=note)


def main():
    if "FERMISCOPE_MITIQ_PYTHON" not in os.environ:
        print("Skipped: FERMISCOPE_MITIQ_PYTHON is not set.")
        return
    warnings.simplefilter("ignore")
    parts = {"errors": errors, "pec": cancellation, "time": classical_time}
    for part in [word for word in sys.argv[1:] if word in parts] or parts:
        for name in NAMES[:1] if part == "time" else NAMES:
            parts[part](name)


if __name__ == "__main__":
    main()
