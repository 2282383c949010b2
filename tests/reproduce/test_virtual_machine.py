"""The sampler and the circuits of the experiments on the virtual machine."""

import cirq
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import chisquare

import fermiscope as fs
from fermiscope._reproduce import _hubbard_circuit, _xxz_circuit
from fermiscope._reproduce._trotter import RING, undamped
from fermiscope._reproduce._virtual_machine import Rainbow, chances


def test_the_sampler_has_the_chances_of_cirqs_density_matrix(rng):
    a, b, c, d = line = [cirq.GridQubit(*at) for at in ((5, 1), (5, 2), (6, 2), (6, 1))]

    def turns(*qubits):
        names = "x_exponent", "z_exponent", "axis_phase_exponent"
        return [cirq.PhasedXZGate(**{n: rng.uniform(-1, 1) for n in names})(q) for q in qubits]

    pair = cirq.SQRT_ISWAP
    start = [turns(*line), [pair(a, b), *turns(d)], [pair(d, a), pair(c, b)], turns(b, c)]
    circuits = [
        cirq.Circuit.from_moments(*start, *end, cirq.measure(*line, key="c"))
        for end in ([pair(c, d), turns(*line)], [turns(a)])
    ]
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    for circuit, found in zip(circuits, chances(circuits), strict=True):
        density = simulator.simulate(circuit.with_noise(Rainbow.noise)[:-1], qubit_order=line)
        exact = density.final_density_matrix.diagonal().real
        assert np.abs(found - exact).max() < 1e-6

    bits = Rainbow(1).run(circuit, repetitions=20_000).measurements["c"]
    counts = np.bincount(bits @ [8, 4, 2, 1], minlength=16)
    assert chisquare(counts, exact / exact.sum() * 20_000).pvalue > 1e-3


def evolved(vector, layers, steps):
    for layer in layers * steps:
        vector = expm(-0.2j * layer.to_pauli().to_sparse().toarray()) @ vector
    return vector


def test_the_hubbard_circuit_is_the_trotter_product():
    def ladder(terms):
        return fs.MajoranaSum.from_ladder(terms, n_modes=8)

    def hops(*bonds):
        return ladder({f"{p}^ {q}": -1 for bond in bonds for p, q in (bond, bond[::-1])})

    even, odd = hops((0, 1), (2, 3), (4, 5), (6, 7)), hops((1, 2), (5, 6))
    repulsion = ladder({f"{p}^ {p} {7 - p}^ {7 - p}": 4 for p in range(4)})
    depths = -4 * np.exp(-((np.arange(1, 5) - 2.5) ** 2) / 2 / (7 / 3) ** 2)
    well = ladder({f"{p}^ {p}": depth for p, depth in enumerate(depths)})
    basis = [2**up + 2**down for up in range(4) for down in range(4, 8)]
    matrix = (even + odd + well).to_pauli().to_sparse().toarray()[np.ix_(basis, basis)]
    start = np.zeros(256, complex)
    start[basis] = np.linalg.eigh(matrix)[1][:, 0]

    found = _hubbard_circuit.preparation(2).apply(np.eye(256)[0])
    assert abs(np.vdot(evolved(start, [even, repulsion, odd], 2), found)) == pytest.approx(1)
    state = fs.StateVector(found)
    energy = state.expectation(_hubbard_circuit.observables()[-1])
    assert energy == pytest.approx(state.expectation(even + odd + repulsion) / 2)


def test_the_xxz_circuit_is_the_trotter_product():
    layers = [
        fs.PauliSum.from_terms(
            {f"{a}{i} {a}{i + 1}": 1.5 if a == "Z" else 1 for i in sites for a in "XYZ"}, n_modes=8
        )
        for sites in ((0, 2, 4, 6), (1, 3, 5))
    ]
    found = _xxz_circuit.preparation(2).apply(np.eye(256)[0])
    assert abs(np.vdot(evolved(np.eye(256)[0b10101010], layers, 2), found)) == pytest.approx(1)


def test_every_assignment_is_another_order_of_the_same_qubits():
    for lines, count in ((_hubbard_circuit.LINES, 4), (_xxz_circuit.LINES, 12)):
        assert len(set(map(tuple, lines))) == count
        assert all(sorted(line) == sorted(RING) for line in lines)
    assert all(line[p][1] == line[7 - p][1] for line in _hubbard_circuit.LINES for p in range(4))


@pytest.mark.parametrize(("rates", "is_uneven"), [(0.1, False), ([0.3, 0], True)])
def test_only_uneven_noise_is_left_by_the_fit(rates, is_uneven):
    state = fs.StateVector(np.eye(4)[0])
    data = fs.simulate(
        fs.plans.pauli(2, shots=30_000, seed=1), state, noise=fs.noise.BitFlip(rates), seed=2
    )
    terms = [fs.PauliSum.from_terms({f"Z{j}": 1}, n_modes=2) for j in range(2)]
    found = undamped(fs.estimate(data), state, [terms])
    assert found["deviation"] == pytest.approx(0.3 * is_uneven, abs=4 * found["sampling"])
