"""A valid file with random damage gives a result or our own error, and never a NaN."""

import contextlib
import gzip
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fermiscope as fs
from fermiscope._formats.molecules._xyz import _atoms, looks_like_xyz
from fermiscope._formats.text._text import read_text

PLAN = fs.plans.matchgate(2, shots=30, settings=3, seed=1)
HEADER = "&FCI NORB=2,NELEC=2,MS2=0,\n ORBSYM=2*1,{}\n&END\n"
TWO, ONE, ZERO = "0.6 1 1 1 1\n0.2 2 1 2 1\n0.7 2 2 2 2\n", "-1.2 1 1 0 0\n", "0.0 0 0 0 0\n"


def hamiltonian(path):
    return fs.read_hamiltonian(path).to_pauli().coefficients


def counts(path):
    return fs.read_counts(path, PLAN, bit_order="left").to_bits()[1]


def shadows(path):
    return fs.read_shadows(path, bit_order="left").to_bits()[1]


def geometry(path):
    text = read_text(path)
    return [position for _, position in _atoms(text)[0]] if looks_like_xyz(text) else []


FILES = {
    "fcidump": (hamiltonian, HEADER.format("") + TWO + ONE + "0.7 0 0 0 0\n"),
    "blocks": (hamiltonian, HEADER.format("IUHF=1") + (TWO + ZERO) * 3 + (ONE + ZERO) * 2 + ZERO),
    "spins": (hamiltonian, HEADER.format("UHF=T") + "0.6 1 1 2 2\n-1 1 1 0 0\n-1 2 2 0 0\n"),
    "complex": (
        hamiltonian,
        HEADER.format("") + "(.2,.1) 2 1 2 1\n(1,0) 2 1 1 2\n(1,2) 2 1 0 0\n(1,0) 0 0 0 0\n",
    ),
    "pairs": (hamiltonian, "XI\n(0.5+0j)\nZZ\n-1e-2\n"),
    "sum": (hamiltonian, "QubitOperator:\n0.5 [] +\n(-1+0j) [X0 Y3] +\n2 * Z(1) - Y0\n"),
    "ladder": (hamiltonian, "0.5j [0^ 1] +\n-0.5j [1^ 0] +\n2 [2^ 1^ 1 2]\n"),
    "table": (hamiltonian, 'pauli;qubits;real;imag\nXZ;0 1;0,5;0\n"Y";2;-1;0\n'),
    "json": (
        hamiltonian,
        '{"n_qubits":2,"paulis":[{"label":"X0","coeff":{"real":1}},["Z",[1],2]]}',
    ),
    "columns": (hamiltonian, '{"paulis": ["XI", "ZZ"], "coeffs": [[1, 0], "2"]}'),
    "xyz": (geometry, "2\ntitle\nH 0 0 0\nLi 0.0 0.0 1.5\n"),
    "counts": (counts, '{"0": {"01": 2, "10": 1}, "2": ["11", [0, 1]]}'),
    "wrapped": (counts, '{"bit_order": "left", "counts": [{"01": 2}, {}, {"11": 1}]}'),
    "records": (counts, '{"setting": 0, "bits": "01", "count": 2}\n' * 2 + '{"1": {"11": 1}}\n'),
    "rows": (counts, "setting,bits,count\n0,01,2\n2,11,10\n"),
    "shadow": (shadows, "2\nX 1 Z -1\nY -1 Y 1\n"),
    "bases": (shadows, '{"XZ": {"01": 2, "11": 1}, "YY": {"00": 3}}'),
}
PIECES = [
    *(bytes([byte]) for byte in b'0123456789 \n\t,;.-+eE*/&="()[]{}:#^jXI\0\xff'),
    *b"nan inf NaN 1e999 1e99 9999999999999999999999 null true [] {} -1 0.5".split(),
    *(digit.encode() for digit in "٣²"),
]
EDITS = st.tuples(
    st.integers(0, 10**4), st.sampled_from([0, 0, 1, 1, 2, 5, 500]), st.sampled_from([b"", *PIECES])
)


@pytest.mark.parametrize("name", [*FILES, "gzip"])
def test_random_damage(tmp_path, name):
    read, content = FILES.get(name, FILES["fcidump"])
    valid = gzip.compress(content.encode(), mtime=0) if name == "gzip" else content.encode()
    path = tmp_path / "file"
    path.write_bytes(valid)
    assert len(read(path))

    @settings(max_examples=100)
    @given(st.lists(EDITS, min_size=1, max_size=3))
    def check(edits):
        data = valid
        for place, removed, inserted in edits:
            place %= len(data) + 1
            data = data[:place] + inserted + data[place + removed :]
        path.write_bytes(data)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                assert np.isfinite(read(path)).all()
        except (fs.FermiscopeError, fs.FermiscopeWarning) as error:
            assert str(path) in str(error)

    check()


@pytest.mark.parametrize("name", FILES)
def test_long_runs_of_one_piece_end(tmp_path, name):
    """A pattern that backtracks would take minutes on these."""
    read, content = FILES[name]
    for place in (0, len(content) // 2, len(content) - 3):
        for piece in "1 (#,X":
            (tmp_path / "file").write_text(content[:place] + piece * 50_000 + "?" + content[place:])
            with contextlib.suppress(fs.FermiscopeError, fs.FermiscopeWarning):
                assert np.isfinite(read(tmp_path / "file")).all()
