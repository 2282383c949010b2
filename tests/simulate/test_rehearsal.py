"""The judge is Aer's density matrix, with the noise written out gate by gate from the numbers."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import CPhaseGate, XXPlusYYGate
from qiskit_aer import AerSimulator
from qiskit_aer.noise import depolarizing_error, thermal_relaxation_error
from scipy import stats

import fermiscope as fs
from fermiscope._simulate.rehearsal import _sampler
from fermiscope._simulate.rehearsal._exact import Exact
from fermiscope._simulate.rehearsal._sampler import distributions, sample
from fermiscope._support.bits import unpack_words
from fermiscope.circuits import _su2 as su2
from fermiscope.circuits._skeleton import Skeleton
from fermiscope.circuits.rewrites._twirl import twirl_codes, twirled

KEY = np.uint64(7)
# Two halves, each with a head and a tail, joined twice in the middle.
PAIRS = [
    (0, 1),
    (1, 0),
    (3, 4),
    (2, 1),
    (5, 4),
    (2, 3),
    (0, 2),
    (5, 0),
    (0, 5),
    (1, 2),
    (4, 3),
    (0, 1),
    (3, 5),
]
UNEVEN = np.linspace(1, 2, 6)
PAULI = {"pair": 0.03, "single": 0.004 * UNEVEN, "p01": 0.01 * UNEVEN, "p10": 0.05}
DECAY = {"t1": 4e-6 * UNEVEN, "t2": 6e-6, "single_time": 2e-8 * UNEVEN, "pair_time": 9e-8}
DEVICES = {
    "pauli": fs.noise.Device(**PAULI),
    "coherent": fs.noise.Device(**PAULI, pair_swap=0.1, pair_phase=0.2),
    **{
        name: fs.noise.Device(**PAULI, **DECAY, schedule=name)
        for name in ("none", "late", "moments")
    },
}


def random_circuits(n, pairs, rows, varying_from=0):
    angles = np.random.default_rng(1).normal(size=(rows, 2 * len(pairs) + n, 3))
    angles[:, :varying_from] = angles[0, :varying_from]
    return Skeleton(n, np.array(pairs, int).reshape(-1, 2), su2.from_angles(angles))


def start_times(circuit, lengths, schedule):
    """Of each gate, and the time of the readout."""
    gates = circuit.qubits.tolist()
    if schedule == "late":
        clocks, starts = np.zeros(circuit.n_qubits), []
        for pair, length in zip(gates[::-1], lengths[::-1], strict=True):
            clocks[pair] = clocks[pair].min() - length
            starts.insert(0, clocks[pair[0]])
        return starts, 0
    queues = [[g for g, pair in enumerate(gates) if q in pair] for q in range(circuit.n_qubits)]
    starts, now = {}, 0
    for moment in circuit.to_cirq():
        inside = {queues[q.x].pop(0) for q in moment.qubits}
        starts |= dict.fromkeys(inside, now)
        now += max(lengths[g] for g in inside)
    return starts, now


def judged(device, circuit, wires):
    n, noisy, clocks = circuit.n_qubits, QuantumCircuit(circuit.n_qubits), {}
    t1, t2, single, single_time, p01, p10 = (
        np.broadcast_to(getattr(device, name), n)
        for name in ("t1", "t2", "single", "single_time", "p01", "p10")
    )
    decay, swap, phase = 0.5 / t2 + 0.25 / t1, float(device.pair_swap), float(device.pair_phase)
    lengths = [single_time[p] if p == q else float(device.pair_time) for p, q in circuit.qubits]
    starts, end = start_times(circuit, lengths, device.schedule)

    def relax(q, time):
        if time > 1e-15:
            noisy.append(thermal_relaxation_error(t1[q], t2[q], time), [q])

    for g, (name, p, *rest) in enumerate(circuit):
        on = [p] if name == "u" else [p, rest[0]]
        for q in on if device.schedule != "none" else ():
            relax(q, starts[g] - clocks.get(q, starts[g]))
            clocks[q] = starts[g] + lengths[g]
        if name == "u":
            noisy.u(*rest, p)
            noisy.append(
                depolarizing_error(4 / 3 * max(single[p] - decay[p] * lengths[g], 0), 1), on
            )
        else:
            noisy.cz(*on)
            noisy.unitary(XXPlusYYGate(2 * swap).to_matrix() @ CPhaseGate(-phase).to_matrix(), on)
            left = device.pair - decay[on].sum() * lengths[g] - swap**2 / 2 - 3 * phase**2 / 16
            noisy.append(depolarizing_error(16 / 15 * max(left, 0), 2), on)
        for q in on:
            relax(q, lengths[g])
    for q in clocks:
        relax(q, end - clocks[q])
    noisy.save_probabilities(list(wires))
    chances = AerSimulator(method="density_matrix").run(noisy).result().data()["probabilities"]
    confusion = np.ones((1, 1))
    for q in wires:
        confusion = np.kron([[1 - p01[q], p10[q]], [p01[q], 1 - p10[q]]], confusion)
    return confusion @ chances


def p_value(bits, chances):
    n = len(chances).bit_length() - 1
    counts = np.bincount(unpack_words(bits, n) @ (1 << np.arange(n)), minlength=len(chances))
    return stats.chisquare(counts, chances / chances.sum() * len(bits)).pvalue


@pytest.mark.parametrize("name", DEVICES)
def test_distributions_and_both_samplers_agree_with_aer(name, monkeypatch):
    device, circuits, wires = DEVICES[name], random_circuits(6, PAIRS, 2), [4, 0, 5, 2, 1]
    expected = judged(device, circuits.circuit(1), wires)
    np.testing.assert_allclose(distributions(device, circuits, wires)[1], expected, atol=1e-10)
    for most in (12, 0):
        monkeypatch.setattr(_sampler, "MAX_EXACT", most)
        bits = sample(device, circuits, wires, [3, 150_000], KEY)
        assert p_value(bits[3:], expected) > 1e-4
        # Neighbouring shots are independent, although they share state vectors.
        first = unpack_words(bits[3:], 1)[:, 0]
        assert abs(np.corrcoef(first[1:], first[:-1])[0, 1]) < 4 / np.sqrt(len(first))


@pytest.mark.parametrize("varying_from", [0, 12, 18, 26])
@pytest.mark.parametrize("name", ["pauli", "late"])
def test_sharing_between_rows_changes_nothing(name, varying_from):
    settings, copies = np.divmod(np.arange(12), 4)
    plain = random_circuits(6, PAIRS, 3, varying_from)[settings]
    circuits = twirled(plain, twirl_codes(KEY, settings, copies, len(PAIRS)))
    together = distributions(DEVICES[name], circuits, range(6))
    for row in (0, 5, 11):
        alone = distributions(DEVICES[name], circuits[[row]], range(6))
        np.testing.assert_allclose(together[row], alone[0], atol=1e-12)
    exact = Exact(_sampler._noisy(DEVICES[name], circuits, None), np.arange(6), float)
    assert len(exact.turns) == (3 if name == "pauli" else 12)


def test_fourteen_qubits_agree_with_the_state_vector():
    pairs = [(q, q + 1) for layer in range(3) for q in range(layer % 2, 13, 2)] + [(0, 13)]
    circuits, wires = random_circuits(14, pairs, 1), [13, 0, 6, 7, 3]
    state = circuits.circuit().apply(np.eye(1, 2**14)[0])
    outcomes = sum((np.arange(2**14) >> wire & 1) << j for j, wire in enumerate(wires))
    expected = np.bincount(outcomes, np.abs(state) ** 2)
    # A trace of decay sends every shot through the two halves, and none through the shared vector.
    for device in (fs.noise.Device(), fs.noise.Device(t1=1, pair_time=1e-9)):
        assert p_value(sample(device, circuits, wires, 5000, KEY), expected) > 1e-4


@pytest.mark.parametrize("n", [1, 2, 3, 5])
def test_small_and_odd_widths(n):
    circuits = random_circuits(n, [(q, q + 1) for q in range(n - 1)] * 2, 1)
    device = fs.noise.Device(single=0.01, pair=0.05, p01=0.02, p10=0.04)
    expected = judged(device, circuits.circuit(), range(n))
    np.testing.assert_allclose(distributions(device, circuits, range(n))[0], expected, atol=1e-10)


def test_qubits_that_no_gate_joins_have_no_limit():
    flips = np.arange(70) % 3 == 0
    circuits = Skeleton(70, np.zeros((0, 2), int), su2.only_if(flips, su2.X)[None])
    bits = sample(fs.noise.Device(p01=0.02, p10=0.1), circuits, range(70), 20_000, KEY)
    wrong = unpack_words(bits, 70) ^ flips
    np.testing.assert_allclose(wrong.mean(axis=0), np.where(flips, 0.1, 0.02), atol=0.01)
    assert np.abs(np.corrcoef(wrong.T) - np.eye(70)).max() < 5 / np.sqrt(20_000)


def test_wires_take_the_numbers_of_their_qubits_and_couplers():
    device = fs.noise.Device(
        pair=[0.5, 0.3, 0.0], readout=[0, 0.4, 0, 0.1], couplers=[(0, 1), (3, 0), (1, 2)]
    )
    circuits = Skeleton(2, np.array([[0, 1]]), np.tile(su2.IDENTITY, (1, 4, 1)))
    flipped = 0.3 * 8 / 15
    ones = distributions(device, circuits, [1], [0, 3])[0, 1]
    assert ones == pytest.approx(0.9 * flipped + 0.1 * (1 - flipped))
    with pytest.raises(fs.FermiscopeError, match="does not couple the qubits 0 and 2"):
        sample(device, circuits, [0], 1, KEY, [0, 2])
    wide = random_circuits(25, [(q, q + 1) for q in range(24)], 1)
    with pytest.raises(fs.FermiscopeError, match="at most 24 qubits"):
        sample(fs.noise.Device(), wide, [0], 1, KEY)
