"""The 3- and 4-RDM for perturbation theory: cumulant approximations, and spin-free products.

A packed k-RDM is a matrix over the ascending k-tuples of modes, as `Result.packed_rdm` gives it.
The RDMs here may be `Traced`.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.chemistry._adjoint import einsum, mapped


def extended(packed: Sequence[Any], up_to: int) -> list[Any]:
    """The RDMs of orders 1 to `up_to`, with the cumulants of those not given set to zero.

    The RDMs are the exponential of the cumulants Δ, so D_k = Σ_j (j/k) Δ_j ∧ D_(k−j).
    """
    if len(packed) >= up_to:
        return list(packed)
    n, rdms, cumulants = len(packed[0]), [packed[0]], [packed[0]]
    for k in range(2, up_to + 1):
        parts = enumerate(cumulants[: k - 1], start=1)
        products = sum(j / k * _wedge(part, rdms[k - j - 1], n, j, k) for j, part in parts)
        rdms.append(packed[k - 1] if k <= len(packed) else products)
        if k <= len(packed):
            cumulants.append(rdms[-1] - products)
    return rdms


def spin_summed(packed: Any, m: int, k: int) -> Any:
    """The tensor [p1, …, pk, q1, …, qk] over orbitals, summed over the spin of each particle."""
    total: Any = sum(
        mapped(rows, mapped(rows, packed).transpose(1, 0)) for rows in _spin_rows(m, k)
    )
    return total.reshape(*[m] * (2 * k))


def generator_product(rdms: Sequence[Any], formula: str, *factors: Array) -> Any:
    """An einsum whose first operand is ⟨E_pq E_rs …⟩, with E_pq = Σ_σ a†pσ aqσ.

    By Wick's theorem that is a sum over all ways to chain the generators. A chain acts as one
    generator, from its first index to its last, and puts a δ on each link.

    Args:
        rdms: `spin_summed` of the orders 1, 2, …. Those not given are zero.
    """
    indices = formula.partition("->")[0].partition(",")[0]
    unit, rest, total = np.eye(len(rdms[0])), formula.removeprefix(indices), 0
    for chains in _partitions([indices[i : i + 2] for i in range(0, len(indices), 2)]):
        if len(chains) <= len(rdms):
            ends = "".join([c[0][0] for c in chains] + [c[-1][1] for c in chains])
            links = [a[1] + b[0] for chain in chains for a, b in itertools.pairwise(chain)]
            operands = rdms[len(chains) - 1], *[unit] * len(links), *factors
            total = total + einsum(",".join([ends, *links]) + rest, *operands)
    return total


def _partitions(items: list[str]) -> Iterator[list[list[str]]]:
    if not items:
        yield []
        return
    for blocks in _partitions(items[:-1]):
        yield [*blocks, items[-1:]]
        for i, block in enumerate(blocks):
            yield [*blocks[:i], block + items[-1:], *blocks[i + 1 :]]


@functools.lru_cache(maxsize=8)
def _spin_rows(m: int, k: int) -> list[Any]:
    """For each choice of spins, the signed map from ascending modes to orbitals in any order."""
    from scipy.sparse import csr_array

    orbitals = np.indices((m,) * k).reshape(k, -1).T
    maps = []
    for spins in itertools.product((0, m), repeat=k):
        places, signs = _located(orbitals + spins, 2 * m)
        entries = signs, (np.arange(m**k), places)
        maps.append(csr_array(entries, (m**k, math.comb(2 * m, k))))
    return maps


def _wedge(left: Any, right: Any, n: int, j: int, k: int) -> Any:
    """The signed sum over all ways to give j of k particles to `left` and the rest to `right`."""
    splits = _splits(n, j, k)
    rows = [(sign * left[first], right[second]) for first, second, sign in splits]
    return sum(a[:, c] * b[:, d] * sign for a, b in rows for c, d, sign in splits)


@functools.lru_cache(maxsize=8)
def _splits(n: int, j: int, k: int) -> list[tuple[Array, Array, int]]:
    tuples, splits = np.array(list(itertools.combinations(range(n), k))), []
    for chosen in itertools.combinations(range(k), j):
        rest = [i for i in range(k) if i not in chosen]
        sign = (-1) ** (sum(chosen) - j * (j - 1) // 2)
        splits.append((_located(tuples[:, chosen], n)[0], _located(tuples[:, rest], n)[0], sign))
    return splits


def _located(modes: Array, n: int) -> tuple[Array, Array]:
    """(where each row stands among ascending tuples, the sign of sorting it or 0 if it repeats)."""
    k = modes.shape[1]
    first, second = np.triu_indices(k, 1)
    signs = np.sign(modes[:, second] - modes[:, first]).prod(axis=1)
    digits = n ** np.arange(k)[::-1]
    ascending = np.array(list(itertools.combinations(range(n), k))) @ digits
    return np.searchsorted(ascending, np.sort(modes, axis=1) @ digits) * abs(signs), signs
