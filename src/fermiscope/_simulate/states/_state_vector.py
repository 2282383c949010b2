"""Pure states as dense vectors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from fermiscope._support.bits import count_bits
from fermiscope._support.checks import Array, finite_array, read_only, set_fields, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.kernels import in_threads, kernel, popcount
from fermiscope._support.limits import require_memory
from fermiscope.operators._algebra import POWERS_OF_I
from fermiscope.operators._operator import as_operator
from fermiscope.operators._rdms import ascending_tuples, full_tensor, require_rdm_memory
from fermiscope.operators._sums import PauliSum


@dataclass(frozen=True, eq=False, repr=False)
class StateVector:
    """Σ_b amplitudes[b] |b⟩, where bit p of b is the occupation of mode p (Jordan-Wigner).

    Attributes:
        amplitudes: 2^n complex numbers of norm 1. For another library's order, use
            `interop.import_state`.

    Example:
        >>> import fermiscope as fs
        >>> fs.StateVector([0, 1, 0, 0]).rdm(1).real.diagonal().tolist()
        [1.0, 0.0]
    """

    amplitudes: Array

    def __post_init__(self) -> None:
        vector = finite_array("amplitudes", self.amplitudes, complex)
        if vector.ndim != 1 or len(vector) < 2 or len(vector).bit_count() != 1:
            raise FermiscopeError(
                f"A state of n modes has 2^n amplitudes in a vector, not the shape {vector.shape}."
            )
        if abs((norm := np.linalg.norm(vector)) - 1) > 1e-6:
            raise FermiscopeError(
                f"A state has norm 1, but these amplitudes have norm {norm:.9g}. Divide by it."
            )
        set_fields(self, amplitudes=vector if abs(norm - 1) < 1e-14 else read_only(vector / norm))

    @property
    def n_modes(self) -> int:
        """The number of modes, which is that of qubits."""
        return len(self.amplitudes).bit_length() - 1

    def expectation(self, operator: object) -> float | complex:
        """The exact ⟨ψ|operator|ψ⟩.

        Args:
            operator: One of our operators, or another library's, on the same modes.

        Returns:
            A float if the operator is Hermitian, and otherwise a complex number.

        Raises:
            FermiscopeError: If the operator has another number of modes.
        """
        pauli = as_operator(operator, n_modes=self.n_modes).to_pauli()
        basis = np.flatnonzero(self.amplitudes)
        vector = self.amplitudes[basis]
        value = complex(np.vdot(vector, ProjectedOperator(pauli, basis)(vector)))
        return value.real if pauli.is_hermitian() else value

    def rdm(self, k: int) -> Array:
        """The exact D[p1…pk, q1…qk] = ⟨a†p1…a†pk a_qk…a_q1⟩.

        Args:
            k: The number of particles: 1 for the 1-RDM, 2 for the 2-RDM.

        Returns:
            A complex tensor with 2k axes, each over all modes.

        Raises:
            FermiscopeError: If it would not fit in memory.
        """
        k, n = whole_number("k", k, least=1), self.n_modes
        require_rdm_memory(n, k)
        tuples, basis = ascending_tuples(n, k), np.flatnonzero(self.amplitudes)
        removed = (1 << tuples).sum(axis=1)
        reached = np.zeros(len(self.amplitudes), bool)
        for mask in removed:
            reached[basis[basis & mask == mask] ^ mask] = True
        matrix = np.zeros((len(tuples),) * 2, complex)
        below = np.bitwise_xor.reduce((1 << tuples) - 1, axis=1)
        for rest in np.array_split(np.flatnonzero(reached), 1 + reached.sum() // 4096):
            signs = 1.0 - 2 * (np.bitwise_count(rest & below[:, None]) & 1)
            is_free = rest & removed[:, None] == 0
            lowered = self.amplitudes[rest | removed[:, None]] * signs * is_free
            matrix += lowered.conj() @ lowered.T
        return full_tensor(matrix, n, k)

    def __repr__(self) -> str:
        return f"<StateVector on {self.n_modes} modes>"


def require_state_memory(n_qubits: int, copies: int = 3) -> None:
    require_memory(
        16 * copies * 2**n_qubits,
        f"A state vector of {n_qubits} qubits",
        "Choose a smaller active space, or simulate a Gaussian state.",
    )


class ProjectedOperator:
    """A Pauli sum, acting on vectors over some of the basis states."""

    def __init__(self, pauli: PauliSum, basis: Array) -> None:
        order = np.argsort(pauli.x[:, 0], kind="stable")
        flips, starts = np.unique(pauli.x[order, 0], return_index=True)
        weights = pauli.coefficients * POWERS_OF_I[-count_bits(pauli.x & pauli.z) % 4]
        position = np.full(2**pauli.n_modes, -1, np.int32)
        position[basis] = np.arange(len(basis))
        terms = np.append(starts, len(order)), pauli.z[order, 0].astype(np.int64), weights[order]
        self._tables = (basis, position, flips.astype(np.int64), *terms)

    def __call__(self, vector: Array) -> Array:
        vector = np.array(vector, complex).ravel()
        image = np.empty_like(vector)
        work = partial(_apply, *self._tables, vector)
        in_threads(lambda first, last: work(first, last, image), len(image), grain=512)
        return image


@kernel
def _apply(
    basis: Array,
    position: Array,
    flips: Array,
    starts: Array,
    z: Array,
    weights: Array,
    vector: Array,
    first: int,
    last: int,
    image: Array,
) -> None:
    for row in range(first, last):
        total = 0j
        for flip in range(len(flips)):
            column = position[basis[row] ^ flips[flip]]
            if column >= 0:
                element = 0j
                for term in range(starts[flip], starts[flip + 1]):
                    odd = popcount(np.uint64(basis[row] & z[term])) & 1
                    element += -weights[term] if odd else weights[term]
                total += element * vector[column]
        image[row] = total
