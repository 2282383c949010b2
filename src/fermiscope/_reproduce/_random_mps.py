"""Chapter 6: two-qubit RDMs of random matrix product states, from symmetrized Pauli shadows."""

import itertools
from functools import partial
from typing import Any

import numpy as np

import fermiscope as fs
from fermiscope._reproduce import _readout
from fermiscope._reproduce._rows import Row

DEFAULT = {"states": 3, "shots": [3000, 10_000, 30_000], "rates": [0.1, 0.2]}
FULL = {"states": 20, "shots": [10_000, 100_000, 1_000_000], "rates": [0.1, 0.2, 0.3]}
QUBITS = BOND_DIMENSION = 8
LETTERS = ["".join(pair) for pair in itertools.product("IXYZ", repeat=2)][1:]


def random_state(seed: int) -> fs.MatrixProductState:
    """Gaussian tensors of magnetization 0: each state of a bond has a count of ones to its left."""
    rng, bonds = np.random.default_rng(seed), []
    for cut in range(QUBITS + 1):
        ones = np.sort([bits.bit_count() for bits in range(2 ** min(cut, QUBITS - cut))])
        ones = ones[:: max(1, len(ones) // BOND_DIMENSION)]
        bonds.append(ones if 2 * cut <= QUBITS else QUBITS // 2 - ones)
    tensors = []
    for left, right in itertools.pairwise(bonds):
        allowed = np.add.outer(left, [0, 1])[..., None] == right
        tensors.append(allowed * (rng.normal(size=(*allowed.shape, 2)) @ [1, 1j]))
    return fs.MatrixProductState(tensors)


def word(letters: str, qubits: tuple[int, ...], n_qubits: int) -> fs.PauliSum:
    label = " ".join(f"{a}{q}" for a, q in zip(letters, qubits, strict=True) if a != "I")
    return fs.PauliSum.from_terms({label: 1}, n_modes=n_qubits)


PAIRS = itertools.combinations(range(QUBITS), 2)
WORDS = [word(letters, pair, QUBITS) for pair in PAIRS for letters in LETTERS]
MATRICES = np.array([word(letters, (0, 1), 2).to_sparse().toarray() for letters in LETTERS])


def measure(**point: Any) -> Row:
    state = fs.StateVector(random_state(point["state"]).to_vector())
    exact = np.array([state.expectation(operator) for operator in WORDS])

    def error_of(result: fs.Result) -> float:
        misses = (result.expectations(WORDS).value - exact).reshape(-1, len(LETTERS))
        return np.linalg.norm(np.tensordot(misses, MATRICES, 1) / 4, 2, axis=(1, 2)).mean()

    sector = fs.Sector(magnetization=0)
    make_plan = partial(fs.plans.symmetrized_pauli, QUBITS, sector=sector, ancilla=True)
    return _readout.errors(make_plan, state, error_of, **point)


points, findings, draw = partial(_readout.sweeps, measure), _readout.findings, _readout.draw
