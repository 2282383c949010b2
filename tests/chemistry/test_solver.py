import itertools

import numpy as np
import pytest
from pyscf import fci, gto

import fermiscope as fs

Solver = fs.chemistry.Solver


@pytest.fixture
def with_shots(measured):
    seeds = itertools.count()
    return Solver(lambda hamiltonian: measured(hamiltonian, shots=10**6, seed=next(seeds)))


@pytest.mark.parametrize(("spin", "electrons"), [(0, 2), (1, 3)])
@pytest.mark.parametrize("driver", ["mc1step", "mc2step"])
def test_without_noise_casscf_ends_where_pyscfs_does(molecule, exact, spin, electrons, driver):
    atoms = "H 0 0 0; H 0 0 0.9" + "; H 0 0.2 2.1" * spin
    mean_field = molecule(atoms, basis="6-31g", spin=spin)
    cas = mean_field.CASSCF(electrons, electrons)

    def measure(ham):
        return exact(
            cas, fci.direct_spin1.kernel(ham.one_body, ham.two_body, cas.ncas, cas.nelecas)[1]
        )

    cas.fcisolver = Solver(measure)
    getattr(cas, driver)()
    assert cas.converged
    assert cas.e_tot == pytest.approx(mean_field.CASSCF(electrons, electrons).run().e_tot, abs=1e-6)


@pytest.mark.parametrize("symmetry", [False, True])
def test_casscf_stops_within_its_error_bar_and_counts_the_shots(molecule, with_shots, symmetry):
    mean_field = molecule("H 0 0 0; H 0 0 0.9", basis="6-31g", symmetry=symmetry)
    cas, expected = mean_field.CASSCF(2, 2).run(fcisolver=with_shots), mean_field.CASSCF(2, 2).run()
    assert cas.converged and 2 <= with_shots.measurements <= 6
    assert with_shots.shots == 10**6 * with_shots.measurements
    assert with_shots.energy.value == cas.e_tot
    assert abs(cas.e_tot - expected.e_tot) < 4 * with_shots.energy.stderr + 1e-6
    forces = fs.chemistry.forces(with_shots.result, cas)
    assert forces.value == pytest.approx(-expected.nuc_grad_method().kernel(), abs=2e-3)


def test_a_scan_measures_each_new_geometry_and_only_those(molecule, with_shots):
    mean_field = molecule("H 0 0 0; H 0 0 0.7")
    scanner = mean_field.CASCI(2, 2).set(fcisolver=with_shots, natorb=True).as_scanner()
    for length, count in ((0.65, 1), (0.84, 2), (0.84 + 1e-7, 2)):
        mol = gto.M(atom=f"H 0 0 0; H 0 0 {length}", verbose=0)
        assert scanner(mol) == pytest.approx(mol.RHF().run().CASCI(2, 2).run().e_tot, abs=1e-3)
        assert with_shots.measurements == count


def test_a_geometry_is_optimized(molecule, with_shots):
    geometric = pytest.importorskip("pyscf.geomopt.geometric_solver")
    mean_field = molecule("H 0 0 0; H 0 0 0.9")
    converged, found = geometric.kernel(mean_field.CASCI(2, 2).set(fcisolver=with_shots))
    lengths = [
        np.ptp(mol.atom_coords("Angstrom")[:, 2])
        for mol in (found, geometric.optimize(mean_field.CASCI(2, 2)))
    ]
    assert converged and lengths[0] == pytest.approx(lengths[1], abs=0.005)


def test_the_limit_on_measurements_holds(molecule, measured):
    cas = molecule("H 0 0 0; H 0 0 0.9", basis="6-31g").CASSCF(2, 2)
    with pytest.warns(fs.FermiscopeWarning, match="still descending"):
        cas.run(fcisolver=Solver(measured, max_measurements=1))
    assert cas.fcisolver.measurements == 1


def test_a_function_that_gives_no_rdms_is_refused(lih, measured):
    with pytest.raises(fs.FermiscopeError, match="needs a function"):
        Solver(3)
    for measure, words in (
        (lambda _: -1.0, "Expected the Result"),
        (lambda ham: measured(ham, "commuting"), "tailored"),
    ):
        with pytest.raises(fs.FermiscopeError, match=words):
            lih._scf.CASCI(2, 2).run(fcisolver=Solver(measure))
