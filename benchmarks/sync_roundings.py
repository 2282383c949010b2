"""Every method on the same random SO(3) instances, for docs/explanation/rotations.md.

A cell is the median and the least of objective / bound, and how many instances were certified. The
bound is that of the conv SO(3) program, and is the optimum wherever that program is certified.
"""

import numpy as np

import fermiscope as fs

from harness import QUICK

METHODS = ["certified", "conv-sdp", "sdp", "quantum-gram", "quantum-vertex", "adiabatic"]
CASES = [(4, 0.5, 2)] if QUICK else [(6, 0.1, 20), (6, 0.5, 20), (6, 1.0, 20), (8, 0.7, 10)]
"""(nodes, noise, instances)."""


def compare(n_nodes, noise, seed):
    problem, _ = fs.sync.random_synchronization(n_nodes, noise=noise, seed=seed)
    solutions = {method: fs.sync.solve(problem, method=method) for method in METHODS}
    relaxation = fs.sync.Relaxation(problem)
    state = relaxation.top_state(field=1e-6)
    solutions["vertex, with field=1e-6"] = relaxation.round(state, rounding="vertex")
    bound = solutions["conv-sdp"].objective_bound
    results = {name: (s.objective / bound, s.certified) for name, s in solutions.items()}
    results["(bound of the O(3) program)"] = (
        fs.sync.semidefinite(problem).objective_bound / bound,
        False,
    )
    results["(top eigenvalue)"] = relaxation.energy(state) / bound, False
    return results


def main():
    columns = [[compare(m, noise, seed) for seed in range(count)] for m, noise, count in CASES]
    print("| |", *(f"{m} nodes, σ = {noise}, {count} instances |" for m, noise, count in CASES))
    print("|---" * (len(CASES) + 1) + "|")
    for name in columns[0][0]:
        cells = []
        for column in columns:
            ratios, certified = zip(*(results[name] for results in column), strict=True)
            proved = f" ({sum(certified)})" if any(certified) else ""
            cells.append(f"{np.median(ratios):.4f} / {min(ratios):.4f}{proved} |")
        print(f"| {name} |", *cells)


if __name__ == "__main__":
    main()
