"""Pauli shadows against PennyLane, and the sampling of matrix product states."""

import itertools
import warnings

import fermiscope as fs
from fermiscope._workflows._pauli_variance import pauli_variance

from harness import QUICK, in_new_process, molecule, report, seconds


def estimating(water, state):
    import pennylane as qml

    words, shots = water.to_pauli(), 20_000 if QUICK else 1_000_000
    plan = fs.plans.pauli(14, shots=shots, settings=shots, seed=1)
    rate = shots / seconds(lambda: fs.simulate(plan, state, seed=1), repeats=1)
    report("Sampling water, a new Pauli setting for each shot", rate, "shots/s")
    data = fs.simulate(plan, state, seed=1)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The shots say nothing of")  # A few of the longest words.
        ours = shots / seconds(lambda: fs.estimate(data).expectation(water))
    few = 200 if QUICK else 5000  # PennyLane holds all shots, terms and qubits in one array.
    settings, bits = (part[:few] for part in data.to_bits())
    shadow = qml.ClassicalShadow(bits.astype(int), plan.settings.bases[settings].astype(int))
    terms = {label: value.real for label, value in words.terms().items() if label != "I"}
    factors = [{int(part[1:]): part[0] for part in label.split()} for label in terms]
    observable = qml.Hamiltonian(
        list(terms.values()), [qml.pauli.PauliWord(word).operation() for word in factors]
    )
    theirs = few / seconds(lambda: shadow.expval(observable), repeats=2, warm=False)
    note = f"{ours * len(terms):.3g} against {theirs * len(terms):.3g} shot-terms/s"
    work = f"Pauli shadows of water's {len(terms):,} terms, to PennyLane"
    report(work, ours / theirs, "×", at_least=100, note=note)


def memory():
    shots = 10**5 if QUICK else 10**7
    _, peak = in_new_process(
        f"import sys; sys.path.insert(0, {str(__file__.removesuffix('pauli.py'))!r})\n"
        "import fermiscope as fs, harness\n"
        "water = harness.molecule('h2o')\n"
        f"plan = fs.plans.pauli(14, shots={shots}, settings={shots}, seed=1)\n"
        "fs.estimate(fs.simulate(plan, fs.ground_state(water), seed=1)).expectation(water)"
    )
    report(f"Planning, simulating and estimating {shots:,} settings", peak, "MB", at_most=1000)


def variances():
    methods = ("pauli", "biased-pauli", "derandomized-pauli")
    for name, method in itertools.product(["lih"] if QUICK else ["lih", "beh2", "h2o"], methods):
        hamiltonian = molecule(name)
        plan = fs.make_plan(hamiltonian, method=method, shots=10**6)
        variance = pauli_variance(plan, hamiltonian, fs.ground_state(hamiltonian))
        report(f"Exact variance of {method}, {name}", variance, "Ha²")


def chains():
    sites, shots = (12, 5000) if QUICK else (48, 100_000)
    state = fs.dmrg(fs.operators.xxz(sites, anisotropy=1.5))
    plan = fs.plans.symmetrized_pauli(sites, shots=shots, settings=shots, seed=1)
    rate = shots / seconds(lambda: fs.simulate(plan, state, seed=1), repeats=2)
    note = f"bond dimension {state.bond_dimension}"
    report(f"Sampling the {sites}-site XXZ chain", rate, "shots/s", at_least=20_000, note=note)
    sites, shots = (9, 20) if QUICK else (20, 200)
    model = fs.hubbard(sites)
    state = fs.dmrg(model, bond_dimension=8 if QUICK else 32, tolerance=1e-5)
    plan = fs.plans.matchgate(2 * sites, sector=model.sector, shots=shots, settings=shots, seed=1)
    rate = shots / seconds(lambda: fs.simulate(plan, state, seed=1), repeats=1, warm=False)
    note = f"bond dimension {state.bond_dimension}"
    report(f"Sampling the {sites}-site Hubbard chain under matchgates", rate, "shots/s", note=note)


def main():
    water = molecule("h2o")
    estimating(water, fs.ground_state(water))
    memory()
    variances()
    chains()


if __name__ == "__main__":
    main()
