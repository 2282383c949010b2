"""The loops over shots for random rotations. `_rotation_tally` explains the sums."""

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.kernels import kernel
from fermiscope.gaussian._pfaffian import pfaffian_in_place


@kernel
def add_low(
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
def add_high(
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
