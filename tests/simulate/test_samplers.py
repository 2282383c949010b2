import numba
import numpy as np
import pytest

import fermiscope as fs
from fermiscope._simulate.samplers import _covariance, _runs
from fermiscope.plans._kinds._pauli_bases import PauliBases

import reference as dense


def exact(plan, vector):
    rows = zip(plan.settings.order, plan.settings.signs, strict=True)
    return np.array([dense.permutation_probabilities(vector, *row) for row in rows])


@pytest.mark.parametrize(
    ("n_modes", "state_sector", "plan_sector"),
    [
        (1, None, None),
        (5, None, None),
        (4, fs.Sector(particles=2), fs.Sector(particles=2)),
        (4, fs.Sector(up=1, down=1), fs.Sector(up=1, down=1)),
        (6, fs.Sector(up=2, down=1), fs.Sector(up=2, down=1)),
        (6, fs.Sector(particles=3), fs.Sector(up=2, down=1)),
    ],
)
def test_state_vectors_follow_the_born_rule(rng, n_modes, state_sector, plan_sector):
    vector = dense.random_state(rng, n_modes, state_sector)
    plan = fs.plans.matchgate(n_modes, sector=plan_sector, shots=200_000, settings=30, seed=1)
    data = fs.simulate(plan, fs.StateVector(vector), seed=2)
    dense.assert_drawn_from(dense.histograms(data), exact(plan, vector))


def test_state_vectors_in_pauli_bases(rng):
    vector, bases = dense.random_state(rng, 4), rng.integers(3, size=(20, 4))
    plan = fs.Plan("test", 4, PauliBases(bases), np.full(20, 5000))
    words = [["I" * j + "XYZ"[b] + "I" * (3 - j) for j, b in enumerate(row)] for row in bases]
    expected = [dense.outcome_probabilities(vector, map(dense.pauli, row)) for row in words]
    data = fs.simulate(plan, fs.StateVector(vector), seed=1)
    dense.assert_drawn_from(dense.histograms(data), np.array(expected))


@pytest.mark.parametrize("ancilla", [False, True])
def test_gaussian_states_follow_the_born_rule(rng, ancilla):
    vector, covariance = dense.random_gaussian(rng, 4)
    plan = fs.plans.matchgate(4, shots=200_000, settings=30, ancilla=ancilla, seed=1)
    data = fs.simulate(plan, fs.GaussianState(covariance), seed=2)
    dense.assert_drawn_from(dense.histograms(data), exact(plan, vector))


@pytest.mark.parametrize("n_modes", [1, 4, 9])
def test_single_shots_of_a_gaussian_state_are_the_same_from_both_kernels(rng, monkeypatch, n_modes):
    rotation = fs.gaussian.GaussianUnitary.random(n_modes, seed=1)
    state = rotation.apply(fs.GaussianState.from_occupations(rng.choice([0, 0.3, 1], n_modes)))
    plan = fs.plans.matchgate(n_modes, shots=1001, settings=1001, ancilla=True, seed=1)
    in_lanes = fs.simulate(plan, state, seed=2).to_bits()[1]
    monkeypatch.setattr(_covariance, "_MOST_LANE_QUBITS", 0)
    assert np.array_equal(in_lanes, fs.simulate(plan, state, seed=2).to_bits()[1])


def test_a_mixed_gaussian_state_of_130_modes(rng):
    n = 130
    rotation = np.linalg.qr(rng.normal(size=(2 * n, 2 * n)))[0]
    normal_form = np.kron(np.diag(rng.choice([1, -1, 0.5], n)), [[0, 1], [-1, 0]])
    state = fs.GaussianState(rotation @ normal_form @ rotation.T)
    plan = fs.plans.matchgate(n, shots=400, settings=1, seed=1)
    signs = 1 - 2.0 * fs.simulate(plan, state, seed=2).to_bits()[1]
    moved = plan.settings.matrices([0])[0] @ state.covariance @ plan.settings.matrices([0])[0].T
    means = moved[0::2, 1::2].diagonal()
    z = (signs.mean(axis=0) - means) / np.sqrt((1 - means**2) / 400)
    assert abs(np.mean(z**2) - 1) < 4 * np.sqrt(2 / n)
    assert abs(means @ z) < 4 * np.linalg.norm(means)


@pytest.mark.parametrize(
    ("noise", "p01", "p10"),
    [
        (fs.noise.BitFlip(0.1), 0.1, 0.1),
        ("depolarizing:0.3", 0.15, 0.15),
        (fs.noise.AmplitudeDamping([0.1, 0.0, 0.4]), 0, [0.1, 0.0, 0.4]),
        (fs.noise.Readout([0.0, 0.05, 0.2], 0.1), [0.0, 0.05, 0.2], 0.1),
        ("readout:0.02,0.3", 0.02, 0.3),
    ],
)
def test_noise_misreads_each_qubit(rng, noise, p01, p10):
    vector = dense.random_state(rng, 3, fs.Sector(particles=1))
    plan = fs.plans.matchgate(3, shots=200_000, settings=10, seed=1)
    data = fs.simulate(plan, fs.StateVector(vector), noise=noise, seed=2)
    expected = [dense.after_misreads(row, p01, p10) for row in exact(plan, vector)]
    dense.assert_drawn_from(dense.histograms(data), np.array(expected))


@pytest.mark.parametrize("is_gaussian", [False, True])
def test_shots_depend_on_neither_threads_nor_chunks(rng, monkeypatch, is_gaussian):
    vector, covariance = dense.random_gaussian(rng, 5)
    state = fs.GaussianState(covariance) if is_gaussian else fs.StateVector(vector)
    plan = fs.plans.matchgate(5, shots=10_007, settings=300, calibration_shots=500, seed=1)

    def bits(threads, chunk, seed=2):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        monkeypatch.setattr(_runs, "_SHOTS_A_CHUNK", chunk)
        return fs.simulate(plan, state, noise="bitflip:0.1", seed=seed).to_bits()[1]

    assert np.array_equal(bits(1, 2**20), bits(5, 777))
    assert not np.array_equal(bits(1, 2**20), bits(1, 2**20, seed=3))


@pytest.mark.parametrize("method", ["matchgate", "haar", "pauli"])
@pytest.mark.parametrize("is_gaussian", [False, True])
def test_long_runs_are_cut_for_threads_and_give_the_same_shots(
    rng, monkeypatch, is_gaussian, method
):
    vector, covariance = dense.random_gaussian(rng, 4)
    state = fs.GaussianState(covariance) if is_gaussian else fs.StateVector(vector)
    plan = getattr(fs.plans, method)(4, shots=100_003, settings=3, seed=1)

    def shots(threads):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        return fs.simulate(plan, state, noise="bitflip:0.1", seed=2).to_bits()

    for alone, shared in zip(shots(1), shots(7), strict=True):
        assert np.array_equal(alone, shared)
    parts = []
    next(_runs.chunks(plan.shots_per_setting)).in_threads(lambda part: parts.append(part.shots))
    assert sum(parts) == plan.shots
    assert max(parts) <= plan.shots / 7 + 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fs.noise.BitFlip(1.5), "between 0 and 1"),
        (lambda: fs.noise.Readout(0.1, float("nan")), "finite"),
        (lambda: fs.StateVector([1, 1]), "norm"),
        (lambda: fs.StateVector([1, 0, 0]), "2\\^n"),
        (lambda: fs.simulate(fs.plans.matchgate(2, shots=1), fs.StateVector([1, 0])), "2 modes"),
        (lambda: fs.simulate(fs.plans.matchgate(1, shots=1), np.array([1, 0])), "StateVector"),
        (
            lambda: fs.simulate(
                fs.plans.matchgate(1, shots=1),
                fs.StateVector([1, 0]),
                noise=fs.noise.BitFlip([0.1, 0.1]),
            ),
            "1 qubits",
        ),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(fs.FermiscopeError, match=message):
        make()
