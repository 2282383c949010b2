import numpy as np
import openfermion
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fermiscope as fs

import reference

coefficients = st.complex_numbers(max_magnitude=3, allow_subnormal=False)
monomials = st.sets(st.integers(0, 5)).map(lambda indices: tuple(sorted(indices)))
majorana_sums = st.dictionaries(monomials, coefficients, max_size=5).map(
    lambda terms: fs.MajoranaSum.from_terms(terms, n_modes=3)
)
pauli_sums = st.dictionaries(st.text("IXYZ", min_size=3, max_size=3), coefficients, max_size=5).map(
    lambda terms: fs.PauliSum.from_terms(terms, n_modes=3)
)


@given(st.tuples(majorana_sums, majorana_sums) | st.tuples(pauli_sums, pauli_sums))
def test_arithmetic_matches_dense_matrices(pair):
    a, b = pair
    dense_a, dense_b = reference.matrix(a), reference.matrix(b)
    expected = dense_a @ dense_b.conj().T - 2j * dense_a + 3 * np.eye(8) - dense_b / 4
    found = a * b.adjoint() - np.complex128(2j) * a + 3 - b / 4
    np.testing.assert_allclose(reference.matrix(found), expected, atol=1e-11)


@given(majorana_sums)
def test_jordan_wigner_matches_dense_matrices(operator):
    dense = reference.matrix(operator)
    np.testing.assert_allclose(reference.matrix(operator.to_pauli()), dense, atol=1e-12)
    np.testing.assert_allclose(operator.to_pauli().to_sparse().toarray(), dense, atol=1e-12)


@pytest.mark.parametrize("n_modes", [5, 70])
@pytest.mark.parametrize(
    ("encoding", "peer"),
    [
        ("jordan-wigner", lambda op, n: openfermion.jordan_wigner(op)),
        ("bravyi-kitaev", openfermion.bravyi_kitaev),
        ("parity", lambda op, n: openfermion.binary_code_transform(op, openfermion.parity_code(n))),
    ],
)
def test_encoded_products_match_openfermion(rng, n_modes, encoding, peer):
    labels = ["{}^ {}", "{} {}^ {}", "{}^ {}^ {} {}", ""]
    terms = {
        label.format(*rng.integers(n_modes, size=4)): complex(*rng.normal(size=2))
        for label in labels
    }
    ours = fs.MajoranaSum.from_ladder(terms, n_modes=n_modes)
    theirs = sum((openfermion.FermionOperator(k, v) for k, v in terms.items()), start=0)
    expected = fs.PauliSum.from_terms(
        {
            " ".join(f"{letter}{qubit}" for qubit, letter in word): value
            for word, value in peer(theirs * theirs, n_modes).terms.items()
        },
        n_modes=n_modes,
    )
    encoded = ours.to_pauli(encoding=encoding)
    for found in ((ours * ours).to_pauli(encoding=encoding), encoded * encoded):
        assert np.abs((found - expected).coefficients).max(initial=0) < 1e-12
    assert encoded.to_majorana(encoding=encoding).terms() == ours.terms()


def test_repeated_terms_add_and_zeros_go():
    operator = fs.PauliSum.from_terms([("Z0 Z4", 0.5), ("Z4 Z0", 1.0), ("X1", 0.0)])
    assert operator.terms() == {"Z0 Z4": 1.5}
    assert len(operator - operator) == 0


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fs.MajoranaSum.from_terms({(1, 0): 1}, n_modes=2), "must ascend"),
        (lambda: fs.MajoranaSum.from_terms({(0, 4): 1}, n_modes=2), "at most 3"),
        (lambda: fs.MajoranaSum.from_terms({(0, 1): np.nan}, n_modes=2), "finite"),
        (lambda: fs.MajoranaSum.from_ladder({"a0": 1}, n_modes=2), "Cannot read"),
        (lambda: fs.PauliSum.from_terms({"X0 Z0": 1}), "twice"),
        (
            lambda: fs.PauliSum.from_terms({"X": 1}) + fs.PauliSum.from_terms({"XX": 1}),
            "1 and on 2",
        ),
        (lambda: fs.PauliSum.from_terms({"X59": 1}).to_sparse(), "memory"),
    ],
)
def test_bad_terms_are_refused(build, message):
    with pytest.raises(fs.FermiscopeError, match=message):
        build()
