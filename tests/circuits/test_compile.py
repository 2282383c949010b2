import itertools

import cirq
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Clifford, Operator, PauliList, Statevector
from scipy.linalg import block_diag, expm
from scipy.stats import ortho_group, unitary_group

from fermiscope import FermiscopeError
from fermiscope.circuits import (
    Circuit,
    compile_gaussian,
    compile_gaussians,
    compile_orbital_rotations,
    compile_permutations,
    shorten_permutations,
)
from fermiscope.circuits._compile import fixed_layout
from fermiscope.gaussian import GaussianState, GaussianUnitary

import reference

GATE_SETS = ["cz", "sqrt-iswap"]
both_gate_sets = pytest.mark.parametrize("gates", GATE_SETS)


def assert_realizes(circuit, q, *, tolerance=1e-10, with_cirq=False):
    n = circuit.n_qubits
    gammas = np.array([reference.majorana(index, n) for index in range(2 * n)])
    unitaries = [Operator(circuit.to_qiskit()).data]
    if with_cirq:
        unitaries.append(circuit.to_cirq().unitary(cirq.LineQubit.range(n)[::-1]))
    for u in unitaries:
        assert np.abs(u @ gammas @ u.conj().T - np.tensordot(q.T, gammas, 1)).max() < tolerance
    assert (np.abs(np.diff(circuit.qubits.astype(int))) <= 1).all()


def assert_tableau(order, signs):
    n, tableau = len(order) // 2, Clifford(compile_permutations([order], [signs])[0].to_qiskit())
    gammas = PauliList([("Z" * p + end).ljust(n, "I")[::-1] for p in range(n) for end in "XY"])
    assert gammas[order.astype(int)].evolve(tableau, frame="s") == gammas * signs


def orthogonal(rng, n, determinant=1):
    q = ortho_group.rvs(2 * n, random_state=rng)
    q[0] *= determinant * np.sign(np.linalg.det(q))
    return q


def unitary(rng, n):
    return np.linalg.qr(reference.random_complex(rng, n, n))[0]


def permutations(rng, count, n):
    order = rng.permuted(np.tile(np.arange(2 * n, dtype=np.uint8), (count, 1)), axis=1)
    return order, rng.choice(np.array([-1, 1], np.int8), order.shape)


def permutation_matrix(order, signs):
    q = np.zeros((len(order), len(order)))
    q[np.arange(len(order)), order] = signs
    return q


def turn(size, i, j, angle):
    q = np.eye(size)
    q[[i, j, j, i], [i, j, i, j]] = np.cos(angle), np.cos(angle), np.sin(angle), -np.sin(angle)
    return q


@both_gate_sets
@pytest.mark.parametrize("n", [1, 2, 3, 4, 5])
def test_every_design_in_qiskit_and_cirq(rng, n, gates):
    cases = [(design, orthogonal(rng, n, d)) for design in ("blocks", "givens") for d in (1, -1)]
    cases.append(("orbital", GaussianUnitary.from_orbitals(unitary(rng, n)).matrix))
    cases += [("permutation", q) for q in map(permutation_matrix, *permutations(rng, 3, n))]
    for design, q in cases:
        q.flags.writeable = False
        circuit = compile_gaussian(q, gates=gates, design=design)
        assert_realizes(circuit, q, with_cirq=True)
        assert circuit.counts().keys() <= {"u", gates}
        assert len(circuit.merged()) == len(circuit)


ANGLES = st.builds(
    lambda eighths, offset: eighths * np.pi / 4 + offset,
    st.integers(-4, 4),
    st.sampled_from([0, 0, 1e-300, 1e-15, -1e-13, 1e-12, -1e-9, 1e-7, 1e-4]) | st.floats(-1, 1),
)


@st.composite
def awkward_matrices(draw):
    size = 2 * draw(st.integers(1, 4))
    q = np.diag(draw(st.lists(st.sampled_from([1.0, -1.0]), min_size=size, max_size=size)))
    for _ in range(draw(st.integers(0, 6))):
        q = turn(size, *draw(st.permutations(range(size)))[:2], draw(ANGLES)) @ q
    return q


@both_gate_sets
@given(awkward_matrices(), st.sampled_from(["auto", "blocks", "givens"]))
def test_products_of_special_rotations(gates, q, design):
    assert_realizes(compile_gaussian(q, gates=gates, design=design), q, tolerance=1e-12)


@both_gate_sets
def test_matchgates_at_the_corners_of_their_range(rng, gates):
    offsets = [0, 1e-15, -2e-13, 1e-8]
    angles = [k * np.pi / 4 + offset for k in (0, 1, 2, -3, 4) for offset in offsets]
    matrices = [
        turn(4, 0, 1, rng.normal()) @ turn(4, 1, 2, a) @ turn(4, 3, 0, b) @ turn(4, 2, 3, 0.3)
        for a, b in itertools.product(angles, repeat=2)
    ]
    for circuit, q in zip(compile_gaussians(matrices, gates=gates), matrices, strict=True):
        assert_realizes(circuit, q, tolerance=1e-12)


@both_gate_sets
@pytest.mark.parametrize("design", ["auto", "blocks", "givens"])
def test_nearly_exact_matrices_cost_no_needless_gate(gates, design):
    def compiled(q):
        circuit = compile_gaussian(q, gates=gates, design=design)
        assert_realizes(circuit, q, tolerance=1e-12)
        return circuit

    assert len(compiled((1 + 1e-15) * np.eye(8))) == 0
    assert compiled(turn(8, 2, 3, 1e-9)).counts() == {"u": 1}
    assert compiled(turn(8, 3, 4, 1e-9)).two_qubit_count == 2
    exact = np.eye(6)[[4, 1, 0, 5, 2, 3]]
    assert compiled(np.where(exact, exact, 1e-300)).counts() == compiled(exact).counts()


def test_special_matchgates_take_one_entangler():
    dressed = turn(4, 0, 1, 0.4) @ turn(4, 1, 2, np.pi / 2) @ turn(4, 2, 3, 0.1)
    assert compile_gaussian(dressed).two_qubit_count == 1
    splitter = GaussianUnitary.from_orbitals(np.array([[1, 1], [1, -1]]) / np.sqrt(2))
    assert compile_gaussian(splitter, gates="sqrt-iswap").two_qubit_count == 1


@both_gate_sets
def test_sizes_at_16_modes(rng, gates):
    def size(target, **options):
        circuit = compile_gaussian(target, gates=gates, **options)
        return circuit.two_qubit_count, circuit.two_qubit_depth

    assert size(orthogonal(rng, 16, -1)) == (240, 32)
    assert size(orthogonal(rng, 16), design="givens") == (480, 64)
    assert size(GaussianUnitary.from_orbitals([unitary(rng, 8), unitary(rng, 8)])) == (112, 16)
    assert size(block_diag(orthogonal(rng, 3, -1), np.eye(18), orthogonal(rng, 4))) == (18, 8)
    vacuum = GaussianState.from_occupations([0] * 16)
    assert size(GaussianUnitary(orthogonal(rng, 16)).apply(vacuum)) == (120, 29)
    for m in (0, 1, 5, 8, 13, 16):
        slater = GaussianState.from_orbitals(unitary(rng, 16)[:, :m])
        assert size(slater)[0] == 2 * m * (16 - m) - min(m, 16 - m)
    spins = block_diag(unitary(rng, 8)[:, :4], unitary(rng, 8)[:, :3])
    assert size(GaussianState.from_orbitals(spins)) == (28 + 27, 13)


def test_mean_sizes_of_permutations_at_16_modes(rng):
    settings = permutations(rng, 1000, 16)
    for batch, count, depth in [
        (compile_permutations(*settings), 95, 19),
        (compile_permutations(*shorten_permutations(*settings)), 52, 11),
    ]:
        assert batch.two_qubit_counts.mean() <= count
        assert batch.two_qubit_depths.mean() <= depth


@both_gate_sets
def test_all_permutations_of_two_modes_and_many_of_four(rng, gates):
    every = np.array(list(itertools.permutations(range(4))))
    for order, signs in [(every, rng.choice([-1, 1], every.shape)), permutations(rng, 30, 4)]:
        batch = compile_permutations(order, signs, gates=gates)
        for circuit, q in zip(batch, map(permutation_matrix, order, signs), strict=True):
            assert_realizes(circuit, q)


@given(st.integers(1, 20).flatmap(lambda n: st.permutations(range(2 * n))), st.booleans())
def test_any_permutation_by_its_tableau(order, reverse):
    order = np.array(order[::-1] if reverse else order)
    assert_tableau(order, np.where(order % 3, 1, -1))


def test_short_form_measures_the_same_signed_pairs(rng):
    def pairs(order, signs):
        return sorted(np.hstack([order.reshape(-1, 2), signs.reshape(-1, 2)]).tolist())

    settings = permutations(rng, 20, 7)
    short = shorten_permutations(*settings)
    assert list(map(pairs, *short)) == list(map(pairs, *settings))
    assert [part.dtype for part in short] == [np.uint8, np.int8]
    np.testing.assert_array_equal(shorten_permutations(*short), short)


def test_a_permutation_of_64_modes_by_its_tableau(rng):
    assert_tableau(*(part[0] for part in permutations(rng, 1, 64)))


@both_gate_sets
@pytest.mark.parametrize("orbital", [False, True])
def test_batches_and_their_fixed_layout(rng, gates, orbital):
    if orbital:
        stack = np.array([np.eye(3), np.eye(3)[::-1], *unitary_group.rvs(3, 2, random_state=rng)])
        matrices = [GaussianUnitary.from_orbitals(u).matrix for u in stack]
    else:
        matrices = stack = np.array([np.eye(6), np.eye(6)[::-1], orthogonal(rng, 3, -1)])
    batch = (compile_orbital_rotations if orbital else compile_gaussians)(stack, gates=gates)
    layout, angles = fixed_layout(stack, orbital=orbital, gates=gates)
    for circuit, row, q in zip(batch, angles, matrices, strict=True):
        assert_realizes(circuit, q)
        bound = np.zeros(layout.angles.shape)
        bound[layout.kinds == 0] = row
        assert_realizes(Circuit(3, layout.kinds, layout.qubits, bound), q)
    assert len(batch[0]) == 0


def test_empty_batches():
    assert len(compile_gaussians(np.zeros((0, 4, 4)))) == 0
    assert len(compile_orbital_rotations(np.zeros((0, 4, 4)), gates="sqrt-iswap")) == 0
    assert len(compile_permutations(np.zeros((0, 4), int))) == 0


def assert_prepares(state, gates):
    circuit = compile_gaussian(state, gates=gates)
    values = reference.majorana_values(Statevector(circuit.to_qiskit()).data, [2])
    assert max(abs(value - state.covariance[mu]) for mu, value in values.items()) < 1e-11
    return circuit


@both_gate_sets
@pytest.mark.parametrize("n", [1, 2, 3, 5, 6])
def test_preparation(rng, n, gates):
    vacuum = GaussianState.from_occupations([0] * n)
    for determinant in (1, -1):
        state = GaussianUnitary(orthogonal(rng, n, determinant)).apply(vacuum)
        assert assert_prepares(state, gates).two_qubit_count == n * (n - 1) // 2
    for m in range(n + 1):
        assert_prepares(GaussianState.from_orbitals(unitary(rng, n)[:, :m]), gates)
    assert compile_gaussian(GaussianState.from_occupations([1] * n), gates=gates).counts() == {
        "u": n
    }


@both_gate_sets
@given(awkward_matrices())
def test_preparation_of_awkward_states(gates, q):
    vacuum = GaussianState.from_occupations([0] * (len(q) // 2))
    assert_prepares(GaussianUnitary(q).apply(vacuum), gates)


def test_a_state_of_majorana_pairs_takes_one_cz_for_each_exchange():
    shift = GaussianUnitary.from_permutation(np.roll(np.arange(12), 1))
    kitaev = shift.apply(GaussianState.from_occupations([0, 1, 1, 0, 1, 0]))
    assert assert_prepares(kitaev, "cz").two_qubit_count == 5
    assert_prepares(kitaev, "sqrt-iswap")


@pytest.mark.parametrize("strength", [1e-3, 1e-8, 1e-12])
def test_weak_entanglement_is_prepared_exactly(rng, strength):
    a, start = rng.normal(size=(12, 12)), GaussianState.from_occupations([1, 0, 0, 1, 0, 0])
    others = block_diag(np.eye(2), orthogonal(rng, 5))
    assert_prepares(GaussianUnitary(expm(strength * (a - a.T)) @ others).apply(start), "cz")
    u = expm(strength * (a - a.T)[:6, :6]) @ block_diag(1, unitary(rng, 5))
    assert (
        assert_prepares(GaussianUnitary.from_orbitals(u).apply(start), "cz").two_qubit_count <= 14
    )


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        (1.001 * np.eye(4), {}, "orthogonal, but QᵀQ differs from the identity by 0.002"),
        (np.eye(3), {}, r"shape \(2n, 2n\)"),
        (np.diag([1, 1j]), {}, "from_orbitals"),
        (np.full((2, 2), np.nan), {}, "finite"),
        (np.eye(2), {"gates": "cx"}, "one of cz, sqrt-iswap"),
        (turn(4, 1, 2, 0.3), {"design": "orbital"}, "keeps the number of particles"),
        (turn(4, 1, 2, 0.3), {"design": "permutation"}, "signed permutation"),
        (GaussianState.from_occupations([0.25]), {}, "0.5 below 1"),
    ],
)
def test_bad_targets_are_refused(target, options, message):
    with pytest.raises(FermiscopeError, match=message):
        compile_gaussian(target, **options)


@pytest.mark.parametrize(
    ("order", "signs", "message"),
    [([[0, 1], [1, 1]], None, "row 1"), ([0, 1], None, "shape"), ([[0, 1]], [[1, 0]], "signs")],
)
def test_bad_permutations_are_refused(order, signs, message):
    with pytest.raises(FermiscopeError, match=message):
        compile_permutations(order, signs)
