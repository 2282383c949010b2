import copy
import itertools
import sys

import numpy as np
import pytest
from pyscf import mrpt

import fermiscope as fs
from fermiscope.chemistry._higher_rdms import extended
from fermiscope.chemistry._pdft import OnTopEnergy

from reference import assert_within_errors

chemistry = fs.chemistry


@pytest.fixture
def mcpdft():
    return pytest.importorskip("pyscf.mcpdft")


@pytest.mark.parametrize("functional", ["tPBE", "ftBLYP", "tPBE0"])
def test_pdft_and_its_gradient_are_pyscfs(solved, exact, mcpdft, rng, functional):
    theirs = mcpdft.CASCI(solved._scf, functional, 4, solved.nelecas, grids_level=1).run()
    found = chemistry.pdft_energy(exact(solved), solved, functional, grid_level=1)
    assert found.value == pytest.approx(theirs.e_tot, abs=1e-7)

    def rdms(vector):
        pair = solved.fcisolver.make_rdm12(vector / np.linalg.norm(vector), 4, solved.nelecas)
        return np.concatenate([x.ravel() for x in pair])

    centre, other = (rdms(solved.ci + 0.2 * rng.normal(size=solved.ci.shape)) for _ in range(2))
    energy, move = OnTopEnergy(solved, functional, 1), 1e-4 * (other - centre)
    change = (energy(centre + move) - energy(centre - move)) / 2
    assert energy.gradient(centre) @ move == pytest.approx(change, rel=1e-4)


def test_pdft_from_tailored_shots(lih, exact, measured, mcpdft):
    found = chemistry.pdft_energy(measured(lih), lih, grid_level=0)
    assert 0 < found.stderr < 2e-3
    assert_within_errors(found, chemistry.pdft_energy(exact(lih), lih, grid_level=0).value)


def test_pdft_of_a_fully_polarized_state(molecule, measured, mcpdft):
    mean_field = molecule("H 0 0 0; H 0 0 1", basis="6-31g", spin=2)
    cas = mean_field.CASCI(3, 2)
    found = chemistry.pdft_energy(measured(cas, "cover"), cas, grid_level=0)
    assert found.stderr < 0.02
    assert_within_errors(found, mcpdft.CASCI(mean_field, "tPBE", 3, 2, grids_level=0).run().e_tot)


@pytest.mark.parametrize("functional", ["PBE", "tNothing", None])
def test_an_unknown_functional_is_refused(lih, exact, mcpdft, functional):
    with pytest.raises(fs.FermiscopeError, match="no on-top functional"):
        chemistry.pdft_energy(exact(lih), lih, functional)


def test_a_pyscf_without_pdft_gets_the_remedy(lih, exact, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscf.mcpdft", None)
    with pytest.raises(fs.FermiscopeError, match=r"pyscf>=2\.10"):
        chemistry.pdft_energy(exact(lih), lih)


def test_nevpt2_is_pyscfs(solved, exact):
    found = chemistry.nevpt2(exact(solved), copy.copy(solved).set(ci=None))
    assert found.value == pytest.approx(mrpt.NEVPT(solved).kernel(), abs=1e-7)


@pytest.mark.parametrize(("orbitals", "electrons"), [(3, 4), (5, 2)])
def test_nevpt2_without_core_or_virtual_orbitals(molecule, exact, orbitals, electrons):
    cas = molecule("Li 0 0 0; H 0 0 1.6").CASCI(orbitals, electrons).run()
    expected = mrpt.NEVPT(cas).kernel()
    assert chemistry.nevpt2(exact(cas), cas).value == pytest.approx(expected, abs=1e-7)


def test_what_an_approximation_drops_is_the_cumulant(molecule, exact, rng):
    cas, vector = molecule("Li 0 0 0; H 0 0 1.6").CASCI(3, 4), rng.normal(size=(3, 3))
    result = exact(cas, vector / np.linalg.norm(vector))
    rdms = [result.packed_rdm(k).value.real for k in range(1, 5)]
    for k in (3, 4):
        tuples = tuple(np.array(list(itertools.combinations(range(6), k))).T)
        cumulant = result.cumulant(k).value.real[tuples][:, *tuples]
        assert rdms[k - 1] - extended(rdms[: k - 1], k)[-1] == pytest.approx(cumulant, abs=1e-10)


@pytest.mark.parametrize("approximation", ["cumulant-4", "cumulant-3-4"])
def test_approximations_are_close_for_weak_correlation(water, exact, approximation):
    cas = water().CASCI(4, 4).run()
    found = chemistry.nevpt2(exact(cas), cas, approximation=approximation).value
    assert 1e-9 < abs(found - mrpt.NEVPT(cas).kernel()) < 1e-3


def test_nevpt2_from_shots(lih, measured):
    found = chemistry.nevpt2(measured(lih, "cover"), lih)
    assert 0 < found.stderr < 2e-3
    assert_within_errors(found, mrpt.NEVPT(lih).kernel())
    with pytest.raises(fs.FermiscopeError, match="cover with k=2"):
        chemistry.nevpt2(measured(lih), lih)
    with pytest.raises(fs.FermiscopeError, match="cumulant-4"):
        chemistry.nevpt2(measured(lih), lih, approximation="cumulant")
