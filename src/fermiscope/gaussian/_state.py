"""Gaussian states, pure and mixed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._support.checks import (
    Array,
    finite_array,
    read_only,
    require_switches,
    set_fields,
    whole_number,
)
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import MAX_MODES, require_memory
from fermiscope.gaussian._matrices import (
    TOLERANCE,
    antisymmetric_normal_form,
    checked_amplitudes,
    creators,
    distinct_indices,
    majorana_form,
    one_body_and_pairing,
    orthonormal,
    rotated_product,
    square_matrices,
    with_symmetry,
)
from fermiscope.gaussian._network import block_network
from fermiscope.gaussian._pfaffian import minor_pfaffians
from fermiscope.operators._operator import Operator, as_operator
from fermiscope.operators._rdms import ascending_tuples, full_tensor, require_rdm_memory

_NAME = "A covariance matrix"


@dataclass(frozen=True, eq=False, repr=False)
class GaussianState:
    """A state of free fermions, pure or mixed, held as its covariance matrix.

    Slater determinants, BCS states and thermal states of quadratic Hamiltonians are all Gaussian.
    With the Majorana operators γ[2p] = a_p + a†_p and γ[2p+1] = −i(a_p − a†_p), the matrix is
    covariance[μ,ν] = ⟨−i γ[μ] γ[ν]⟩ for μ ≠ ν. Wick's theorem gives every other mean value.

    Args:
        covariance: a real antisymmetric 2n × 2n matrix, for n modes (spin orbitals), n ≤ 1,024.

    Raises:
        FermiscopeError: if the matrix misses being antisymmetric, or a singular value exceeds 1, by
            more than 1e-8. For a measured matrix, use `nearest`.

    Example:
        >>> import fermiscope as fs
        >>> state = fs.GaussianState.from_occupations([1, 0, 1, 0])
        >>> state.rdm(1).diagonal().real.tolist()
        [1.0, 0.0, 1.0, 0.0]
    """

    covariance: Array

    def __post_init__(self) -> None:
        matrix = with_symmetry(_NAME, square_matrices(_NAME, self.covariance, majorana=True))
        if (excess := np.linalg.norm(matrix, 2) - 1) > TOLERANCE:
            raise FermiscopeError(
                f"This covariance matrix is no state: a singular value exceeds 1 by {excess:.3g}. "
                "If it was estimated from shots, use GaussianState.nearest."
            )
        set_fields(self, covariance=read_only(matrix))

    @classmethod
    def from_occupations(cls, occupations: ArrayLike) -> GaussianState:
        """The state of independent modes with ⟨n_p⟩ = occupations[p].

        Args:
            occupations: a number from 0 to 1 for each mode. Zeros and ones give a basis state, such
                as the Hartree-Fock determinant in its own orbitals.

        Returns:
            The state, which is mixed if an occupation is fractional.

        Raises:
            FermiscopeError: if an occupation is outside [0, 1].
        """
        values = finite_array("occupations", occupations, float)
        if values.ndim != 1 or not 0 < len(values) <= MAX_MODES or (abs(values - 0.5) > 0.5).any():
            raise FermiscopeError(
                f"occupations must hold a number from 0 to 1 for each of 1 to {MAX_MODES:,} "
                f"modes, but it is {values}."
            )
        return cls.from_rdm(np.diag(values))

    @classmethod
    def from_orbitals(cls, orbitals: ArrayLike) -> GaussianState:
        """The Slater determinant Π_j (Σ_p orbitals[p,j] a†_p) |0⟩.

        Args:
            orbitals: a real or complex matrix with a row for each mode, and an orthonormal column
                for each occupied orbital.

        Returns:
            The determinant.

        Raises:
            FermiscopeError: if the columns miss being orthonormal by more than 1e-8.

        Example:
            >>> import fermiscope as fs
            >>> bonding = fs.GaussianState.from_orbitals([[0.5**0.5], [0.5**0.5]])
            >>> bonding.rdm(1).real.round(3).tolist()
            [[0.5, 0.5], [0.5, 0.5]]
        """
        columns = finite_array("orbitals", orbitals, complex)
        if columns.ndim != 2 or not max(columns.shape[1], 1) <= len(columns) <= MAX_MODES:
            raise FermiscopeError(
                f"orbitals must have a row for each of 1 to {MAX_MODES:,} modes and a column for "
                f"each particle, but its shape is {columns.shape}."
            )
        columns = orthonormal("The orbitals", columns)
        return cls.from_rdm(columns.conj() @ columns.T)

    @classmethod
    def from_rdm(cls, rdm1: ArrayLike, pairing: ArrayLike | None = None) -> GaussianState:
        """The Gaussian state with ⟨a†_p a_q⟩ = rdm1[p,q] and ⟨a_p a_q⟩ = pairing[p,q].

        Args:
            rdm1: the one-body reduced density matrix, Hermitian and n × n.
            pairing: the anomalous density, antisymmetric and n × n. By default zero.

        Returns:
            The state, which is mixed unless the matrices are those of a pure one.

        Raises:
            FermiscopeError: if no state has these matrices.
        """
        one, pairs = one_body_and_pairing("rdm1", rdm1, pairing)
        return cls(majorana_form(1j * (2 * one.T - np.eye(len(one))), 2j * pairs.conj()))

    @classmethod
    def nearest(cls, covariance: ArrayLike, *, pure: bool = False) -> GaussianState:
        """The state whose covariance matrix is nearest to a given one, in the Frobenius norm.

        Args:
            covariance: a real antisymmetric 2n × 2n matrix, such as one estimated from shots.
            pure: search only the pure states.

        Returns:
            The state with the matrix's singular values cut off at 1, or with `pure` all set to 1.

        Raises:
            FermiscopeError: if the matrix is not antisymmetric.
        """
        require_switches(pure=pure)
        matrix = with_symmetry(_NAME, square_matrices(_NAME, covariance, majorana=True))
        frame, values = antisymmetric_normal_form(matrix)
        return cls(rotated_product(frame, np.ones_like(values) if pure else np.minimum(values, 1)))

    @property
    def n_modes(self) -> int:
        """The number of modes (spin orbitals), which is also the number of qubits."""
        return len(self.covariance) // 2

    @property
    def is_pure(self) -> bool:
        """Whether every singular value of the covariance matrix is 1, to within 1e-8."""
        return bool(self._normal_form[1][0] > 1 - TOLERANCE)

    @property
    def parity(self) -> float:
        """⟨(−1)^N⟩, where N is the number of particles. It is ±1 in a pure state."""
        return self.majorana_value(range(2 * self.n_modes))

    def majorana_value(self, indices: Iterable[int]) -> float:
        """The mean of the Majorana monomial Γ_μ = (−i)^C(k,2) γ[μ1]…γ[μk].

        Args:
            indices: μ1 to μk, distinct and below 2n. Exchanging two changes the sign.

        Returns:
            The Pfaffian of those rows and columns of the covariance matrix, or 0 for odd k.

        Raises:
            FermiscopeError: if an index is repeated or out of range.
        """
        row = distinct_indices("Majorana index", indices, 2 * self.n_modes)
        return float(minor_pfaffians(self.covariance, row[None])[0])

    def expectation(self, operator: Operator) -> float | complex:
        """The exact mean value tr(ρ · operator), by Wick's theorem.

        Args:
            operator: any operator on these modes, with terms of any degree.

        Returns:
            A float if the operator is Hermitian, and else a complex number.

        Raises:
            FermiscopeError: if the operator does not fit the number of modes.

        Example:
            >>> import fermiscope as fs
            >>> both_on_one_site = fs.GaussianState.from_occupations([1, 0, 1, 0])
            >>> round(both_on_one_site.expectation(fs.hubbard(2, interaction=4.0)), 6)
            4.0
        """
        terms = as_operator(operator, n_modes=self.n_modes).to_majorana()
        value = complex(terms.coefficients @ minor_pfaffians(self.covariance, terms.indices()))
        return value.real if terms.is_hermitian() else value

    def rdm(self, k: int) -> Array:
        """The exact k-body reduced density matrix, D[p1…pk, q1…qk] = ⟨a†p1…a†pk a_qk…a_q1⟩.

        Args:
            k: the number of particles, from 1 to 16.

        Returns:
            A complex array with 2k axes, each over the modes.

        Raises:
            FermiscopeError: if the array would not fit in memory.
        """
        k, n = whole_number("k", k, least=1, most=16), self.n_modes
        require_rdm_memory(n, k)
        tuples = ascending_tuples(n, k)
        created, annihilated = np.broadcast_arrays(tuples[:, None], n + tuples[:, ::-1])
        rows = np.concatenate([created, annihilated], axis=-1).reshape(-1, 2 * k)
        values = minor_pfaffians(self._contractions(), rows)
        return full_tensor(values.reshape(len(tuples), len(tuples)), n, k)

    def pairing(self) -> Array:
        """The anomalous density, which vanishes in a state with a fixed number of particles.

        Returns:
            The antisymmetric n × n matrix with ⟨a_p a_q⟩ at [p,q].
        """
        return self._contractions()[self.n_modes :, self.n_modes :]

    def probability(self, bits: ArrayLike) -> Array:
        """The probability of an outcome when every qubit is read, under Jordan-Wigner.

        Args:
            bits: zeros and ones of shape (..., n_modes). Column j is the occupation of mode j.

        Returns:
            One probability for each outcome, in the shape (...).

        Raises:
            FermiscopeError: if a row is not one bit for each mode.
        """
        outcomes, n = finite_array("bits", bits, float), self.n_modes
        if outcomes.shape[-1:] != (n,) or not np.isin(outcomes, (0, 1)).all():
            raise FermiscopeError(
                f"bits must hold 0 or 1 for each of {n} modes, but it is {outcomes}. For some "
                "of the modes only, use reduced(modes) first."
            )
        z = 1 - 2 * outcomes.reshape(-1, n)
        values, first, step = np.empty(len(z)), np.arange(0, 2 * n, 2), 1 + 2**20 // n**2
        for start in range(0, len(z), step):
            chunk = z[start : start + step]
            sums = np.tile(self.covariance, (len(chunk), 1, 1))
            sums[:, first, first + 1] += chunk  # Only the upper triangle is read.
            values[start : start + step] = minor_pfaffians(sums / 2, np.arange(2 * n)[None])
        return np.abs(values).reshape(outcomes.shape[:-1])[()]

    def fidelity(self, other: object) -> float:
        """The fidelity ⟨ψ|ρ|ψ⟩ of two states, of which at least one is pure.

        Args:
            other: a Gaussian state, a `StateVector`, or 2^n amplitudes with qubit 0 least
                significant.

        Returns:
            A number from 0 to 1. For two pure states it is the squared modulus of their overlap.

        Raises:
            FermiscopeError: if both states are mixed, their sizes differ, or a vector is not
                normalized.
        """
        if not isinstance(other, GaussianState):
            amplitudes = checked_amplitudes(other, self.n_modes)
            if abs((norm := np.linalg.norm(amplitudes)) - 1) > 1e-6:
                raise FermiscopeError(f"A state vector has norm 1, but this has {norm:.6g}.")
            frame, values = self._normal_form
            block_network(frame.T[None]).apply(amplitudes)
            weights = np.abs(amplitudes) ** 2
            for z in values:
                weights = weights.reshape(-1, 2) @ [(1 + z) / 2, (1 - z) / 2]
            return float(weights[0])
        if other.n_modes != self.n_modes:
            raise FermiscopeError(f"The states have {self.n_modes} and {other.n_modes} modes.")
        if not (self.is_pure or other.is_pure):
            raise FermiscopeError("Both states are mixed, and fidelity needs one that is pure.")
        mean = (self.covariance + other.covariance) / 2
        return abs(float(minor_pfaffians(mean, np.arange(len(mean))[None])[0]))

    def reduced(self, modes: Iterable[int]) -> GaussianState:
        """The state of some modes, with the others traced out.

        This traces out fermionic modes, not qubits. The two give the same entropy for consecutive
        modes, and the same probabilities of outcomes for any modes.

        Args:
            modes: the modes to keep. They are renumbered from 0, in the order given.

        Returns:
            A Gaussian state, usually mixed.

        Raises:
            FermiscopeError: if no mode is given, or one is repeated or out of range.
        """
        kept = (2 * distinct_indices("mode", modes, self.n_modes)[:, None] + [0, 1]).ravel()
        if not len(kept):
            raise FermiscopeError("A reduced state needs at least one mode, but none is given.")
        return GaussianState(self.covariance[np.ix_(kept, kept)])

    def entropy(self) -> float:
        """The von Neumann entropy −tr(ρ log₂ ρ).

        Returns:
            The entropy in bits. That of `reduced(modes)` of a pure state measures entanglement.
        """
        chances = (1 + np.outer([1, -1], self._normal_form[1])) / 2
        return float(chances[chances > 0] @ np.log2(1 / chances[chances > 0]))

    def to_vector(self) -> Array:
        """The state vector of a pure state, up to a global phase.

        Returns:
            The 2^n amplitudes under Jordan-Wigner, with qubit 0 least significant.

        Raises:
            FermiscopeError: if the state is mixed, or the vector would not fit in memory.
        """
        self._require_pure("state vector")
        what = f"A state vector of {self.n_modes} qubits"
        require_memory(16 * 2**self.n_modes, what, "Work with the covariance matrix.")
        amplitudes = np.zeros(2**self.n_modes, complex)
        amplitudes[0] = 1
        block_network(self._normal_form[0][None]).apply(amplitudes)
        return amplitudes

    def to_orbitals(self) -> Array:
        """The occupied orbitals of a Slater determinant, up to a rotation among them.

        Returns:
            A row for each mode and a column for each particle, as `from_orbitals` takes.

        Raises:
            FermiscopeError: if the state is mixed or has pairing.
        """
        occupations, orbitals = np.linalg.eigh(self.rdm(1).T)
        if (defect := np.minimum(occupations, 1 - occupations).max()) > TOLERANCE:
            raise FermiscopeError(
                f"This state is no Slater determinant: a natural occupation is {defect:.3g} from "
                "0 or 1. Its natural orbitals are the eigenvectors of rdm(1).T."
            )
        return orbitals[:, occupations > 0.5]

    def _require_pure(self, wanted: str) -> None:
        if not self.is_pure:
            raise FermiscopeError(
                f"A mixed state has no {wanted}: a singular value of its covariance matrix is "
                f"{1 - self._normal_form[1][0]:.3g} below 1. For the nearest pure state, use "
                "GaussianState.nearest(state.covariance, pure=True)."
            )

    @cached_property
    def _normal_form(self) -> tuple[Array, Array]:
        """(Q, z): the state is U_Q applied to independent modes with ⟨Z_p⟩ = z[p], ascending."""
        frame, values = antisymmetric_normal_form(self.covariance)
        return frame, np.minimum(values, 1)

    def _contractions(self) -> Array:
        """Two-point values of a†_0 … a†_n−1, a_0 … a_n−1, in normal order above the diagonal."""
        n = self.n_modes
        ladder = np.vstack([creators(n), creators(n).conj()])
        return (
            1j * ladder @ self.covariance @ ladder.T
            + (np.eye(2 * n, k=n) - np.eye(2 * n, k=-n)) / 2
        )

    def __repr__(self) -> str:
        return f"<GaussianState on {self.n_modes} modes>"
