"""Files that other programs and people wrote, against the values recorded beside them."""

import json
import re

import numpy as np
import pytest

import fermiscope as fs
from fermiscope._formats.text._text import read_text


def recorded(folder):
    return json.loads((folder / "expected.json").read_text()).items()


def determinant_energy(ham, modes):
    pauli, bits = ham.to_pauli(), np.uint64(sum(1 << mode for mode in modes))
    signs = (-1.0) ** np.bitwise_count(pauli.z[:, 0] & bits)
    return (pauli.coefficients * signs)[pauli.x[:, 0] == 0].sum().real


def lowest_modes(path, ham):
    """Programs may list orbitals by symmetry, so go by the orbital energies if there are any."""
    listed = re.findall(r"(?m)^ *(\S+) +([1-9][0-9]*) +0 +0 +0$", path.read_text())
    m = ham.n_modes // 2
    energies = [float(value) for value, index in listed if int(index) % 2] or range(m)
    lowest = np.argsort(energies).tolist()
    return lowest[: ham.sector.up] + [m + p for p in lowest[: ham.sector.down]]


@pytest.mark.filterwarnings("ignore:.*no core energy")
def test_fcidump(public_data):
    for name, facts in recorded(public_data / "fcidump"):
        path, options = public_data / "fcidump" / name, {}
        if refusal := re.search("Not Hermitian|impossible", facts["note"]):
            with pytest.raises(fs.FermiscopeError, match=f"(?i){refusal[0]}"):
                fs.read_hamiltonian(path)
            if refusal[0] != "impossible":
                continue
            options = {"sector": fs.Sector(up=5, down=4)}
        ham = fs.read_hamiltonian(path, **options)
        if facts["ground_energy"] is not None:
            # One file has single precision, in which its repeated integrals disagree.
            tolerance = 3e-7 if name == "hande_h2_complex.fcidump" else 1e-9
            assert fs.ground_energy(ham) == pytest.approx(facts["ground_energy"], abs=tolerance), (
                name
            )
        if stated := re.search(r"determinant's energy(?: is|,) (-[0-9]+\.[0-9]+)", facts["note"]):
            filled = lowest_modes(path, ham)
            assert determinant_energy(ham, filled) == pytest.approx(float(stated[1]), abs=1e-6), (
                name
            )


def test_a_transcorrelated_file_is_known_by_its_integrals_too(public_data, tmp_path):
    content = read_text(public_data / "fcidump/neci_transcorrelated.fcidump").content
    (tmp_path / "file").write_text(content.replace("ST=1,", ""))
    with pytest.raises(fs.FermiscopeError, match="not Hermitian"):
        fs.read_hamiltonian(tmp_path / "file")


@pytest.mark.parametrize(
    "change",
    [
        lambda content: content.replace("&FCI", "$FCI").replace(" /", " $END"),
        str.lower,
        lambda content: re.sub("E(?=[+-])", "D", content),
        lambda content: content.replace("1,1,5,5", "4*1"),
        lambda content: content.replace("1,1,5,5", "1,1,\n 5,5"),
        lambda content: content.replace("1,1,5,5", "1,1,15,26"),
        lambda content: content.replace(" /", " / the integrals follow"),
    ],
)
def test_headers_of_a_molpro_file(public_data, tmp_path, change):
    content = (public_data / "fcidump/molpro_h2.fcidump").read_text()
    assert (tmp_path / "file").write_text(change(content)) and change(content) != content
    energy = fs.ground_energy(fs.read_hamiltonian(tmp_path / "file"))
    assert energy == pytest.approx(-1.1478131347868379, abs=1e-12)


def test_an_open_shell_survives_saving(public_data, tmp_path):
    ham = fs.read_hamiltonian(public_data / "fcidump/molpro_rohf_doublet.fcidump")
    fs.write_fcidump(ham, tmp_path / "file")
    rdm = fs.ground_state(fs.read_hamiltonian(tmp_path / "file")).rdm(1)
    assert np.trace(fs.interop.export_rdm(rdm, "pyscf"), axis1=1, axis2=2) == pytest.approx([2, 1])


def test_pauli_sums(public_data):
    for name, facts in recorded(public_data / "hamiltonians"):
        filled = facts["hartree_fock_jw"]
        sector = fs.Sector(up=filled.count("1") // 2, down=filled.count("1") // 2)
        for file, encoding in (("jw", "jordan-wigner"), ("bk", "bravyi-kitaev"), ("parity",) * 2):
            ham = fs.read_hamiltonian(public_data / "hamiltonians" / name / f"{file}.txt")
            assert (len(ham), ham.n_modes) == (facts["terms"], len(filled))
            # Bravyi-Kitaev has several definitions, unless the modes number a power of two.
            if file == "jw" or len(filled) <= (8 if file == "bk" else 12):
                energy = fs.ground_energy(ham.to_majorana(encoding=encoding), sector=sector)
                assert energy == pytest.approx(facts["ground_energy"], abs=1e-6), (name, file)


def test_openfermion_files(public_data):
    for name, facts in recorded(public_data / "openfermion"):
        ham = fs.read_hamiltonian(public_data / "openfermion" / name)
        expected = facts.get("fci_energy") or facts["lowest_eigenvalue_all_sectors"]
        assert fs.ground_energy(ham) == pytest.approx(expected, abs=1e-8), name


def test_spin_and_bit_order(public_data):
    from qiskit.quantum_info import Statevector

    path = public_data / "openfermion/tangelo_H2_JW_spinupfirst.data"
    ham = fs.read_hamiltonian(path, sector=fs.Sector(up=1, down=1))
    state = Statevector.from_label("0101")
    assert state.expectation_value(fs.interop.to_qiskit(ham)) == pytest.approx(-1.11615145)
    for library, energy in (("qiskit", -1.11615145), ("cirq", 0.43883890)):
        assert fs.interop.import_state(state.data, library).expectation(ham) == pytest.approx(
            energy
        )
