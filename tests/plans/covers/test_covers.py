import itertools
from collections import Counter

import numpy as np
import pytest

import fermiscope as fs

import reference as dense

OPEN_SHELL = fs.Sector(up=2, down=1)


def sightings(plan, k):
    seen = Counter()
    for row in plan.settings.order.tolist():
        pairs = [1 << a | 1 << b for a, b in zip(row[0::2], row[1::2], strict=True)]
        for size in range(1, k + 1):
            seen.update(map(sum, itertools.combinations(pairs, size)))
    return seen


def monomials(n_modes, k):
    bits = [1 << index for index in range(2 * n_modes)]
    return (sum(c) for size in range(1, k + 1) for c in itertools.combinations(bits, 2 * size))


@pytest.mark.parametrize(("n_modes", "most"), [(6, 55), (12, 253), (16, 465), (24, 1081)])
def test_small_covers_of_the_2_rdm(n_modes, most):
    plan = fs.plans.cover(n_modes, shots=10**4, seed=1)
    assert plan.n_settings <= most and set(sightings(plan, 2)) == set(monomials(n_modes, 2))


@pytest.mark.parametrize("n_modes", [1, 2, 3, 4, 5, 7, 8, 11, 13, 14])
def test_the_algebraic_cover_over_every_kind_of_field(n_modes):
    for k in (1, 2):
        plan = fs.plans.cover(n_modes, k=k, shots=10**4, construction="algebraic", seed=1)
        assert set(sightings(plan, k)) == set(monomials(n_modes, k))
        assert k == 2 or plan.n_settings == 2 * n_modes - 1


@pytest.mark.parametrize("construction", ["random", "search"])
@pytest.mark.parametrize(
    ("n_modes", "k", "times"), [(1, 2, 3), (5, 1, 7), (4, 2, 3), (5, 3, 2), (5, 4, 1)]
)
def test_every_monomial_is_seen_often_enough(construction, n_modes, k, times):
    options = {"times": times, "construction": construction, "seed": 1}
    plan = fs.plans.cover(n_modes, k=k, shots=10**4, **options)
    seen = sightings(plan, k)
    assert min(seen[monomial] for monomial in monomials(n_modes, k)) == times
    assert plan.n_settings == fs.bounds.cover_settings(n_modes, k, **options)


def test_a_spin_sector_needs_each_monomial_or_a_twin():
    plan = fs.plans.cover(16, sector=fs.Sector(up=5, down=5), shots=10**4, seed=1)
    seen = sightings(plan, 2)

    def twins(part):
        return part, (part & 0x55555555) << 1 | (part & 0xAAAAAAAA) >> 1

    for monomial in monomials(16, 2):
        up, down = monomial & 0xFFFF, monomial & 0xFFFF0000
        assert up.bit_count() % 2 or any(seen[a | b] for a in twins(up) for b in twins(down))
    assert plan.n_settings <= 200


@pytest.mark.parametrize(
    ("k", "options", "noise"),
    [
        (2, {}, None),
        (3, {"sector": OPEN_SHELL}, None),
        (2, {"sector": fs.Sector(particles=3)}, None),
        (2, {"sector": OPEN_SHELL, "construction": "algebraic"}, None),
        (2, {"sector": OPEN_SHELL, "times": 20}, "readout:0.02,0.08"),
        (1, {"sector": OPEN_SHELL, "times": 20}, "readout:0.02,0.08"),
    ],
)
def test_rdms_from_a_cover(rng, k, options, noise):
    vector = dense.random_state(rng, 6, OPEN_SHELL)
    plan = fs.plans.cover(6, k=k, shots=30_000, seed=1, **options)
    result = fs.estimate(fs.simulate(plan, fs.StateVector(vector), noise=noise, seed=2))
    assert result.mitigation == ("symmetry" if noise else "none")
    for order in range(1, k + 1):
        dense.assert_within_errors(result.rdm(order), dense.rdm(vector, order))
    # Each of these is one monomial, so the estimator must bring in its twins by itself.
    values = dense.majorana_values(vector, [2 * k])
    for term in [(0, 2, 4, 5, 7, 8)[-2 * k :], (1, 2, 6, 9, 10, 11)[: 2 * k]]:
        estimate = result.expectation(fs.MajoranaSum.from_terms({term: 1}, n_modes=6))
        dense.assert_within_errors(estimate, values[term])


@pytest.mark.parametrize(("times", "shots"), [(1, 1000), (20, 50_000)])
def test_intervals_cover_even_with_unequal_qubits(rng, times, shots):
    sector, hamiltonian = fs.Sector(up=1, down=1), dense.random_hamiltonian(rng, 2)
    vector = dense.random_state(rng, 4, sector)
    noise = fs.noise.Readout([0.01, 0.1, 0.02, 0, 0.06, 0.03], [0.08, 0.1, 0.05, 0, 0.03, 0.06])
    covered, exact = 0, dense.expectation(vector, hamiltonian).real
    for seed in range(80):
        options = {"times": times, "construction": "random", "seed": seed}
        plan = fs.plans.cover(4, sector=sector, shots=shots, **options)
        data = fs.simulate(
            plan, fs.StateVector(vector), noise=noise if times > 1 else None, seed=seed
        )
        energy = fs.estimate(data).expectation(hamiltonian)
        covered += abs(energy.value - exact) < 1.96 * energy.stderr
    assert covered >= 70  # Of 76 ± 2.


def test_what_a_cover_cannot_do_is_refused(rng):
    state = fs.StateVector(dense.random_state(rng, 6, OPEN_SHELL))
    once, often = (
        fs.simulate(
            fs.plans.cover(6, k=1, times=t, sector=OPEN_SHELL, shots=9000, seed=1), state, seed=1
        )
        for t in (1, 50)
    )
    for message, attempt in {
        "would be biased": lambda: fs.estimate(once, mitigation="symmetry"),
        "does not measure it": lambda: fs.estimate(once).rdm(2),
        "only for terms of the 1-RDM": lambda: fs.estimate(often).rdm(2),
        "plain estimator": lambda: fs.estimate(often, estimator="plain"),
        "no algebraic cover": lambda: fs.plans.cover(6, k=3, shots=10, construction="algebraic"),
        "Use at least": lambda: fs.plans.cover(6, shots=10, construction="algebraic"),
        "of memory": lambda: fs.plans.cover(100, k=4, shots=10),
    }.items():
        with pytest.raises(fs.FermiscopeError, match=message):
            attempt()


@pytest.mark.parametrize(("n_modes", "k"), [(1, 1), (2, 2), (3, 2), (5, 1), (6, 1), (5, 2), (6, 2)])
def test_rdms_from_a_swap_network(rng, n_modes, k):
    vector = dense.random_state(rng, n_modes)
    plan = fs.plans.swap_network(n_modes, k=k, shots=50_000)
    result = fs.estimate(fs.simulate(plan, fs.StateVector(vector), seed=1))
    dense.assert_within_errors(result.rdm(k), dense.rdm(vector, k))
    if n_modes > 3:
        counted = fs.bounds.swap_network_settings(n_modes, k)
        assert plan.n_settings == counted if k == 1 else plan.n_settings < counted


def test_a_swap_network_with_more_than_four_pairs_sees_everything():
    plan = fs.plans.swap_network(11, shots=10**4)
    data = fs.Shots.from_bits(plan, np.arange(plan.n_settings), np.zeros((plan.n_settings, 11)))
    assert fs.estimate(data).packed_rdm(2).value.shape == (55, 55)


@pytest.mark.parametrize("method", ["haar", "orbital", "cover", "swap-network"])
def test_each_method_runs_from_the_command(cli, h4_file, method):
    command = "run", h4_file, "--method", method, "--shots", 20_000, "--seed", 1, "--json"
    command += ("--settings", 100) if method in ("haar", "orbital") else ()
    record = cli(*command, "--noise", "bitflip:0.02" if method == "haar" else "none").json
    assert abs(record["energy"]["value"] - record["exact_energy"]) < 4 * record["energy"]["stderr"]


@pytest.mark.parametrize("sector", [fs.Sector(up=2, down=1), fs.Sector(up=2, down=2), None])
def test_a_plain_cover_takes_the_calibration_of_a_device_only_on_request(rng, sector):
    hamiltonian = dense.random_hamiltonian(rng, 4, sector=sector)
    state, rates = fs.StateVector(dense.random_state(rng, 8, sector)), np.linspace(0.01, 0.08, 8)
    plan = fs.plans.cover(8, sector=sector, shots=300_000, seed=1)
    data = fs.simulate(plan, state, noise=fs.noise.BitFlip(rates), seed=2)
    data = data.with_device(fs.noise.Device(readout=rates))
    with pytest.warns(fs.FermiscopeWarning, match="not mitigated.*times=20"):
        assert fs.estimate(data).mitigation == "none"
    with pytest.warns(fs.FermiscopeWarning, match="misread unequally"):
        result = fs.estimate(data, mitigation="device")
    exact = np.vdot(state.amplitudes, dense.matrix(hamiltonian.to_pauli()) @ state.amplitudes).real
    dense.assert_within_errors(result.expectation(hamiltonian), exact)
