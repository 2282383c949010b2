"""A PySCF object's Hamiltonian is its own, however it was modified."""

import numpy as np
import pytest
from pyscf import ao2mo, gto, mcscf, qmmm, scf, sgx, solvent
from pyscf.pbc import gto as pbc

import fermiscope as fs
from fermiscope.interop import from_pyscf


def lih(**options):
    return gto.M(**{"atom": "Li 0 0 0; H 0 0 1.6", "basis": "sto-3g", "verbose": 0} | options)


def overridden(**members):
    return lambda mean_field: mean_field.set(chkfile=None, **members)


MODIFIED = {
    "density fitting": lambda mean_field: mean_field.density_fit("weigend"),
    "a relativistic correction": lambda mean_field: mean_field.x2c(),
    "point charges": lambda mean_field: qmmm.mm_charge(mean_field, [(0, 2, 3)], [0.5]),
    "field": overridden(get_hcore=lambda *_: scf.hf.get_hcore(lih()) + lih().intor("int1e_z") / 99),
    "constant": overridden(energy_nuc=lambda: 3.0),
    "interaction": overridden(_eri=0.9 * lih().intor("int2e", aosym="s8")),
}


@pytest.mark.parametrize("name", MODIFIED)
@pytest.mark.parametrize("spin", [0, 2])
def test_a_modified_mean_field_and_its_casci(name, spin):
    mean_field = MODIFIED[name](scf.RHF(lih(spin=spin))).run()
    cas = mcscf.CASCI(mean_field, 3, 2).run()
    for ham in (from_pyscf(cas), from_pyscf(mean_field, active_space=(2, 3))):
        assert fs.ground_energy(ham) == pytest.approx(cas.e_tot, abs=1e-8)
        assert ham.origin.modifications == (name if " " in name else "overridden integrals",)


def test_the_integrals_of_the_active_space_object_count():
    cas = mcscf.CASCI(scf.RHF(lih()).run(), 2, 2)
    plain = cas.get_h2eff
    cas.get_h2eff = lambda *orbitals: 0.9 * plain(*orbitals)
    assert fs.ground_energy(from_pyscf(cas)) == pytest.approx(-7.910962, abs=1e-6)
    fitted = mcscf.CASCI(scf.RHF(lih(basis="6-31g")).density_fit("weigend").run(), 2, 2)
    assert fs.ground_energy(from_pyscf(fitted)) == pytest.approx(-7.979463, abs=6e-7)


@pytest.mark.parametrize("model", ["PCM", "ddCOSMO"])
def test_a_solvent_is_frozen_at_the_objects_own_state(model):
    attach = getattr(solvent, model)
    mean_field = attach(scf.RHF(lih())).run()
    for method in (mcscf.CASCI, mcscf.CASSCF):
        # The CASSCF of PySCF 2.7 takes the solvent's density in the orbitals that it began with.
        cas = attach(method(mean_field, 2, 2)).run().run().run()
        with pytest.warns(fs.FermiscopeWarning, match="frozen"):
            assert fs.ground_energy(from_pyscf(cas)) == pytest.approx(cas.e_tot, abs=2e-6)
    with pytest.warns(fs.FermiscopeWarning, match="frozen"):
        ham = from_pyscf(mean_field, active_space=(2, 1))
    assert fs.ground_energy(ham) == pytest.approx(mean_field.e_tot, abs=1e-7)
    assert ham.origin.modifications == ("a solvent",)


@pytest.mark.parametrize(
    "make",
    [
        lambda: scf.UHF(lih(spin=2)).density_fit("weigend"),
        lambda: scf.RHF(lih()).newton(),
        lambda: scf.addons.smearing(scf.RHF(lih()), sigma=0.001),
        lambda: scf.RHF(lih(symmetry=True, nucmod="gaussian")),
        lambda: scf.RHF(lih(basis="gth-szv", pseudo="gth-pade")),
        lambda: scf.RHF(lih(atom="H", basis="6-31g", spin=1)),
    ],
)
def test_the_determinant_has_the_mean_fields_energy(make):
    mean_field = make().run()
    up, down = mean_field.mol.nelec
    ham = from_pyscf(mean_field, active_space=(up + down, up))
    m = ham.n_modes // 2
    vector = np.zeros(4**m)
    vector[(2**up - 1) | (2**down - 1) << m] = 1
    assert fs.StateVector(vector).expectation(ham) == pytest.approx(mean_field.e_tot, abs=1e-7)


@pytest.mark.parametrize(("method", "spin"), [("RKS", 0), ("UKS", 2), ("ROKS", 2)])
def test_kohn_sham_gives_only_its_orbitals(method, spin):
    molecule = lih(spin=spin)
    ham = from_pyscf(getattr(molecule, method)(xc="lda").run())
    exact = mcscf.CASCI(scf.RHF(molecule).run(), 6, 4).kernel()[0]
    assert fs.ground_energy(ham) == pytest.approx(exact, abs=1e-7)
    assert (ham.origin.orbital_kind, ham.origin.modifications) == ("other", ())


def test_state_averages_and_several_roots():
    mean_field = scf.RHF(lih()).run()
    averaged = mcscf.CASSCF(mean_field, 2, 2).state_average([0.5, 0.5]).run()
    assert fs.ground_energy(from_pyscf(averaged)) == pytest.approx(averaged.e_states[0], abs=1e-7)
    several = mcscf.CASCI(mean_field, 2, 2)
    several.fcisolver.nroots = 2
    assert fs.ground_energy(from_pyscf(several.run())) == pytest.approx(several.e_tot[0], abs=1e-7)


def test_what_the_integrals_cannot_hold_is_reported():
    mean_field = scf.RHF(lih()).run()
    halved = mean_field.copy()
    halved.get_jk = lambda *a, **k: 0.5 * np.array(mean_field.get_jk(*a, **k))
    with pytest.raises(fs.FermiscopeError, match="its own get_jk"):
        from_pyscf(halved)
    with pytest.raises(fs.FermiscopeError, match="not orthonormal"):
        from_pyscf(scf.RHF(lih(atom="Li 0 0 0; H 0 0 2")).run().set(mo_coeff=mean_field.mo_coeff))
    cas = mcscf.CASCI(mean_field, 2, 2).run()
    cas.mo_coeff = cas.sort_mo([2, 6])
    with pytest.warns(fs.FermiscopeWarning, match="run it again"):
        from_pyscf(cas)
    for mixed in (scf.RHF(lih()).density_fit(only_dfj=True), sgx.sgx_fit(scf.RHF(lih()))):
        with pytest.warns(fs.FermiscopeWarning, match="Exact integrals"):
            ham = from_pyscf(mixed.run())
        exact = ao2mo.restore(1, lih().ao2mo(mixed.mo_coeff), 6)
        np.testing.assert_allclose(ham.two_body, exact, atol=1e-12)


def test_a_forgotten_core_potential_is_reported():
    with pytest.warns(fs.FermiscopeWarning, match='ecp="ccecp"'):
        from_pyscf(gto.M(atom="Be", basis="ccecp-cc-pvdz", verbose=0), active_space=(2, 1))


def test_cells_and_spinors_are_refused():
    cell = pbc.M(atom="He 0 0 0", a=3 * np.eye(3), verbose=0)
    for value in (cell, cell.RHF(), cell.KRHF()):
        with pytest.raises(fs.FermiscopeError, match="periodic, and only molecules"):
            from_pyscf(value)
    with pytest.raises(fs.FermiscopeError, match="spin_orbitals=True"):
        from_pyscf(scf.GHF(lih()).run())
