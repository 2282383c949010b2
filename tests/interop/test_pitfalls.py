"""Small inputs on which libraries are known to go wrong, from conversion to estimate."""

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp, Statevector

import fermiscope as fs
from fermiscope import interop

import reference


def estimated(state, n_modes):
    plan = fs.plans.matchgate(n_modes, shots=20_000, seed=1)
    return fs.estimate(fs.simulate(plan, state, seed=2))


def test_an_operator_that_is_not_hermitian_has_a_complex_value_but_is_no_hamiltonian():
    theirs = interop.to_qiskit(fs.MajoranaSum.from_ladder({"0^ 3": -2}, n_modes=4))
    vector = np.zeros(16, complex)
    vector[[0b0011, 0b1010]] = 0.6, 0.8j
    exact, found = (
        Statevector(vector).expectation_value(theirs),
        estimated(Statevector(vector), 4).expectation(theirs),
    )
    assert abs(found.value - exact) < 4 * found.stderr < abs(exact.imag)
    with pytest.raises(fs.FermiscopeError, match="Hermitian"):
        fs.ground_state(theirs)


def test_repeated_terms_add(tmp_path):
    (tmp_path / "terms").write_text("0.5 Z0 Z4\n1.0 Z4 Z0\n")
    theirs = SparsePauliOp.from_sparse_list([("ZZ", [0, 4], 0.5), ("ZZ", [4, 0], 1.0)], 5)
    result = estimated(Statevector.from_label("00000"), 5)
    for operator in (fs.read_hamiltonian(tmp_path / "terms"), theirs):
        assert result.expectation(operator).value == pytest.approx(1.5)


def test_the_identity_alone_has_no_error(tmp_path):
    (tmp_path / "terms").write_text("1.23 I\n")
    result = estimated(Statevector.from_label("0+"), 2)
    for operator in (fs.read_hamiltonian(tmp_path / "terms", n_modes=2), SparsePauliOp("II", 1.23)):
        assert (result.expectation(operator).value, result.expectation(operator).stderr) == (
            1.23,
            0,
        )


@pytest.mark.parametrize("writeable", [True, False])
def test_arguments_are_left_as_they_were(rng, writeable):
    vector = reference.random_state(rng, 4)
    rdm = reference.rdm(vector, 2)
    before = vector.copy(), rdm.copy()
    vector.flags.writeable = rdm.flags.writeable = writeable
    interop.import_state(vector, "qiskit", spin_order="interleaved")
    interop.import_rdm(rdm, "openfermion", spin_order="interleaved")
    interop.export_rdm(rdm, "pyscf", spin_summed=True)
    assert all(map(np.array_equal, (vector, rdm), before)) and vector.flags.writeable == writeable


def test_a_determinant_exports_like_a_vector():
    state = fs.GaussianState.from_occupations([0, 1, 1, 0])
    assert abs(fs.interop.export_state(state, "pyscf")[1, 0]) == pytest.approx(1)
