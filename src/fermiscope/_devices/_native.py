"""Skeletons on machines whose two-qubit gate is not CZ. Each slot still holds one gate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.circuits import Circuit
from fermiscope.circuits import _su2 as su2
from fermiscope.circuits._gates import CZ, SQRT_ISWAP
from fermiscope.circuits._skeleton import Skeleton


def dressed(skeleton: Skeleton, before: Array, after: Array) -> Skeleton:
    """The slots for a gate G in the place of each CZ = after · G · before.

    Those two broadcast to [gate, side], a single-qubit gate for each qubit of each CZ.
    """
    shape, turns = (len(skeleton.pairs), 2, 2), skeleton.turns.copy()
    before, after = (np.broadcast_to(gates, shape).reshape(-1, 2) for gates in (before, after))
    following, n = skeleton.next_slots.ravel(), skeleton.pairs.size
    turns[:, :n] = su2.product(before, turns[:, :n])
    turns[:, following] = su2.product(turns[:, following], after)
    return replace(skeleton, turns=turns)


def row_circuits(skeleton: Skeleton, gates: str) -> list[Circuit]:
    """Each row, with "cz" or "sqrt-iswap" as the two-qubit gate."""
    if gates != "cz":
        # X on one qubit between two √iSWAP reverses YY, which leaves exp(iπ XX/4).
        last = su2.product(su2.rotation(su2.Z, np.pi / 2), su2.H)
        skeleton = dressed(skeleton, su2.H, np.array([su2.product(last, su2.X), last]))
        slots, n = np.arange(len(skeleton.slot_qubits)), skeleton.pairs.size
        turns = np.tile(su2.IDENTITY, (len(skeleton), len(slots) + n, 1))
        turns[:, slots + np.minimum(slots // 2 * 2, n)] = skeleton.turns
        turns[:, 2 : 2 * n : 4] = su2.X
        skeleton = Skeleton(skeleton.n_qubits, skeleton.pairs.repeat(2, axis=0), turns)
    layout = skeleton.circuit(0)
    is_pair = layout.kinds == CZ
    kinds = np.where(is_pair, CZ if gates == "cz" else SQRT_ISWAP, layout.kinds)
    angles = np.zeros((len(skeleton), len(layout), 3))
    angles[:, ~is_pair] = skeleton.angles()
    return [Circuit._trusted(layout.n_qubits, kinds, layout.qubits, row) for row in angles]
