"""Recognizing gates that keep the number of particles, however they were written or compiled.

A run is all consecutive CZ gates on one pair of qubits, with the single-qubit gates before each.
Compilers merge the single-qubit gates between runs, which hides each qubit's Z axis. But at the end
of the circuit that axis is known. So we walk backward, and each run says where the axis was before.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.circuits import _su2 as su2
from fermiscope.circuits._skeleton import Skeleton
from fermiscope.circuits.rewrites._pair_gates import PairGate, as_matrices

TOLERANCE = 1e-4
"""On matrix entries. Qiskit's two-qubit synthesis rounds gates by about a third of this."""

_NUMBER = np.array([0, 1, 1, 2])
_CZ = np.array([1, 1, 1, -1])[:, None]


class Run(NamedTuple):
    """With `after` on its two qubits, the CZ gates `members` act as `before` and then `gate`."""

    gate: PairGate
    members: list[int]
    before: Array
    after: Array


@dataclass(frozen=True, eq=False)
class Peeled:
    """A circuit as its CZ gates `rest`, then frames[q] on each qubit, and then `runs`."""

    rest: list[int]
    frames: Array
    runs: list[Run]

    @property
    def occupations(self) -> Array | None:
        """If the runs are the whole circuit, the basis state that they start from."""
        ones = np.abs(self.frames[:, 1])
        is_basis = np.minimum(ones, np.abs(self.frames[:, 0])).max() < TOLERANCE
        return ones > 0.5 if is_basis and not self.rest else None


def peeled(circuit: Skeleton, accept: Callable[[Run], bool] = lambda run: True) -> Peeled:
    """Take from the end of the circuit all runs that keep the number, as long as they `accept`."""
    turns, n = circuit.turns[0], circuit.n_qubits
    frames, is_stopped = turns[-n:].copy(), np.zeros(n, bool)
    firsts = np.full(n, -1)
    firsts[circuit.pairs[::-1].ravel()] = np.arange(len(circuit.pairs))[::-1].repeat(2)
    rest, runs = [], []
    for members in reversed(_runs(circuit.pairs, n)):
        pair = circuit.pairs[members[0]]
        run = None
        if not is_stopped[pair].any():
            is_first = bool((firsts[pair] == members[0]).all())
            run = _recognized(circuit, members, frames[pair], is_first)
        if run is not None and accept(run):
            runs.append(run)
            frames[pair] = run.before
        else:
            is_stopped[pair] = True
            rest += members
    return Peeled(sorted(rest), frames, runs[::-1])


def _runs(pairs: Array, n_qubits: int) -> list[list[int]]:
    runs: list[list[int]] = []
    latest = [-1] * n_qubits
    for gate, (a, b) in enumerate(pairs.tolist()):
        if latest[a] < 0 or latest[a] != latest[b]:
            latest[a] = latest[b] = len(runs)
            runs.append([])
        runs[latest[a]].append(gate)
    return runs


def _recognized(circuit: Skeleton, members: list[int], after: Array, is_first: bool) -> Run | None:
    (a, b), matrix = circuit.pairs[members[0]].tolist(), np.eye(4, dtype=complex)
    for gate in members:
        turns = circuit.turns[0, 2 * gate : 2 * gate + 2]
        matrix = _CZ * _both(turns if circuit.pairs[gate, 0] == a else turns[::-1]) @ matrix
    matrix = _both(after) @ matrix
    number = (matrix.conj().T * _NUMBER @ matrix).reshape(2, 2, 2, 2)
    own = np.array([np.einsum("ikjk->ij", number), np.einsum("kikj->ij", number)])
    before = su2.from_matrices(np.linalg.eigh(own)[1].conj().mT)
    plain = matrix @ _both(before).conj().T
    if np.abs(plain[_NUMBER[:, None] != _NUMBER]).max() < TOLERANCE:
        return Run(PairGate.from_matrix(a, b, plain), members, before, after)
    if is_first and np.abs(matrix[[0, 3], 0]).max() < TOLERANCE:
        # On |00⟩ a run need only make a state of one particle, which takes a single CZ.
        _, on_b, on_a, _ = matrix[:, 0] / np.linalg.norm(matrix[1:3, 0])
        orbital = np.array([[on_a, -on_b.conjugate()], [on_b, on_a.conjugate()]])
        return Run(PairGate(a, b, orbital, 0.0), members, np.array([su2.X, su2.IDENTITY]), after)
    return None


def _both(gates: Array) -> Array:
    first, second = as_matrices(gates)
    return (first[:, None, :, None] * second[None, :, None, :]).reshape(4, 4)


def kept_numbers(whole: Peeled, blocks: list[range]) -> list[int] | None:
    """The particles that end in each set of qubits, if every noiseless shot shows as many."""
    if (occupations := whole.occupations) is None:
        return None
    labels = -1 - np.arange(len(occupations))
    for number, block in enumerate(blocks):
        labels[block] = number
    for gate in (run.gate for run in reversed(whole.runs)):
        if gate.exchanges:
            labels[[gate.a, gate.b]] = labels[[gate.b, gate.a]]
        elif abs(gate.orbital[0, 1]) > TOLERANCE and labels[gate.a] != labels[gate.b]:
            return None
    return [int(occupations[labels == number].sum()) for number in range(len(blocks))]
