"""Tallying Majorana permutations: a shot gives ±1 for each union of its measured pairs."""

from __future__ import annotations

import math

import numpy as np

from fermiscope._estimate.statistics._groups import Groups
from fermiscope._estimate.tallies._pair_tally import add_pairs_of_pairs, bit_column
from fermiscope._estimate.tallies._tally import UNMEASURABLE, Adder, Tallier
from fermiscope._estimate.tallies._terms import EvenTerms, Terms
from fermiscope._support.checks import Array
from fermiscope._support.kernels import kernel, popcount
from fermiscope.operators._monomials import MonomialKeys
from fermiscope.plans._covers._unions import byte_keys, number_unions, union_space, union_tree
from fermiscope.plans._fermionic._matchgate import share_seen
from fermiscope.plans._kinds._permutations import Permutations

_WORDS = 64
"""A run is turned into bit columns this many words at a time."""
_LARGEST_LOOKUP = 2**26


class MajoranaTallier(Tallier):
    """For ensembles of Gaussian unitaries, where a class is half the degree in each block."""

    def classes(self, terms: Terms) -> Array:
        degrees = np.zeros((len(terms), len(self.plan.blocks)), np.int16)
        for b, block in enumerate(self.plan.blocks):
            is_inside = np.zeros(2 * terms.n_qubits + 1, np.int16)  # The last is for padding.
            is_inside[2 * np.array(block)] = is_inside[2 * np.array(block) + 1] = 1
            for column in terms.indices.T:
                degrees[:, b] += is_inside[column]
        return np.where(degrees % 2, UNMEASURABLE, degrees // 2)

    def share_seen(self, counts: tuple[int, ...]) -> float:
        return share_seen(self.plan.blocks, counts)


class PermutationTallier(MajoranaTallier):
    def adder(self, terms: Terms) -> Adder:
        settings, n = self.plan.settings, terms.n_qubits
        assert isinstance(settings, Permutations)
        degree = max(2, terms.degree)
        # Walk through what a shot shows, unless there are fewer terms than that.
        if isinstance(terms, EvenTerms) or (
            degree in (2, 4, 6, 8)
            and 8 * len(terms) > n ** (degree // 2)
            and math.comb(2 * n, min(degree, n)) < _LARGEST_LOOKUP
        ):
            numbering, slots = MonomialKeys(n, degree), np.zeros(0, np.int32)
            if not isinstance(terms, EvenTerms):
                even = np.flatnonzero((terms.indices >= 0).sum(axis=1) % 2 == 0)
                slots = np.zeros(len(numbering), np.int32)  # Others go to the identity, unread.
                slots[numbering.keys(terms.indices[even])] = even
            work, tables = add_pairs_of_pairs, (numbering.binomials, numbering.offsets, slots)
            if degree > 4:
                tree = union_tree(n, degree // 2, n)
                work, tables = _add_unions, (byte_keys(numbering), tree, slots)  # type: ignore[assignment]
        else:
            work, tables = _add_term_by_term, (terms.indices,)  # type: ignore[assignment]

        def add(groups: Groups, table: Array, first: int, last: int) -> None:
            work(settings.order, settings.signs, *tables, *groups, first, last, table)

        return add


@kernel
def _pair_up(order: Array, signs: Array, partner: Array, qubit: Array, flipped: Array) -> None:
    """Γ_(μ, partner[μ]), put in ascending order, is (−1)^flipped[qubit[μ]] times Z of qubit[μ]."""
    for j in range(len(flipped)):
        a, b = order[2 * j], order[2 * j + 1]
        partner[a], partner[b], qubit[a], qubit[b] = b, a, j, j
        flipped[j] = (signs[2 * j] != signs[2 * j + 1]) != (a > b)


@kernel
def fill_columns(bits: Array, start: int, count: int, flipped: Array, columns: Array) -> None:
    """Bit t of columns[j] says whether the pair on qubit j gave −1 in shot start + t."""
    for word in range((count + 63) >> 6):
        first, size = start + 64 * word, min(64, count - 64 * word)
        for j in range(len(flipped)):
            columns[j, word] = bit_column(bits, first, size, j, np.uint64(flipped[j]))


@kernel
def _add_unions(
    order: Array,
    signs: Array,
    numbers: Array,
    tree: Array,
    slots: Array,
    edges: Array,
    members: Array,
    settings: Array,
    counts: Array,
    starts: Array,
    bits: Array,
    first: int,
    last: int,
    table: Array,
) -> None:
    """Any degree. The outcomes of a union are those of its parent times those of its last pair."""
    n, found, n_parents = order.shape[1] // 2, union_space(order, tree), tree[-1, 0] + 1
    partner, qubit = np.empty(2 * n, np.int64), np.empty(2 * n, np.int64)
    flipped, columns = np.empty(n, np.int64), np.empty((n, _WORDS), np.uint64)
    keys, odd = found[0], found[1]
    products, ones = np.zeros(n_parents + 1, np.uint64), np.empty(len(tree), np.int64)
    # The table outgrows the cache, so single shots wait in a byte for each term: four bits count
    # the outcomes +1, and four the outcomes −1.
    waiting, one = np.zeros(table.shape[1], np.uint8), np.uint64(1)
    for group in range(first, last):
        entries = table[group]
        is_buffered = 4 * (edges[group + 1] - edges[group]) * len(tree) > len(waiting)
        for member in range(edges[group], edges[group + 1]):
            run = members[member]
            _pair_up(order[settings[run]], signs[settings[run]], partner, qubit, flipped)
            number_unions(order[settings[run]], tree, numbers, found)
            for i in range(len(tree) if len(slots) else 0):
                keys[i] = slots[keys[i]]
            if is_buffered and counts[run] == 1:
                for j in range(n):
                    flipped[j] ^= (bits[starts[run], j >> 3] >> (j & 7)) & 1
                for i in range(one, np.uint64(len(tree))):
                    odd[i] ^= odd[np.uint64(tree[i, 0])] ^ np.uint64(flipped[np.uint64(tree[i, 1])])
                for i in range(one, np.uint64(len(tree))):
                    key, shift = keys[i], np.uint64(4) * odd[i]
                    held = np.uint64(waiting[key]) + (one << shift)
                    if (held >> shift) & np.uint64(15) == 15:
                        held -= np.uint64(15) << shift
                        entries[key, 0] += -15 if shift else 15
                        entries[key, 1] += 15
                    waiting[key] = held
                continue
            ones[:] = 0
            for done in range(0, counts[run], 64 * _WORDS):
                count = min(64 * _WORDS, counts[run] - done)
                fill_columns(bits, starts[run] + done, count, flipped, columns)
                for word in range((count + 63) >> 6):
                    unused = np.uint64(max(0, 64 * word + 64 - count))
                    full = np.uint64(0xFFFFFFFFFFFFFFFF) >> unused
                    for i in range(one, np.uint64(len(tree))):
                        product = products[np.uint64(tree[i, 0])] ^ (full * odd[i])
                        product ^= columns[np.uint64(tree[i, 1]), word]
                        products[np.minimum(i, np.uint64(n_parents))] = product
                        ones[i] += popcount(product)
            for i in range(one, np.uint64(len(tree))):
                entries[keys[i], 0] += counts[run] - 2 * ones[i]
                entries[keys[i], 1] += counts[run]
        flat = entries.reshape(-1)
        for term in range(len(waiting) if is_buffered else 0):
            plus, minus = np.int64(waiting[term] & 15), np.int64(waiting[term] >> 4)
            flat[2 * term] += plus - minus
            flat[2 * term + 1] += plus + minus
            waiting[term] = 0


@kernel
def _add_term_by_term(
    order: Array,
    signs: Array,
    indices: Array,
    edges: Array,
    members: Array,
    settings: Array,
    counts: Array,
    starts: Array,
    bits: Array,
    first: int,
    last: int,
    table: Array,
) -> None:
    """Any degree. A term is seen when it holds the partner of each of its Majoranas."""
    n, width = order.shape[1] // 2, indices.shape[1]
    partner, qubit = np.empty(2 * n, np.int64), np.empty(2 * n, np.int64)
    flipped, columns = np.empty(n, np.int64), np.empty((n, _WORDS), np.uint64)
    waiting, places = np.empty(width + 1, np.int64), np.empty(width + 1, np.int64)
    for group in range(first, last):
        for member in range(edges[group], edges[group + 1]):
            run = members[member]
            _pair_up(order[settings[run]], signs[settings[run]], partner, qubit, flipped)
            for done in range(0, counts[run], 64 * _WORDS):
                count = min(64 * _WORDS, counts[run] - done)
                fill_columns(bits, starts[run] + done, count, flipped, columns)
                for term in range(len(indices)):
                    n_open, n_pairs, crossings = 0, 0, 0
                    for i in range(width):
                        index = indices[term, i]
                        if index < 0:
                            break
                        if partner[index] > index:
                            waiting[n_open], places[n_pairs] = partner[index], qubit[index]
                            n_open, n_pairs = n_open + 1, n_pairs + 1
                            continue
                        at = n_open - 1
                        while at >= 0 and waiting[at] != index:
                            at -= 1
                        if at < 0:
                            n_open = 1
                            break
                        n_open -= 1
                        crossings += n_open - at
                        for later in range(at, n_open):
                            waiting[later] = waiting[later + 1]
                    if n_open:
                        continue
                    total = count
                    for word in range((count + 63) >> 6):
                        product = np.uint64(0)
                        for pair in range(n_pairs):
                            product ^= columns[places[pair], word]
                        total -= 2 * popcount(product)
                    table[group, term, 0] += -total if crossings & 1 else total
                    table[group, term, 1] += count
