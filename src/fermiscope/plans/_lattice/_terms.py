"""An operator as density terms, and hopping on the bonds of a graph."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fermiscope._support.bits import count_bits, indices_from_words, unpack_words
from fermiscope._support.checks import Array
from fermiscope.operators._operator import Operator

TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class LatticeTerms:
    """constant + Σ weights[t] Z^masks[t] + Σ (hopping[b] a†i aj + h.c.), with ends[b] = (i < j).

    If not `has_strings` the hopping is that of spins, with no Z between its two qubits. `foreign`
    names the largest term that is of neither kind.
    """

    constant: float
    masks: Array
    weights: Array
    ends: Array
    hopping: Array
    has_strings: bool
    foreign: str | None

    @classmethod
    def of(cls, operator: Operator, has_strings: bool | None = None) -> LatticeTerms:
        """The hopping is taken to be of the kind that most of it has, unless that is given."""
        pauli, n = operator.to_pauli(), operator.n_modes
        values, flips = pauli.coefficients.real, count_bits(pauli.x)
        is_density = (flips == 0) & pauli.z.any(axis=1)
        rows = np.flatnonzero(flips == 2)
        pairs, z = indices_from_words(pauli.x[rows], n, 2), unpack_words(pauli.z[rows], n)
        is_y = np.take_along_axis(z, pairs, 1)
        others = z & ~unpack_words(pauli.x[rows], n)
        between = (pairs[:, :1] < np.arange(n)) & (np.arange(n) < pairs[:, 1:])
        of_fermions, of_spins = (others == between).all(1), ~others.any(1)
        if has_strings is None:
            has_strings = bool(of_fermions.sum() >= of_spins.sum())
        fits = of_fermions if has_strings else of_spins
        rows, (first, second) = rows[fits], is_y[fits].T
        ends, bond = np.unique(pairs[fits], axis=0, return_inverse=True)
        # c a†i aj + h.c. = (Re c (XX + YY) + Im c (YX − XY)) / 2.
        units = np.where(first == second, 1, np.where(first, 1j, -1j))
        hopping = np.zeros(len(ends), complex)
        np.add.at(hopping, bond.ravel(), units * values[rows])
        rest = values * (flips > 0)
        rest[rows] -= (hopping[bond.ravel()] / units).real / 2
        floor = TOLERANCE * np.abs(values[is_density | (flips > 0)]).max(initial=0)
        is_foreign = np.abs(rest).max(initial=0) > floor
        foreign = pauli._label(int(np.abs(rest).argmax())) if is_foreign else None
        densities, kept = (pauli.z[is_density], values[is_density]), np.abs(hopping) > floor
        return cls(pauli.constant.real, *densities, ends[kept], hopping[kept], has_strings, foreign)
