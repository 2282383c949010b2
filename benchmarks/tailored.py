"""Tailored energies: variances, error bars, and the time to design and to sample."""

from pathlib import Path

import ffsim
import numpy as np
from scipy.stats import unitary_group

import fermiscope as fs
from fermiscope._workflows._exact_variances import setting_variances
from fermiscope.plans._kinds._rotations import Rotations
from fermiscope.plans._molecular._strings import strings_of

from harness import QUICK, in_new_process, molecule, report, seconds

TARGETS = {"lih": 0.01} if QUICK else {"lih": 0.01, "beh2": 0.12, "h2o": 0.25, "nh3": 0.45}
WATER = "lih" if QUICK else "h2o"
NOISE = "bitflip:0.02"


def mixed_variance(plan, state, mixed=0.0):
    """Exact, when a share `mixed` of the state is maximally mixed within the sector."""
    counts, m = plan.shares, plan.n_modes // 2
    up, down = (strings_of(m, count).masks for count in (plan.sector.up, plan.sector.down))
    sector = (up[:, None] | down << m).reshape(-1, 1)
    variances = (1 - mixed) * setting_variances(plan, state)
    for k in range(len(counts) if mixed else 0):
        chances = np.abs(plan.circuit(k).apply(state.amplitudes)[sector[:, 0]]) ** 2
        values = plan.score.values(np.full(len(sector), k), sector)
        variances[k] += mixed * (
            values.var() + (1 - mixed) * (values.mean() - chances @ values) ** 2
        )
    return (variances / counts).sum() * counts.sum()


def headline():
    """No design sees the ground state. Under noise the shots include those of the calibration."""
    for name, target in TARGETS.items():
        for noise in (None, NOISE):
            methods = ["tailored", "commuting", "basis-rotation", "matchgate"]
            found = fs.compare(molecule(name), methods=methods, noise=noise).methods
            for method in methods:
                cost = found[method]
                report(
                    f"{name}, {noise or 'no noise'}, {method}",
                    cost.variance,
                    "Ha²",
                    at_most=target if (method, noise) == ("tailored", None) else None,
                    note=f"{cost.shots:,} shots, {cost.settings} settings, {cost.source}",
                )


def hedging():
    hamiltonian = molecule(WATER)
    state = fs.ground_state(hamiltonian)
    peer = fs.plans.basis_rotation(hamiltonian, shots=10**7)
    peer = min(
        mixed_variance(plan, state, 0.05)
        for plan in (peer, fs.plans.basis_rotation(hamiltonian, shots=10**7, noise="bitflip:0.05"))
    )
    for hedge in (0.0, 0.05):
        ours = mixed_variance(fs.plans.tailored(hamiltonian, shots=10**7, hedge=hedge), state, 0.05)
        report(
            f"{WATER}, 5 % mixed, hedge {hedge}: lead over basis-rotation",
            peer / ours,
            "×",
            at_least=5 if hedge else None,
            note=f"{ours:.3g} against {peer:.3g} Ha²",
        )


def error_bars():
    hamiltonian = molecule(WATER)
    state = fs.ground_state(hamiltonian)
    exact = state.expectation(hamiltonian)
    for shots, noise, runs in ((10**4, None, 1000), (10**6, None, 300), (10**4, NOISE, 500)):
        plan = fs.plans.tailored(hamiltonian, shots=shots, noise=noise)
        data = (fs.simulate(plan, state, noise=noise, seed=s) for s in range(20 if QUICK else runs))
        found = (fs.estimate(run).expectation(hamiltonian) for run in data)
        errors, bars = np.array([(energy.value - exact, energy.stderr) for energy in found]).T
        label = f"{WATER}, {shots:,} shots, {noise or 'no noise'}"
        covered, seen = np.mean(np.abs(errors) < 1.96 * bars), np.mean(errors**2) * shots
        report(
            f"{label}: 95 % intervals cover", 100 * covered, "%", at_least=93, note=f"{runs} runs"
        )
        predicted = "" if noise else f"predicted {mixed_variance(plan, state):.3g}, "
        note = f"{predicted}error bars {np.mean(bars**2) * shots:.3g}"
        report(f"{label}: variance of the runs", seen, "Ha²", note=note)


def design_times():
    for name, limit in [(WATER, 20)] + [("h2o_631g", 300)] * (not QUICK):
        code = (
            f"import sys; sys.path[:0] = [{str(Path(__file__).parent)!r}]\n"
            "import fermiscope as fs, harness\n"
            f"fs.plans.tailored(harness.molecule({name!r}), shots=10**6)"
        )
        wall, megabytes = in_new_process(code)
        report(f"Design {name}, from a new process", wall, "s", at_most=limit)
        report(f"Design {name}, memory", megabytes, "MB", at_most=4000)


def sampling():
    """One complex rotation of each spin, and one shot."""
    count = 50 if QUICK else 1000
    for m, electrons in ((6, (3, 3)), (8, (4, 4))):
        vector = ffsim.random.random_state_vector(ffsim.dim(m, electrons), seed=1)
        up, down = (strings_of(m, count).masks for count in electrons)
        amplitudes = np.zeros(4**m, complex)
        amplitudes[(up[:, None] | down << m).ravel()] = vector
        state, turns = fs.StateVector(amplitudes), unitary_group.rvs(m, size=count, random_state=2)
        plan = fs.Plan("turns", 2 * m, Rotations(orbital=np.kron(np.eye(2), turns)), [1] * count)

        def with_ffsim():
            for turn in turns:
                turned = ffsim.apply_orbital_rotation(vector, turn, m, electrons)
                ffsim.sample_state_vector(turned, norb=m, nelec=electrons, seed=1)

        ours, peer = seconds(lambda: fs.simulate(plan, state, seed=1)), seconds(with_ffsim)
        note = f"{1e3 * ours / count:.3f} ms against {1e3 * peer / count:.3f}"
        report(
            f"Rotate and sample {2 * m} qubits, over ffsim", peer / ours, "×", at_least=1, note=note
        )


def main():
    for part in (headline, hedging, error_bars, sampling, design_times):
        part()


if __name__ == "__main__":
    main()
