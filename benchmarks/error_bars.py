"""Do 95 % intervals cover, with few settings and uneven noise, and after arithmetic?

`--seeds N` sets the runs of a cell, which are 500 by default. `--shots N` runs only the cells with
so many shots.
"""

import itertools
import sys
import warnings

import numpy as np

import fermiscope as fs

from harness import QUICK, report


def option(name):
    return int(float(sys.argv[sys.argv.index(name) + 1])) if name in sys.argv else None


SEEDS, SHOTS = 2 if QUICK else option("--seeds") or 500, option("--shots")
CELLS = [(2, 50), (3, 50), (3, 100), (4, 200), (4, 400), (4, 2000)]
"""(Hubbard sites, settings). With fewer settings, most runs are refused for an unseen term."""


def misreads(n_qubits, is_even):
    zeros, ones = np.full(n_qubits, 0.005), np.full(n_qubits, 0.01)
    if not is_even:
        zeros[0], ones[0] = 0.08, 0.2
    return fs.noise.Readout(zeros, ones)


def measured(ham, state, seed, *, is_even=True, **sizes):
    plan = fs.make_plan(ham, method="matchgate", seed=seed, **sizes)
    return fs.estimate(fs.simulate(plan, state, noise=misreads(plan.n_qubits, is_even), seed=seed))


def cell(sites, settings, shots, is_even):
    ham, covered, warned = fs.hubbard(sites), [], []
    state, exact = fs.ground_state(ham), fs.ground_energy(ham)
    for seed in range(SEEDS):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                result = measured(ham, state, seed, is_even=is_even, shots=shots, settings=settings)
                energy = result.expectation(ham)
            except fs.FermiscopeError:
                continue
        covered.append(abs(energy.value - exact) < 1.96 * energy.stderr)
        warned.append(bool(caught))
    name = f"{sites} sites, {settings} settings, {shots:.0e} shots, {'' if is_even else 'un'}even"
    if covered:
        note = f"{len(covered)} runs answered, {np.mean(warned):.0%} of them warned"
        least = None if np.mean(warned) >= 0.9 else 92
        report(name, 100 * np.mean(covered), "% covered", at_least=least, note=note)


def composed():
    ham, other = fs.hubbard(3), fs.hubbard(3, interaction=1.0)
    states, covered = [fs.ground_state(ham), fs.ground_state(other)], []

    def answers(first, second, rdm, largest):
        return first / rdm[0, 0].real, largest(rdm), first - second

    exact = answers(
        *(state.expectation(ham) for state in states),
        states[0].rdm(1),
        lambda rdm: np.linalg.eigvalsh(rdm)[-1],
    )
    for seed in range(SEEDS):
        runs = [measured(ham, x, 2 * seed + i, shots=20_000) for i, x in enumerate(states)]
        found = answers(
            *(run.expectation(ham) for run in runs),
            runs[0].rdm(1),
            lambda rdm: fs.propagate(np.linalg.eigvalsh, rdm)[-1],
        )
        covered.append(
            [abs(x - y).value < 1.96 * x.stderr for x, y in zip(found, exact, strict=True)]
        )
    names = "A ratio", "An eigenvalue", "A difference of two runs"
    for name, share in zip(names, np.mean(covered, axis=0), strict=True):
        report(name, 100 * share, "% covered", at_least=93, note="and at most 97")


def main():
    if not SHOTS:
        composed()
    totals = [SHOTS] if SHOTS else [10**3, 10**4, 10**5, 10**6]
    sizes = itertools.product(CELLS[:1] if QUICK else CELLS, totals)
    for ((sites, settings), shots), is_even in itertools.product(sizes, (True, False)):
        if shots >= settings:
            cell(sites, settings, shots, is_even)


if __name__ == "__main__":
    main()
