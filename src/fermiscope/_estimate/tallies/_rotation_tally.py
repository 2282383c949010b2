"""Tallying uniformly random rotations: every shot says a little about every term.

Qubit j reads the two-form ω_j = Q[2j] ∧ Q[2j+1]. A shot adds Σ_S f(S) ω_S[μ] to a term μ of degree
2k, where S runs over the sets of k qubits and ω_S is the wedge product. The weight f undoes the
channel, up to the λ by which the table's counts are scaled. It is a product over blocks, and in
each depends only on how many ones the shot has there, and how many of them are in S.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from fermiscope._estimate.statistics._groups import Groups, distinct
from fermiscope._estimate.tallies._permutation_tally import MajoranaTallier
from fermiscope._estimate.tallies._rotation_kernels import add_high, add_low
from fermiscope._estimate.tallies._tally import Adder, Tally
from fermiscope._estimate.tallies._terms import Terms
from fermiscope._estimate.tallies._unseen import require_scatter
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import Shots
from fermiscope.plans._fermionic._matchgate import share_seen
from fermiscope.plans._kinds._rotations import Rotations

_ENTRIES_AT_ONCE = 2**20


class RotationTallier(MajoranaTallier):
    is_binary, is_plain = False, True

    def __init__(self, plan: Plan) -> None:
        if not plan.random:
            raise FermiscopeError(
                f"The rotations of this {plan.method} plan are not uniformly random, so they give "
                "no means of single terms. Use the method haar or orbital."
            )
        super().__init__(plan)

    def tally(self, data: Shots, terms: Terms) -> Tally:
        tally = super().tally(data, terms)
        require_scatter(tally.shots)
        return tally

    def adder(self, terms: Terms) -> Adder:
        settings, classes = self.plan.settings, self.classes(terms)
        assert isinstance(settings, Rotations)
        shares, sizes = self.shares(terms), [len(block) for block in self.plan.blocks]
        owners = np.repeat(np.arange(len(sizes)), sizes)
        degrees = 2 * classes.sum(axis=1) * (shares > 0)
        low, high = np.flatnonzero((degrees > 0) & (degrees <= 4)), np.flatnonzero(degrees > 4)
        depth = max(2, int(classes.max()))
        weights = np.zeros((len(sizes), depth + 1, max(sizes) + 1, depth + 1))
        for b, size in enumerate(sizes):
            for k in range(min(size, depth) + 1):
                weights[b, k, : size + 1, : k + 1] = _weights(size, k, settings.orbital is not None)
        pairs = _splittings(terms.indices[low], 2 * terms.n_qubits)
        parts = _block_parts(terms.indices[high], self.plan)
        nodes, mixing = _interpolation(weights)
        step = 1 + _ENTRIES_AT_ONCE // (2 * terms.n_qubits) ** 2

        def add(groups: Groups, table: Array, first: int, last: int) -> None:
            for group in range(first, last):
                members = groups.members[groups.edges[group] : groups.edges[group + 1]]
                table[group, :, 1] += groups.counts[members].sum() * shares
                for start in range(0, len(members), step):
                    runs = members[start : start + step]
                    matrices = settings.matrices(groups.settings[runs])
                    if len(low):
                        shots = groups.starts[runs], groups.counts[runs], groups.bits
                        add_low(matrices, *shots, owners, weights, *pairs, low, table[group])
                    if len(high):
                        _, rows, bits, counts = distinct(groups.only(runs))
                        shots = rows, counts, bits
                        add_high(
                            matrices, *shots, owners, nodes, mixing, *parts, high, table[group]
                        )

        return add


@cache
def _weights(size: int, k: int, keeps_number: bool) -> Array:
    """[w, s] is f for a shot with w ones in a block of `size` qubits, s of them in a set of k.

    Under O(2n) it is the product of the set's Z. Under U(n) that function of the set splits into
    eigenspaces j = 0…k of the Johnson graph, and the channel damps part j by 1 / C(n+1, j). This
    is Low's estimator (arXiv:2208.08964).
    """
    table = np.tile((-1.0) ** np.arange(k + 1), (size + 1, 1))
    for w in range(size + 1 if keeps_number else 0):
        s = np.arange(max(0, k - size + w), min(k, w) + 1)
        up, down = (k - s) * (w - s), s * (size - w - k + s)
        laplacian = np.diag(up + down) - np.diag(up[:-1], 1) - np.diag(down[1:], -1)
        values, vectors = np.linalg.eig(laplacian)
        vectors = vectors[:, np.argsort(values.real)].real
        undone = [math.comb(size + 1, j) * share_seen((tuple(range(size)),), [k]) for j in s - s[0]]
        table[w, s] = vectors @ (undone * np.linalg.solve(vectors, table[w, s]))
    return table


def _interpolation(weights: Array) -> tuple[Array, Array]:
    """(t, a) with f[b,k,w,s] = Σ_l a[b,k,w,l] t[l]^s. O(2n) needs only the node −1."""
    depth = weights.shape[1] - 1
    nodes, mixing = np.linspace(-1, 1, depth + 1), np.zeros_like(weights)
    for k in range(depth + 1):
        used = np.linspace(0, depth, k + 1).round().astype(int)
        powers = nodes[used, None] ** np.arange(k + 1)
        mixing[:, k][..., used] = weights[:, k, :, : k + 1] @ np.linalg.inv(powers)
    return nodes, np.where(np.abs(mixing) > 1e-11 * np.abs(mixing).max(-1)[..., None], mixing, 0)


def _splittings(indices: Array, size: int) -> tuple[Array, Array]:
    """(the pairs in use, the places among them of each term's ab, cd, ac, bd, ad and bc).

    A term of degree 2 has −1 for all but the first.
    """
    padded = np.pad(indices, [(0, 0), (0, 4)], constant_values=-1).astype(np.int64)
    firsts, seconds = padded[:, [0, 2, 0, 1, 0, 1]], padded[:, [1, 3, 2, 3, 3, 2]]
    codes, places = np.unique((firsts * size + seconds)[seconds >= 0], return_inverse=True)
    table = np.full(seconds.shape, -1)
    table[seconds >= 0] = places
    return np.column_stack(np.divmod(codes, size)), table


def _block_parts(indices: Array, plan: Plan) -> tuple[Array, Array, Array, Array]:
    """(distinct parts, their blocks, each term's part in each block, the sign of that split)."""
    home = np.full(2 * plan.n_qubits + 1, len(plan.blocks))  # The last is for padding.
    for b, block in enumerate(plan.blocks):
        home[2 * np.array(block)] = home[2 * np.array(block) + 1] = b
    owners: list[int] = []
    homes, parts, places = home[indices], [], []
    for b in range(len(plan.blocks)):
        inside = np.take_along_axis(
            np.where(homes == b, indices, -1), np.argsort(homes != b, axis=1, kind="stable"), axis=1
        )
        found, which = np.unique(inside, axis=0, return_inverse=True)
        places.append(len(owners) + which)
        parts.append(found)
        owners += [b] * len(found)
    crossings = np.triu(homes[:, :, None] > homes[:, None]).sum(axis=(1, 2))
    return np.vstack(parts), np.array(owners), np.column_stack(places), 1.0 - 2 * (crossings % 2)
