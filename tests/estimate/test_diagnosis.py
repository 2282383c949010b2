"""Warnings about the sector and the bit order, and drift."""

import pytest

import fermiscope as fs
from fermiscope._estimate._diagnosis import drift

import reference as dense


def shots_of(rng, actual, declared, *, noise="readout:0.02,0.06", **options):
    plan = fs.plans.matchgate(8, sector=declared, shots=10**5, seed=1, **options)
    return fs.simulate(
        plan, fs.StateVector(dense.random_state(rng, 8, actual)), noise=noise, seed=2
    )


@pytest.mark.parametrize("mitigation", [None, "none"])
@pytest.mark.parametrize(
    ("actual", "declared", "options"),
    [
        ((1, 2), (2, 2), {}),
        ((3, 1), (2, 2), {}),
        ((2, 1), (2, 2), {"ancilla": False}),
        ((3, 1), (2, 2), {"spin_adapted": False}),
        ((2, 2), (1, 1), {}),
        ((2, 2), (1, 1), {"ancilla": True}),
        ((1, 3), (3, 1), {}),
        ((0, 1), (1, 1), {}),
    ],
)
def test_a_wrong_sector_warns(rng, actual, declared, options, mitigation):
    actual, declared = (fs.Sector(up=up, down=down) for up, down in (actual, declared))
    with pytest.warns(fs.FermiscopeWarning, match="contradict the declared sector"):
        fs.estimate(shots_of(rng, actual, declared, **options), mitigation=mitigation)


@pytest.mark.parametrize("electrons", [(2, 2), (3, 1)])
def test_a_wrong_bit_order_warns(rng, electrons):
    sector = fs.Sector(up=electrons[0], down=electrons[1])
    data = shots_of(rng, sector, sector)
    settings, bits = data.to_bits()
    with pytest.warns(fs.FermiscopeWarning, match="bit order"):
        fs.estimate(fs.Shots.from_bits(data.plan, settings, bits[:, ::-1]))


@pytest.mark.parametrize("ancilla", [None, True])
@pytest.mark.parametrize("electrons", [(2, 2), (3, 1)])
def test_a_noisy_preparation_does_not_warn(rng, recwarn, electrons, ancilla):
    """A quarter of this state has lost an electron, which many shots show beyond doubt."""
    up, down = electrons
    kept, lost = (dense.random_state(rng, 8, fs.Sector(up=n, down=down)) for n in (up, up - 1))
    plan = fs.plans.matchgate(
        8, sector=fs.Sector(up=up, down=down), shots=10**6, ancilla=ancilla, seed=1
    )
    fs.estimate(
        fs.simulate(
            plan, fs.StateVector(0.75**0.5 * kept + lost / 2), noise="readout:0.03,0.1", seed=1
        )
    )
    assert not recwarn.list


def test_two_body_terms_need_no_ancilla_at_half_filling(rng):
    sector = fs.Sector(particles=3)
    vector, pair = (
        dense.random_state(rng, 6, sector),
        fs.PauliSum.from_terms({"Z0 Z1": 1}, n_modes=6),
    )
    plan = fs.plans.matchgate(6, sector=sector, ancilla=False, shots=10**5, seed=1)
    result = fs.estimate(fs.simulate(plan, fs.StateVector(vector), noise="bitflip:0.05", seed=1))
    dense.assert_within_errors(result.expectation(pair), dense.expectation(vector, pair).real)


def test_drift_shows_batch_by_batch(rng, cli):
    sector, flips = fs.Sector(particles=1), [0.01, 0.05, 0.1]
    plan = fs.plans.matchgate(4, sector=sector, shots=30_000, settings=300, seed=1)
    experiment, vector = fs.Experiment.create("run", plan), dense.random_state(rng, 4, sector)
    for seed, flip in enumerate(flips):
        shots = fs.simulate(
            plan, fs.StateVector(vector), noise=fs.noise.BitFlip(flip), seed=seed
        ).to_bits()
        experiment.add(fs.Shots.from_bits(plan, *shots))
    parts = drift(experiment.read())
    assert [end for end, _ in parts] == [1, 2, 3]
    for (_, factors), flip in zip(parts, flips, strict=True):
        for degree in (1, 2):
            dense.assert_within_errors(factors[f"{degree}-body"], (1 - 2 * flip) ** degree)
    assert cli("estimate", "run", "--report", "run.html").code == 0
    assert "<h2>Drift</h2>" in (experiment.path.parent / "run.html").read_text("utf-8")
