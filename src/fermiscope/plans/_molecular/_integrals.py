"""Real, spin-free observables as integrals: what real rotations of the orbitals can measure."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.limits import require_memory
from fermiscope.operators._molecular import MolecularHamiltonian
from fermiscope.operators._operator import Operator
from fermiscope.operators._sums import MajoranaSum

_TOLERANCE = 1e-10


class Integrals(NamedTuple):
    """Observable o is constants[o] + Σ one[o,p,q] E_pq + ½ Σ (pq|rs) :E_pq E_rs:.

    E_pq sums a†p aq over spins, and (pq|rs) is two[o, a, b], where a and b count pairs p ≤ q.
    """

    constants: Array
    one: Array
    two: Array

    def lifted(self, particles: int) -> Array:
        """`two` with the one-body part added, as E_pq = :E_pq N: / (particles − 1) allows."""
        p, q = np.triu_indices(self.one.shape[-1])
        spread = self.one[:, p, q, None] * (p == q) / (particles - 1)
        return self.two + spread + spread.mT


def joined(parts: list[Integrals]) -> Integrals:
    return Integrals(*map(np.concatenate, zip(*parts, strict=True)))


def pair_numbers(m: int) -> Array:
    """[p, q] is the place of that pair, in either order, in `np.triu_indices(m)`."""
    numbers, (p, q) = np.zeros((m, m), int), np.triu_indices(m)
    numbers[p, q] = numbers[q, p] = np.arange(len(p))
    return numbers


def spin_free(operator: Operator) -> Integrals | None:
    """None unless the operator has real integrals, the same for both spins, with 8 symmetries."""
    if operator.n_modes % 2:
        return None
    if not (isinstance(operator, MolecularHamiltonian) and operator.is_restricted):
        given = operator.to_majorana()
        operator = _nearest(given)
        rest = np.abs((given - operator.to_majorana()).coefficients).max(initial=0)
        if rest > _TOLERANCE * np.abs(given.coefficients).max(initial=0):
            return None
    one, two = operator.one_body, operator.two_body
    faults = np.abs(one.imag).max(), np.abs(two.imag).max(), np.abs(two - two.mT).max()
    if max(faults) > _TOLERANCE * max(np.abs(one).max(), np.abs(two).max()):
        return None
    p, q = np.triu_indices(len(one))
    one, two = one.real, two.real[p, q][:, p, q]
    return Integrals(
        np.array([operator.constant]), (one + one.T)[None] / 2, (two + two.T)[None] / 2
    )


def _nearest(operator: MajoranaSum) -> MolecularHamiltonian:
    """The integrals that the terms of spin up, and those that join the spins, stand for.

    With B_pq = −i γ[2p] γ[2q+1], a symmetric h has Σ h[p,q] a†p aq = (tr h − Σ h[p,q] B_pq) / 2.
    """
    m, degrees, values = operator.n_modes // 2, operator.degrees, operator.coefficients.real
    require_memory(48 * m**4, f"The integrals of {m} orbitals", "Choose an active space.")
    indices = np.pad(operator.indices(), [(0, 0), (0, 4)], constant_values=-1)[:, :4]
    p, q, r, s = indices.T // 2
    # The sign of each pair of Majoranas as a B, or 0 if it is none.
    first, second = (indices[:, 1::2] % 2 - indices[:, ::2] % 2).T
    single, two = np.zeros((m, m)), np.zeros((m,) * 4)
    at = (degrees == 2) & (q < m) & (first == 1)
    single[p[at], q[at]] = single[q[at], p[at]] = values[at]
    at = (degrees == 4) & (q < m) & (r >= m) & (first == 1) & (second == 1)
    for left in ((p[at], q[at]), (q[at], p[at])):
        for right in ((r[at] - m, s[at] - m), (s[at] - m, r[at] - m)):
            two[(*left, *right)] = 4 * values[at]
    two = (two + two.transpose(2, 3, 0, 1)) / 2
    # The terms of degree 2 and 0 hold the mean field and the energy of half-filled modes.
    field = np.einsum("pqrr->pq", two) - np.einsum("prrq->pq", two) / 2
    one = -2 * single - field
    return MolecularHamiltonian(one, two, operator.constant.real - np.trace(one + field / 2))
