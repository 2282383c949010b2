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
    """A diagonalized quadratic Hamiltonian, H = U (constant + Σ_p energies[p] n_p) U†.

    Attributes:
        energies: the single-particle energies, ascending.
        unitary: U.
        constant: the energy with every normal mode empty.
    """

    energies: Array
    unitary: GaussianUnitary
    constant: float


@dataclass(frozen=True, eq=False, repr=False)
class QuadraticHamiltonian:
    """A Hamiltonian of free fermions, which is solved exactly for up to 1,024 modes.

        H = constant + Σ one_body[p,q] a†p aq + ½ Σ (pairing[p,q] a†p a†q + h.c.)

    Zero modes and degenerate levels need no special care.

    Args:
        one_body: a Hermitian n × n matrix.
        pairing: an antisymmetric n × n matrix. By default zero.
        constant: an energy that is added to every level.
        sector: the particle numbers of the ground state. H must conserve them, so it can have no
            pairing.

    Raises:
        FermiscopeError: if a matrix misses its symmetry by more than 1e-8 of its largest entry, or
            H does not conserve the sector.

    Example:
        >>> import fermiscope as fs
        >>> dimer = fs.gaussian.QuadraticHamiltonian([[0, -1], [-1, 0]])
        >>> dimer.spectrum().round(6).tolist()
        [-1.0, 0.0, 0.0, 1.0]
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
        """The Hamiltonian H = constant + (i/4) Σ A[μ,ν] γ[μ] γ[ν], in Majorana operators.

        Args:
            matrix: A, a real antisymmetric 2n × 2n matrix.
            constant: the constant of that formula.

        Returns:
            H, with no sector.

        Raises:
            FermiscopeError: if A is not antisymmetric.
        """
        checked = with_symmetry("A", square_matrices("A", matrix, majorana=True))
        u, v = ladder_form(checked)
        noise = ROUNDING * np.abs(checked).max()
        one, pairs = (1j * part * (np.abs(part) > noise) for part in (u, v.conj()))
        return cls(one, pairs, _real_number("constant", constant) - one.trace().real / 2)

    @classmethod
    def from_operator(cls, operator: Operator) -> QuadraticHamiltonian:
        """The matrices of a quadratic Hamiltonian that is given in another form.

        Args:
            operator: a Hermitian operator, such as a Hubbard model with no interaction.

        Returns:
            The same Hamiltonian, with the operator's sector.

        Raises:
            FermiscopeError: if a term other than the constant is not quadratic in ladder operators.
        """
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
        """The number of modes (spin orbitals)."""
        return len(self.one_body)

    def majorana_matrix(self) -> Array:
        """The coefficients in H = (i/4) Σ A[μ,ν] γ[μ] γ[ν] + constant + ½ tr one_body.

        Returns:
            A, a real antisymmetric 2n × 2n matrix.
        """
        return majorana_form(-1j * self.one_body, 1j * self.pairing.conj())

    def to_majorana(self) -> MajoranaSum:
        """The Hamiltonian as a sum of Majorana monomials.

        Returns:
            The sum, with the constant and the sector.
        """
        matrix, n = self.majorana_matrix(), self.n_modes
        pairs = np.argwhere(np.triu(matrix))
        masks = words_from_indices(pairs, 2 * n)
        return MajoranaSum(n, masks, -matrix[tuple(pairs.T)] / 2, sector=self.sector) + self._mean

    def to_pauli(self, *, encoding: str = JORDAN_WIGNER) -> PauliSum:
        """The Hamiltonian on qubits.

        Args:
            encoding: "jordan-wigner", "bravyi-kitaev" or "parity".

        Returns:
            A sum of Pauli words, with one qubit for each mode.
        """
        return self.to_majorana().to_pauli(encoding=encoding)

    def normal_form(self) -> NormalForm:
        """The diagonal form H = U (constant + Σ_p energies[p] n_p) U†.

        Returns:
            (energies, unitary, constant), with the energies ascending. Without pairing, U rotates
            orbitals and these are the orbital energies. With pairing they are quasiparticle
            energies, and none is negative.
        """
        return self._normal_form

    def spectrum(self, count: int | None = None) -> Array:
        """The many-body energy levels, over all numbers of particles and whatever the sector.

        Args:
            count: how many of the lowest levels to find. By default all 2^n.

        Returns:
            The levels in ascending order, each as often as it is degenerate.

        Raises:
            FermiscopeError: if they would not fit in memory.
        """
        most = 2**self.n_modes
        count = most if count is None else min(most, whole_number("count", count, least=1))
        require_memory(32 * count, "This spectrum", "Ask for the lowest levels, with count.")
        energies, _, constant = self._normal_form
        levels = np.array([constant + energies[energies < 0].sum()])
        for gap in np.abs(energies):
            levels = np.sort(np.concatenate([levels, levels + gap]), kind="stable")[:count]
        return levels

    def ground_energy(self) -> float:
        """The lowest energy, within the sector if there is one.

        Returns:
            That energy, with the constant.
        """
        energies, _, constant = self._normal_form
        return float(constant + energies[self._lowest_modes()].sum())

    def ground_state(self) -> GaussianState:
        """A state of lowest energy, within the sector if there is one.

        Returns:
            A pure Gaussian state. Of a degenerate level it is one member.
        """
        return self.eigenstate(self._lowest_modes())

    def eigenstate(self, occupied: Iterable[int]) -> GaussianState:
        """The eigenstate with some normal modes filled, and the others empty.

        Args:
            occupied: the filled modes, as indices into the `energies` of `normal_form()`.

        Returns:
            A pure Gaussian state.

        Raises:
            FermiscopeError: if an index is repeated or out of range.
        """
        z = np.ones(self.n_modes)
        z[distinct_indices("mode", occupied, self.n_modes)] = -1
        return GaussianState(rotated_product(self._normal_form.unitary.matrix, z))

    def thermal_state(self, beta: float) -> GaussianState:
        """The thermal state exp(−βH) / Z, over all numbers of particles and whatever the sector.

        Args:
            beta: the inverse temperature β. Infinity gives the equal mixture of all ground states.

        Returns:
            A Gaussian state.
        """
        energies, unitary, _ = self._normal_form
        if isinstance(beta, numbers.Real) and beta == math.inf:
            z = np.sign(energies)
        else:
            z = np.tanh(_real_number("beta", beta) * energies / 2)
        return GaussianState(rotated_product(unitary.matrix, z))

    def evolution(self, time: float) -> GaussianUnitary:
        """The time evolution exp(−iHt), with ħ = 1.

        Args:
            time: t, which may be negative.

        Returns:
            The unitary, up to a global phase.
        """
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
