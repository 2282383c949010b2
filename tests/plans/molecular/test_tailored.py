from dataclasses import replace

import numpy as np
import pytest

import fermiscope as fs
from fermiscope._workflows._variances import variances

import reference

OPEN = fs.Sector(up=2, down=1)


def moments(plan, vector):
    """(mean, variance) of the energy, from the plan's own circuits on a dense vector."""
    score, outcomes = plan.score, np.arange(len(vector), dtype=np.uint64)
    mean, variance = score.constant, 0.0
    for k, count in enumerate(plan.shares):
        own = score.settings == k
        values = (-1.0) ** np.bitwise_count(outcomes[:, None] & score.masks[own, 0])
        values = values @ score.weights[own]
        chances = np.abs(plan.circuit(k).apply(vector)) ** 2
        mean += chances @ values
        variance += chances @ (values - chances @ values) ** 2 / count
    return mean, variance * plan.shares.sum()


def assert_unbiased(plan, hamiltonian, rng, sector):
    vector = reference.random_state(rng, hamiltonian.n_modes, sector)
    exact = np.vdot(vector, reference.molecular_matrix(hamiltonian) @ vector).real
    assert moments(plan, vector)[0] == pytest.approx(exact, abs=1e-8)


@pytest.fixture(scope="module")
def h4(h4_file):
    return fs.read_hamiltonian(h4_file)


@pytest.mark.parametrize("layout", ["restricted", "unrestricted", "spin-orbitals"])
@pytest.mark.parametrize("real", [True, False])
def test_basis_rotation_is_unbiased_in_every_sector(rng, layout, real):
    m = 4 if layout == "spin-orbitals" else 3
    hamiltonian = reference.random_hamiltonian(rng, m, layout=layout, real=real, sector=OPEN)
    assert_unbiased(fs.plans.basis_rotation(hamiltonian, shots=10**4), hamiltonian, rng, None)


def test_parts_that_commute_share_a_setting(rng):
    chain = replace(fs.hubbard(3), sector=None)
    plan = fs.plans.basis_rotation(chain, shots=100)
    assert plan.n_settings == 2
    assert_unbiased(plan, chain, rng, None)


@pytest.mark.parametrize("electrons", [(2, 1), (2, 2), (2, 0), (0, 1), (0, 0), (3, 3), (3, 1)])
def test_any_state_of_the_sector_is_unbiased(rng, electrons):
    sector = fs.Sector(up=electrons[0], down=electrons[1])
    hamiltonian = reference.random_hamiltonian(rng, 3, real=True, sector=sector)
    assert_unbiased(fs.plans.tailored(hamiltonian, shots=10**4), hamiltonian, rng, sector)


@pytest.mark.parametrize(
    ("layout", "real", "sector"),
    [
        ("unrestricted", True, OPEN),
        ("restricted", False, OPEN),
        ("spin-orbitals", False, fs.Sector(particles=2)),
        ("restricted", True, fs.Sector(particles=3)),
    ],
)
def test_the_cheaper_design_says_so_and_predicts_its_variance(rng, layout, real, sector):
    hamiltonian = reference.random_hamiltonian(rng, 3, layout=layout, real=real, sector=sector)
    with pytest.warns(fs.FermiscopeWarning, match="not optimized"):
        plan = fs.plans.tailored(hamiltonian, shots=10**6)
    assert plan.details["design"] == "factorized"
    assert_unbiased(plan, hamiltonian, rng, sector)
    determinant = fs.gaussian.hartree_fock(hamiltonian, starts=2).state.to_vector()
    assert moments(plan, determinant)[1] == pytest.approx(plan.details["variance"], rel=0.1)


def test_cisd_agrees_with_pyscf(molecule):
    from pyscf import ci

    from fermiscope.plans._molecular._proxy import Proxy

    field = molecule("Li 0 0 0; H 0 0 1.6")
    proxy = Proxy.of(fs.interop.from_pyscf(field))
    theirs = ci.cisd.to_fcivec(ci.CISD(field).run().ci, 6, 4)
    assert proxy.name == "cisd"
    assert abs(np.vdot(theirs, proxy.up @ proxy.down.T)) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("atoms", "spin", "proxy", "lead"),
    [
        ("Li 0 0 0; H 0 0 1", 0, "cisd", 316),
        ("O 0 0 0; H 0 0 1", 1, "full-ci", 300),
        ("H 0 0 0; H 0 0 3; H 0 0 6; H 0 0 9", 0, "full-ci", 5),
    ],
)
def test_lead_over_basis_rotation(molecule, atoms, spin, proxy, lead):
    hamiltonian = fs.interop.from_pyscf(molecule(atoms, spin=spin))
    vector = fs.ground_state(hamiltonian).amplitudes
    plan = fs.plans.tailored(hamiltonian, shots=10**6)
    peer = fs.plans.basis_rotation(hamiltonian, shots=10**6)
    assert plan.details["proxy"] == proxy
    assert plan.n_settings <= 100 and plan.shots == 10**6 and plan.shares.min() >= 20
    assert lead * moments(plan, vector)[1] < moments(peer, vector)[1]


def test_a_state_or_its_shots_serve_as_the_proxy(h4, rng):
    vector = reference.random_state(rng, 8, h4.sector)
    state, first = fs.StateVector(vector), fs.plans.tailored(h4, shots=10**5)
    from_state = fs.plans.tailored(h4, shots=10**5, proxy=state)
    from_shots = fs.plans.tailored(h4, shots=10**5, proxy=fs.simulate(first, state, seed=1))
    before, after, best = (moments(plan, vector)[1] for plan in (first, from_shots, from_state))
    assert best < after < 0.9 * before
    assert from_state.details["variance"] == pytest.approx(best, rel=0.01)
    for plan in (from_shots, fs.plans.tailored(h4, shots=10**4, proxy="hartree-fock")):
        assert_unbiased(plan, h4, rng, h4.sector)


def test_a_hedge_trades_the_pure_state_for_the_mixed_one(h4):
    pure, hedged = (fs.plans.tailored(h4, shots=10**6, hedge=hedge) for hedge in (0, 0.3))
    ground = fs.ground_state(h4).amplitudes
    others = np.eye(256)[np.flatnonzero(reference.in_sector(8, h4.sector))[::3]]
    assert moments(pure, ground)[1] < moments(hedged, ground)[1]
    assert sum(moments(hedged, v)[1] for v in others) < sum(moments(pure, v)[1] for v in others)


def test_settings_cap_the_circuits_with_the_calibration(h4, rng):
    plan = fs.plans.tailored(h4, shots=10**4, settings=12, noise="bitflip:0.02")
    assert plan.n_settings <= 12 and plan.shots == 10**4 and plan.calibration.n_settings == 2
    assert_unbiased(plan, h4, rng, h4.sector)
    assert fs.plans.tailored(h4, shots=10**4, settings=12, noise="bitflip:0.02").hash == plan.hash


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"settings": 3}, "Allow more settings"),
        ({"shots": 5}, "shots"),
        ({"hedge": 5}, "between 0 and 1"),
        ({"proxy": "ccsd"}, "proxy must be"),
        ({"proxy": np.ones(256)}, "proxy must be"),
        ({"proxy": fs.StateVector(np.eye(256)[0])}, "0% of the proxy"),
    ],
)
def test_refusals(h4, options, words):
    with pytest.raises(fs.FermiscopeError, match=words):
        fs.plans.tailored(h4, **{"shots": 10**4} | options)


def test_it_needs_integrals_and_electrons(h4):
    with pytest.raises(fs.FermiscopeError, match="integrals"):
        fs.plans.tailored(h4.to_pauli(), shots=1000)
    with pytest.raises(fs.FermiscopeError, match="electrons"):
        fs.plans.tailored(replace(h4, sector=None), shots=1000)


def test_a_threefold_level_is_designed_for_in_each_of_its_states(molecule):
    """The ³P level of carbon. A design for two of its states loses on the third."""
    carbon = fs.interop.from_pyscf(molecule("C 0 0 0", spin=2, symmetry=True))
    plans = [make(carbon, shots=10**6) for make in (fs.plans.tailored, fs.plans.basis_rotation)]
    inside = [x for x in range(2**10) if ((x & 31).bit_count(), (x >> 5).bit_count()) == (4, 2)]
    matrix = carbon.to_pauli().to_sparse()[inside][:, inside].toarray()
    for level in np.linalg.eigh(matrix)[1].T[:3]:
        vector = np.zeros(2**10, complex)
        vector[inside] = level
        state = fs.StateVector(vector)
        ours, theirs = (variances(plan, carbon, state, False, None)[0].value for plan in plans)
        assert ours < theirs / 2
