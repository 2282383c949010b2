"""How time and memory grow with terms, shots and modes, and what a Dask cluster adds."""

import tempfile

import fermiscope as fs
from fermiscope._support.cluster import connected

from harness import QUICK, in_new_process, molecule, report, seconds

SCALE = 100 if QUICK else 1

_TERMS = """
import time, numpy as np, fermiscope as fs
rng, n = np.random.default_rng(0), 32
keys = rng.permuted(np.tile(np.arange(2 * n, dtype=np.uint8), ({terms}, 1)), axis=1)[:, :4]
masks = (np.uint64(1) << keys.astype(np.uint64)).sum(axis=1, keepdims=True)
operator = fs.MajoranaSum(n, masks, rng.normal(size=len(masks)))
state = fs.GaussianState.from_occupations(np.arange(n) % 2)
data = fs.simulate(fs.plans.matchgate(n, shots=10**6, seed=1), state, seed=2)
fs.estimate(data).expectation(operator)
"""

_RDM = """
import numpy as np, fermiscope as fs
state = fs.GaussianState.from_occupations(np.arange({n}) % 3 == 0)
data = fs.simulate(fs.plans.matchgate({n}, shots=10**6, seed=1), state, seed=2)
fs.estimate(data).rdm(2)
"""

_SIMULATE = """
import fermiscope as fs
from fermiscope._cli._reading import WATER
water = fs.read_hamiltonian(WATER, basis="sto-3g")
plan = fs.make_plan(water, shots={shots}, settings=5000, seed=1)
fs.Experiment.create({folder!r}, plan, hamiltonian=water).simulate(noise="bitflip:0.02")
"""

_ESTIMATE = """
import fermiscope as fs
experiment = fs.Experiment({folder!r})
fs.estimate(experiment.read()).expectation(experiment.hamiltonian)
"""


def show(work, cost, before=None, *, most_time=None, most_memory=None):
    """`cost` is (seconds, MB) of a whole process, start-up included."""
    if before is None:
        report(work, cost[0], "s", note=f"{cost[1]:,.0f} MB")
        return
    report(f"{work}: time", cost[0] / before[0], "×", at_most=most_time, note=f"{cost[0]:.1f} s")
    growth, note = cost[1] / before[1], f"{cost[1]:,.0f} MB"
    report(f"{work}: peak memory", growth, "×", at_most=most_memory, note=note)


def with_shots():
    before = {}
    for shots in (10**7, 10**8, 10**9):
        with tempfile.TemporaryDirectory() as folder:
            for work, code in (("Simulate", _SIMULATE), ("Estimate", _ESTIMATE)):
                cost = in_new_process(code.format(shots=shots // SCALE, folder=folder))
                label = f"{work} water in a folder, {shots // SCALE:.0e} shots"
                show(label, cost, before.get(work), most_time=11, most_memory=1.1)
                before[work] = cost


def with_terms_and_modes():
    few, many = (in_new_process(_TERMS.format(terms=terms)) for terms in (20_000, 200_000))
    show("An observable of 2e4 terms on 32 modes, 1e6 shots", few)
    show("Ten times the terms", many, few)
    for n in (16,) if QUICK else (16, 32, 64):
        show(f"Simulate 1e6 shots and find the 2-RDM, {n} modes", in_new_process(_RDM.format(n=n)))


def on_a_cluster():
    water = molecule("h2o")
    plan, state = fs.make_plan(water, shots=10**8 // SCALE, seed=1), fs.ground_state(water)

    def job(client):
        with tempfile.TemporaryDirectory() as folder:
            experiment = fs.Experiment.create(folder, plan)
            experiment.simulate(state, noise="bitflip:0.02", client=client)
            fs.estimate(experiment.read(), client=client).expectation(water)

    threads = seconds(lambda: job(None), repeats=1)
    with connected(None, 2) as client:
        workers = seconds(lambda: job(client), repeats=1)
    note = f"{workers:.1f} s; threads: {threads:.1f} s"
    report(f"{plan.shots:.0e} shots on two Dask workers", workers / threads, "× time", note=note)


def main():
    with_shots()
    with_terms_and_modes()
    on_a_cluster()


if __name__ == "__main__":
    main()
