"""The variance of matchgate energies, with a new setting for every shot."""

import fermiscope as fs

from harness import QUICK, molecule, report

SHOTS = 50_000 if QUICK else 400_000
MOLECULES = ["h2_631g", "lih", "beh2", "h2o", "nh3"]
# Exact values. The last row has the best weights that an exact state would give.
ROWS = [
    ("plain", False, {"estimator": "plain"}, [69.3, 166, 641, 8424, 5853]),
    ("count-normalized", False, {}, [6.63, 9.04, 27.9, 135, 161]),
    ("and spin-adapted", True, {}, [3.88, 5.53, 17.0, 64.3, 84.0]),
    ("and control variates", True, {"control_variates": True}, [2.07, 3.16, 13.0, 27.8, 41.1]),
]


def shots_of(hamiltonian, noise=None, **options):
    n_modes, sector = hamiltonian.n_modes, hamiltonian.sector
    plan = fs.plans.matchgate(
        n_modes, sector=sector, shots=SHOTS, settings=SHOTS, seed=1, **options
    )
    return fs.simulate(plan, fs.ground_state(hamiltonian), noise=noise, seed=2)


def variance(data, hamiltonian, **options):
    return fs.estimate(data, **options).expectation(hamiltonian).stderr ** 2 * data.shots


def main():
    """One standard error of each figure is about 3 %, or 4.5 % for ammonia."""
    for column, name in enumerate(MOLECULES):
        hamiltonian = molecule(name)
        data = {a: shots_of(hamiltonian, spin_adapted=a, ancilla=False) for a in (False, True)}
        for label, adapted, options, exact in ROWS:
            measured = variance(data[adapted], hamiltonian, mitigation="none", **options)
            target = 35 if (name, label) == ("h2o", "and control variates") else None
            report(
                f"{name}, {label}", measured, "Ha²", at_most=target, note=f"exact: {exact[column]}"
            )
    water = molecule("h2o")
    report("h2o, no noise, mitigated", variance(shots_of(water), water), "Ha²")
    noisy = variance(shots_of(water, "bitflip:0.02"), water)
    report("h2o, 2 % bit flips, mitigated", noisy, "Ha²", at_most=500)


if __name__ == "__main__":
    main()
