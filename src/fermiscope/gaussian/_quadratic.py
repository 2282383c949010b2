"""Quadratic Hamiltonians."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._support.bits import words_from_indices
from fermiscope._support.checks import Array, finite_array, read_only, set_fields, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import require_memory
from fermiscope.gaussian._matrices import (
    antisymmetric_normal_form,
    diagonal_blocks,
    distinct_indices,
    ladder_form,
    majorana_form,
    one_body_and_pairing,
    rotated_product,
    square_matrices,
    with_symmetry,
)
from fermiscope.gaussian._state import GaussianState
from fermiscope.gaussian._unitary import GaussianUnitary
from fermiscope.operators._algebra import ROUNDING
from fermiscope.operators._encodings import JORDAN_WIGNER
from fermiscope.operators._operator import Operator, as_hamiltonian
from fermiscope.operators._sector import Sector, checked_sector
from fermiscope.operators._sums import MajoranaSum, PauliSum


class NormalForm(NamedTuple):
    """H = U (constant + Σ_p energies[p] n_p) U†, with the energies ascending."""

    energies: Array
    unitary: GaussianUnitary
    constant: float


@dataclass(frozen=True, eq=False, repr=False)
class QuadraticHamiltonian:
    """H = constant + Σ one_body[p,q] a†p aq + ½ Σ (pairing[p,q] a†p a†q + h.c.).

    `one_body` is Hermitian and `pairing` antisymmetric. Only a Hamiltonian without pairing can
    have a `sector`, to which its ground state is then kept.
    """

    one_body: Array
    pairing: Array = None  # type: ignore[assignment]
    constant: float = 0.0
    sector: Sector | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        one, pairs = one_body_and_pairing("one_body", self.one_body, self.pairing)
        constant = _real_number("constant", self.constant)
        set_fields(self, one_body=read_only(one), pairing=read_only(pairs), constant=constant)
        set_fields(self, sector=checked_sector(self.sector, self.n_modes))
        if self.sector:
            changes = np.abs(pairs).max()
            if self.sector.has_spin:
                changes = max(changes, np.abs(one[: len(one) // 2, len(one) // 2 :]).max())
            if changes:
                raise FermiscopeError(
                    f"Terms as large as {changes:.3g} lead out of the sector ({self.sector}). "
                    "Leave the sector out."
                )

    @classmethod
    def from_majorana_matrix(cls, matrix: ArrayLike, constant: float = 0.0) -> QuadraticHamiltonian:
        """H = constant + (i/4) Σ A[μ,ν] γ[μ] γ[ν], for a real antisymmetric A."""
        checked = with_symmetry("A", square_matrices("A", matrix, majorana=True))
        u, v = ladder_form(checked)
        noise = ROUNDING * np.abs(checked).max()
        one, pairs = (1j * part * (np.abs(part) > noise) for part in (u, v.conj()))
        return cls(one, pairs, _real_number("constant", constant) - one.trace().real / 2)

    @classmethod
    def from_operator(cls, operator: Operator) -> QuadraticHamiltonian:
        """From any Hamiltonian whose terms have two Majoranas, or none."""
        terms = as_hamiltonian(operator).to_majorana()
        if (wrong := ~np.isin(terms.degrees, (0, 2))).any():
            label = terms._label(int(wrong.argmax()))
            raise FermiscopeError(
                f"This Hamiltonian is not quadratic: it has the term {label}. For its best "
                "Gaussian state, use hartree_fock or hartree_fock_bogoliubov."
            )
        upper, chosen = np.zeros((2 * terms.n_modes,) * 2), terms.degrees == 2
        rows, columns = terms.indices()[chosen].reshape(-1, 2).T
        upper[rows, columns] = -2 * terms.coefficients[chosen].real
        free = cls.from_majorana_matrix(upper - upper.T, terms.constant.real)
        return cls(free.one_body, free.pairing, free.constant, sector=terms.sector)

    @property
    def n_modes(self) -> int:
        return len(self.one_body)

    def majorana_matrix(self) -> Array:
        """A in H = (i/4) Σ A[μ,ν] γ[μ] γ[ν] + constant + ½ tr one_body."""
        return majorana_form(-1j * self.one_body, 1j * self.pairing.conj())

    def to_majorana(self) -> MajoranaSum:
        matrix, n = self.majorana_matrix(), self.n_modes
        pairs = np.argwhere(np.triu(matrix))
        masks = words_from_indices(pairs, 2 * n)
        return MajoranaSum(n, masks, -matrix[tuple(pairs.T)] / 2, sector=self.sector) + self._mean

    def to_pauli(self, *, encoding: str = JORDAN_WIGNER) -> PauliSum:
        return self.to_majorana().to_pauli(encoding=encoding)

    def normal_form(self) -> NormalForm:
        """Without pairing, the orbitals and their energies. With it, no energy is negative."""
        return self._normal_form

    def spectrum(self, count: int | None = None) -> Array:
        """The `count` lowest levels, or all 2^n, ascending, over all numbers of particles."""
        most = 2**self.n_modes
        count = most if count is None else min(most, whole_number("count", count, least=1))
        require_memory(32 * count, "This spectrum", "Ask for the lowest levels, with count.")
        energies, _, constant = self._normal_form
        levels = np.array([constant + energies[energies < 0].sum()])
        for gap in np.abs(energies):
            levels = np.sort(np.concatenate([levels, levels + gap]), kind="stable")[:count]
        return levels

    def ground_energy(self) -> float:
        energies, _, constant = self._normal_form
        return float(constant + energies[self._lowest_modes()].sum())

    def ground_state(self) -> GaussianState:
        """A pure state of lowest energy, within the sector if there is one."""
        return self.eigenstate(self._lowest_modes())

    def eigenstate(self, occupied: Iterable[int]) -> GaussianState:
        """The state with these modes of the normal form filled, and the others empty."""
        z = np.ones(self.n_modes)
        z[distinct_indices("mode", occupied, self.n_modes)] = -1
        return GaussianState(rotated_product(self._normal_form.unitary.matrix, z))

    def thermal_state(self, beta: float) -> GaussianState:
        """exp(−βH) / Z over all numbers of particles. At β = ∞, the even mix of ground states."""
        energies, unitary, _ = self._normal_form
        if isinstance(beta, numbers.Real) and beta == math.inf:
            z = np.sign(energies)
        else:
            z = np.tanh(_real_number("beta", beta) * energies / 2)
        return GaussianState(rotated_product(unitary.matrix, z))

    def evolution(self, time: float) -> GaussianUnitary:
        """exp(−iHt)."""
        energies, unitary, _ = self._normal_form
        turns = majorana_form(np.diag(np.exp(-1j * energies * _real_number("time", time))))
        return GaussianUnitary(unitary.matrix @ turns @ unitary.matrix.T)

    @property
    def _mean(self) -> float:
        return float(self.constant + self.one_body.trace().real / 2)

    @cached_property
    def _normal_form(self) -> NormalForm:
        if self.pairing.any():
            frame, energies = antisymmetric_normal_form(self.majorana_matrix())
            constant = self._mean - energies.sum() / 2
        else:
            # Block by block, so that degenerate orbitals do not mix the spins.
            energies, orbitals = np.empty(self.n_modes), np.zeros_like(self.one_body)
            for edges in itertools.pairwise(diagonal_blocks(self.one_body != 0)):
                own = slice(*edges)
                energies[own], orbitals[own, own] = np.linalg.eigh(self.one_body[own, own])
            order = np.argsort(energies, kind="stable")
            frame, energies = majorana_form(orbitals[:, order]), energies[order]
            constant = self.constant
        is_zero_mode = np.abs(energies) < ROUNDING * np.abs(energies).max()
        energies = read_only(np.where(is_zero_mode, 0.0, energies))
        return NormalForm(energies, GaussianUnitary(frame), float(constant))

    def _lowest_modes(self) -> Array:
        energies, unitary, _ = self._normal_form
        if self.sector is None:
            return np.flatnonzero(energies < 0)
        homes = np.abs(unitary.matrix[:, ::2]).argmax(axis=0) // 2
        blocks = self.sector._conserved(self.n_modes)
        return np.concatenate([np.flatnonzero(np.isin(homes, modes))[:k] for modes, k in blocks])

    def __repr__(self) -> str:
        kind = "with" if self.pairing.any() else "without"
        return f"<QuadraticHamiltonian on {self.n_modes} modes, {kind} pairing>"


def _real_number(name: str, value: float) -> float:
    if (number := finite_array(name, value, float)).ndim:
        raise FermiscopeError(f"{name} must be one number, but it has shape {number.shape}.")
    return float(number)
