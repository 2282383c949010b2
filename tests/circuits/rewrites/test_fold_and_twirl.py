import numpy as np
import pytest
from qiskit.quantum_info import Operator

import fermiscope as fs
from fermiscope.circuits._skeleton import Skeleton
from fermiscope.circuits.rewrites._fold import folded
from fermiscope.circuits.rewrites._twirl import twirl_codes, twirled


def random_circuit(rng, n=4):
    gates = []
    for _ in range(9):
        p, q = rng.choice(n, 2, replace=False)
        gates += [("u", p, *rng.normal(size=3)), (str(rng.choice(["cz", "cx"])), p, q)]
    return fs.Circuit.from_gates(gates, n_qubits=n)


def unitary(circuit):
    return Operator(circuit.to_qiskit())


@pytest.mark.parametrize("scale", [1, 1.5, 3, 4.2])
def test_joined_folded_and_twirled_circuits_do_the_same(rng, scale):
    first, second = random_circuit(rng), random_circuit(rng)
    whole = folded(Skeleton.from_circuit(first).then(Skeleton.from_circuit(second)[[0] * 5]), scale)
    assert abs(len(whole.pairs) - 18 * scale) <= 1
    whole = twirled(whole, twirl_codes(np.uint64(1), [0] * 5, range(5), len(whole.pairs)))
    assert len({whole.circuit(row) for row in range(5)}) == 5
    for row in range(5):
        assert unitary(whole.circuit(row)).equiv(unitary(first + second))


def test_four_copies_reverse_the_usual_coherent_errors_equally_often():
    codes = twirl_codes(np.uint64(2), [3] * 4, [4, 5, 6, 7], 16000).astype(int)
    for error in (0b1010, 0b0010, 0b1000, 0b0101, 0b1111):  # ZZ, ZI, IZ, XX and YY
        swapped = (error & 5) << 1 | (error & 10) >> 1
        assert ((np.bitwise_count(codes & swapped) & 1).sum(axis=0) == 2).all()
    assert np.abs(np.bincount(codes[1]) - 1000).max() < 4 * np.sqrt(1000)
