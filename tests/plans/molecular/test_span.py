from dataclasses import replace

import numpy as np
import pytest

import fermiscope as fs
from fermiscope.plans._core._span import span_of

import reference

OPEN = fs.Sector(up=2, down=1)


def exact_values(plan, scores, vector):
    """The mean of each of the scores, from the plan's own circuits on a dense vector."""
    outcomes = np.arange(len(vector), dtype=np.uint64)
    chances = np.array([np.abs(circuit.apply(vector)) ** 2 for circuit in plan.circuits()])
    signs = (-1.0) ** np.bitwise_count(scores.masks[:, :1] & outcomes)
    return scores.constants + scores.weights @ np.vecdot(signs, chances[scores.settings])


def expectation(operator, vector):
    return np.vdot(vector, reference.molecular_matrix(operator) @ vector).real


@pytest.mark.parametrize("electrons", [(2, 1), (2, 2), (2, 0), (1, 0)])
def test_any_spin_free_operator_is_unbiased_in_the_sector(rng, electrons):
    sector = fs.Sector(up=electrons[0], down=electrons[1])
    hamiltonian, other = (
        reference.random_hamiltonian(rng, 3, real=True, sector=sector) for _ in "ab"
    )
    plan = fs.plans.tailored(hamiltonian, shots=10**4, observables=[other])
    vector = reference.random_state(rng, 6, sector)
    forms = [other, other.to_pauli(), other.to_spin_orbitals()]
    values = exact_values(plan, span_of(plan).solve(forms), vector)
    assert values == pytest.approx([expectation(other, vector)] * 3, abs=1e-8)


def test_a_basis_rotation_plan_stays_unbiased_outside_the_sector(rng):
    hamiltonian, other = (
        reference.random_hamiltonian(rng, 3, real=True, sector=OPEN) for _ in "ab"
    )
    plan, vector = fs.plans.basis_rotation(hamiltonian, shots=10**4), reference.random_state(rng, 6)
    values = exact_values(plan, span_of(plan).solve([other]), vector)
    assert values == pytest.approx([expectation(other, vector)], abs=1e-8)


def test_rdms_agree_with_pyscf_and_contract_to_the_plans_own_energy(h4_file, rng):
    from pyscf.fci import cistring, direct_spin1

    h4 = replace(fs.read_hamiltonian(h4_file), sector=OPEN)
    plan = fs.plans.tailored(h4, shots=10**5)
    up, down = (cistring.make_strings(range(4), count) for count in (2, 1))
    amplitudes, vector = rng.normal(size=(6, 4)), np.zeros(256)
    amplitudes /= np.linalg.norm(amplitudes)
    vector[up[:, None] | down << 4] = amplitudes
    one, two = direct_spin1.make_rdm12(amplitudes, 4, (2, 1))
    ours = [span_of(plan).rdm(order) for order in (1, 2)]
    for scores, theirs in zip(ours, (one, (two + two.mT) / 2), strict=True):
        assert exact_values(plan, scores, vector)[scores.index] == pytest.approx(theirs, abs=1e-8)

    # With a few shots the routes to the energy still agree, and so do the traces.
    settings, bits = fs.simulate(plan, fs.StateVector(vector), seed=1).to_bits()
    words, terms = (bits @ (1 << np.arange(8))).astype(np.uint64), ours[0]
    each = zip(terms.settings, terms.masks[:, 0], strict=True)
    means = [np.mean((-1.0) ** np.bitwise_count(words[settings == k] & mask)) for k, mask in each]
    one, two = ((scores.constants + scores.weights @ means)[scores.index] for scores in ours)
    own = (
        plan.score.constant
        + (plan.score.values(settings, words[:, None]) / plan.shares[settings]).sum()
    )
    contracted = h4.constant + np.vdot(h4.one_body, one) + np.vdot(h4.two_body, two) / 2
    assert contracted == pytest.approx(own, abs=1e-8)
    assert np.einsum("pqrr->pq", two) == pytest.approx(2 * one, abs=1e-8)
    assert np.trace(one) == pytest.approx(3)


def test_what_the_settings_do_not_span_is_refused(rng):
    chain = fs.hubbard(3)
    span = span_of(fs.plans.basis_rotation(chain, shots=1000))
    assert len(span.solve([chain, fs.hubbard(3, interaction=7)])) == 2
    with pytest.raises(fs.FermiscopeError, match=r"2-RDM.*tailored with observables"):
        span.rdm(2)
    for options in ({"real": False}, {"real": True, "layout": "unrestricted"}):
        with pytest.raises(fs.FermiscopeError, match=r"spin-free.*matchgate"):
            span.solve([reference.random_hamiltonian(rng, 3, **options)])
    assert span_of(fs.plans.commuting(chain, shots=1000)) is None
