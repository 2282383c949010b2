"""Gaussian unitaries."""

from __future__ import annotations

from dataclasses import dataclass
from typing import overload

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
from fermiscope._support.limits import MAX_MODES
from fermiscope._support.streams import resolve_seed
from fermiscope.gaussian._matrices import (
    NEGLIGIBLE,
    checked_amplitudes,
    checked_permutations,
    diagonal_blocks,
    haar_matrices,
    ladder_form,
    majorana_form,
    orbital_part,
    orthonormal,
    square_matrices,
    with_symmetry,
)
from fermiscope.gaussian._network import block_network, orbital_network
from fermiscope.gaussian._state import GaussianState
from fermiscope.gaussian._subsets import rotate_operator
from fermiscope.operators._operator import Operator, as_operator
from fermiscope.operators._sector import Sector
from fermiscope.operators._sums import MajoranaSum


@dataclass(frozen=True, eq=False, repr=False)
class GaussianUnitary:
    """A free-fermion evolution U, held as the matrix Q in U γ[μ] U† = Σ_ν Q[ν,μ] γ[ν].

    The γ are the Majorana operators, γ[2p] = a_p + a†_p and γ[2p+1] = −i(a_p − a†_p). Orbital
    rotations and Bogoliubov transformations are of this kind. Q fixes U up to a phase. In `a @ b`,
    b acts first. `fs.compile_gaussian` turns U into a circuit.

    Args:
        matrix: Q, a real orthogonal 2n × 2n matrix of either determinant.

    Raises:
        FermiscopeError: if Q is complex, or misses being orthogonal by more than 1e-8.

    Example:
        >>> import fermiscope as fs
        >>> exchange = fs.gaussian.GaussianUnitary.from_orbitals([[0, 1], [1, 0]])
        >>> moved = exchange.apply(fs.GaussianState.from_occupations([1, 0]))
        >>> round(float(moved.probability([0, 1])), 6)
        1.0
    """

    matrix: Array

    def __post_init__(self) -> None:
        if finite_array("The matrix Q", self.matrix).dtype.kind == "c":
            raise FermiscopeError(
                "The matrix Q acts on Majoranas and must be real, but it has imaginary parts. "
                "For a rotation of orbitals, use GaussianUnitary.from_orbitals(u)."
            )
        matrix = square_matrices("The matrix Q", self.matrix, majorana=True)
        set_fields(self, matrix=read_only(orthonormal("The matrix Q", matrix)))

    @classmethod
    def from_orbitals(cls, u: ArrayLike) -> GaussianUnitary:
        """The orbital rotation U a†_p U† = Σ_q u[q,p] a†_q.

        Args:
            u: a unitary matrix over the modes, whose columns are the new orbitals. A pair of
                matrices [up, down] rotates each spin by itself.

        Returns:
            U, which conserves the number of particles.

        Raises:
            FermiscopeError: if u misses being unitary by more than 1e-8.
        """
        matrix = finite_array("u", u, complex)
        if matrix.ndim == 3 and len(matrix) == 2:
            zeros = np.zeros_like(matrix[0])
            matrix = np.block([[matrix[0], zeros], [zeros, matrix[1]]])
        matrix = square_matrices("u", matrix, majorana=False)
        return cls(majorana_form(orthonormal("An orbital rotation", matrix)))

    @classmethod
    def from_bogoliubov(cls, u: ArrayLike, v: ArrayLike) -> GaussianUnitary:
        """The Bogoliubov transformation U a†_p U† = Σ_q (u[q,p] a†_q + v[q,p] a_q).

        Args:
            u: the n × n coefficients of the creation operators.
            v: those of the annihilation operators.

        Returns:
            U.

        Raises:
            FermiscopeError: unless u†u + v†v = 1 and uᵀv + vᵀu = 0.
        """
        first = square_matrices("u", u, majorana=False)
        second = square_matrices("v", v, majorana=False)
        if first.shape != second.shape:
            raise FermiscopeError(
                f"u and v must have one shape, but they have {first.shape} and {second.shape}."
            )
        name = "For u†u + v†v = 1 and uᵀv + vᵀu = 0, their matrix Q"
        return cls(orthonormal(name, majorana_form(first, second)))

    @classmethod
    def from_generator(cls, generator: ArrayLike) -> GaussianUnitary:
        """The exponential U = exp(¼ Σ A[μ,ν] γ[μ] γ[ν]).

        Args:
            generator: A, a real antisymmetric 2n × 2n matrix.

        Returns:
            U, whose matrix is Q = exp(A).

        Raises:
            FermiscopeError: if A is not antisymmetric.
        """
        from scipy.linalg import expm

        matrix = square_matrices("The generator", generator, majorana=True)
        return cls(expm(with_symmetry("The generator", matrix)))

    @classmethod
    def from_permutation(cls, order: ArrayLike, signs: ArrayLike | None = None) -> GaussianUnitary:
        """The signed permutation that moves Majorana operator order[ν] to place ν.

        Args:
            order: the integers 0 to 2n − 1, each once.
            signs: +1 or −1 for each place. By default all are +1.

        Returns:
            U, with Q[ν, order[ν]] = signs[ν].

        Raises:
            FermiscopeError: if `order` is no permutation, or a sign is not ±1.
        """
        rows, factors = checked_permutations(
            np.asarray(order)[None], None if signs is None else np.asarray(signs)[None]
        )
        return cls(np.eye(rows.shape[1])[rows[0]] * factors.T)

    @classmethod
    def random(
        cls, n_modes: int, *, orbital: bool = False, seed: int | None = None
    ) -> GaussianUnitary:
        """A uniformly random (Haar-distributed) Gaussian unitary.

        Args:
            n_modes: the number of modes.
            orbital: draw an orbital rotation from U(n), in place of a matrix Q from O(2n).
            seed: makes the draw repeatable.

        Returns:
            U.
        """
        n_modes = whole_number("n_modes", n_modes, least=1, most=MAX_MODES)
        require_switches(orbital=orbital)
        rng = np.random.default_rng(resolve_seed(seed))
        if orbital:
            return cls.from_orbitals(haar_matrices(rng, 1, n_modes, real=False)[0])
        return cls(haar_matrices(rng, 1, 2 * n_modes, real=True)[0])

    @property
    def n_modes(self) -> int:
        """The number of modes, which is half the size of the matrix."""
        return len(self.matrix) // 2

    @property
    def determinant(self) -> int:
        """+1 if U keeps the parity of the number of particles, and −1 if it changes it."""
        return round(np.linalg.det(self.matrix))

    def to_bogoliubov(self) -> tuple[Array, Array]:
        """The coefficients in U a†_p U† = Σ_q (u[q,p] a†_q + v[q,p] a_q).

        Returns:
            The n × n matrices (u, v). An orbital rotation has v = 0.
        """
        return ladder_form(self.matrix)

    def inverse(self) -> GaussianUnitary:
        """The unitary that undoes this one.

        Returns:
            U†, whose matrix is Qᵀ.
        """
        return GaussianUnitary(self.matrix.T)

    def __matmul__(self, other: GaussianUnitary) -> GaussianUnitary:
        if not isinstance(other, GaussianUnitary):
            return NotImplemented
        self._require_modes(other.n_modes)
        return GaussianUnitary(self.matrix @ other.matrix)

    @overload
    def apply(self, state: GaussianState) -> GaussianState: ...  # type: ignore[overload-overlap]
    @overload
    def apply(self, state: object) -> Array: ...
    def apply(self, state: object) -> GaussianState | Array:
        """The state after U acts on it.

        An orbital rotation leaves the vacuum unchanged. Otherwise the global phase is arbitrary.

        Args:
            state: a Gaussian state, a `StateVector`, or 2^n amplitudes with qubit 0 least
                significant.

        Returns:
            U ρ U† for a Gaussian state, whose covariance matrix M becomes Q M Qᵀ. For a vector, the
            amplitudes of U|ψ⟩ as an array.

        Raises:
            FermiscopeError: if the numbers of modes differ.
        """
        if isinstance(state, GaussianState):
            self._require_modes(state.n_modes)
            return GaussianState(self.matrix @ state.covariance @ self.matrix.T)
        amplitudes = checked_amplitudes(state, self.n_modes)
        u = orbital_part(self.matrix[None])
        (block_network(self.matrix[None]) if u is None else orbital_network(u)).apply(amplitudes)
        return amplitudes

    def transform(self, operator: Operator) -> MajoranaSum:
        """The rotated operator U · operator · U†.

        A term with k Majorana operators can become C(2n, k) terms, unless Q is a permutation.

        Args:
            operator: any operator on these modes.

        Returns:
            A sum of Majorana monomials. Its sector has those of the operator's particle numbers
            that U conserves.

        Raises:
            FermiscopeError: if the operator does not fit the number of modes.
        """
        terms = as_operator(operator, n_modes=self.n_modes).to_majorana()
        rotated, sector = rotate_operator(terms, self.matrix), terms.sector
        if sector is None or (u := orbital_part(self.matrix)) is None:
            return rotated
        if self.n_modes // 2 not in diagonal_blocks(np.abs(u) > NEGLIGIBLE):
            sector = Sector(particles=sector.particles)
        return MajoranaSum(self.n_modes, rotated.masks, rotated.coefficients, sector=sector)

    def _require_modes(self, n_modes: int) -> None:
        if n_modes != self.n_modes:
            raise FermiscopeError(
                f"A unitary on {self.n_modes} modes cannot act on something of {n_modes} modes."
            )

    def __repr__(self) -> str:
        return f"<GaussianUnitary on {self.n_modes} modes>"
