import itertools
import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fermiscope as fs

import reference

REDUCTIONS = ["frame", "rotations", "alcu", "lcu"]
ENCODINGS = ["jordan-wigner", "bravyi-kitaev", "parity"]

coefficients = st.sampled_from([0.0, 1.0, -1.0, 1e-9, -1e-200]) | st.floats(-3, 3, width=32)
pauli_sums = st.integers(1, 4).flatmap(
    lambda n: st.dictionaries(
        st.text("IXYZ", min_size=n, max_size=n), coefficients, min_size=1, max_size=25
    ).map(lambda terms: fs.PauliSum.from_terms(terms, n_modes=n))
)


def assert_reduces(sets, hamiltonian):
    """The sets add up to the Hamiltonian, and each circuit takes its set to a string of Z."""
    n = hamiltonian.n_modes
    total = sets.constant * np.eye(2**n, dtype=complex)
    for weight, unitary, reduction in zip(
        sets.weights, sets.unitaries, sets.reductions, strict=True
    ):
        dense, circuit = reference.matrix(unitary), reduction.circuit
        total += weight * dense
        assert set(circuit.counts()) <= {"u", "cz"}
        assert circuit.n_qubits == n + reduction.n_ancillas
        # The block in which the ancillas go from 0 to 0.
        block = np.array(
            [circuit.apply(ket)[: 2**n] for ket in np.eye(2**n, 2**circuit.n_qubits)]
        ).T
        block /= np.sqrt(reduction.success_probability)
        string = reference.pauli("Z" if j in reduction.qubits else "I" for j in range(n))
        np.testing.assert_allclose(block @ block.conj().T, np.eye(2**n), atol=1e-10)
        np.testing.assert_allclose(
            block @ dense @ block.conj().T, reduction.sign * string, atol=1e-10
        )
    np.testing.assert_allclose(total, reference.matrix(hamiltonian), atol=1e-10)


@pytest.mark.parametrize("reduction", REDUCTIONS)
@given(pauli_sums, st.sampled_from(["norm", "sets"]))
def test_each_set_becomes_one_term(reduction, hamiltonian, minimize):
    sets = fs.partition(hamiltonian, minimize=minimize, reduction=reduction, effort=0.02)
    assert_reduces(sets, hamiltonian)
    loose, tight = sets.lower_bounds
    chain = np.array([loose, tight, sets.partitioned_norm, sets.norm])
    assert (np.diff(chain) >= -1e-12).all()


@given(pauli_sums)
def test_gaussian_circuits_reduce_the_closed_form_of_any_operator(hamiltonian):
    assert_reduces(fs.partition(hamiltonian, method="majorana"), hamiltonian)


@pytest.mark.parametrize("reduction", REDUCTIONS)
def test_the_largest_possible_set(reduction, rng):
    words = ["Z" * j + letter + "I" * (3 - j) for j in range(4) for letter in "XY"] + ["ZZZZ"]
    hamiltonian = fs.PauliSum.from_terms(zip(words, rng.normal(size=9), strict=True))
    sets = fs.partition(hamiltonian, reduction=reduction)
    assert_reduces(sets, hamiltonian)
    (only,) = sets.reductions
    assert only.n_ancillas == (4 if "lcu" in reduction else 0)
    if reduction == "alcu":
        assert only.success_probability == 1 / 16
    if reduction == "lcu":
        assert 1 / 9 < only.success_probability < 1


@pytest.mark.parametrize("method", ["greedy", "majorana"])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_fermions_under_each_encoding(method, encoding, rng):
    hamiltonian = reference.random_hamiltonian(rng, 4, layout="spin-orbitals")
    sets = fs.partition(hamiltonian, method=method, encoding=encoding, effort=0.1)
    assert_reduces(sets, hamiltonian.to_pauli(encoding=encoding))

    vector = reference.random_state(rng, hamiltonian.n_modes)
    means = [
        reference.expectation(vector, u.to_majorana(encoding=encoding)) for u in sets.unitaries
    ]
    assert sets.constant + sets.weights @ means == pytest.approx(
        reference.expectation(vector, hamiltonian)
    )
    exact = (sets.weights @ np.sqrt(1 - np.real(means) ** 2)) ** 2
    assert sets.variance(fs.StateVector(vector)) == pytest.approx(exact)
    assert sets.variance() == pytest.approx(sets.partitioned_norm**2)


@pytest.mark.parametrize("n", [3, 4, 5, 8])
def test_the_closed_form_has_the_size_of_the_theorem(n, rng):
    two = rng.normal(size=(n,) * 4)
    for axes in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
        two = two + two.transpose(axes)
    one = rng.normal(size=(n, n))
    hamiltonian = fs.MolecularHamiltonian(one + one.T, two, spin_orbitals=True)
    sets = fs.partition(hamiltonian, method="majorana")
    degrees = [set(unitary.to_majorana().degrees.tolist()) for unitary in sets.unitaries]
    assert len(sets.terms) == math.comb(n, 2) ** 2 + n**2
    assert (degrees.count({4}), degrees.count({2})) == (math.comb(n, 2) * (n - 2), n)
    assert len(sets) == math.comb(n, 2) * (n - 2) + n
    for reduction in sets.reductions:
        pairs = [gate[1:] for gate in reduction.circuit if gate[0] == "cz"]
        assert len(pairs) <= 2 * (n - 1) and all(abs(p - q) == 1 for p, q in pairs)
    if n <= 4:
        assert_reduces(sets, hamiltonian)
        assert_reduces(sets.within(max_gates=2), hamiltonian)


def test_every_part_of_the_joined_set_is_gaussian(rng):
    monomials = [(0, 2, 3, 7), (0, 3, 4, 7), (2, 3, 4, 7)]
    for part in [*itertools.combinations(monomials, 2), monomials]:
        terms = fs.MajoranaSum.from_terms({term: rng.normal() for term in part}, n_modes=4)
        sets = fs.partition(terms, method="majorana")
        assert len(sets) == 1
        assert_reduces(sets, terms)


@pytest.mark.parametrize("kind", ["letters", "majoranas"])
def test_no_effort_is_first_fit_by_falling_size(kind, rng):
    n = 70  # More than a word of qubits, and several words of terms.
    if kind == "letters":
        x, z = rng.random((2, 300, n)) < 0.05
        terms = fs.PauliSum.from_bits(x, z, rng.normal(size=300))
    else:
        chosen = [
            rng.choice(np.arange(0, 2 * n, 11), rng.integers(1, 5), False) for _ in range(300)
        ]
        pairs = [(tuple(sorted(indices)), rng.normal()) for indices in chosen]
        terms = fs.MajoranaSum.from_terms(pairs, n_modes=n)
    sets = fs.partition(terms, effort=0)
    x, z = sets.terms.x, sets.terms.z
    anticommute = np.bitwise_count((x[:, None] & z) ^ (z[:, None] & x)).sum(axis=-1) % 2 == 1
    expected = []
    for term in np.argsort(-abs(sets.terms.coefficients)):
        home = next((own for own in expected if anticommute[term, own].all()), None)
        expected.append([term]) if home is None else home.append(term)
    found = {frozenset(np.flatnonzero(sets.labels == label)) for label in range(len(sets))}
    assert found == set(map(frozenset, expected))


def test_recolouring_improves_on_first_fit(h4_file):
    hamiltonian = fs.read_hamiltonian(h4_file)
    plain, light = fs.partition(hamiltonian, effort=0), fs.partition(hamiltonian)
    few = fs.partition(hamiltonian, minimize="sets")
    assert light.partitioned_norm < plain.partitioned_norm
    assert len(few) <= len(light) <= len(plain) and len(few) < len(plain)
    assert (np.diff(light.weights) <= 0).all()
    assert np.array_equal(fs.partition(hamiltonian).labels, light.labels)


@pytest.mark.parametrize("reduction", REDUCTIONS)
def test_a_budget_is_kept(reduction, rng):
    hamiltonian = reference.random_hamiltonian(rng, 2)
    whole = fs.partition(hamiltonian, reduction=reduction, effort=0)
    most = max(each.circuit.two_qubit_count for each in whole.reductions)
    assert len(whole.within(max_gates=most)) == len(whole)
    for limit in (0, most // 2):
        split, shallow = whole.within(max_gates=limit), whole.within(max_depth=limit)
        assert max(each.circuit.two_qubit_count for each in split.reductions) <= limit
        assert max(each.circuit.two_qubit_depth for each in shallow.reductions) <= limit
        assert whole.partitioned_norm < split.partitioned_norm <= whole.norm + 1e-9
    assert_reduces(split, hamiltonian)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"minimize": "gates"}, "norm, sets"),
        ({"effort": -1}, "effort"),
        ({"effort": float("nan")}, "effort"),
        ({"reduction": "gaussian"}, "Majorana partition"),
        ({"encoding": "parity"}, "on qubits already"),
        ({"method": "best"}, "greedy, majorana"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(fs.FermiscopeError, match=words):
        fs.partition(fs.PauliSum.from_terms({"X": 1.0}), **options)


def test_what_is_not_hermitian_is_refused_with_its_term():
    with pytest.raises(fs.FermiscopeError, match=r"Hermitian.*Γ\(0,6\)"):
        fs.partition(fs.MajoranaSum.from_ladder({"0^ 3": -2.0}, n_modes=4))


def test_the_command_saves_a_sum_of_unitaries(cli, h4_file, tmp_path):
    import openfermion

    arguments = "--encoding", "bravyi-kitaev", "--max-gates", 6, "--trade", "--ground-state"
    record = cli("partition", h4_file, *arguments, "--out", "sets.json", "--json").json
    saved = json.loads((tmp_path / "sets.json").read_text())
    expected = fs.read_hamiltonian(h4_file).to_pauli(encoding="bravyi-kitaev")
    assert (record["terms"], record["sets"]) == (len(expected) - 1, len(saved["unitaries"]))
    assert record["circuits"]["max_cz"] <= 6
    assert record["variance"] < record["partitioned_norm"] ** 2 < record["norm"] ** 2
    assert record["trade"][0]["shots"] > record["trade"][-1]["shots"] == record["shots"]

    total = openfermion.QubitOperator("", saved["identity"])
    for unitary in saved["unitaries"]:
        own = sum(itertools.starmap(openfermion.QubitOperator, unitary["terms"].items()))
        assert own * own == openfermion.QubitOperator("")
        total += unitary["weight"] * own
    assert total == fs.interop.to_openfermion(expected)
    assert fs.read_hamiltonian(tmp_path / "sets.json").terms() == pytest.approx(expected.terms())
    cli("partition", "sets.json", "--out", "sets.json").assert_refused("itself")


def test_the_command_prints_a_summary(cli, tmp_path):
    (tmp_path / "pair.json").write_text('{"X0": -0.6, "Z0": -0.8}')
    (tmp_path / "constant.json").write_text('{"I": 1.23}')
    (tmp_path / "complex.json").write_text('{"X0 Y1": "2j"}')
    assert "Ancillas" in cli("partition", "pair.json", "--reduction", "alcu").out
    record = cli("partition", "pair.json", "--minimize", "sets", "--json").json
    found = [record[key] for key in ("terms", "sets", "norm", "partitioned_norm")]
    assert found == pytest.approx([2, 1, 1.4, 1])
    assert cli("partition", "constant.json", "--trade", "--json").json["sets"] == 0
    cli("partition", "complex.json").assert_refused("complex.json", "Hermitian", "X0 Y1")
    cli("partition", "pair.json", "--error", "0").assert_refused("--error")
