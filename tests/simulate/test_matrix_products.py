"""Matrix product states, against dense vectors."""

import numpy as np
import pytest

import fermiscope as fs
from fermiscope._simulate.samplers import _mps as _mps_samplers

import reference as dense

SHUFFLED = [3, 0, 4, 1, 2]


def random_chain(rng, order=None, *, real=False):
    """(the state, its vector built from creation operators)."""
    bonds = [1, 3, 5, 4, 2, 1]
    tensors = [dense.random_complex(rng, bonds[s], 2, bonds[s + 1]) for s in range(5)]
    tensors = [tensor.real for tensor in tensors] if real else tensors
    vectors = np.eye(32)[:1]
    for tensor, mode in reversed(list(zip(tensors, order or range(5), strict=True))):
        vectors = tensor[:, 0] @ vectors + tensor[:, 1] @ vectors @ dense.annihilator(mode, 5)
    return fs.MatrixProductState(tensors, order=order), vectors[0] / np.linalg.norm(vectors)


@pytest.mark.parametrize("order", [None, SHUFFLED])
def test_vectors_and_expectations(rng, order):
    state, vector = random_chain(rng, order)
    assert np.allclose(state.to_vector(), vector)
    for operator in (
        dense.random_hamiltonian(rng, 5, layout="spin-orbitals"),
        fs.PauliSum.from_terms({"XIYZI": 1j, "IIIYI": 2, "": 1}),
        fs.PauliSum.from_terms({}, n_modes=5),
    ):
        assert state.expectation(operator) == pytest.approx(dense.expectation(vector, operator))


@pytest.mark.parametrize(("order", "real"), [(None, True), (None, False), (SHUFFLED, False)])
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("pauli", {}),
        ("pauli", {"encoding": "bravyi-kitaev"}),
        ("symmetrized-pauli", {"ancilla": True}),
        ("swap-pauli", {}),
        ("matchgate", {"ancilla": True}),
    ],
)
def test_samples_follow_the_circuits(rng, monkeypatch, order, real, method, options):
    monkeypatch.setattr(_mps_samplers, "_DENSE_UP_TO", 0)
    state, vector = random_chain(rng, order, real=real)
    plan = fs.make_plan(5, method=method, shots=60_000, settings=12, seed=1, **options)
    if "encoding" in options:
        encoder = [("cx", 0, 1), ("cx", 1, 3), ("cx", 2, 3)]
        vector = fs.Circuit.from_gates(encoder, n_qubits=5).apply(vector)
    start = dense.with_ancillas(vector, plan.n_qubits)
    expected = np.abs([circuit.apply(start) for circuit in plan.circuits()]) ** 2
    dense.assert_drawn_from(dense.histograms(fs.simulate(plan, state, seed=2)), expected)


def test_a_chain_too_long_for_a_vector_is_sampled():
    """Twenty particles, each shared by two sites."""
    pair = [np.eye(2)[None], np.array([[0, 0.6], [0.8j, 0]])[..., None]]
    state = fs.MatrixProductState(pair * 20)
    ladders = {f"{p}^ {p + 1}": 1 for p in range(0, 40, 2)}
    hopping = fs.MajoranaSum.from_ladder(ladders, n_modes=40)
    assert state.expectation(hopping) == pytest.approx(20 * -0.48j)
    result = fs.estimate(fs.simulate(fs.plans.pauli(40, shots=5000, seed=1), state, seed=1))
    dense.assert_within_errors(result.expectation(hopping), 20 * -0.48j)
    data = fs.simulate(fs.plans.matchgate(40, shots=300, settings=60, seed=1), state, seed=1)
    settings, bits = data.to_bits()
    parities = [np.linalg.det(data.plan.settings.matrices([setting])[0]) for setting in range(60)]
    assert np.allclose((-1.0) ** bits.sum(axis=1), np.take(parities, settings))


@pytest.mark.parametrize(
    "hamiltonian",
    [
        fs.operators.xxz(8, anisotropy=1.5, field=3, sector=fs.Sector(magnetization=2)),
        fs.hubbard(3, sector=fs.Sector(up=2, down=1)),
        fs.operators.heisenberg(5, couplings=(1, 0.5, 0.2), field=(0.3, 0.6, 0.1)),
    ],
)
def test_dmrg_finds_the_exact_ground_state_of_the_sector(hamiltonian):
    overlap = np.vdot(fs.dmrg(hamiltonian).to_vector(), fs.ground_state(hamiltonian).amplitudes)
    assert abs(overlap) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("tensors", "order", "cause"),
    [
        ([np.ones((1, 2, 2)), np.ones((3, 2, 1))], None, "Tensor 1"),
        ([np.ones((1, 2, 2))], None, "ends in"),
        ([np.zeros((1, 2, 1))], None, "zero"),
        ([np.ones((1, 2, 1))] * 2, [1, 1], "each mode"),
    ],
)
def test_bad_tensors_are_refused(tensors, order, cause):
    with pytest.raises(fs.FermiscopeError, match=cause):
        fs.MatrixProductState(tensors, order=order)
