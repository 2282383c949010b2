"""A short way through each dependency. .ci/environments runs it at their lowest versions too."""

import numpy as np
import pytest

import fermiscope as fs


def test_the_main_job(cli):
    with open("h2.xyz", "w") as file:
        file.write("2\n\nH 0 0 0\nH 0 0 0.74\n")
    options = "--basis", "sto-3g", "--shots", "20000", "--seed", "1", "--report", "h2.html"
    energy = cli("run", "h2.xyz", *options, "--json").json["energy"]
    assert abs(energy["value"] + 1.13728) < 4 * energy["stderr"]


def test_an_hdf5_file_can_be_written():
    import h5py

    with h5py.File("numbers.h5", "w", driver="core", backing_store=False) as file:
        file["numbers"] = np.arange(3)
        assert file["numbers"][2] == 2


def test_a_qiskit_run():
    from qiskit import QuantumCircuit
    from qiskit.circuit import Parameter
    from qiskit.primitives import StatevectorEstimator
    from qiskit.providers.fake_provider import GenericBackendV2
    from qiskit.quantum_info import SparsePauliOp

    circuit = QuantumCircuit(3)
    circuit.ry(Parameter("t"), 0)
    circuit.cx(0, [1, 2])
    circuit.cz(1, 2)
    backend = GenericBackendV2(3, coupling_map=[[0, 1], [1, 2]], noise_info=False, seed=1)
    pubs = [(circuit, SparsePauliOp(["XXX", "IIZ"]), [[0.5], [2.0]])]
    (ours,) = fs.interop.QiskitEstimator(backend, shots=2000, seed=1).run(pubs).result()
    (exact,) = StatevectorEstimator().run(pubs).result()
    assert (np.abs(ours.data.evs - exact.data.evs) < 4 * ours.data.stds).all()


def test_a_run_on_googles_virtual_machine():
    import cirq
    import cirq_google

    engine = cirq_google.engine.create_default_noisy_quantum_virtual_machine(
        "willow_pink", simulator_class=cirq.DensityMatrixSimulator, seed=1
    )
    plan = fs.plans.qubitwise(fs.PauliSum.from_terms({"Z0": 1}, n_modes=1), shots=200)
    data = fs.run(plan, cirq.Circuit(cirq.X(cirq.q(0))), engine.get_sampler("willow_pink"))
    assert data.to_bits()[1].mean() > 0.9


def test_a_semidefinite_program():
    import cvxpy

    matrix = cvxpy.Variable((2, 2), PSD=True)
    problem = cvxpy.Problem(cvxpy.Maximize(matrix[0, 1]), [cvxpy.diag(matrix) == 1])
    assert problem.solve(solver="SCS") == pytest.approx(1, abs=1e-3)
