import dataclasses

import numpy as np
import pytest
from pyscf import fci

import fermiscope as fs

import reference as dense

OPEN_SHELL = fs.Sector(up=2, down=1)


def measured(vector, *, noise=None, shots=200_000, **options):
    state = fs.StateVector(vector)
    plan = fs.plans.matchgate(state.n_modes, shots=shots, seed=1, **options)
    return fs.simulate(plan, state, noise=noise, seed=2)


@pytest.mark.parametrize("settings", [3000, 100_000, 200_000])
@pytest.mark.parametrize(
    "options",
    [
        {"sector": OPEN_SHELL},
        {"sector": OPEN_SHELL, "spin_adapted": False},
        {"sector": fs.Sector(particles=3)},
        {"calibration_shots": 100_000},
    ],
)
def test_mitigated_rdms_of_a_complex_open_shell(rng, options, settings):
    vector = dense.random_state(rng, 6, OPEN_SHELL)
    result = fs.estimate(measured(vector, noise="readout:0.02,0.08", settings=settings, **options))
    for k in (1, 2):
        dense.assert_within_errors(result.rdm(k), dense.rdm(vector, k))
    occupations = np.linalg.eigvalsh(dense.rdm(vector, 1))[::-1]
    dense.assert_within_errors(result.natural_occupations(), occupations, sigmas=4)


@pytest.mark.parametrize(
    "noise", ["bitflip:0.02", "depolarizing:0.05", "damping:0.05", "readout:0.01,0.06", "by qubit"]
)
@pytest.mark.parametrize("atoms", ["Li 0 0 0; H 0 0 1.5", [("H", (0, 0, z)) for z in range(6)]])
def test_mitigation_recovers_the_fci_energy(molecule, rng, atoms, noise):
    calculation = molecule(atoms)
    hamiltonian, exact = fs.interop.from_pyscf(calculation), fci.FCI(calculation).kernel()[0]
    plan = fs.plans.matchgate(12, sector=hamiltonian.sector, shots=400_000, seed=1)
    if noise == "by qubit":
        noise = fs.noise.Readout(*rng.uniform(0.005, 0.06, (2, plan.n_qubits)))
    result = fs.estimate(fs.simulate(plan, fs.ground_state(hamiltonian), noise=noise, seed=2))
    mitigated, raw = result.expectation(hamiltonian), result.raw.expectation(hamiltonian)
    assert abs(mitigated.value - exact) < 3 * mitigated.stderr
    assert abs(raw.value - exact) > 8 * raw.stderr


def test_the_energy_is_the_contraction_of_the_rdms(rng):
    hamiltonian = dense.random_hamiltonian(rng, 3).to_spin_orbitals()
    vector = dense.random_state(rng, 6, OPEN_SHELL)
    result = fs.estimate(measured(vector, sector=OPEN_SHELL, noise="bitflip:0.03"))
    one, two = result.rdm(1).value, result.rdm(2).value
    energy = hamiltonian.constant + np.sum(hamiltonian.one_body * one)
    energy += np.einsum("pqrs,prqs", hamiltonian.two_body, two) / 2
    assert result.expectation(hamiltonian).value == pytest.approx(energy, abs=1e-7)
    assert np.allclose(np.einsum("prqr->pq", two), 2 * one) and np.isclose(one.trace(), 3)


def test_each_refinement_lowers_the_error(h4_file):
    hamiltonian = fs.read_hamiltonian(h4_file)
    vector = fs.ground_state(hamiltonian).amplitudes
    data = measured(vector, sector=hamiltonian.sector, shots=50_000, settings=50_000)
    plain, counted, controlled = (
        fs.estimate(data, mitigation="none", **options).expectation(hamiltonian).stderr
        for options in ({"estimator": "plain"}, {}, {"control_variates": True})
    )
    assert plain > 1.1 * counted > 1.2 * controlled


def test_conjugation_identity_terms_and_operators_that_are_not_hermitian():
    result = fs.estimate(measured(np.array([0, 1, 1j, 0]) / 2**0.5, shots=20_000))
    hop = result.expectation(fs.MajoranaSum.from_ladder({"0^ 1": 1}, n_modes=2))
    assert isinstance(hop.value, complex) and abs(hop.value - 0.5j) < 4 * hop.stderr < 0.05
    constant = result.expectation(fs.PauliSum.from_terms({"II": 1.23}))
    assert (constant.value, constant.stderr) == (1.23, 0)


def test_a_few_terms_on_many_modes(rng):
    n = 70
    signs = rng.choice([-1, 1], n)
    state = fs.GaussianState(np.kron(np.diag(signs), [[0, 1], [-1, 0]]))
    data = fs.simulate(fs.plans.matchgate(n, shots=1500, seed=1), state, seed=2)
    observable = fs.PauliSum.from_terms({"Z1": 1, "Z69": 2, "X33 Y34": 1})
    dense.assert_within_errors(fs.estimate(data).expectation(observable), signs[1] + 2 * signs[69])


def test_designed_settings_with_sorted_shots(rng):
    vector = dense.random_state(rng, 5)
    data = measured(vector, settings=300)
    settings, bits = data.to_bits()
    order = np.lexsort(bits.T)
    designed = dataclasses.replace(data.plan, random=False)
    result = fs.estimate(fs.Shots.from_bits(designed, settings[order], bits[order]))
    dense.assert_within_errors(result.rdm(2), dense.rdm(vector, 2))


def test_agreeing_shots_still_leave_an_error_bar():
    z = fs.PauliSum.from_terms({"ZI": 1})
    estimate = fs.estimate(measured(np.array([1, 0, 0, 0]), shots=30)).expectation(z)
    assert estimate.value == 1 and 0.05 < estimate.stderr < 0.5


def test_convergence_ends_at_the_estimate(rng):
    hamiltonian, vector = dense.random_hamiltonian(rng, 3), dense.random_state(rng, 6, OPEN_SHELL)
    result = fs.estimate(measured(vector, sector=OPEN_SHELL))
    (few, first), *_, (all_shots, last) = result.convergence(hamiltonian)
    assert (all_shots, last.value) == (200_000, result.expectation(hamiltonian).value)
    assert few < all_shots / 4 and first.stderr > 1.5 * last.stderr


def test_an_unseen_term_says_how_many_settings_would_do(rng):
    hamiltonian, vector = dense.random_hamiltonian(rng, 4), dense.random_state(rng, 8)
    with pytest.raises(fs.FermiscopeError, match="No shot saw") as refusal:
        fs.estimate(measured(vector, settings=40)).expectation(hamiltonian)
    enough = int(str(refusal.value).split("About ")[1].split()[0].replace(",", ""))
    estimate = fs.estimate(measured(vector, settings=enough)).expectation(hamiltonian)
    dense.assert_within_errors(estimate, dense.expectation(vector, hamiltonian))


def test_an_odd_term_is_an_error_without_a_sector(rng):
    result = fs.estimate(measured(dense.random_state(rng, 2), shots=100))
    with pytest.raises(fs.FermiscopeError, match="changes the parity"):
        result.expectation(fs.PauliSum.from_terms({"XI": 1}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sector": fs.Sector(particles=1), "noise": "bitflip:0.5"}, "cannot be told from zero"),
        ({"sector": fs.Sector(particles=4)}, "is negative"),
        ({"sector": fs.Sector(particles=3), "ancilla": False}, "plan with an ancilla"),
    ],
)
@pytest.mark.filterwarnings("ignore:The shots contradict")
def test_a_damping_factor_that_cannot_be_used_is_an_error(rng, options, message):
    data = measured(dense.random_state(rng, 6, fs.Sector(particles=1)), **options)
    with pytest.raises(fs.FermiscopeError, match=message):
        fs.estimate(data).rdm(1)


def test_a_factor_above_one_warns_of_the_sector(rng):
    data = measured(
        dense.random_state(rng, 6, fs.Sector(particles=1)), sector=fs.Sector(particles=2)
    )
    with pytest.warns(fs.FermiscopeWarning, match="sector looks wrong"):
        fs.estimate(data).rdm(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mitigation": "symmetry"}, "needs a sector"),
        ({"mitigation": "calibration"}, "no calibration shots"),
        ({"mitigation": "magic"}, "must be one of"),
    ],
)
def test_a_mitigation_that_does_not_apply_is_refused(options, message):
    with pytest.raises(fs.FermiscopeError, match=message):
        fs.estimate(measured(np.array([1, 0]), shots=10), **options)


def test_a_gaussian_state_is_learned_from_shots(rng):
    vector, covariance = dense.random_gaussian(rng, 5)
    result = fs.estimate(measured(vector, shots=50_000))
    dense.assert_within_errors(result.majorana_covariance(), covariance)
    assert abs(np.vdot(result.gaussian_state(pure=True).to_vector(), vector)) > 0.999
