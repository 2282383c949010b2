import json

import numpy as np
import openfermion
import pytest
from qiskit.quantum_info import SparsePauliOp

import fermiscope as fs

import reference

EXPECTED = {"I": 1.25, "X0 Z2": -0.5, "Y1": 0.002}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "terms").write_text(
            content if isinstance(content, str) else json.dumps(content)
        )
        return fs.read_hamiltonian(tmp_path / "terms", **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        "III\n(1.25+0j)\nXIZ\n(-0.5-0j)\nIYI\n2e-3\n",
        "My Hamiltonian, 3 qubits\n1.25 III\n-0.5 xiz # note\n\n2D-3\tIYI\n",
        "III 1.25\nXIZ: -0.5\nIYI = .002 0.0",
        "III,1.25\nXIZ,-0.5\nIYI,0.002",
        "III;1,25\nXIZ;-0,5\nIYI;0,002",
        "1.25 * III\n- 0.5 * XIZ\n+ 0.002 * IYI",
        "1.25 - 0.5 X0 Z2 + 0.002 Y1",
        "1.25 I\n-0.25 Z2 X0\n-0.25 X0Z2\n0.002 Y_1",
        "QubitOperator:\n1.25 [] +\n(-0.5+0j) [X0 Z2] +\n0.002 [Y1]",
        "  (1.25) [I0]\n+ (-0.5) [X0 Z2]\n+ (0.002) [Y1]",
        "1.25 * I(0) + -0.5 * (X(0) @ Z(2)) + 0.002 * Y(1)",
        "1.250*I-0.500*X(q(0))*Z(q(2))+0.002*Y(q(1))",
        "Title\n,Pauli string,Coefficient (Ha),note\n0,III,1.25,a\n1,XIZ,-0.5,\n2,IYI,0.002,c",
        'real;imag;term\n1,25;0;\n-0,5;0;"X0 Z2"\n0,002;0;Y1',
        'coeff,label\n"1,25",III\n"-0,5",XIZ\n"0,002",IYI',
        "pauli\tqubits\tweight\nI\t\t1.25\nXZ\t0 2\t-0.5\nY\t[1]\t0.002",
        "H = 1.25*I - 0.5*X0*Z2\n + 0.002*Y1",
        "(\n    1.25 * I([0, 1, 2])\n  + -0.5 * (X(0) @ Z(2))\n  + 0.002 * PauliY(wires=[1])\n)",
        "(1.25,0) I +\n(-0.5,-0) X0 Z2 +\n(0.002,0) Y1",
        "[1.25+0j] III\n[-0.5+0j] XIZ\n[0.002+0j] IYI",
        "1.25 0.0 III\n-0.5 0.0 XIZ\n0.002 0.0 IYI",
        "np.float64(1.25) [] +\nnp.complex128(-0.5+0j) [X0 Z2] +\n0.002 [Y1]",
        repr([("III", np.float64(1.25)), ("XIZ", -0.5 + 0j), ("IYI", 2e-3)]),
        "{\n 'III': 1.25,\n 'XIZ': -.5,\n 'IYI': 2e-3,\n}",
        repr(openfermion.QubitOperator("1.25 [] - 0.5 [X0 Z2] + 0.002 [Y1]").terms),
        repr(SparsePauliOp(["III", "ZIX", "IYI"], [1.25, -0.5, 0.002])),
        {"bit_order": "qiskit", "qubit_hamiltonian": {"III": 1.25, "ZIX": -0.5, "IYI": 0.002}},
        {"()": 1.25, "((0, 'X'), (2, 'Z'))": -0.5, "((1, 'Y'),)": 0.002},
        [
            {"paulis": [], "coeff": 1.25},
            {"paulis": [[0, "X"], [2, "Z"]], "coeff": -0.5},
            {"paulis": [{"qubit": 1, "op": "Y"}], "coeff": 0.002},
        ],
        '```json\n// A note\n{"III": 1.25, "XIZ": -0.5, "IYI": 0.002}\n```\n',
        {"III": 1.25, "XIZ": -0.5, "IYI": "(0.002+0j)"},
        [["", 1.25], ["X0 Z2", [-0.5, 0]], [0.002, "Y1"]],
        [["", [], 1.25], ["XZ", [0, 2], -0.5], ["Y", [1], 0.002]],
        {"name": "mine", "terms": {"": 1.25, "X0 Z2": -0.5, "Y1": 0.002}, "n_qubits": 3},
        {"paulis": ["III", "XIZ", "IYI"], "coeffs": [1.25, -0.5, 0.002]},
        {"paulis": [{"label": k, "coeff": {"real": v, "imag": 0}} for k, v in EXPECTED.items()]},
        "\n".join(json.dumps({"pauli": k, "coefficient": v}) for k, v in EXPECTED.items()),
    ],
)
def test_every_way_to_write_a_pauli_sum(read, content):
    found = read(content)
    assert (found.n_modes, found.terms()) == (3, EXPECTED)


def test_bit_order_and_idle_qubits(read):
    assert read("0.5 XIZ", bit_order="qiskit").terms() == {"Z0 X2": 0.5}
    assert read("0.5 X0", n_modes=4).n_modes == 4
    with pytest.raises(fs.FermiscopeError, match="4 modes"):
        read("0.5 XIZ", n_modes=4)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0.5 XIZ\n0.5 XI", "line 2: .*cut short"),
        ("(\n 0.5 * X(0)\n + 0.5 * Z(1)", "cut short"),
        ("0 XIZ -0.5\n1 IYI +0.25", "line 1: .*may count the rows"),
        ("BosonOperator:\n0.5 [0^ 1] +\n0.5 [1^ 0]", "bosons"),
        ({"terms": {"XZ": 1}, "endianness": "little"}, "--bit-order"),
        ("0.5 X0\n0.5", "line 2: .*cut short"),
        ("0.5 [X0] +\n0.5 [X0 Y", "line 2: .*cut short"),
        ("0.5 [X0] +\n0.5 [Y0] +\n", "line 2: .*cut short"),
        ("XI\n0.5\nZZ\nYY\n0.5", "line 3: .*no coefficient"),
        ("nan XI\n0.5 ZZ", "line 1"),
        ("0.5 XQ\n0.5 ZZ", "line 1"),
        ("constant 0.7\n0.5 ZZ", "line 1"),
        ("0.5 XI\n1e999 ZZ", "line 2: .*finite"),
        ("0.5 X0 Z0", "line 1: .*twice"),
        ("0.5 X1000000", "line 1: .*limit"),
        ("0.5 [" + "0^ " * 13 + "]", "line 1: .*limit"),
        ("0.5 [X0] +\n0.5 [0^ 0]", "line 2: .*kind"),
        ("pauli,coeff\nXX,0.5\nZZ,0,5", "line 3: .*cells"),
        ("pauli,coeff\nXX,inf", "line 2: .*finite"),
        ("pauli;coeff\nXX;0.5\nZZ;1,234", "line 3"),
        ("pauli,coeff\nXX,(0.5)", "line 2: .*negative"),
        ("pauli,coeff\n,0.5\nXX,1", "line 2: .*no label"),
        ("coeff,pauli\n1,ZZ\n#DIV/0!,XX", "line 3: .*finite"),
        ("1 ZZ\n#N/A XX", "line 2"),
        ("ZZ 1.#INF", "line 1"),
        ("pauli,coeff,weight\nXX,1,2", "mean the same"),
        ('{"XX": 1,\n"ZZ": NaN}', "finite"),
        ('{"XX": 1,\n"ZZ": ', "line 2: .*cut short"),
        ('{"XX": 1, "XX": 2}', "twice"),
        ('{"XX": true}', "Expected a term"),
        ("[" * 100_000, "nested"),
        ("1 [0^ 0] +\n1 [0^ 1] +\n1 [1^ 0] +\n-2 [0^ 3]", r"Hermitian, but the term \[0\^ 3\]"),
        ("__import__('os').getcwd()", "no terms|Cannot read"),
    ],
)
def test_a_bad_sum_is_explained(read, content, message):
    with pytest.raises(fs.FermiscopeError, match=f"terms.*{message}"):
        read(content)


def test_a_constant_beside_the_terms_is_not_dropped_in_silence(read):
    with pytest.warns(fs.FermiscopeWarning, match="nuclear_repulsion"):
        read({"terms": {"Z": 1.0}, "nuclear_repulsion": 0.7})


@pytest.mark.parametrize("encode", [lambda operator: operator, openfermion.jordan_wigner])
def test_openfermion_text_with_interleaved_spins(tmp_path, encode):
    theirs = openfermion.get_fermion_operator(
        openfermion.random_interaction_operator(2, expand_spin=True, real=False, seed=1)
    )
    openfermion.save_operator(encode(theirs), "op", str(tmp_path), plain_text=True)
    path, sector = tmp_path / "op.data", fs.Sector(up=2, down=1)

    def dense(operator):
        reversed_qubits = openfermion.QubitOperator()
        for word, value in openfermion.jordan_wigner(operator).terms.items():
            reversed_qubits += openfermion.QubitOperator([(3 - q, p) for q, p in word], value)
        return openfermion.get_sparse_operator(reversed_qubits, 4).toarray()

    np.testing.assert_allclose(
        reference.matrix(fs.read_hamiltonian(path)), dense(theirs), atol=1e-9
    )
    with pytest.raises(fs.FermiscopeError, match="--spin-order interleaved"):
        fs.read_hamiltonian(path, sector=sector)
    blocked = fs.read_hamiltonian(path, sector=sector, spin_order="interleaved")
    expected = dense(openfermion.reorder(theirs, openfermion.up_then_down))
    np.testing.assert_allclose(reference.matrix(blocked), expected, atol=1e-9)
    assert blocked.sector == sector


def test_electrons_are_refused_in_another_encoding(read, rng):
    pauli = reference.random_hamiltonian(rng, 2).to_pauli(encoding="parity")
    with pytest.raises(fs.FermiscopeError, match="Jordan-Wigner"):
        read({k: v.real for k, v in pauli.terms().items()}, sector=fs.Sector(up=1, down=1))


def test_json_may_be_one_long_line(read):
    assert read('{"XIZ":' + " " * 2 * 10**6 + "0.5}").terms() == {"X0 Z2": 0.5}


def test_what_a_file_says_beside_its_terms_is_not_lost(read):
    with pytest.warns(fs.FermiscopeWarning, match="line 1: 'Nuclear.*not added"):
        assert read("Nuclear repulsion: 0.71 Ha\nXZ 0.5").terms() == {"X0 Z1": 0.5}
    with pytest.raises(fs.FermiscopeError, match="bit order qiskit"):
        read({"terms": {"XZ": 1}, "bit_order": "qiskit"}, bit_order="left")


def test_a_long_sum_as_pennylane_prints_it(read, rng):
    ham = reference.random_hamiltonian(rng, 2).to_pauli()
    found = read(str(fs.interop.to_pennylane(ham)))
    assert found.terms() == pytest.approx(ham.terms())


def test_a_sector_that_is_not_conserved_is_refused_for_an_object_too(rng):
    ham = reference.random_hamiltonian(rng, 3)
    theirs = fs.interop.to_qiskit(ham, spin_order="interleaved")
    with pytest.raises(fs.FermiscopeError, match="interleaved"):
        fs.ground_energy(theirs, sector=fs.Sector(up=1, down=1))
    pair = fs.Sector(particles=2)
    assert fs.ground_energy(theirs, sector=pair) == pytest.approx(
        fs.ground_energy(ham, sector=pair)
    )


def test_conjugates_that_were_rounded_apart(read):
    assert read("0.12345678 [0^ 1] +\n0.12345679 [1^ 0]").is_hermitian()
    assert read("(0.5+1e-9j) XZ").terms() == {"X0 Z1": 0.5}
