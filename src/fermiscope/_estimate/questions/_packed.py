"""RDMs kept by their independent elements, and the tensors that are made from them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from fermiscope._estimate.estimators._estimator import Estimator
from fermiscope._estimate.statistics._compose import concatenate, exact
from fermiscope._estimate.statistics._graph import Weights
from fermiscope._estimate.statistics._uncertain import Estimate, derived, settled
from fermiscope._support.checks import Array, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import require_memory
from fermiscope.operators._rdms import ascending_tuples, full_tensor, permutation_sign

_ELEMENTS_AT_ONCE = 2**13
_CHOSEN = "Ask for the elements that you need, with rdm_elements."


@dataclass(frozen=True)
class Packed:
    """A Hermitian matrix over ascending k-tuples of modes, by its upper triangle, row by row."""

    upper: Estimate
    n_modes: int
    k: int

    @property
    def size(self) -> int:
        return math.comb(self.n_modes, self.k)

    def matrix(self) -> Estimate:
        return Packed(self.upper, self.size, 1).tensor()

    def tensor(self) -> Estimate:
        def spread(upper: Array, *, signed: bool = False) -> Array:
            matrix = np.empty((self.size, self.size), upper.dtype)
            rows, columns = np.triu_indices(self.size)
            matrix[columns, rows], matrix[rows, columns] = upper.conj(), upper
            return (
                full_tensor(matrix, self.n_modes, self.k, signed=signed) if self.k > 1 else matrix
            )

        value, stderr = spread(self.upper.value, signed=True), spread(self.upper.stderr)
        return derived(value, (self.upper, self._pull), stderr=stderr)

    def at(self, created: Array, annihilated: Array) -> Estimate:
        """The elements of the tensor, for rows of k modes in any order."""
        modes = tuple(np.hstack([created, annihilated]).T)
        entries = np.ravel_multi_index(modes, (self.n_modes,) * (2 * self.k))
        places, signs, is_lower = self._located(entries)
        value = self.upper.value[places] * signs
        pull = partial(self._pull, entries=entries)
        return derived(np.where(is_lower, value.conj(), value), (self.upper, pull))

    def _pull(self, weights: Weights, entries: Array | None = None) -> Weights:
        rows, wanted, values = weights
        places, signs, is_lower = self._located(wanted if entries is None else entries[wanted])
        values, kept = signs * np.where(is_lower, values.conj(), values), np.flatnonzero(signs)
        return Weights(rows[kept], places[kept], values[kept])

    def _located(self, entries: Array) -> tuple[Array, Array, Array]:
        """For flat entries of the tensor: their places in `upper`, signs, and which conjugate."""
        (places, signs), halves = self._places, np.divmod(entries, self.n_modes**self.k)
        rows, columns = places[halves[0]], places[halves[1]]
        low, high = np.minimum(rows, columns), np.maximum(rows, columns)
        found = low * (2 * self.size - low - 1) // 2 + high
        return found, signs[halves[0]] * signs[halves[1]], rows > columns

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        tuples, shape = ascending_tuples(self.n_modes, self.k), (self.n_modes,) * self.k
        places, signs = np.zeros(shape, np.int64), np.zeros(shape, np.int8)
        for order in itertools.permutations(range(self.k)):
            where = tuple(tuples[:, order].T)
            places[where], signs[where] = np.arange(len(tuples)), permutation_sign(order)
        return places.ravel(), signs.ravel()


def checked_order(k: object, n_modes: int, *, tensor_size: int = 0) -> int:
    """`k`, if that RDM fits in memory, and with it a tensor of 2k axes of `tensor_size`."""
    k = whole_number("k", k, least=1, most=4)
    what = f"The {k}-RDM of {n_modes} modes"
    require_memory(180 * math.comb(n_modes, k) ** 2, what, _CHOSEN)
    remedy = f"Use packed_rdm, which keeps only the independent elements. {_CHOSEN}"
    require_memory(48 * tensor_size ** (2 * k), f"{what}, as a full tensor,", remedy)
    return k


def measured(estimator: Estimator, orders: Sequence[int]) -> list[Packed]:
    uppers, n = estimator.rdms(orders), estimator.plan.n_modes
    return [Packed(upper, n, k) for upper, k in zip(uppers, orders, strict=True)]


def n_orbitals(n_modes: int, purpose: str) -> int:
    if n_modes % 2:
        raise FermiscopeError(
            f"{purpose} needs as many spin-up modes as spin-down, but there are {n_modes} in all. "
            "Ask about the modes themselves."
        )
    return n_modes // 2


def spin_summed(estimator: Estimator, k: int) -> Estimate:
    """Σ over the spin of each particle."""
    size = n_orbitals(estimator.plan.n_modes, "A spin sum")
    k = checked_order(k, 2 * size, tensor_size=size)
    (rdm,), shape = measured(estimator, [k]), (size,) * (2 * k)
    if not rdm.size:
        return exact(np.zeros(shape, complex))

    def part(some: Array) -> Estimate:
        p, q = np.split(np.column_stack(np.unravel_index(some, shape)), 2, axis=1)
        first, *rest = (rdm.at(p + s, q + s) for s in itertools.product([0, size], repeat=k))
        return sum(rest, first)

    return _in_chunks(part, math.prod(shape)).reshape(shape)


def spin_free(estimator: Estimator, k: int) -> Estimate:
    summed = spin_summed(estimator, k).real
    if k == 1:
        return summed
    return ((summed + summed.transpose(2, 1, 0, 3)) / 2).transpose(0, 2, 1, 3)


def cumulant(rdms: Sequence[Packed]) -> Packed:
    """The connected part of the last of the RDMs of orders 1 to k."""
    found = [rdms[0]]
    for rdm in rdms[1:]:
        found.append(_connected(rdm, found, rdms))
    return found[-1]


def _connected(rdm: Packed, cumulants: Sequence[Packed], rdms: Sequence[Packed]) -> Packed:
    """Take off each smaller cluster that holds the first particle, times the RDM of the rest."""
    k, tuples = rdm.k, ascending_tuples(rdm.n_modes, rdm.k)
    rows, columns = np.triu_indices(rdm.size)

    def part(some: Array) -> Estimate:
        total = rdm.at(tuples[rows[some]], tuples[columns[some]])
        for j in range(1, k):
            chosen = itertools.combinations(range(k), j)
            orders = [(*first, *(i for i in range(k) if i not in first)) for first in chosen]
            for left, right in itertools.product([o for o in orders if o[0] == 0], orders):
                p, q = tuples[rows[some]][:, left], tuples[columns[some]][:, right]
                cluster = cumulants[j - 1].at(p[:, :j], q[:, :j])
                product = cluster * rdms[k - j - 1].at(p[:, j:], q[:, j:])
                is_even = permutation_sign(left) == permutation_sign(right)
                total = total - product if is_even else total + product
        return settled(total) if k > 2 else total  # Its many steps would take more memory.

    return Packed(_in_chunks(part, len(rows)), rdm.n_modes, k) if rdm.size else rdm


def _in_chunks(part: Callable[[Array], Estimate], size: int) -> Estimate:
    return concatenate(map(part, np.array_split(np.arange(size), 1 + size // _ELEMENTS_AT_ONCE)))
