"""Orders of indices, wires and qubits that differ from ours."""

import numpy as np
import pennylane as qml
import pytest
from pyscf import ao2mo, fci, gto, scf
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_circuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap

import fermiscope as fs
from fermiscope import interop
from fermiscope._simulate.states._accepted import as_state


def chain(n, basis="sto-3g", distance=0.74):
    atoms = [("H", (0, 0, distance * place)) for place in range(n)]
    return scf.RHF(gto.M(atom=atoms, basis=basis, verbose=0)).run()


@pytest.fixture(scope="module")
def h4():
    return interop.from_pyscf(chain(4))


@pytest.mark.parametrize("axes", [(0, 2, 3, 1), (0, 2, 1, 3)])
@pytest.mark.parametrize("n_atoms", [2, 4])
def test_physicists_order_is_noticed_and_the_advice_undoes_it(axes, n_atoms):
    restricted = interop.from_pyscf(chain(n_atoms))
    for ham in (restricted, restricted.to_spin_orbitals()):
        theirs = ham.two_body.transpose(axes)
        with pytest.warns(fs.FermiscopeWarning, match="physicists' order") as caught:
            fs.MolecularHamiltonian(ham.one_body, theirs, spin_orbitals=ham.spin_orbitals)
        advised = [int(axis) for axis in str(caught[0].message)[-12:-2].split(",")]
        np.testing.assert_allclose(theirs.transpose(advised), ham.two_body, atol=1e-12)


def test_antisymmetrized_integrals_are_noticed(h4):
    ham = h4.to_spin_orbitals()
    dirac = ham.two_body.transpose(0, 2, 1, 3)
    with pytest.warns(fs.FermiscopeWarning, match="antisymmetrized"):
        fs.MolecularHamiltonian(ham.one_body, dirac - dirac.swapaxes(2, 3), spin_orbitals=True)


def test_a_hubbard_model_in_plane_waves_is_not_taken_for_physicists_order():
    p, q, r, s = np.indices((4,) * 4)
    one, two = np.diag(-2 * np.cos(np.pi * np.arange(4) / 2)), 1.0 * ((p - q + r - s) % 4 == 0)
    ham = fs.MolecularHamiltonian(one, two, sector=fs.Sector(up=2, down=2))
    assert fs.ground_energy(ham) == pytest.approx(fs.ground_energy(fs.hubbard(4, periodic=True)))


def test_rounding_in_a_diffuse_basis_is_accepted():
    mean_field = chain(6, "aug-cc-pvdz", 1.0)
    orbitals = mean_field.mo_coeff
    tensor = ao2mo.restore(1, mean_field._eri, len(orbitals))
    two = np.einsum("abcd,ap,bq,cr,ds->pqrs", tensor, *[orbitals] * 4, optimize=True)
    ham = fs.MolecularHamiltonian(orbitals.T @ mean_field.get_hcore() @ orbitals, two)
    assert np.abs(two - two.transpose(1, 0, 3, 2)).max() > 1e-7
    assert np.abs(ham.two_body - ham.two_body.transpose(1, 0, 3, 2)).max() < 1e-12
    np.testing.assert_allclose(ham.two_body, two, atol=1e-5)


def shadow_of_one_zero(wire_map):
    rng = np.random.default_rng(1)
    recipes = rng.integers(3, size=(600, 2))
    bits = np.where(recipes == 2, [1, 0], rng.integers(2, size=(600, 2)))
    return qml.ClassicalShadow(bits, recipes, wire_map=wire_map)


@pytest.mark.parametrize("wire_map", [[1, 2], [3, 0]])
def test_a_shadow_keeps_the_numbers_of_its_wires(wire_map):
    shadow = shadow_of_one_zero(wire_map)
    with pytest.warns(fs.FermiscopeWarning, match="not measured"):
        result = fs.estimate(interop.shots_from_pennylane(shadow))
    for wire in wire_map:
        theirs = shadow.expval(qml.Z(wire), k=1)
        assert result.expectation(qml.Z(wire)).value == pytest.approx(np.sign(theirs))


def test_named_wires_follow_the_list_that_operators_follow():
    shadow, wires = shadow_of_one_zero(["a", "b"]), ["b", "a"]
    result = fs.estimate(interop.shots_from_pennylane(shadow, wires=wires))
    assert result.expectation(interop.from_pennylane(qml.Z("a"), wires=wires)).value == -1
    with pytest.warns(fs.FermiscopeWarning, match="in that order"):
        interop.shots_from_pennylane(shadow)
    with pytest.raises(fs.FermiscopeError, match="among those measured"):
        interop.shots_from_pennylane(shadow, wires=["a", "c"])


def test_a_swap_that_the_transpiler_removed_still_happens():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.swap(0, 1)
    state = as_state(transpile(circuit, optimization_level=3))
    assert state.expectation(fs.PauliSum.from_terms({"Z0": 1}, n_modes=2)) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(3))
def test_a_circuit_that_was_routed_on_a_large_device(seed):
    circuit = random_circuit(4, 4, seed=seed)
    backend = GenericBackendV2(40, coupling_map=CouplingMap.from_line(40), seed=1)
    routed = transpile(circuit, backend, initial_layout=[9, 5, 7, 10], seed_transpiler=seed)
    overlap = np.vdot(as_state(routed, n_modes=4).amplitudes, Statevector(circuit).data)
    assert abs(overlap) == pytest.approx(1)


@pytest.mark.parametrize("library", ["pennylane", "cirq", "qiskit"])
def test_a_state_that_shows_interleaved_spins(h4, library):
    state = fs.ground_state(h4)
    with pytest.warns(fs.FermiscopeWarning, match='spin_order="interleaved"'):
        interop.import_state(
            interop.export_state(state, library, spin_order="interleaved"), library
        )
    same = interop.import_state(interop.export_state(state, library), library)
    np.testing.assert_allclose(same.amplitudes, state.amplitudes)


def test_pennylanes_hartree_fock_state_shows_its_order():
    vector = qml.BasisState(qml.qchem.hf_state(2, 4), range(4)).state_vector()
    with pytest.warns(fs.FermiscopeWarning, match="even qubits"):
        interop.import_state(vector, "pennylane")


def test_an_rdm_of_the_wrong_sort_is_refused_and_a_real_one_is_real(h4):
    state = fs.ground_state(h4)
    result = fs.estimate(fs.simulate(fs.make_plan(h4, shots=50_000, seed=1), state, seed=2))
    theirs = fci.direct_spin1.make_rdm12(interop.export_state(state, "pyscf"), 4, (2, 2))
    for k in (1, 2):
        with pytest.raises(fs.FermiscopeError, match="summed over spins"):
            interop.export_rdm(result.spin_summed_rdm(k).value, "pyscf", spin_summed=True)
        exported = interop.export_rdm(result.rdm(k), "pyscf", spin_summed=True)
        assert exported.dtype == float
        np.testing.assert_allclose(exported, theirs[k - 1], atol=0.25)
    rounded = result.rdm(1).value.real + 1e-17j
    assert interop.export_rdm(rounded, "pyscf").dtype == float


def test_a_measured_imaginary_part_is_kept():
    state = fs.StateVector(np.array([0, 1, 1j, *[0] * 13]) / np.sqrt(2))
    result = fs.estimate(fs.simulate(fs.plans.matchgate(4, shots=10**4, seed=1), state, seed=2))
    assert interop.export_rdm(result.rdm(1), "pyscf")[0, 0, 1] == pytest.approx(-0.5j, abs=0.1)


def test_integrals_and_terms_whose_spins_alternate_under_a_sector(h4):
    blocked, order = h4.to_spin_orbitals(), np.arange(8).reshape(2, 4).T.ravel()
    one, two = blocked.one_body[np.ix_(order, order)], blocked.two_body[np.ix_(*[order] * 4)]
    with pytest.warns(fs.FermiscopeWarning, match="alternate"):
        fs.MolecularHamiltonian(one, two, sector=h4.sector, spin_orbitals=True)
    theirs = interop.to_qiskit(h4, spin_order="interleaved")
    with pytest.warns(fs.FermiscopeWarning, match="interleaved"):
        fs.make_plan(theirs, sector=h4.sector, shots=100)
