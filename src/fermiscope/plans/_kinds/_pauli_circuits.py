"""The circuits of Pauli settings: perhaps a permutation, then one gate on each qubit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.circuits import Circuit, compile_permutations
from fermiscope.circuits._batch import CircuitBatch
from fermiscope.circuits._gates import SWAP, gate_set
from fermiscope.operators._encodings import encoding_matrices

_TO_Z = np.pi / 2 * np.array([[1, 0, 2], [1, 0, 1], [0, 0, 0], [1, 0, 0], [1, 0, -1], [2, 0, 2]])
"""The angles of gates that take X, Y, Z, −X, −Y and −Z to Z."""


def pauli_circuits(
    axes: Array, qubit_order: Array | None, mode_order: Array | None, encoding: str, gates: str
) -> CircuitBatch:
    """A circuit for each row. axes[s,j] numbers X, Y, Z, −X, −Y or −Z. Swaps come first."""
    gate_set(gates)
    n = axes.shape[1]
    owners, qubits = np.nonzero(axes != 2)
    starts = np.searchsorted(owners, np.arange(len(axes) + 1))
    pairs, angles = np.column_stack([qubits, qubits]), _TO_Z[axes[owners, qubits]]
    turns = CircuitBatch(n, np.zeros(len(qubits), int), pairs, angles, starts)
    if qubit_order is not None:
        moves = [_swaps(order) for order in qubit_order]
    elif mode_order is not None:
        order = 2 * mode_order.astype(int)[..., None] + np.arange(2)
        encoder = _encoder(encoding, n)
        decoder = encoder.inverse()
        networks = compile_permutations(order.reshape(len(axes), -1), gates=gates)
        moves = [decoder + network + encoder for network in networks]
    else:
        return turns
    return CircuitBatch._from_circuits(
        (move + turn).rewritten(gates) for move, turn in zip(moves, turns, strict=True)
    )


def line_swaps(order: Array | Sequence[int]) -> Array:
    """The bonds to swap, in turn, that bring what is on qubit order[j] to qubit j.

    It is an odd-even sort, which takes the fewest swaps and at most n layers.
    """
    n, goals, layers = len(order), np.argsort(order), []
    for layer in range(n):
        bonds = np.arange(layer % 2, n - 1, 2)
        bonds = bonds[goals[bonds] > goals[bonds + 1]]
        goals[bonds], goals[bonds + 1] = goals[bonds + 1], goals[bonds]
        layers.append(bonds)
    return np.concatenate(layers)


def _swaps(order: Array) -> Circuit:
    pairs = line_swaps(order)[:, None] + [0, 1]
    return Circuit(len(order), np.full(len(pairs), SWAP), pairs, np.zeros((len(pairs), 3)))


def _encoder(encoding: str, n_modes: int) -> Circuit:
    """From Jordan-Wigner to `encoding`, by at most n − 1 CNOTs."""
    links = np.argwhere(np.tril(encoding_matrices(encoding, n_modes)[1], -1)).tolist()
    return Circuit.from_gates([("cx", source, qubit) for qubit, source in links], n_qubits=n_modes)
