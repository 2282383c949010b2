"""The shots that bring LUCJ from its CCSD start to within 1.6 mHa of that ansatz's optimum.

All optimizers get the same noiseless estimator, and are judged by the median true energy of their
answers. No final measurement is counted. Qiskit's SPSA calibrates itself, and gets the better of
two lengths. The tuned SPSA averages its last iterates, and gets the best of a grid of gains for
each budget, which only hindsight allows. Our constants were chosen on other geometries.
"""

import itertools

import numpy as np
import scipy.optimize
from _circuits import exact_energy
from _exact_lucj import ExactLucj, ccsd_start, circuit
from qiskit_algorithms.optimizers import SPSA
from qiskit_algorithms.utils import algorithm_globals

from fermiscope._workflows.minimizing._search import Search

from harness import QUICK, report

GOAL = 1.6e-3
BUDGETS = [round(2.5e6 * 2**k) for k in range(2 if QUICK else 8)]
SEEDS = range(100, 101 if QUICK else 109)


def optimum(model, start):
    def with_gradient(x):
        energies = model.energies(np.vstack([x, x + 1e-7 * np.eye(len(x))]))
        return energies[0], (energies[1:] - energies[0]) / 1e-7

    starts = start + np.random.default_rng(0).normal(0, 0.03, (3, len(start)))
    options = {"jac": True, "options": {"maxiter": 300}}
    return min(scipy.optimize.minimize(with_gradient, x, **options).fun for x in starts)


def median(model, answers):
    return np.median(model.energies(np.array(list(answers))))


def ours(model, start, budget):
    def answer(seed):
        least = 1200 * (2 * len(start) + 3)
        rng, steps = np.random.default_rng(seed), min(60, budget // least)
        search = Search(start, budget, steps, least, seed)
        for _ in range(steps):
            search.tell(model.measured(*search.ask(), rng))
        return search.answer

    return median(model, map(answer, SEEDS))


def qiskit_spsa(model, start, budget):
    def answer(seed, steps):
        algorithm_globals.random_seed, rng = seed, np.random.default_rng(seed)
        shots = budget / (2 * steps + 50)  # Its calibration takes 50 energies.
        return SPSA(maxiter=steps).minimize(lambda x: model.noisy(x, shots, rng)[0], start).x

    lengths = (300,) if QUICK else (600, min(6000, budget // 800))
    return min(median(model, (answer(seed, steps) for seed in SEEDS[:5])) for steps in lengths)


def tuned_spsa(model, start, budget):
    """With Spall's exponents. An energy takes at least 400 shots, which is 20 a setting."""
    rng, jobs = np.random.default_rng(0), min(1000 if QUICK else 20_000, budget // 800)
    grid = np.repeat([*itertools.product((0.02, 0.04), (0.07, 0.13))], 5, axis=0)
    x, mean, tail = np.tile(start, (len(grid), 1)), 0, jobs // 5
    for k in range(jobs):
        signs, width = rng.choice([-1.0, 1.0], x.shape), grid[:, 1:] / (k + 1) ** 0.101
        points = np.vstack([x + width * signs, x - width * signs])
        ahead, behind = np.split(model.noisy(points, budget / (2 * jobs), rng), 2)
        rate = grid[:, :1] / (1 + 10 * k / jobs) ** 0.602
        x = (x - rate * (ahead - behind)[:, None] / (2 * width) * signs).clip(-9, 9)
        mean = mean + x / tail * (k >= jobs - tail)
    return np.median(model.energies(mean).reshape(-1, 5), axis=1).min()


def cobyla(model, start, budget):
    calls = 100 if QUICK else 600

    def answer(seed):
        rng, options = np.random.default_rng(seed), {"maxiter": calls, "rhobeg": 0.3, "tol": 1e-3}
        return scipy.optimize.minimize(
            lambda x: model.noisy(x, budget / calls, rng)[0],
            start,
            method="COBYLA",
            options=options,
        ).x

    return median(model, map(answer, SEEDS[:3]))


def needed(optimizer, model, start, best, budgets):
    """(the least budget that reaches the goal, or infinity; the misses on the way as text)."""
    misses = []
    for budget in budgets:
        miss = optimizer(model, start, budget) - best
        misses.append(f"{1000 * miss:.2f} at {budget:.1e}")
        if miss <= GOAL:
            return budget, f"mHa: {', '.join(misses)}"
    return np.inf, f"mHa: {', '.join(misses)}"


def main():
    model = ExactLucj("H4")
    for layers in (1,) if QUICK else (1, 2):
        start = ccsd_start("H4", layers)
        check = exact_energy(model.hamiltonian, circuit(start))
        assert abs(model.energies(start)[0] - check) < 1e-8
        given = model, start, optimum(model, start)
        shots, note = needed(ours, *given, BUDGETS)
        report(f"LUCJ, H4, {len(start)} parameters: minimize", shots, "shots", note=note)
        for name, optimizer, times in (
            ("Qiskit's SPSA", qiskit_spsa, (1, 2, 5, 16)),
            ("SciPy's COBYLA", cobyla, (5, 16)),
            ("SPSA tuned in hindsight", tuned_spsa, (0.5, 1, 2, 5)),
        ):
            budgets = [round(min(shots, BUDGETS[-1]) * x) for x in times[-1 if QUICK else 0 :]]
            theirs, note = needed(optimizer, *given, budgets)
            report(f"  {name}", theirs / shots, "x ours", at_least=5, note=note)


if __name__ == "__main__":
    main()
