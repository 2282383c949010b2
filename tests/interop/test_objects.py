"""Each converter against the library itself, on a complex state with an open shell."""

import cirq
import ffsim
import numpy as np
import openfermion as of
import pennylane as qml
import pytest
import qiskit
from pyscf import fci, gto, mcscf, scf
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp, Statevector

import fermiscope as fs
from fermiscope import interop
from fermiscope._simulate.states._accepted import as_state

import reference

M, N, ELECTRONS = 3, 6, (2, 1)
SECTOR = fs.Sector(up=2, down=1)
ORDERS = ["blocked", "interleaved"]


@pytest.fixture
def state(rng):
    return fs.StateVector(reference.random_state(rng, N, SECTOR))


@pytest.fixture
def ham(rng):
    return reference.random_hamiltonian(rng, M, layout="unrestricted", sector=SECTOR)


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


def same_operator(found, expected):
    close((found.to_pauli() - expected.to_pauli()).coefficients, 0)


def mean(matrix, vector):
    return np.vdot(vector, matrix @ vector)


MATRICES = {
    "qiskit": lambda operator: operator.to_matrix(),
    "cirq": lambda operator: operator.matrix(cirq.LineQubit.range(N)),
    "pennylane": lambda operator: operator.sparse_matrix(wire_order=range(N)),
    "openfermion": lambda operator: of.get_sparse_operator(operator, N),
}


@pytest.mark.parametrize("spin_order", ORDERS)
@pytest.mark.parametrize("library", MATRICES)
def test_qubit_operators_and_vectors_both_ways(state, ham, library, spin_order):
    ours = ham.to_pauli() + fs.PauliSum.from_terms({"Z0": 2j, "X1 Y2": 0.5}, n_modes=N)
    theirs = getattr(interop, f"to_{library}")(ours, spin_order=spin_order)
    vector = interop.export_state(state, library, spin_order=spin_order)
    close(mean(MATRICES[library](theirs), vector), reference.expectation(state.amplitudes, ours))
    same_operator(getattr(interop, f"from_{library}")(theirs, spin_order=spin_order), ours)
    close(interop.import_state(vector, library, spin_order=spin_order).amplitudes, state.amplitudes)


@pytest.mark.parametrize("layout", ["restricted", "unrestricted", "spin-orbitals"])
@pytest.mark.parametrize("spin_order", ORDERS)
def test_openfermions_fermion_operators(rng, state, layout, spin_order):
    ham = reference.random_hamiltonian(rng, N if layout == "spin-orbitals" else M, layout=layout)
    vector = interop.export_state(state, "openfermion", spin_order=spin_order)
    tensors = interop.to_openfermion(ham, spin_order=spin_order)
    ladder = interop.to_openfermion(ham.to_majorana(), spin_order=spin_order)
    close(mean(of.get_sparse_operator(ladder), vector), state.expectation(ham))
    for theirs in (tensors, ladder, of.get_majorana_operator(tensors)):
        same_operator(interop.from_openfermion(theirs, spin_order=spin_order), ham)
    assert (
        interop.from_openfermion(tensors, spin_order=spin_order).one_body.shape
        == ham.one_body.shape
    )
    rdms = [interop.export_rdm(state.rdm(k), "openfermion", spin_order=spin_order) for k in (1, 2)]
    close(of.InteractionRDM(*rdms).expectation(tensors), state.expectation(ham))
    for k, rdm in enumerate(rdms, 1):
        close(interop.import_rdm(rdm, "openfermion", spin_order=spin_order), state.rdm(k))


def test_interleaved_is_what_openfermion_and_pennylane_mean():
    spin = fs.MajoranaSum.from_ladder(
        {f"{p}^ {p}": 0.5 if p < M else -0.5 for p in range(N)}, n_modes=N
    )
    same_operator(interop.from_openfermion(of.sz_operator(M), spin_order="interleaved"), spin)
    same_operator(interop.from_pennylane(qml.qchem.spinz(N), spin_order="interleaved"), spin)
    hop = fs.MajoranaSum.from_ladder({"0^ 4": 2j}, n_modes=N)
    sentence = 2j * qml.FermiC(0) * qml.FermiA(3)
    for theirs in (sentence, qml.jordan_wigner(sentence)):
        same_operator(interop.from_pennylane(theirs, spin_order="interleaved", n_modes=N), hop)
    quadratic = of.random_quadratic_hamiltonian(4, seed=1)
    same_operator(
        interop.from_openfermion(quadratic, spin_order="blocked"),
        interop.from_openfermion(of.jordan_wigner(of.get_fermion_operator(quadratic))),
    )


@pytest.mark.parametrize("layout", ["restricted", "unrestricted", "terms"])
def test_ffsims_operators(rng, state, layout):
    ham = reference.random_hamiltonian(rng, M, layout=layout)
    ham = ham.to_majorana() if layout == "terms" else ham
    theirs, vector = interop.to_ffsim(ham), interop.export_state(state, "ffsim")
    close(mean(ffsim.linear_operator(theirs, M, ELECTRONS), vector), state.expectation(ham))
    same_operator(interop.from_ffsim(theirs), ham)
    if layout != "terms":
        same_operator(interop.from_ffsim(ffsim.fermion_operator(theirs)), ham)


def test_ffsims_states_and_rdms(state):
    vector = interop.export_state(state, "ffsim")
    close(as_state(ffsim.StateVector(vector, M, ELECTRONS)).amplitudes, state.amplitudes)
    for summed in (True, False):
        for k, rdm in enumerate(ffsim.rdms(vector, M, ELECTRONS, rank=2, spin_summed=summed), 1):
            close(interop.export_rdm(state.rdm(k), "ffsim", spin_summed=summed), rdm)
            if not summed:
                close(interop.import_rdm(rdm, "ffsim"), state.rdm(k))
    coulomb = ffsim.random.random_diagonal_coulomb_hamiltonian(M, seed=1)
    close(state.expectation(coulomb), mean(ffsim.linear_operator(coulomb, M, ELECTRONS), vector))


def test_spinless_ffsim(rng):
    ham = reference.random_hamiltonian(rng, 4, layout="spin-orbitals")
    vector = ffsim.random.random_state_vector(6, seed=1)
    expected = mean(ffsim.linear_operator(interop.to_ffsim(ham), 4, 2), vector)
    close(as_state(ffsim.StateVector(vector, 4, 2)).expectation(interop.to_ffsim(ham)), expected)


def test_pyscfs_states_and_rdms(state):
    vector = interop.export_state(state, "pyscf")
    close(
        interop.import_state(vector, "pyscf", n_modes=N, sector=SECTOR).amplitudes, state.amplitudes
    )
    # PySCF's kernels are real, so a complex state's RDMs are sums of its transition RDMs.
    parts = [(1, vector.real.copy()), (1j, vector.imag.copy())]
    one, two = 0, 0
    for a, bra in parts:
        for b, ket in parts:
            dm1, (aa, ab, _, bb) = fci.direct_spin1.trans_rdm12s(bra, ket, M, ELECTRONS)
            one, two = (
                one + np.conj(a) * b * np.array(dm1),
                two + np.conj(a) * b * np.array([aa, ab, bb]),
            )
    for k, theirs in enumerate((one, two), 1):
        close(interop.export_rdm(state.rdm(k), "pyscf"), theirs)
        close(interop.import_rdm(theirs, "pyscf"), state.rdm(k))


def test_hidden_conjugation_and_spin_sums():
    rdm = fs.StateVector(np.array([0, 1, 1j, 0, *[0] * 12]) / 2**0.5).rdm(1)
    close([rdm[0, 1], interop.export_rdm(rdm, "pyscf", spin_summed=True)[0, 1]], [0.5j, -0.5j])
    full = fs.StateVector([0, 0, 0, 1])
    close([interop.export_rdm(full.rdm(k), "pyscf", spin_summed=True).item() for k in (1, 2)], 2)


@pytest.fixture(scope="module")
def molecule():
    return gto.M(atom="Li 0 0 0; H 0 0 1.6; H 0 1.2 2", basis="sto-3g", spin=1, verbose=0)


@pytest.mark.parametrize("method", [scf.RHF, scf.UHF])
def test_pyscfs_active_spaces(molecule, method):
    mean_field = method(molecule).run()
    solver = (mcscf.UCASCI if method is scf.UHF else mcscf.CASCI)(mean_field, 3, 3).run()
    for ham in (interop.from_pyscf(mean_field, active_space=(3, 3)), interop.from_pyscf(solver)):
        assert ham.sector == SECTOR
        assert as_state(solver).expectation(ham) == pytest.approx(solver.e_tot, abs=1e-9)


def test_to_pyscf(rng):
    ham = reference.random_hamiltonian(rng, M, real=True, sector=SECTOR)
    solver = fci.FCI(interop.to_pyscf(ham))
    assert solver.kernel()[0] == pytest.approx(fs.ground_energy(ham))
    assert as_state(solver).expectation(ham) == pytest.approx(fs.ground_energy(ham))
    with pytest.warns(fs.FermiscopeWarning, match="converged"):
        same_operator(interop.from_pyscf(interop.to_pyscf(ham)), ham)


def test_objects_whose_meaning_is_certain_just_work(state):
    line = cirq.LineQubit.range(3)
    expected = state.expectation(fs.PauliSum.from_terms({"X0 Z1 Y2": 1}, n_modes=N))
    for theirs in (
        Pauli("IIIYZX"),
        SparseObservable("IIIYZX"),
        of.QubitOperator("X0 Z1 Y2"),
        cirq.X(line[0]) * cirq.Z(line[1]) * cirq.Y(line[2]),
        qml.X(0) @ qml.Z(1) @ qml.Y(2),
    ):
        close(state.expectation(theirs), expected)
    close(state.expectation(Pauli("-iIIIYZX")), -1j * expected)
    ours = qiskit.QuantumCircuit(3)
    ours.h(0), ours.s(0), ours.x(2)
    theirs = cirq.Circuit(cirq.H(line[0]), cirq.S(line[0]), cirq.X(line[2]))
    simulated = cirq.Simulator().simulate(theirs, qubit_order=line)
    for prepared in (ours, Statevector(ours), theirs, simulated):
        close(as_state(prepared).amplitudes, np.array([0, 0, 0, 0, 1, 1j, 0, 0]) / 2**0.5)


def measured_circuit():
    circuit = qiskit.QuantumCircuit(1)
    circuit.measure_all()
    return circuit


@pytest.mark.parametrize(
    ("convert", "message"),
    [
        (lambda s: s.expectation(of.FermionOperator("0^ 1")), "spin_order"),
        (lambda s: s.expectation(qml.FermiC(0) * qml.FermiA(1)), "spin_order"),
        (lambda s: s.expectation(cirq.Z(cirq.GridQubit(0, 1))), "qubits="),
        (lambda s: s.expectation(qml.Z("a")), "wires="),
        (lambda s: s.expectation(of.QubitOperator("Z9")), "mode 9"),
        (
            lambda s: s.expectation(SparsePauliOp("Z" * N, [qiskit.circuit.Parameter("t")])),
            "parameter",
        ),
        (lambda s: as_state(measured_circuit()), "measurements"),
        (lambda s: as_state(cirq.Circuit(cirq.measure(cirq.LineQubit(0)))), "measurements"),
        (lambda s: interop.import_state(s.amplitudes, "openfermion"), "spin_order"),
        (lambda s: interop.import_state(np.ones(9) / 3, "pyscf"), "sector"),
        (lambda s: interop.import_state(np.diag([1, 0]), "cirq"), "shape"),
        (lambda s: interop.export_state(fs.StateVector(np.ones(4) / 2), "ffsim"), "outside"),
        (lambda s: interop.import_rdm(np.eye(3), "pyscf"), "make_rdm12s"),
        (lambda s: interop.export_rdm(s.rdm(1), "openfermion"), "spin_order"),
    ],
)
def test_a_missing_convention_is_asked_for(state, convert, message):
    with pytest.raises(fs.FermiscopeError, match=message):
        convert(state)


def test_named_qubits_take_the_order_given():
    grid = [cirq.GridQubit(1, 0), cirq.GridQubit(0, 0)]
    ours = fs.PauliSum.from_terms({"XZ": 1})
    assert interop.to_cirq(ours, qubits=grid) == cirq.PauliSum.wrap(
        cirq.X(grid[0]) * cirq.Z(grid[1])
    )
    same_operator(interop.from_cirq(cirq.X(grid[0]) * cirq.Z(grid[1]), qubits=grid), ours)
    same_operator(interop.from_pennylane(qml.Z("a") @ qml.X("b"), wires=["b", "a"]), ours)
