import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix, Pauli, partial_trace, random_statevector

import fermiscope as fs


def shadows(amplitudes, shots=20_000, seed=0, **options):
    n = len(amplitudes).bit_length() - 1
    plan = fs.plans.pauli(n, shots=shots, seed=seed, **options)
    return fs.estimate(fs.simulate(plan, fs.StateVector(amplitudes), seed=seed + 1))


def pulls(found, truth):
    return np.sqrt(np.mean(np.abs((found.value - truth) / found.error) ** 2))


def test_linear_inversion_has_qiskits_order_and_honest_errors():
    state = random_statevector(16, seed=1)
    result, truth = shadows(state.data), partial_trace(state, [1])
    assert 0.7 < pulls(result.density_matrix([0, 2, 3]), truth.data) < 1.3
    assert 0.7 < pulls(result.density_matrix([3, 2, 0]), truth.reverse_qargs().data) < 1.3


def test_it_composes_with_other_answers_of_the_same_shots():
    result = shadows(random_statevector(8, seed=2).data)
    traced = (result.density_matrix([0, 2]) * Pauli("ZY").to_matrix().T).sum().real
    asked = result.expectation(fs.PauliSum.from_terms({"Y0 Z2": 1}))
    assert traced.value == pytest.approx(asked.value)
    assert (traced - asked).stderr < 0.2 * asked.stderr


def test_the_error_falls_as_the_root_of_the_shots():
    state = random_statevector(16, seed=3)
    errors = [
        np.linalg.norm(shadows(state.data, n).density_matrix().value - DensityMatrix(state).data)
        for n in (2_000, 50_000)
    ]
    assert errors[0] / errors[1] == pytest.approx(5, rel=0.25)


def test_words_that_were_missed_leave_no_bias():
    state = random_statevector(32, seed=4)
    with pytest.warns(fs.FermiscopeWarning, match="No shot saw"):
        found = shadows(state.data, 40_000, settings=200).density_matrix()
    truth = DensityMatrix(state).data
    fidelity = (found * truth.T).sum().real
    assert abs(fidelity.value - 1) < 3 * fidelity.stderr < 0.2
    assert 0.7 < pulls(found, truth) < 1.5


def test_projection_gives_the_nearest_state():
    state = random_statevector(8, seed=5)
    result, truth = shadows(state.data, 3000), DensityMatrix(state).data
    plain, physical = result.density_matrix().value, result.density_matrix(method="physical")
    assert not DensityMatrix(plain).is_valid()
    assert DensityMatrix(physical.value).is_valid()
    move = plain - physical.value  # No state lies further along it.
    assert np.linalg.eigvalsh(move)[-1] == pytest.approx(np.trace(move @ physical.value).real)
    fidelity = (physical * truth.T).sum().real
    assert abs(fidelity.value - 1) < 3 * fidelity.error


def test_greatest_entropy_with_single_qubit_words_is_their_product():
    result = shadows(random_statevector(8, seed=6).data)
    words = [fs.PauliSum.from_terms({f"{p}{q}": 1}, n_modes=3) for p in "XYZ" for q in (0, 2)]
    found = result.density_matrix([2, 0], method="entropy", operators=words)
    product = fs.propagate(np.kron, result.density_matrix([0]), result.density_matrix([2]))
    assert (np.abs(found.value - product.value) < 0.1 * product.stderr).all()
    np.testing.assert_allclose(found.stderr, product.stderr, rtol=0.1)


def test_greatest_entropy_forgets_the_phase_of_a_cat_state_and_finds_a_pure_one():
    cat = np.array([1, 0, 0, 0, 0, 0, 0, 1j]) / np.sqrt(2)
    found = shadows(cat).density_matrix(method="entropy")
    assert (np.abs(found.value - np.diag(np.abs(cat) ** 2)) < 4 * found.error + 1e-4).all()
    assert abs(found.value[0, 7]) < 0.1
    state = random_statevector(8, seed=7).data
    found = shadows(state).density_matrix(method="entropy").value
    assert (state.conj() @ found @ state).real > 0.95


def test_it_is_mitigated_with_the_other_answers_of_measure():
    gates = [("x", 0), ("xx+yy", 0, 1, 1.0, 0.5), ("xx+yy", 1, 2, 0.7, 0.2), ("cp", 0, 1, 0.3)]
    circuit, ham = (
        fs.Circuit.from_gates(gates, n_qubits=3),
        fs.PauliSum.from_terms({"Z0": 1, "Z2": -1}),
    )
    device, state = fs.noise.Device(pair=0.02), circuit.apply(np.eye(8)[0])
    result = fs.measure(ham, circuit, device, shots=200_000, method="pauli", settings=1000, seed=1)
    last, raw = ((r.density_matrix() @ state @ state.conj()).real for r in (result, result.raw))
    assert abs(last.value - 1) < 3 * last.error < 1 - raw.value


def test_refusals():
    result = shadows(np.eye(2**11)[0], 100)
    outside = [fs.PauliSum.from_terms({"Z1": 1}, n_modes=11)]
    for message, qubits, options in [
        ("1 to 10 qubits", None, {}),
        ("1 to 10 qubits", [], {}),
        ("each qubit once", [0, 0], {}),
        ("at least 729 settings", range(6), {}),
        ("Only method", [0], {"operators": outside}),
        ("outside the qubits", [0], {"operators": outside, "method": "entropy"}),
    ]:
        with pytest.raises(fs.FermiscopeError, match=message):
            result.density_matrix(qubits, **options)
    data = fs.simulate(fs.plans.matchgate(2, shots=100, seed=1), fs.StateVector([1, 0, 0, 0]))
    with pytest.raises(fs.FermiscopeError, match="method pauli"):
        fs.estimate(data).density_matrix()
