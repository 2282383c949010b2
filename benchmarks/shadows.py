"""Covers, the 3-RDM, random rotations and fidelities."""

import itertools

import numpy as np

import fermiscope as fs

from harness import QUICK, molecule, report, seconds

SECTOR = fs.Sector(up=5, down=5)


def covers():
    from openfermion.measurements import pair_within_simultaneously

    for n, most in {6: 55, 12: 253, 16: 465, 24: 1081}.items():
        theirs = sum(1 for _ in pair_within_simultaneously(list(range(2 * n))))
        ours, note = fs.bounds.cover_settings(n, seed=1), f"OpenFermion {theirs:,}"
        report(f"Cover of the 2-RDM, {n} modes", ours, "settings", at_most=most, note=note)
    ours = fs.bounds.cover_settings(16, sector=SECTOR, seed=1)
    report("Cover of the 2-RDM, 16 modes, spin sector", ours, "settings", at_most=200)
    taken = seconds(lambda: fs.plans.cover(16, sector=SECTOR, shots=10**6, seed=1))
    report("Finding that cover", taken, "s")


def determinant(n_modes):
    orbitals = np.linalg.qr(np.random.default_rng(1).normal(size=(n_modes, n_modes // 3)))[0]
    return fs.GaussianState.from_orbitals(orbitals)


def python_loop(plan, bits, shots):
    """The sums of degree 6, one snapshot at a time."""
    sums, rows = {}, (plan.settings.order[:shots].tolist(), plan.settings.signs[:shots].tolist())
    for order, signs, outcome in zip(*rows, bits[:shots].tolist(), strict=True):
        for qubits in itertools.combinations(range(plan.n_qubits), 3):
            indices, value = [order[2 * j + odd] for j in qubits for odd in (0, 1)], 1
            for j in qubits:
                value *= signs[2 * j] * signs[2 * j + 1] * (1 - 2 * outcome[j])
            value *= (-1) ** sum(a > b for a, b in itertools.combinations(indices, 2))
            key = tuple(sorted(indices))
            sums[key] = sums.get(key, 0) + value


def third_rdm():
    n, shots = (8, 50_000) if QUICK else (16, 1_000_000)
    for label, settings in (
        ("a new setting every shot", shots),
        ("20 shots a setting", shots // 20),
    ):
        plan = fs.plans.matchgate(n, shots=shots, settings=settings, seed=1)
        data = fs.simulate(plan, determinant(n), seed=2)
        rate = shots / seconds(lambda: fs.estimate(data).packed_rdm(3), repeats=2)
        bits = data.to_bits()[1]
        note = f"Python loop {100 / seconds(lambda: python_loop(plan, bits, 100), repeats=1):,.0f}"
        report(
            f"3-RDM and its errors, {n} modes, {label}", rate, "shots/s", at_least=1e5, note=note
        )


def rotations_and_fidelity():
    n, shots = (8, 500) if QUICK else (16, 4000)
    state, sector = determinant(n), fs.Sector(particles=n // 3)
    for method in ("haar", "orbital", "matchgate"):
        plan = fs.make_plan(n, method=method, sector=sector, shots=shots, settings=shots, seed=1)
        result = fs.estimate(fs.simulate(plan, state, seed=2), mitigation="none")
        if method == "matchgate":
            work, name = lambda: result.fidelity(state), "Fidelity"
        else:
            work, name = lambda: result.packed_rdm(2), "2-RDM"
        report(f"{name} from {method}, {n} modes", shots / seconds(work, repeats=2), "settings/s")


def variances():
    name = "h2_631g" if QUICK else "lih"
    hamiltonian = molecule(name)
    state = fs.ground_state(hamiltonian)
    for method in ("matchgate", "cover", "swap-network", "haar", "orbital"):
        options = {"settings": 4000} if method in ("haar", "orbital") else {}
        shots = options.get("settings", 400_000)
        plan = fs.make_plan(hamiltonian, method=method, shots=shots, seed=1, **options)
        data = fs.simulate(plan, state, seed=2)
        result = fs.estimate(data, mitigation="none", control_variates=method != "swap-network")
        variance = shots * result.expectation(hamiltonian).stderr ** 2
        note = f"{plan.n_settings:,} settings"
        report(f"Energy variance of {name}, no noise, {method}", variance, "Ha²", note=note)


def main():
    covers()
    third_rdm()
    rotations_and_fidelity()
    variances()


if __name__ == "__main__":
    main()
