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

from fermiscope._estimate._groups import Groups, distinct
from fermiscope._estimate._permutation_tally import MajoranaTallier
from fermiscope._estimate._tally import Adder
from fermiscope._estimate._terms import Terms
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.kernels import kernel
from fermiscope.gaussian._pfaffian import pfaffian_in_place
from fermiscope.plans._matchgate import share_seen
from fermiscope.plans._plan import Plan
from fermiscope.plans._rotations import Rotations

_ENTRIES_AT_ONCE = 2**20


class RotationTallier(MajoranaTallier):
    is_binary = False

    def __init__(self, plan: Plan) -> None:
        if not plan.random:
            raise FermiscopeError(
                f"The rotations of this {plan.method} plan are not uniformly random, so they give "
                "no means of single terms. Use the method haar or orbital."
            )
        super().__init__(plan)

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
                        _add_low(matrices, *shots, owners, weights, *pairs, low, table[group])
                    if len(high):
                        _, rows, bits, counts = distinct(groups.only(runs))
                        shots = rows, counts, bits
                        _add_high(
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
    homes, parts, owners, places = home[indices], [], [], []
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


@kernel
def _add_low(
    matrices: Array,
    starts: Array,
    counts: Array,
    bits: Array,
    owners: Array,
    weights: Array,
    pairs: Array,
    splittings: Array,
    positions: Array,
    table: Array,
) -> None:
    """Degrees 2 and 4. The weights are summed over a setting's shots before they are rotated."""
    n = len(owners)
    ones, z, own = np.empty(len(weights), np.int64), np.empty(n, np.int64), np.empty(n)
    singles, doubles = np.empty(n), np.empty((n, n))
    forms, weighted = np.empty((len(pairs), n)), np.empty((len(pairs), n))
    for run in range(len(matrices)):
        singles[:], doubles[:] = 0, 0
        for shot in range(starts[run], starts[run] + counts[run]):
            ones[:] = 0
            for j in range(n):
                z[j] = (bits[shot, j >> 3] >> (j & 7)) & 1
                ones[owners[j]] += z[j]
            first = 0
            for j in range(n):
                b = owners[j]
                first = first if owners[first] == b else j
                own[j] = weights[b, 1, ones[b], z[j]]
                singles[j] += own[j]
                with_0, with_1 = weights[b, 2, ones[b], z[j]], weights[b, 2, ones[b], z[j] + 1]
                for k in range(first):
                    doubles[j, k] += own[j] * own[k]
                for k in range(first, j):
                    doubles[j, k] += with_1 if z[k] else with_0
        for j in range(n):
            for k in range(j):
                doubles[k, j] = doubles[j, k]
        q = matrices[run]
        for pair in range(len(pairs)):
            a, b = pairs[pair, 0], pairs[pair, 1]
            for j in range(n):
                forms[pair, j] = q[2 * j, a] * q[2 * j + 1, b] - q[2 * j, b] * q[2 * j + 1, a]
            for j in range(n):
                total = 0.0
                for k in range(n):
                    total += doubles[j, k] * forms[pair, k]
                weighted[pair, j] = total
        for term in range(len(positions)):
            ab, cd, total = splittings[term, 0], splittings[term, 1], 0.0
            if cd < 0:
                for j in range(n):
                    total += singles[j] * forms[ab, j]
            else:
                ac, bd = splittings[term, 2], splittings[term, 3]
                ad, bc = splittings[term, 4], splittings[term, 5]
                for j in range(n):
                    total += forms[ab, j] * weighted[cd, j] - forms[ac, j] * weighted[bd, j]
                    total += forms[ad, j] * weighted[bc, j]
            table[positions[term], 0] += total


@kernel
def _add_high(
    matrices: Array,
    rows: Array,
    counts: Array,
    bits: Array,
    owners: Array,
    nodes: Array,
    mixing: Array,
    parts: Array,
    part_blocks: Array,
    places: Array,
    signs: Array,
    positions: Array,
    table: Array,
) -> None:
    """Any degree. Pf (Σ_j t^z_j ω_j)[μ] is Σ_S t^s ω_S[μ], and a few values of t make up f."""
    n, width = len(owners), parts.shape[1]
    ones, z = np.empty(len(mixing), np.int64), np.empty(n, np.int64)
    form, work, values = np.empty((2 * n, 2 * n)), np.empty((width, width)), np.empty(len(parts))
    for shot in range(len(rows)):
        q = matrices[rows[shot]]
        ones[:], values[:] = 0, 0
        for j in range(n):
            z[j] = (bits[shot, j >> 3] >> (j & 7)) & 1
            ones[owners[j]] += z[j]
        for node in range(len(nodes)):
            is_formed = False
            for part in range(len(parts)):
                size, b = 0, part_blocks[part]
                while size < width and parts[part, size] >= 0:
                    size += 1
                weight = mixing[b, size // 2, ones[b], node]
                if weight == 0:
                    continue
                if not is_formed:
                    form[:], is_formed = 0, True
                    for j in range(n):
                        scale, even, odd = nodes[node] if z[j] else 1.0, q[2 * j], q[2 * j + 1]
                        for x in range(2 * n):
                            for y in range(x + 1, 2 * n):
                                form[x, y] += scale * (even[x] * odd[y] - odd[x] * even[y])
                for x in range(size):
                    for y in range(x + 1, size):
                        work[x, y] = form[parts[part, x], parts[part, y]]
                values[part] += weight * pfaffian_in_place(work, size).real
        for term in range(len(positions)):
            total = signs[term] * counts[shot]
            for b in range(places.shape[1]):
                total *= values[places[term, b]]
            table[positions[term], 0] += total
