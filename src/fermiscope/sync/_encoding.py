"""The qubits of a graph: one block a node, and the operators P_ij on each."""

from dataclasses import dataclass
from functools import cache, reduce

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.limits import require_memory
from fermiscope.operators import PauliSum
from fermiscope.sync._pin import amplitudes_of, pauli_bits, vertex_operators

Term = tuple[tuple[int, ...], PauliSum]
"""(nodes, operator), where the first of the nodes holds the operator's first qubits."""


@dataclass(frozen=True)
class Encoding:
    """`group` is "SO" if nodes are projected on even parity, and "O" if not."""

    n_nodes: int
    dimension: int
    group: str

    @property
    def width(self) -> int:
        return self.dimension - (self.group == "SO")

    @property
    def n_qubits(self) -> int:
        return self.n_nodes * self.width

    @property
    def words(self) -> tuple[Array, Array]:
        """The bits (n, n, 2, width) of each P_ij, x before z, and its sign."""
        return _words(self.dimension, self.group)

    def field(self, matrix: Array) -> PauliSum:
        """Σ_ij matrix[i,j] P_ij, on one node."""
        bits, signs = self.words
        return _sum_of(bits, matrix * signs)

    def coupling(self, matrix: Array) -> PauliSum:
        """Σ_ijk matrix[i,j] P_ik ⊗ P_jk, on two nodes."""
        bits, signs = self.words
        pairs = np.concatenate(np.broadcast_arrays(bits[:, None], bits[None]), axis=-1)
        return _sum_of(pairs, matrix[..., None] * signs[:, None] * signs[None])

    def fields(self, matrices: Array) -> list[Term]:
        return [((v,), self.field(matrix)) for v, matrix in enumerate(matrices) if matrix.any()]

    def couplings(self, ends: Array, matrices: Array) -> list[Term]:
        self._require_room(len(ends) * self.dimension**3)
        return [
            # On a loop, R Rᵀ is the identity.
            ((u,), PauliSum.from_terms({"": np.trace(matrix)}, n_modes=self.width))
            if u == v
            else ((u, v), self.coupling(matrix))
            for (u, v), matrix in zip(ends.tolist(), matrices, strict=True)
        ]

    def whole(self, terms: list[Term]) -> PauliSum:
        """The sum of `terms`, on all qubits."""
        stops = np.cumsum([len(operator) for _, operator in terms])
        self._require_room(int(stops[-1]))
        bits = np.zeros((stops[-1], 2, self.n_nodes, self.width), bool)
        for (nodes, operator), stop in zip(terms, stops, strict=True):
            own = pauli_bits(operator).reshape(-1, 2, len(nodes), self.width)
            bits[stop - len(own) : stop, :, nodes] = own
        coefficients = np.concatenate([operator.coefficients for _, operator in terms])
        return _sum_of(bits.reshape(-1, 2, self.n_qubits), coefficients)

    def product_state(self, point: Array) -> Array:
        return reduce(np.kron, [amplitudes_of(element, self.group) for element in point[::-1]])

    def from_even(self, amplitudes: Array) -> Array:
        """A state of projected nodes, with each node's qubit 0 put back."""
        shape = [2**self.width] * self.n_nodes
        tensor, even = np.zeros(shape, amplitudes.dtype), self._with_parity(0)
        tensor[np.ix_(*[even] * self.n_nodes)] = amplitudes.reshape([len(even)] * self.n_nodes)
        return tensor.ravel()

    def with_definite_parities(self, eigenvector: Array) -> Array:
        """H keeps each node's parity, which is its determinant. Lanczos mixes sectors of equal
        energy, whose marginals can cancel, so only that of the largest amplitude is kept.
        """
        if self.group == "SO":
            return eigenvector
        tensor = eigenvector.reshape([2**self.width] * self.n_nodes)
        largest = np.unravel_index(np.abs(tensor).argmax(), tensor.shape)
        sector = np.ix_(*[self._with_parity(int(index).bit_count() % 2) for index in largest])
        kept = np.zeros_like(tensor)
        kept[sector] = tensor[sector]
        return kept.ravel() / np.linalg.norm(kept)

    def _with_parity(self, parity: int) -> Array:
        return np.flatnonzero(np.bitwise_count(np.arange(2**self.width)) % 2 == parity)

    def _require_room(self, n_terms: int) -> None:
        require_memory(
            n_terms * (3 * self.n_qubits + 100),
            f"An operator of {n_terms:,} terms on {self.n_qubits:,} qubits",
            "Use a smaller graph, or the method certified.",
        )


@cache
def _words(dimension: int, group: str) -> tuple[Array, Array]:
    table = vertex_operators(dimension, group=group)
    bits = np.array([[pauli_bits(word)[0] for word in row] for row in table])
    return bits, np.array([[word.coefficients[0].real for word in row] for row in table])


def _sum_of(bits: Array, coefficients: Array) -> PauliSum:
    rows = bits.reshape(-1, *bits.shape[-2:])
    return PauliSum.from_bits(rows[:, 0], rows[:, 1], coefficients.ravel())
