"""95 % intervals must cover the truth in 93 to 97 % of 1,000 repeats."""

import contextlib
import warnings

import numba
import numpy as np
import pytest

import fermiscope as fs
from fermiscope._estimate._choice import read_arm

import reference as dense

SECTOR = fs.Sector(up=1, down=1)
# Unequal errors make shots of one setting share their noise. The last two qubits are ancillas.
NOISE = fs.noise.Readout([0.01, 0.04, 0.02, 0.0, 0.06, 0.03], [0.08, 0.02, 0.05, 0.1, 0.03, 0.06])


def damped_energy(hamiltonian, vector):
    """The mean raw estimate: each term times the mean contrast of the qubits that read it."""
    contrast = 1 - np.add(NOISE.p01, NOISE.p10)
    factors = [[1, f.mean(), (f.sum() ** 2 - f @ f) / 6] for f in contrast.reshape(2, 3)]
    total = 0
    for term, coefficient in hamiltonian.to_majorana().terms().items():
        up = sum(index < 4 for index in term)
        damping = factors[0][up // 2] * factors[1][(len(term) - up) // 2]
        total += coefficient * damping * np.vdot(vector, dense.monomial(term, 4) @ vector)
    return total.real


@pytest.mark.parametrize(("settings", "shots_each"), [(4000, 1), (400, 1000)])
def test_intervals_cover(rng, monkeypatch, settings, shots_each):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 1)  # Threads only slow work this small.
    hamiltonian, vector = dense.random_hamiltonian(rng, 2), dense.random_state(rng, 4, SECTOR)
    truths = dense.expectation(vector, hamiltonian).real, damped_energy(hamiltonian, vector)
    state, covered = fs.StateVector(vector), np.zeros(2)
    for seed in range(1000):
        shots = settings * shots_each
        plan = fs.plans.matchgate(4, sector=SECTOR, shots=shots, settings=settings, seed=seed)
        result = fs.estimate(fs.simulate(plan, state, noise=NOISE, seed=seed))
        energies = result.expectation(hamiltonian), result.raw.expectation(hamiltonian)
        covered += [
            abs(e.value - t) < 1.96 * e.stderr for e, t in zip(energies, truths, strict=True)
        ]
    assert ((covered >= 930) & (covered <= 970)).all(), covered


def test_intervals_cover_with_one_bad_qubit(monkeypatch):
    """The few settings that fix a damping factor often miss that qubit altogether."""
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 1)
    ham, covered = fs.hubbard(4), []
    noise = fs.noise.Readout([0.08] + [0.005] * 9, [0.2] + [0.01] * 9)
    state, exact = fs.ground_state(ham), fs.ground_energy(ham)
    for seed in range(1000, 1200):
        plan = fs.make_plan(ham, method="matchgate", shots=10**5, settings=400, seed=seed)
        with warnings.catch_warnings(), contextlib.suppress(fs.FermiscopeError):
            warnings.simplefilter("ignore", fs.FermiscopeWarning)
            energy = read_arm(
                fs.simulate(plan, state, noise=noise, seed=seed), quiet=True
            ).expectation(ham)
            covered.append(abs(energy.value - exact) < 1.96 * energy.stderr)
    assert len(covered) > 180
    assert np.mean(covered) == pytest.approx(0.95, abs=2.5 * np.sqrt(0.05 * 0.95 / len(covered)))
