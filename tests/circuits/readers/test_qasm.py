import numpy as np
import pytest
from qiskit import qasm2, qasm3
from qiskit.quantum_info import Operator

import fermiscope as fs

HEAD = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[4] q;\n'
HEAD_2 = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\ncreg c[2];\n'


def assert_does(text, expected):
    circuit = fs.Circuit.from_qasm(text)
    ours = np.column_stack([circuit.apply(column) for column in np.eye(2**circuit.n_qubits)])
    assert Operator(ours).equiv(Operator(expected))


@pytest.mark.parametrize(
    "body",
    [
        "ctrl @ rz(0.3) q[2], q[0]; negctrl @ h q[1], q[3]; inv @ u3(1, 2, 3) q[0];",
        "ctrl(2) @ ry(0.7) q[0], q[3], q[1]; ctrl @ negctrl(2) @ x q[3], q[1], q[0], q[2];",
        "ctrl @ cp(0.4) q[1], q[2], q[0]; ctrl @ swap q[3], q[0], q[1]; ctrl @ y q[0], q[1];",
        "pow(0.3) @ h q[0]; pow(-2) @ sx q[1]; pow(0.5) @ cx q[1], q[2];",
        "pow(0.5) @ swap q[0], q[3];",
        "gate g(t) a, b { gphase(t); rz(t) a; cx a, b; } ctrl @ inv @ g(0.9) q[1], q[3], q[0];",
        "gate g(t) a, b { cx a, b; p(t) b; cx a, b; } ctrl @ g(2) q[2], q[0], q[1];",
        "h q; cx q[0], q[1:3]; let r = q[{3, 1}]; cy r[0], r[1]; barrier q; delay[10ns] q[0];",
        "ctrl @ gphase(0.4) q[2]; rx(-τ / 3 + 2 * π) q[-1]; // rx(1) q[0];\n /* x q; */ sdg q[1];",
    ],
)
def test_version_3_agrees_with_qiskit(body):
    assert_does(HEAD + body, qasm3.loads(HEAD + body))


def test_version_2_has_its_own_arithmetic_and_fewer_keywords():
    text = HEAD_2 + "qreg in[2]; gate pow(angle) a { rx(2*angle^2 + 1/2 - ln(3)) a; }\n"
    text += "opaque delay(t) a; pow(.3) in; cx in, q; U(1e-1, -2^2, sqrt(2)) q[1]; CX q[1], in[0];"
    assert_does(text + "delay(5) q[0];", qasm2.loads(text))


def test_loops_constants_and_inputs():
    text = """const int n = 3; input angle b; input float[64] a; qubit[n] q; bit[n] c;
    for int i in [0:n - 2] { cp(a / (i + 1) - b) q[i], q[i + 1]; }
    for int i in {2, 0} rx(i * pi / 4) q[i];
    #pragma braket verbatim
    box { delay[5 ns] q[0]; rz(a * b) q[n / 2]; }"""
    circuit = fs.Circuit.from_qasm(text)
    gates = [("cp", 0, 1, 3), ("cp", 1, 2, 1), ("rx", 2, np.pi / 2), ("rx", 0, 0), ("rz", 1, 4)]
    assert circuit.parameters == ("b", "a")
    assert circuit.bind([1, 4]) == fs.Circuit.from_gates(gates, n_qubits=3)


def test_a_definition_is_judged_by_its_body_and_not_its_name():
    text = "gate rzz(t) a, b { cx a, b; rx(t) a; cx a, b; } rzz(0) q[0], q[1];"
    assert list(fs.Circuit.from_qasm(HEAD + text)) == [("rxx", 0, 1, 0)]


def test_controlling_the_builtin_gate_warns_that_readers_differ():
    text = HEAD + "ctrl @ U(1, 2, 3) q[0], q[1];"
    with pytest.warns(fs.FermiscopeWarning, match="phase"):
        assert_does(text, qasm3.loads(text))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_reads_alike_however_it_was_saved(tmp_path, encoding, newline):
    path = tmp_path / "état.qasm"
    path.write_text("// Préparation\n" + HEAD_2 + "x q[1];\n", encoding, newline=newline)
    assert fs.Circuit.from_qasm(str(path)) == fs.Circuit.from_gates([("x", 1)], n_qubits=2)


DOUBLING = "".join(f"gate g{k + 1} a {{ g{k} a; g{k} a; }}" for k in range(40))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD_2 + "measure q -> c;", "line 5 .*A measurement"),
        (HEAD_2 + "\nif (c == 1) x q[0];", "line 6 .*A condition"),
        (HEAD_2 + "opaque h a; h q[0];", "h has no definition"),
        (HEAD + "bit c = measure q[0];", "line 4 .*A measurement"),
        (HEAD + "reset q;", "A reset"),
        (HEAD + 'include "mine.inc";', "never read"),
        (HEAD + "x q[0];\nmystery q[1];", "line 5 .*mystery has no definition"),
        (HEAD + "x q[4];", "outside a register of 4"),
        (HEAD + "x r[0];", "r is not a declared"),
        (HEAD + "cx q[0], q[0];", "same qubit twice"),
        (HEAD + "cx q[0];", "takes 2 qubit"),
        (HEAD + "rx q[0];", "takes 1 angle"),
        (HEAD + "rx(1/2) q[0];", r"Write 1\.0/2"),
        (HEAD + "rx(1.0/0) q[0];", "no finite real value"),
        (HEAD + "rx(9**9**9) q[0];", "no finite real value"),
        (HEAD + "rx(t) q[0];", "t is not a known number"),
        (HEAD + "float t = 1; t = 2;", "cannot be imported"),
        (HEAD + "x q[0]\nx q[1];", "line 4 .*not valid OpenQASM"),
        (HEAD + "rx(0.3", "line 4 .*cut short"),
        (HEAD + "/* x q;", "line 4.*never closed"),
        (HEAD + "x $1;", "has both"),
        (HEAD + "qubit[2] q;", "already in use"),
        (HEAD + "#pragma braket noise bit_flip(0.1) q[0]\n", "cannot be imported"),
        (HEAD + "gate g a { g a; } g q[0];", "nest"),
        (HEAD + "rx(" + "(" * 2000 + "1" + ")" * 2000 + ") q[0];", "only 50 deep"),
        (HEAD + "gate g0 a { }" + DOUBLING + "g40 q[0];", "1,000,000 gates"),
        (HEAD + "for int i in [1:9999] for int j in [1:9999] { }", "1,000,000 gates"),
        (HEAD + "pow(1e12) @ x q[0];", "1,000,000 gates"),
        ("qubit[1000000000] q;", "65,535 qubits"),
        ("OPENQASM 4;", "only 2 and 3"),
        ("", "has neither"),
        ("missing.qasm", "Cannot read the file"),
    ],
    ids=lambda value: value[-30:],
)
def test_refusals_name_the_line_and_the_cause(text, message, capsys):
    with pytest.raises(fs.FermiscopeError, match=message):
        fs.Circuit.from_qasm(text)
    assert not capsys.readouterr().err
