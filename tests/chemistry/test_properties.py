import copy

import numpy as np
import pytest
from pyscf import gto, lib, mcscf
from pyscf.tools import molden

import fermiscope as fs

from reference import assert_within_errors

chemistry = fs.chemistry


def unsolved(cas):
    """Nothing may read the CI vector."""
    return copy.copy(cas).set(ci=None)


def test_the_dipole_is_pyscfs(solved, exact):
    expected = solved._scf.dip_moment(dm=solved.make_rdm1(), unit="au", verbose=0)
    assert chemistry.dipole(exact(solved), unsolved(solved)).value == pytest.approx(
        expected, abs=1e-8
    )


@pytest.mark.parametrize("electrons", [(2, 2), (3, 1)])
def test_casci_forces_are_pyscfs(water, exact, electrons):
    cas = water().CASCI(4, electrons).run()
    found = chemistry.forces(exact(cas), unsolved(cas)).value
    assert found == pytest.approx(-cas.nuc_grad_method().kernel(), abs=1e-7)


@pytest.mark.parametrize(("charge", "orbitals", "electrons"), [(0, 2, 2), (1, 3, 3)])
def test_casscf_forces_are_pyscfs(water, exact, charge, orbitals, electrons):
    cas = water(charge, "sto-3g").CASSCF(orbitals, electrons).run(conv_tol=1e-12).newton().run()
    expected = -mcscf.mc1step.CASSCF.nuc_grad_method(cas).kernel()
    for given in (cas, fs.interop.from_pyscf(cas)):
        assert chemistry.forces(exact(cas), given).value == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("charge", [0, 1])
def test_forces_of_listed_orbitals_are_the_slope_of_the_energy(water, exact, charge):
    def run(shift):
        cas = water(charge, "sto-3g", shift * lib.param.BOHR).CASCI(3, 4 - charge)
        return cas.run(cas.sort_mo([2, 4, 6], base=0))

    cas, slope = run(0), (run(1e-3).e_tot - run(-1e-3).e_tot) / 2e-3
    for given in (cas, fs.interop.from_pyscf(cas)):
        assert chemistry.forces(exact(cas), given).value[0, 2] == pytest.approx(-slope, abs=1e-6)


def test_forces_with_a_core_potential(exact):
    mol = gto.M(atom="Na 0 0 0; H 0 0.2 1.9", basis="lanl2dz", ecp={"Na": "lanl2dz"}, verbose=0)
    cas = mol.RHF().run(conv_tol=1e-13).CASCI(2, 2).run()
    expected = -cas.nuc_grad_method().kernel()
    assert chemistry.forces(exact(cas), cas).value == pytest.approx(expected, abs=1e-6)


def test_the_orbital_gradient_is_pyscfs(solved, exact):
    found = exact(solved).expectations(chemistry.orbital_gradient_operators(solved)).value
    rdms = solved.fcisolver.make_rdm12(solved.ci, 4, solved.nelecas)
    half = solved._scf.CASSCF(4, solved.nelecas).get_grad(solved.mo_coeff, rdms)
    assert found == pytest.approx(2 * half, abs=1e-8)


@pytest.mark.parametrize("method", ["tailored", "matchgate"])
def test_shots_give_the_dipole_and_forces(lih, exact, measured, method):
    result = measured(lih, method)
    for quantity in (chemistry.dipole, chemistry.forces):
        found = quantity(result, lih)
        assert 0 < found.stderr.max() < 0.02
        assert_within_errors(found, quantity(exact(lih), lih).value)
    assert found.sum(axis=0).stderr.max() < 1e-6  # The forces cancel shot by shot.


def test_molden_holds_the_natural_orbitals(solved, exact, tmp_path):
    chemistry.write_molden(exact(solved), unsolved(solved), tmp_path / "orbitals.molden")
    _, _, orbitals, occupations, *_ = molden.load(str(tmp_path / "orbitals.molden"))
    assert orbitals * occupations @ orbitals.T == pytest.approx(solved.make_rdm1(), abs=1e-4)
    assert (np.diff(occupations) <= 0).all()
    with pytest.raises(fs.FermiscopeError):
        chemistry.write_molden(exact(solved), solved, tmp_path)


def test_another_active_space_is_refused(lih, measured):
    result = measured(lih)
    with pytest.raises(fs.FermiscopeError, match=r"4 modes.*3 active orbitals"):
        chemistry.dipole(result, lih._scf.CASCI(3, 2))
    with pytest.raises(fs.FermiscopeError, match="is of a state with"):
        chemistry.dipole(result, lih._scf.CASCI(2, (2, 0)))
    with pytest.raises(fs.FermiscopeError, match="must be a PySCF CASCI"):
        chemistry.dipole(result, lih._scf)
    with pytest.raises(fs.FermiscopeError, match="does not know its molecule"):
        chemistry.dipole(result, fs.hubbard(2))
    with pytest.raises(fs.FermiscopeError, match="Expected the Result"):
        chemistry.dipole(result.plan, lih)


def test_shots_without_a_sector_have_their_electrons_counted(lih):
    plan = fs.plans.matchgate(4, shots=2000, seed=0)
    result = fs.estimate(fs.simulate(plan, fs.ground_state(fs.interop.from_pyscf(lih)), seed=0))
    with pytest.raises(fs.FermiscopeError, match="electrons, but cas has 4"):
        chemistry.dipole(result, lih._scf.CASCI(2, 4))


def test_shots_that_give_only_the_energy_name_the_plan(lih, measured):
    with pytest.raises(fs.FermiscopeError, match=r"observables=chemistry\.dipole_operators"):
        chemistry.dipole(measured(lih, "commuting"), lih)


def test_a_flipped_orbital_is_noticed(lih, measured):
    flipped = copy.copy(lih).set(mo_coeff=lih.mo_coeff * [1, 1, -1, 1, 1, 1])
    with pytest.warns(fs.FermiscopeWarning, match="not those that were measured"):
        chemistry.dipole(measured(lih), flipped)


def test_forces_that_would_be_wrong_are_refused(lih):
    mean_field, mixed = lih._scf, lih.mo_coeff.copy()
    mixed[:, [2, 5]] = mixed[:, [2, 5]] @ [[0.8, 0.6], [-0.6, 0.8]]
    for cas, words in (
        (mean_field.CASCI(2, 2).set(mo_coeff=mixed), "not those of its converged mean field"),
        (mean_field.CASCI(3, 2), "degenerate level"),
        (mean_field.CASSCF(2, 2).state_average([0.5, 0.5]), "state-averaged"),
        (mean_field.density_fit().run().CASCI(2, 2), "density fitting"),
        (fs.interop.from_pyscf(mean_field.x2c().run()), "relativistic"),
    ):
        with pytest.raises(fs.FermiscopeError, match=words):
            chemistry.force_operators(cas)
    with pytest.warns(fs.FermiscopeWarning, match="has not converged"):
        chemistry.force_operators(mean_field.CASSCF(2, 2))
