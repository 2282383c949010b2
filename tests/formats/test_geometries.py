"""Columns, labels and words of a geometry, and the core potentials of its basis."""

import warnings

import numpy as np
import pytest
from pyscf import gto, scf

import fermiscope as fs
from fermiscope._formats.molecules._basis import build_molecule
from fermiscope._formats.molecules._remarks import charge_and_spin
from fermiscope._formats.molecules._xyz import _atoms
from fermiscope._formats.text._text import Text

WATER = ["0.000 0.000 0.117", "0.000 0.757 -0.469", "0.000 -0.757 -0.469"]
POSITIONS = np.array([row.split() for row in WATER], float)


def water(title="water", labels=("O", "H", "H"), after=("",) * 3, end=""):
    rows = [" ".join(parts) for parts in zip(labels, WATER, after, strict=True)]
    return "\n".join(["3", title, *rows, end])


def understood(content, charge=None, spin=None):
    atoms, remarks = _atoms(text := Text("file", content))
    labels, positions = zip(*atoms, strict=True)
    return labels, np.array(positions), charge_and_spin(text, remarks, charge, spin)


@pytest.mark.parametrize(
    "content",
    [
        water(labels=("O -1", "H 0", "H 0")),
        water(labels=("O 0", "H 0", "H 0"), after="HLL"),
        water(labels=("O -1", "H", "H")),
        water(labels=("1 8", "2 1", "3 1")),
        water(labels=("0 O", "1 H", "2 H")),
        water(labels=("1 8 0", "2 1 0", "3 1 0")),
        water(labels=("7 O", "8 H", "12 H"), after=("1 8 12", "2 7", "2 7")),
        water(labels=("O(Fragment=1)", "D", "H_2")),
        water(after=("-0.8", "0.4", "0.4")),
        water("Properties=id:I:1:species:S:1:Z:I:1:pos:R:3", ("5 O 8", "9 H 1", "2 H 1")),
        water().replace("3\n", "4\n", 1) + "X 1.0 1.0 1.0",
        water("Au"),
        water("geometry of Au surface water, IRC s = 0.35"),
        water("coordinates: atomic positions from PM6"),
        water("energy: -76.1 gnorm: 0.0004 xtb: 6.6.1 (8d0f1dd)"),
        water("Coordinates from ORCA-job water-opt E -76.3"),
        water("energy in a.u.: -76.1, neutral singlet, gradient 1e-4 hartree/bohr"),
        water('Lattice="9 0 0 0 9 0 0 0 9" Properties=species:S:1:pos:R:3 pbc="F F F"'),
        "0 1\n" + water(end="units angstrom").split("\n", 2)[2],
    ],
)
def test_columns_and_titles_that_leave_water_as_it_is(content):
    labels, positions, (charge, spin) = understood(content)
    assert (labels, charge or 0, spin or 0) == (("O", "H", "H"), 0, 0)
    np.testing.assert_allclose(positions, POSITIONS)


def test_the_freeze_column_and_bohr_reach_the_hamiltonian(read_geometry):
    for content, unit in (
        (water(labels=("O -1", "H 0", "H 0")), "angstrom"),
        (water(end="units bohr"), "bohr"),
    ):
        molecule = gto.M(atom=list(zip("OHH", POSITIONS, strict=True)), unit=unit)
        assert read_geometry(content).constant == pytest.approx(molecule.energy_nuc(), abs=1e-9)


@pytest.mark.parametrize(
    ("content", "size"),
    [
        (water("Coordinates in a.u."), 0.52917721),
        (water('unit="Bohr"'), 0.52917721),
        (water("# units: nm"), 10),
        (water(end="bohr"), 0.52917721),
        (water("geometry (bohr)"), 0.52917721),
    ],
)
def test_a_stated_unit(content, size):
    np.testing.assert_allclose(understood(content)[1], size * POSITIONS)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (water("H2O+ cation, charge +1"), (1, None)),
        (water("charge 2- multiplicity 3"), (-2, 2)),
        (water("# total charge: -1"), (-1, None)),
        (water(end="charge 1\nmult 4"), (1, 3)),
        (water("chrg=0 uhf=2"), (0, 2)),
        (water("2S+1 = 3"), (None, 2)),
    ],
)
def test_a_stated_charge_and_spin(content, expected):
    assert understood(content)[2] == expected


@pytest.mark.parametrize(
    ("content", "message", "expected"),
    [
        (water("water triplet"), "2 unpaired", (None, 2)),
        (water("water_dianion"), "charge -2", (-2, None)),
        (water("singlet-triplet gap"), "more than one spin", (None, None)),
        (water("spin=2"), "'spin=2' is not understood", (None, None)),
        (water("near a point charge 1"), "'charge' is not understood", (None, None)),
        (water("geometry in bohr, converted to angstrom"), "0.5292 ångström", (None, None)),
        (water(after=("0.2", "0.4", "0.4")), "add up to 1", (None, None)),
        (water(labels=("O 0.0", "H 0.0", "H 0.0")), "fourth number", (None, None)),
        (water("H2O+"), r"'H2O\+' is not understood", (None, None)),
        (water("[H2O]2+ at rest"), "is not understood", (None, None)),
        (water("high-spin water"), "lowest spin", (None, None)),
        (water("water (a.u.)"), "read in ångström", (None, None)),
        (water('Lattice="9 0 0 0 9 0 0 0 9"'), "periodic", (None, None)),
        (water(end="0.5 0.0 0.0 3.0"), "line 6: .*not understood", (None, None)),
        (water(after=("newgto", "", "")), "line 3: 'newgto'", (None, None)),
        (water(labels=("O", "HG", "H")), "read as the element Hg", (None, None)),
    ],
)
def test_what_is_guessed_or_skipped_is_reported(content, message, expected):
    with pytest.warns(fs.FermiscopeWarning, match=message):
        assert understood(content)[2] == expected


def test_options_settle_what_the_words_leave_open():
    assert understood(water("triplet cation, spin=1"), charge=0, spin=0)[2] == (0, 0)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (water("multiplicity=1", end="multiplicity 3"), "more than one spin"),
        (water(labels=("O -1.0", "H 0.0", "H 0.0")), "no coordinate"),
        (water(labels=("O -1", "H 0", "H 0")).replace(" 0.117", ""), "after the freeze code"),
        (water("units bohr", end="units angstrom"), "more than one unit"),
        (water(end="1 2"), "--charge 1 --spin 1"),
        (water(labels=("5 8", "7 1", "9 1")), "no coordinate"),
        (water(labels=("O 1", "H 1", "H 2")), "no coordinate"),
        ("2\n\nH -1 0 0 0.7\nH 0 0 1 0", "no coordinate"),
    ],
)
def test_an_ambiguous_geometry_is_refused(content, message):
    with pytest.raises(fs.FermiscopeError, match=message):
        understood(content)


def determinant_energy(ham):
    filled = np.zeros((2, ham.n_modes // 2))
    filled[0, : ham.sector.up] = filled[1, : ham.sector.down] = 1
    total = filled.sum(axis=0)
    energy = total @ np.diag(ham.one_body) + np.einsum("p,q,ppqq", total, total, ham.two_body) / 2
    return ham.constant + energy - np.einsum("sp,sq,pqqp", filled, filled, ham.two_body) / 2


@pytest.mark.parametrize("label", ["ghost-He", "Gh(He)", "@He", "He-Bq", "He:", "He :", "X-He"])
def test_a_ghost_atom_has_functions_and_no_nucleus(read_geometry, label):
    ham = read_geometry(f"2\n\nHe 0 0 0\n{label} 0 0 1.0", basis="6-31g")
    theirs = scf.RHF(gto.M(atom="He 0 0 0; ghost-He 0 0 1", basis="6-31g", verbose=0)).kernel()
    assert (ham.n_modes, ham.sector.particles) == (8, 2)
    assert determinant_energy(ham) == pytest.approx(theirs, abs=1e-8)


@pytest.mark.parametrize(
    ("element", "basis", "energy"),
    [("Be", "ccecp-cc-pvdz", -0.961893), ("Zn", "aug-cc-pvdz-pp", -225.952569)],
)
def test_a_valence_basis_gets_its_core_potential(read_geometry, element, basis, energy):
    ham = read_geometry(f"{element} 0 0 0", basis=basis, active_space=(2, 1))
    assert fs.ground_energy(ham) == pytest.approx(energy, abs=1e-6)


@pytest.mark.parametrize(
    ("element", "basis", "potential"),
    [
        ("Mg", "ccECP_He_cc-pVDZ", "ccecp-he"),
        ("Be", "ccecp-reg-cc-pvdz", "ccecp-reg"),
        ("Sr", "ccecp36-cc-pvdz", "ccecp36"),
        ("Be", "bfd-vdz", "bfd"),
        ("Zn", "cc-pwCVDZ-PP", "cc-pvdz-pp"),
        ("Sr", "def2-mTZVP", "def2-svp"),
        ("Sr", "unc-def2-svp", "def2-svp"),
        ("Mg", "lanl2dz@1s1p", "lanl2dz"),
        ("Be", "qavg-vSZPs", "ecp-q-vszp"),
        ("Mg", "sbkjc", "sbkjc"),
        ("Mg", "stuttgart", "stuttgart"),
        ("Be", "crenbl", "crenbl"),
    ],
)
def test_each_family_of_core_potentials(read_geometry, element, basis, potential):
    try:
        theirs = gto.M(atom=element, basis=basis, ecp=potential, verbose=0)
    except (RuntimeError, OSError):
        pytest.skip("This version of PySCF lacks the basis set.")
    ham = read_geometry(f"{element} 0 0 0", basis=basis, active_space=(2, 1))
    assert theirs.has_ecp()
    assert fs.ground_energy(ham) == pytest.approx(scf.RHF(theirs).kernel(), abs=1e-7)


@pytest.mark.parametrize(
    ("element", "basis"),
    [("Be", "gth-dzvp"), ("Cu", "cc-pvdz-pp-nr"), ("Ag", "minao"), ("Ag", "weigend")],
)
def test_a_basis_whose_potential_is_unknown_is_refused_by_name(read_geometry, element, basis):
    with pytest.raises(fs.FermiscopeError, match=f"'{basis}' leaves the core of {element}"):
        read_geometry(f"{element} 0 0 0", basis=basis)


def test_a_relativistic_basis_is_reported():
    with pytest.warns(fs.FermiscopeWarning, match="relativistic"):
        build_molecule([("He", [0, 0, 0])], "cc-pvdz-dk", None, None)


def test_an_unstable_solution_is_reported(read_geometry):
    square = "H 0 0 0; H 1 0 0; H 1 1 0; H 0 1 0"
    with pytest.warns(fs.FermiscopeWarning, match="unstable"):
        ham = read_geometry(square)
    nearly = gto.M(atom=square.replace("H 1 ", "H 1.0001 "), verbose=0)
    assert scf.RHF(nearly).kernel() < determinant_energy(ham) - 0.05
    with warnings.catch_warnings(action="error"):
        read_geometry("H 0 0 0; H 0 0 3")
