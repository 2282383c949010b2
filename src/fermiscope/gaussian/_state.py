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
    """The state with covariance[μ,ν] = ⟨Γ_(μ,ν)⟩ for μ < ν, whose higher moments are Pfaffians."""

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
        """Independent modes with ⟨n_p⟩ = occupations[p]. Zeros and ones give a basis state."""
        values = finite_array("occupations", occupations, float)
        if values.ndim != 1 or not 0 < len(values) <= MAX_MODES or (abs(values - 0.5) > 0.5).any():
            raise FermiscopeError(
                f"occupations must hold a number from 0 to 1 for each of 1 to {MAX_MODES:,} "
                f"modes, but it is {values}."
            )
        return cls.from_rdm(np.diag(values))

    @classmethod
    def from_orbitals(cls, orbitals: ArrayLike) -> GaussianState:
        """The Slater determinant Π_j (Σ_p orbitals[p,j] a†_p) |0⟩ of orthonormal columns."""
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
        """The state with ⟨a†_p a_q⟩ = rdm1[p,q] and ⟨a_p a_q⟩ = pairing[p,q]."""
        one, pairs = one_body_and_pairing("rdm1", rdm1, pairing)
        return cls(majorana_form(1j * (2 * one.T - np.eye(len(one))), 2j * pairs.conj()))

    @classmethod
    def nearest(cls, covariance: ArrayLike, *, pure: bool = False) -> GaussianState:
        """The state, or pure state, nearest to an antisymmetric matrix in the Frobenius norm."""
        require_switches(pure=pure)
        matrix = with_symmetry(_NAME, square_matrices(_NAME, covariance, majorana=True))
        frame, values = antisymmetric_normal_form(matrix)
        return cls(rotated_product(frame, np.ones_like(values) if pure else np.minimum(values, 1)))

    @property
    def n_modes(self) -> int:
        return len(self.covariance) // 2

    @property
    def is_pure(self) -> bool:
        return bool(self._normal_form[1][0] > 1 - TOLERANCE)

    @property
    def parity(self) -> float:
        """⟨(−1)^N⟩, which is ±1 in a pure state."""
        return self.majorana_value(range(2 * self.n_modes))

    def majorana_value(self, indices: Iterable[int]) -> float:
        """⟨Γ_μ⟩ = Pf covariance[μ,μ]. Exchanging two indices changes the sign."""
        row = distinct_indices("Majorana index", indices, 2 * self.n_modes)
        return float(minor_pfaffians(self.covariance, row[None])[0])

    def expectation(self, operator: Operator) -> float | complex:
        """⟨operator⟩, as a float if the operator is Hermitian."""
        terms = as_operator(operator, n_modes=self.n_modes).to_majorana()
        value = complex(terms.coefficients @ minor_pfaffians(self.covariance, terms.indices()))
        return value.real if terms.is_hermitian() else value

    def rdm(self, k: int) -> Array:
        """D[p1…pk, q1…qk] = ⟨a†p1…a†pk a_qk…a_q1⟩, by Wick's theorem."""
        k, n = whole_number("k", k, least=1, most=16), self.n_modes
        require_rdm_memory(n, k)
        tuples = ascending_tuples(n, k)
        created, annihilated = np.broadcast_arrays(tuples[:, None], n + tuples[:, ::-1])
        rows = np.concatenate([created, annihilated], axis=-1).reshape(-1, 2 * k)
        values = minor_pfaffians(self._contractions(), rows)
        return full_tensor(values.reshape(len(tuples), len(tuples)), n, k)

    def pairing(self) -> Array:
        """⟨a_p a_q⟩."""
        return self._contractions()[self.n_modes :, self.n_modes :]

    def probability(self, bits: ArrayLike) -> Array:
        """The chance of reading `bits`, of shape (..., n_modes) with column j for qubit j."""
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
        """⟨ψ|ρ|ψ⟩, with a state vector or a Gaussian state. One of the two must be pure."""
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
        """The state of `modes` alone, numbered in the order given."""
        kept = (2 * distinct_indices("mode", modes, self.n_modes)[:, None] + [0, 1]).ravel()
        if not len(kept):
            raise FermiscopeError("A reduced state needs at least one mode, but none is given.")
        return GaussianState(self.covariance[np.ix_(kept, kept)])

    def entropy(self) -> float:
        """The von Neumann entropy, in bits."""
        chances = (1 + np.outer([1, -1], self._normal_form[1])) / 2
        return float(chances[chances > 0] @ np.log2(1 / chances[chances > 0]))

    def to_vector(self) -> Array:
        """The amplitudes of a pure state, up to a phase, with qubit 0 least significant."""
        self._require_pure("state vector")
        what = f"A state vector of {self.n_modes} qubits"
        require_memory(16 * 2**self.n_modes, what, "Work with the covariance matrix.")
        amplitudes = np.zeros(2**self.n_modes, complex)
        amplitudes[0] = 1
        block_network(self._normal_form[0][None]).apply(amplitudes)
        return amplitudes

    def to_orbitals(self) -> Array:
        """The filled orbitals of a Slater determinant, as the columns of `from_orbitals`."""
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
