"""From the integrals that a file lists to all those that they stand for.

Every Hamiltonian has (pq|rs) = (rs|pq) = (qp|sr)*, which is 4-fold symmetry. Real orbitals add
(pq|rs) = (qp|rs), which makes it 8-fold. An 8-fold class has two halves: the integrals whose two
pairs run the same way, such as (21|43), and the crossed ones, such as (21|34).
"""

from __future__ import annotations

import numpy as np

from fermiscope._formats.fcidump._integral_lines import IntegralLines
from fermiscope._support.checks import Array

TOLERANCE = 1e-5
"""Repeats this close are averaged: programs work out equal integrals in separate sums."""
_NOISE = 1e-9


def fill_one_body(rows: IntegralLines, orbitals: Array, n: int) -> Array:
    """h[p,q] over `n` orbitals, where `orbitals[:, t]` numbers those of row t from 0."""
    p, q = orbitals[:2]
    keys = np.maximum(p, q) * n + np.minimum(p, q)
    kept, values = _merge(rows, keys, p < q, p == q)
    matrix = np.zeros((n, n), values.dtype)
    matrix[p[kept], q[kept]], matrix[q[kept], p[kept]] = values, values.conj()
    return matrix


def fill_two_body(
    rows: IntegralLines, orbitals: Array, m: int, *, unrestricted: bool, eightfold: bool
) -> Array:
    """(pq|rs) over `m` orbitals. If `unrestricted`, those of spin down are numbered from `m`."""
    # Fill a matrix over pairs of orbitals, which is small when (p, q) and (q, p) are one pair.
    pairs: Array = np.arange(m * m, dtype=np.int32).reshape(m, m)
    if eightfold:
        pairs = np.unique(np.maximum(pairs, pairs.T), return_inverse=True)[1].reshape(m, m)
    size, n_spins = pairs.max() + 1, 1 + unrestricted
    labels = np.tile(pairs, (n_spins, n_spins))
    labels[m:] += size
    matrix = _pair_matrix(*_distinct(rows, orbitals, eightfold), labels, eightfold)

    tensor = np.empty((2 * n_spins - 1, m, m, m, m), matrix.dtype)
    for block, (first, second) in zip(tensor, ((0, 0), (0, 1), (1, 1)), strict=False):
        for rows_of_p, part in zip(pairs + first * size, block, strict=True):
            matrix[rows_of_p].take(pairs + second * size, axis=1, out=part, mode="clip")
    return tensor if unrestricted else tensor[0]


def _distinct(rows: IntegralLines, orbitals: Array, eightfold: bool) -> tuple[Array, Array]:
    """(orbitals, values) with one integral of each class."""
    p, q, r, s = orbitals
    keys, crossed = _classes(orbitals)
    if eightfold and (keys[1:] > keys[:-1]).all():  # As most programs write them.
        return orbitals, rows.values.real
    if eightfold:
        kept, values = _merge(rows, keys, np.zeros(len(rows), bool), np.ones(len(rows), bool))
    else:
        leading = np.where(_pair(p, q) >= _pair(r, s), p - q, r - s)
        conjugated = np.where((p == q) | (r == s), p - q + r - s, leading) < 0
        is_real = ((p == q) & (r == s)) | ((p == s) & (q == r))
        kept, values = _merge(rows, 2 * keys + crossed, conjugated, is_real)
    return orbitals[:, kept], values


def _pair_matrix(orbitals: Array, values: Array, labels: Array, eightfold: bool) -> Array:
    p, q, r, s = orbitals
    matrix = np.zeros((labels.max() + 1,) * 2, values.dtype)
    left, right = labels[p, q], labels[r, s]
    matrix[left, right] = matrix[right, left] = values
    if not eightfold:
        left, right = labels[q, p], labels[s, r]
        matrix[left, right] = matrix[right, left] = values.conj()
    return matrix


def is_eightfold(rows: IntegralLines, orbitals: Array, one_body: Array) -> bool:
    """Whether the half of a class that is left out equals the other half, or is zero."""
    if np.abs(rows.values.imag).max(initial=0) > _NOISE:
        return False
    p, q, r, s = orbitals
    if not ((p - q) * (r - s) < 0).any():
        return True
    split = np.flatnonzero((p != q) & (r != s))
    keys, crossed = _classes(orbitals[:, split])
    _, first, labels = np.unique(keys, return_index=True, return_inverse=True)
    halves = np.full((2, len(first)), np.nan)
    halves[crossed.astype(int), labels] = rows.values.real[split]
    alone = np.isnan(halves[::-1]) & (np.abs(halves) > TOLERANCE)
    unequal = np.abs(halves[0] - halves[1]) > TOLERANCE
    is_exchange = (_pair(p, q) == _pair(r, s))[split[first]]
    # |(pq|pq)| ≤ (pq|qp) in any orbitals, so the first cannot be there while the second is zero.
    if (alone[0] & is_exchange).any():
        return True
    if not alone.any():
        return unequal.sum() < 2  # A single unequal pair is a damaged line, reported later.
    lists_both_halves = (~np.isnan(halves).any(axis=0)).sum() > 1
    lists_conjugates = np.isin(_flat(q, p, s, r)[split], _flat(p, q, r, s)[split]).all()
    if lists_both_halves or lists_conjugates:
        return False
    # Only a conserved momentum makes (pq|pq) vanish, and then nothing can take p to q alone.
    moved = np.abs(one_body) > TOLERANCE
    for a, b, c, d in ((p, q, r, s), (r, s, p, q)):
        found = (c == d) & (np.abs(rows.values) > TOLERANCE)
        moved[a[found], b[found]] = moved[b[found], a[found]] = True
    lone = split[first[alone[1] & is_exchange]]
    if len(lone) < 2 or moved[p[lone], q[lone]].any():
        return True
    raise rows.error(
        "The file lists (pq|qp) but never (pq|pq), which may be equal to it or zero. Add "
        "IGENERAL=0 to the header if the orbitals are real, or IGENERAL=1 if they are complex, "
        "as plane waves are.",
        lone[0],
    )


def _pair(p: Array, q: Array) -> Array:
    return np.maximum(p, q) << 12 | np.minimum(p, q)


def _flat(p: Array, q: Array, r: Array, s: Array) -> Array:
    return (p << 12 | q).astype(np.int64) << 24 | r << 12 | s


def _classes(orbitals: Array) -> tuple[Array, Array]:
    """A key for the 8-fold class of each integral, and whether it is in the crossed half."""
    p, q, r, s = orbitals
    left, right = _pair(p, q), _pair(r, s)
    keys = np.maximum(left, right).astype(np.int64) << 24 | np.minimum(left, right)
    return keys, (p - q) * (r - s) < 0


def _merge(
    rows: IntegralLines, keys: Array, conjugated: Array, is_real: Array
) -> tuple[Array, Array]:
    """One row for each key, and the mean there of all the rows with that key."""
    values = rows.values
    if np.iscomplexobj(values):
        rows.refuse(
            is_real & (np.abs(values.imag) > TOLERANCE),
            "The Hamiltonian is not Hermitian: the integral {} is its own conjugate, but it has "
            "an imaginary part. Only Hermitian ones can be measured.",
        )
        values = np.where(is_real, values.real, np.where(conjugated, values.conj(), values))
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    kept, sizes = order[starts], np.diff(starts, append=len(order))
    means = values[kept]
    if len(kept) < len(order):
        earlier = np.repeat(kept, sizes)
        excess = values[order] - values[earlier]
        if (wrong := np.flatnonzero(np.abs(excess) > TOLERANCE)).size:
            place = wrong[order[wrong].argmin()]
            raise _conflict(rows, earlier[place], order[place])
        means = means + np.add.reduceat(excess, starts) / sizes
    return kept, np.where(conjugated[kept], means.conj(), means)


def _conflict(rows: IntegralLines, earlier: int, later: int) -> Exception:
    p, q, r, s = rows.indices[:, earlier].tolist()
    second = tuple(rows.indices[:, later].tolist())
    if second in ((p, q, r, s), (r, s, p, q)):
        cause = "They are the same integral: keep the right one."
    elif second in ((q, p, s, r), (s, r, q, p)):
        cause = (
            "Unless one of the lines is damaged, the Hamiltonian is not Hermitian, as a "
            "transcorrelated one is not. Only Hermitian ones can be measured."
        )
    else:
        cause = (
            "In real orbitals they are the same integral: keep the right one. If the orbitals "
            "are complex, add IGENERAL=1 to the header."
        )
    return rows.error(
        f"The integral {' '.join(map(str, second))} is {rows.values[later]:.9g}, which conflicts "
        f"with {rows.values[earlier]:.9g} for {p} {q} {r} {s} on line {rows.lines[earlier]}. "
        + cause,
        later,
    )
