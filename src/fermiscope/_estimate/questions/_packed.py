"""RDMs kept by their independent elements, and the tensors that are made from them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fermiscope._estimate.estimators._estimator import Estimator
from fermiscope._estimate.statistics._linearized import Estimate, Linearized
from fermiscope._support.checks import Array, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import require_memory
from fermiscope.operators._rdms import ascending_tuples, full_tensor, permutation_sign

_RESIDUALS_AT_ONCE = 2**19
_CHOSEN = "Ask for the elements that you need, with rdm_elements."


@dataclass(frozen=True)
class Packed:
    """A Hermitian matrix over ascending k-tuples of modes, by its upper triangle, row by row."""

    upper: Linearized
    n_modes: int
    k: int

    @property
    def size(self) -> int:
        return math.comb(self.n_modes, self.k)

    def matrix(self) -> Estimate:
        return Estimate(*(hermitian(x, self.size) for x in (self.upper.value, self.upper.stderr)))

    def tensor(self) -> Estimate:
        matrix, n, k = self.matrix(), self.n_modes, self.k
        return Estimate(
            full_tensor(matrix.value, n, k), full_tensor(matrix.stderr, n, k, signed=False)
        )

    def at(self, created: Array, annihilated: Array) -> Linearized:
        """The elements of the tensor, for rows of k modes in any order."""
        places, signs = self._places
        rows, columns = places[tuple(created.T)], places[tuple(annihilated.T)]
        low, high = np.minimum(rows, columns), np.maximum(rows, columns)
        found = self.upper[low * (2 * self.size - low - 1) // 2 + high]
        for part in (found.value, found.residuals):
            part[rows > columns] = part[rows > columns].conj()
        return found * (signs[tuple(created.T)] * signs[tuple(annihilated.T)])

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        tuples, shape = ascending_tuples(self.n_modes, self.k), (self.n_modes,) * self.k
        places, signs = np.zeros(shape, np.int64), np.zeros(shape, np.int8)
        for order in itertools.permutations(range(self.k)):
            where = tuple(tuples[:, order].T)
            places[where], signs[where] = np.arange(len(tuples)), permutation_sign(order)
        return places, signs


def hermitian(upper: Array, size: int) -> Array:
    """The matrix with this upper triangle. Further axes are kept."""
    rows, columns = np.triu_indices(size)
    matrix = np.empty((size, size, *upper.shape[1:]), upper.dtype)
    matrix[columns, rows], matrix[rows, columns] = upper.conj(), upper
    return matrix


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


def spin_sum(rdm: Packed, created: Array, annihilated: Array) -> Linearized:
    """Σ over the spin of each particle, for rows of k spatial orbitals."""
    shifts = np.array(list(itertools.product([0, rdm.n_modes // 2], repeat=rdm.k)))
    first, *rest = (rdm.at(created + shift, annihilated + shift) for shift in shifts)
    return sum(rest, first)


def spin_summed(rdm: Packed) -> Estimate:
    shape = (rdm.n_modes // 2,) * (2 * rdm.k)
    value, stderr = np.zeros(math.prod(shape), complex), np.zeros(math.prod(shape))

    def fill(some: Array) -> None:
        orbitals = np.column_stack(np.unravel_index(some, shape))
        part = spin_sum(rdm, orbitals[:, : rdm.k], orbitals[:, rdm.k :])
        value[some], stderr[some] = part.value, part.stderr

    if rdm.size:
        _in_chunks(fill, len(value), rdm)
    return Estimate(value.reshape(shape), stderr.reshape(shape))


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
    value, residuals = rdm.upper.value.copy(), rdm.upper.residuals.copy()

    def subtract(some: Array) -> None:
        for j in range(1, k):
            chosen = itertools.combinations(range(k), j)
            orders = [(*part, *(i for i in range(k) if i not in part)) for part in chosen]
            for left, right in itertools.product([o for o in orders if o[0] == 0], orders):
                p, q = tuples[rows[some]][:, left], tuples[columns[some]][:, right]
                cluster = cumulants[j - 1].at(p[:, :j], q[:, :j])
                product = cluster * rdms[k - j - 1].at(p[:, j:], q[:, j:])
                sign = permutation_sign(left) * permutation_sign(right)
                value[some] -= sign * product.value
                residuals[some] -= sign * product.residuals

    _in_chunks(subtract, len(rows), rdm)
    return Packed(Linearized(value, residuals), rdm.n_modes, k)


def _in_chunks(work: Callable[[Array], None], n_items: int, rdm: Packed) -> None:
    step = max(1, _RESIDUALS_AT_ONCE // rdm.upper.residuals.shape[-1])
    for start in range(0, n_items, step):
        work(np.arange(start, min(start + step, n_items)))
