"""Our own work around a device: compiling, converting, binding, reading back and ingesting.

The samplers here answer at once with random bits, so no simulation is timed.
"""

import json
import tempfile
from pathlib import Path
from types import SimpleNamespace

import cirq
import cirq_google
import numpy as np
from qiskit import transpile
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_ibm_runtime.fake_provider import FakeSherbrooke, FakeTorino
from scipy.stats import unitary_group

import fermiscope as fs
from fermiscope.plans._core._shots import loaded

from harness import QUICK, in_new_process, report, seconds

MODES, SETTINGS, SHOTS = 16, 40 if QUICK else 1000, 100
SECTOR = fs.Sector(particles=5)
STATE = fs.GaussianState.from_orbitals(unitary_group.rvs(MODES, random_state=1)[:, :5])
rng = np.random.default_rng(1)


class InstantQiskit(BaseSamplerV2):
    def __init__(self, backend):
        self.backend = backend

    def run(self, pubs, *, shots=None):
        results = []
        for pub in (SamplerPub.coerce(pub, shots) for pub in pubs):
            bits = BitArray(rng.integers(256, size=(*pub.shape, shots, 2), dtype=np.uint8), MODES)
            results.append(SamplerPubResult(DataBin(c=bits, shape=pub.shape)))
        return SimpleNamespace(result=lambda: PrimitiveResult(results))


class InstantCirq(cirq.Sampler):
    def __init__(self, name):
        engine = cirq_google.engine.create_default_noisy_quantum_virtual_machine(name)
        self.processor = engine.get_processor(name)

    def run_sweep(self, program, params, repetitions=1):
        shape = 1 if params is None else len(params), repetitions, 1, MODES
        tables = rng.integers(2, size=shape, dtype=np.uint8)
        return [cirq.ResultDict(records={"c": bits}) for bits in tables]


def transpiling_each(plan, backend, preparation, line):
    """Seconds for the plan, from 20 of its circuits."""
    start = preparation.to_qiskit()
    whole = [c.to_qiskit(measure=True).compose(start, front=True) for c in plan.circuits(range(20))]
    options = {"initial_layout": line, "optimization_level": 1, "num_processes": 1}
    return seconds(lambda: transpile(whole, backend, **options), repeats=1) * plan.n_settings / 20


def running():
    size = {"sector": SECTOR, "shots": SETTINGS * SHOTS, "settings": SETTINGS, "seed": 1}
    plans = {"matchgate": fs.plans.matchgate(MODES, **size), "haar": fs.plans.haar(MODES, **size)}
    samplers = {
        "Qiskit, Torino (CZ)": InstantQiskit(FakeTorino()),
        "Qiskit, Sherbrooke (ECR)": InstantQiskit(FakeSherbrooke()),
        "Cirq, willow_pink": InstantCirq("willow_pink"),
    }
    preparation, warm = fs.compile_gaussian(STATE), fs.plans.matchgate(MODES, shots=1)
    for name, sampler in samplers.items():
        notes = fs.run(warm, preparation, sampler)._batches[0].notes
        for method, plan in plans.items():
            plan.circuit(0)
            taken = seconds(lambda: fs.run(plan, preparation, sampler), repeats=1, warm=False)
            note = ""
            if isinstance(sampler, InstantQiskit):
                line = notes["qubits"].astype(int).tolist()
                each = transpiling_each(plan, sampler.backend, preparation, line)
                note = f"transpiling each circuit: {each:.1f} s"
            work = f"{SETTINGS:,} {method} settings, {name}"
            report(work, taken, "s", at_most=5, note=note)


def ingesting(folder):
    plan = fs.plans.matchgate(
        MODES, sector=SECTOR, shots=SETTINGS * 10**4, settings=SETTINGS, seed=1
    )
    # Matchgate outcomes of this state are spread widely, so most bit strings occur only once.
    outcomes = loaded(fs.simulate(plan, STATE, noise="bitflip:0.02", seed=1))
    outcomes = np.concatenate([batch.bits for batch in outcomes]).view("<u2").reshape(SETTINGS, -1)
    names, counts = np.array([f"{bits:016b}" for bits in range(2**MODES)], object), {}
    for setting, row in enumerate(outcomes):
        found, times = np.unique(row, return_counts=True)
        counts[setting] = json.dumps(dict(zip(names[found], times.tolist(), strict=True)))
    file, run = folder / "counts.json", folder / "run"
    file.write_text("{" + ",".join(f'"{s}": {text}' for s, text in counts.items()) + "}")
    fs.Experiment.create(run, plan)
    command = ["ingest", str(run), str(file), "--bit-order", "qiskit"]
    taken, megabytes = in_new_process(
        "import contextlib; from fermiscope._cli.main import main\n"
        f"with contextlib.suppress(SystemExit): main({command!r})"
    )
    assert fs.Experiment(run).read().shots == plan.shots
    parsing = seconds(lambda: json.loads(file.read_bytes()), repeats=1, warm=False)
    note = f"{megabytes:.0f} MB; json.loads alone: {parsing:.1f} s"
    work = f"ingest {plan.shots:,} shots, {file.stat().st_size / 1e6:.0f} MB of JSON"
    report(work, taken, "s", at_most=10, note=note)


def main():
    running()
    with tempfile.TemporaryDirectory() as folder:
        ingesting(Path(folder))


if __name__ == "__main__":
    main()
