import h5py
import numpy as np
import openfermion
import pytest
from pyscf import fci, gto, mcscf, scf

import fermiscope as fs

import reference

ATOMS = "Li 0.0 0.0 0.0\nH 0.0 0.5 1.5\n"


@pytest.mark.parametrize(
    ("charge", "spin", "active_space"), [(0, 0, None), (1, 1, None), (0, 2, (2, 3)), (1, 1, (1, 2))]
)
def test_a_geometry_gives_pyscfs_energy(read_geometry, charge, spin, active_space):
    ham = read_geometry(f"2\n\n{ATOMS}", charge=charge, spin=spin, active_space=active_space)
    molecule = gto.M(atom=ATOMS, basis="sto-3g", charge=charge, spin=spin, verbose=0)
    mean_field = scf.RHF(molecule).run(conv_tol=1e-11)
    solver = mcscf.CASCI(mean_field, *active_space[::-1]) if active_space else fci.FCI(mean_field)
    assert ham.sector.up - ham.sector.down == spin
    assert fs.ground_energy(ham) == pytest.approx(solver.kernel()[0], abs=1e-7)


@pytest.mark.parametrize(
    "content",
    [
        ATOMS,
        f"2\n{ATOMS}",
        f"2\nH 1 2 3 is the title\n{ATOMS}\n\n",
        "2\n# title\n3\t0\t0\t0\th\nh1 0 5D-1 1.5 0.1 0.2 0.3",
        "2;;;\ntitle;;;\nLI;0;0;0\nH;0;0,5;1,5",
        "2\ntitle\nLi,0,0,0\nH,0,0.5,1.5",
    ],
)
def test_every_way_to_write_a_geometry(read_geometry, content):
    found, clean = read_geometry(content), read_geometry(f"2\ntitle\n{ATOMS}")
    np.testing.assert_allclose(found.two_body, clean.two_body, atol=1e-8)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (ATOMS, {"basis": None}, "--basis"),
        (ATOMS, {"basis": "sto-99g"}, "no basis set"),
        (ATOMS, {"spin": 1}, "multiplicity"),
        (ATOMS, {"active_space": (3, 3)}, "pairs"),
        (ATOMS, {"active_space": (2, 9)}, "from 1 to 5"),
        (ATOMS, {"bit_order": "left"}, "takes no bit order"),
        (f"3\ntitle\n{ATOMS}", {}, "line 1: .*3 atoms"),
        (f"2\ntitle\n{ATOMS}" * 2, {}, "one geometry"),
        (f"3\ntitle\n{ATOMS}H 0 0", {}, "line 5: .*three coordinates"),
        (f"3\ntitle\n{ATOMS}H 0 0 nan", {}, "line 5: .*finite"),
        (f"3\ntitle\n{ATOMS}Qq 0 0 4", {}, "line 5: .*no element"),
        (f"3\ntitle\n{ATOMS}H 0 0 0", {}, "line 5: .*line 3"),
        ("0.5 XX", {}, "takes no basis"),
    ],
)
def test_a_bad_geometry_is_explained(read_geometry, content, options, message):
    with pytest.raises(fs.FermiscopeError, match=message):
        read_geometry(content, **options)


@pytest.fixture
def molecule(tmp_path):
    geometry = [("H", (0, 0, z)) for z in range(3)]
    return openfermion.MolecularData(geometry, "sto-3g", 2, filename=str(tmp_path / "molecule"))


def test_openfermions_hdf5_molecule(molecule, rng):
    ham = reference.random_hamiltonian(rng, 3)
    molecule.one_body_integrals, molecule.nuclear_repulsion = ham.one_body, ham.constant
    molecule.two_body_integrals = ham.two_body.transpose(0, 2, 3, 1)
    molecule.save()
    for found in (
        fs.read_hamiltonian(f"{molecule.filename}.hdf5"),
        fs.interop.from_openfermion(molecule),
    ):
        assert (found.sector, found.constant) == (fs.Sector(up=2, down=1), ham.constant)
        np.testing.assert_allclose(found.two_body, ham.two_body)


def test_hdf5_without_integrals_of_its_own_is_refused(molecule, tmp_path):
    molecule.save()
    path = tmp_path / "molecule.hdf5"
    with pytest.raises(fs.FermiscopeError, match="no integrals"):
        fs.read_hamiltonian(path)
    (tmp_path / "short").write_bytes(path.read_bytes()[:3000])
    with pytest.raises(fs.FermiscopeError, match="cut short"):
        fs.read_hamiltonian(tmp_path / "short")
    with h5py.File(tmp_path / "huge", "w") as file:
        file.create_dataset("one_body_integrals", (10**6, 10**6), float, chunks=(8, 8))
    with pytest.raises(fs.FermiscopeError, match="limit"):
        fs.read_hamiltonian(tmp_path / "huge")
    with h5py.File(tmp_path / "link", "w") as file:
        file["one_body_integrals"] = h5py.ExternalLink(str(path), "protons")
    with pytest.raises(fs.FermiscopeError, match="holds no one_body_integrals"):
        fs.read_hamiltonian(tmp_path / "link")


def test_what_a_geometry_says_beside_its_atoms(tmp_path):
    def read_geometry(content, **options):
        (tmp_path / "geometry").write_text(content)
        ham = fs.read_hamiltonian(tmp_path / "geometry", basis="sto-3g", **options)
        assert ham.constant == pytest.approx(0.52917721 / 0.75)
        return ham.sector.up, ham.sector.down

    atoms = "H 0 0 0\nH 0 0 0.75\n"
    assert read_geometry("H 0 0 0; H 0 0 0.75") == (1, 1)
    assert read_geometry(
        "2\ngdb 1\nH 0 0 0 0.1\nH 0 0 7.5*^-1 0.1\n4401.2\n[H][H]\nInChI=1S/H2"
    ) == (1, 1)
    assert (
        read_geometry("2\n0 1\n" + atoms)
        == read_geometry("2\ncharge=1\n" + atoms, charge=0)
        == (1, 1)
    )
    assert (
        read_geometry("2\ncharge=1\n" + atoms)
        == read_geometry("2\n1 2\n" + atoms, charge=1)
        == (1, 0)
    )
    assert read_geometry("2\nCharge: 0, multiplicity: 3\n" + atoms) == (2, 0)
    with pytest.warns(fs.FermiscopeWarning, match="bohr"):
        read_geometry("2\nin Bohr\n" + atoms)
    with pytest.raises(fs.FermiscopeError, match="--charge 1 --spin 1"):
        read_geometry("2\n1 2\n" + atoms)
    with pytest.raises(fs.FermiscopeError, match="four numbers"):
        read_geometry("2\n\nLi 3.0 0 0 0\nH 1.0 0 0 1.6\n")
