"""Gates fused into blocks, and qubits cut into two halves, so that little work needs all of them.

A block is a run of gates on one pair. The head is the blocks that come before any that joins the
halves, and the tail is those that come after all of them. Both act on one half at a time. Only the
core between them needs the whole state. For an ansatz and a measurement that mostly treat each spin
alone, the core is a handful of blocks.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fermiscope._support.checks import Array

HEAD, CORE, TAIL = range(3)


class Halves(NamedTuple):
    sides: Array
    """[qubit] is 0 or 1."""
    stages: Array
    """[block] is HEAD, CORE or TAIL."""


def fused(pairs: Array) -> tuple[Array, Array]:
    """(the block of each gate, the pair of each block), with blocks in an order that can be run."""
    latest: dict[int, int] = {}
    blocks, firsts = [], list[int]()
    for gate, (p, q) in enumerate(pairs.tolist()):
        if latest.get(p, -1) != latest.get(q, -2):
            latest[p] = latest[q] = len(firsts)
            firsts.append(gate)
        blocks.append(latest[p])
    return np.array(blocks, np.int64), pairs[firsts]


def downstream(pairs: Array, marked: Array) -> Array:
    """Whether each block is marked, or must come after one that is."""
    reached: set[int] = set()
    result = marked.copy()
    for block, pair in enumerate(pairs.tolist()):
        if result[block] or not reached.isdisjoint(pair):
            result[block] = True
            reached.update(pair)
    return result


def best_halves(n_qubits: int, pairs: Array, costs: Array) -> Halves:
    """The cheapest of a few cuts, where a block in the core costs costs[block]."""
    qubits = np.arange(n_qubits)
    cuts = [
        qubits >= n_qubits // 2,
        qubits % 2 == 1,
        _grown(n_qubits, pairs[::-1]),
        _grown(n_qubits, pairs),
    ]
    options = []
    for sides in cuts:
        crosses = sides[pairs[:, 0]] != sides[pairs[:, 1]]
        is_late, is_early = downstream(pairs, crosses), downstream(pairs[::-1], crosses[::-1])[::-1]
        # The tail takes what could go in either, so that the head and core vary the least.
        options.append(
            Halves(sides.astype(int), np.where(is_early, np.where(is_late, CORE, HEAD), TAIL))
        )
    balanced = [option for option in options if abs(2 * option.sides.sum() - n_qubits) <= 2]
    return min(balanced, key=lambda option: costs[option.stages == CORE].sum())


def _grown(n_qubits: int, pairs: Array) -> Array:
    """Join qubits as the blocks do while no group is over a half, and then deal the groups out."""
    groups = np.arange(n_qubits)
    for p, q in pairs.tolist():
        both = (groups == groups[p]) | (groups == groups[q])
        if both.sum() <= (n_qubits + 1) // 2:
            groups[both] = groups[p]
    sides, loads, sizes = np.zeros(n_qubits, bool), [0, 0], np.bincount(groups)
    for group in np.argsort(-sizes, kind="stable"):
        sides[groups == group] = side = int(loads[1] < loads[0])
        loads[side] += sizes[group]
    return sides
