import pickle
from dataclasses import replace

import numpy as np
import pytest
from pyscf import gto, lo, mcscf, scf

import fermiscope as fs
from fermiscope._cli._reading import ReadOptions

ATOMS = "Li 0 0 0; H 0 0.3 1.6"


def molecule(**options):
    return gto.M(**{"atom": ATOMS, "basis": "sto-3g", "verbose": 0} | options)


@pytest.fixture(scope="module")
def mean_field():
    return scf.RHF(molecule()).run(conv_tol=1e-11)


@pytest.fixture
def geometry(tmp_path):
    (tmp_path / "lih.xyz").write_text(ATOMS)
    return tmp_path / "lih.xyz"


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"charge": 1, "spin": 1},
        {
            "atom": "Na 0 0 0; H 0 0 2; X-H 0 1 0",
            "basis": "lanl2dz",
            "ecp": {"Na": "lanl2dz"},
        },
        {"atom": "Be", "basis": "gth-dzvp", "pseudo": "gth-pade", "cart": True},
    ],
)
def test_the_origin_gives_the_integrals_back_from_a_folder(options, tmp_path):
    space = (1 if options.get("spin") else 2, 3)
    ham = fs.interop.from_pyscf(scf.RHF(molecule(**options)).run(), active_space=space)
    plan = fs.plans.matchgate(6, shots=100, seed=1)
    fs.Experiment.create(tmp_path / "run", plan, hamiltonian=pickle.loads(pickle.dumps(ham)))
    origin = fs.Experiment(tmp_path / "run").hamiltonian.origin
    assert (origin.modifications, origin.orbital_kind) == ((), "hartree-fock")
    cas = origin.to_pyscf()
    np.testing.assert_allclose(cas.get_h1eff()[0], ham.one_body, atol=1e-10)
    assert cas.kernel()[0] == pytest.approx(fs.ground_energy(ham), abs=1e-8)


def test_the_origin_of_a_geometry_gives_pyscfs_forces(geometry, mean_field):
    cas = fs.read_hamiltonian(geometry, basis="sto-3g", active_space=(2, 2)).origin.to_pyscf()
    theirs = mcscf.CASCI(mean_field, 2, 2).run().Gradients().kernel()
    np.testing.assert_allclose(cas.run().Gradients().kernel(), theirs, atol=1e-6)


def test_the_origin_follows_a_new_sector_and_notices_new_integrals(mean_field):
    ham = fs.interop.from_pyscf(mean_field, active_space=(2, 2))
    for sector in (fs.Sector(up=2, down=0), fs.Sector(particles=1)):
        other = replace(ham, sector=sector)
        assert other.origin.modifications == ()
        assert other.origin.to_pyscf().kernel()[0] == pytest.approx(fs.ground_energy(other))
    assert replace(ham, two_body=ham.two_body / 2).origin.modifications == ("edited integrals",)
    plans = [fs.plans.tailored(h, shots=1000, seed=1) for h in (ham, replace(ham, origin=None))]
    assert plans[0].hash == plans[1].hash


def test_the_origin_says_what_fixes_the_orbitals(mean_field):
    def kind(value):
        return fs.interop.from_pyscf(value).origin.orbital_kind

    localized = lo.orth_ao(mean_field.mol, "lowdin")
    assert kind(mcscf.CASCI(mean_field, 2, 2).run()) == "hartree-fock"
    assert kind(mcscf.CASSCF(mean_field, 2, 2).run()) == "casscf"
    assert kind(mcscf.CASSCF(mean_field, 2, 2).state_average([0.5, 0.5]).run()) == "other"
    assert kind(mcscf.CASCI(mean_field, 2, 2).set(mo_coeff=localized)) == "other"
    assert kind(mean_field.copy().set(mo_coeff=localized)) == "other"
    assert fs.interop.from_pyscf(fs.interop.to_pyscf(fs.hubbard(2)).run()).origin is None


@pytest.mark.parametrize("space", [(2, [1, 2, 5]), [1, 2, 5], (None, range(1, 4)), (2, [5, 1])])
def test_an_active_space_may_list_its_orbitals(mean_field, space):
    listed = list(space[1] if isinstance(space, tuple) else space)
    ham = fs.interop.from_pyscf(mean_field, active_space=space)
    cas = mcscf.CASCI(mean_field, len(listed), 2)
    cas.mo_coeff = cas.sort_mo(listed, base=0)
    np.testing.assert_allclose(ham.one_body, cas.get_h1eff()[0], atol=1e-10)
    assert fs.ground_energy(ham) == pytest.approx(cas.kernel()[0], abs=1e-8)


@pytest.mark.parametrize("text", ["2:1,2,5", "1,2,5", "2,[1, 2, 5]", ":1,2,5"])
def test_the_command_line_lists_orbitals(geometry, mean_field, text):
    ham = ReadOptions(basis="sto-3g", active_space=text).hamiltonian(geometry)
    cas = mcscf.CASCI(mean_field, 3, 2)
    assert fs.ground_energy(ham) == pytest.approx(cas.kernel(cas.sort_mo([2, 3, 6]))[0], abs=1e-7)


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ((2, [2, 3]), "counted from 0"),
        ([1, 2, 6], "at most 5"),
        ([1, 2, 2], "once"),
        (4, "such"),
    ],
)
def test_a_bad_list_of_orbitals_is_explained(mean_field, space, message):
    with pytest.raises(fs.FermiscopeError, match=message):
        fs.interop.from_pyscf(mean_field, active_space=space)


def test_unpaired_electrons_must_be_among_the_listed_orbitals():
    triplet = scf.UHF(molecule(spin=2)).run()
    assert fs.interop.from_pyscf(triplet, active_space=[1, 2, 5]).sector == fs.Sector(up=2, down=0)
    with pytest.raises(fs.FermiscopeError, match=r"Unpaired .*\[1, 2\]"):
        fs.interop.from_pyscf(triplet, active_space=[1, 3, 5])
