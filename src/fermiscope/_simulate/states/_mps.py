"""Pure states as matrix products."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._simulate.states._mpo import along_chain, matrix_product
from fermiscope._simulate.states._state_vector import require_state_memory
from fermiscope._support.checks import Array, finite_array, read_only, set_fields
from fermiscope._support.errors import FermiscopeError
from fermiscope.operators._operator import as_operator


@dataclass(frozen=True, eq=False, repr=False, init=False)
class MatrixProductState:
    """Σ_b A0[:, b0, :] A1[:, b1, :] … |b0 b1 …⟩, from tensors [left, 2, right].

    Site s holds mode order[s], and |b0 b1 …⟩ = (a†_order[0])^b0 (a†_order[1])^b1 … |vacuum⟩. By
    default site s is mode s, and so qubit s. The state is normalized, and kept right-canonical.

    Args:
        tensors: One for each site, of shape (left bond, 2, right bond). The outer bonds are 1.
        order: The mode on each site. Jordan-Wigner strings run along the sites.

    Raises:
        FermiscopeError: If the bonds do not match, or the tensors multiply to zero.
    """

    tensors: tuple[Array, ...]
    order: Array

    def __init__(self, tensors: Sequence[ArrayLike], *, order: ArrayLike | None = None) -> None:
        sites = [finite_array(f"Tensor {s}", tensor) for s, tensor in enumerate(tensors)]
        bond = 1
        for s, tensor in enumerate(sites):
            if tensor.ndim != 3 or tensor.shape[:2] != (bond, 2) or not tensor.size:
                raise FermiscopeError(
                    f"Tensor {s} must have the shape ({bond}, 2, right bond), not {tensor.shape}."
                )
            bond = tensor.shape[2]
        if not sites or bond != 1:
            raise FermiscopeError("A matrix product state ends in a tensor of shape (left, 2, 1).")
        modes = np.arange(len(sites)) if order is None else np.array(order)
        is_list = modes.ndim == 1 and modes.dtype.kind in "iu"
        if not is_list or sorted(modes) != list(range(len(sites))):
            raise FermiscopeError(f"order must name each mode from 0 to {len(sites) - 1} once.")
        set_fields(self, tensors=_right_canonical(sites), order=read_only(modes.astype(int)))

    @property
    def n_modes(self) -> int:
        """The number of modes, which is that of sites."""
        return len(self.tensors)

    @property
    def bond_dimension(self) -> int:
        """The size of the largest bond."""
        return max(len(tensor) for tensor in self.tensors)

    def expectation(self, operator: object) -> float | complex:
        """The exact ⟨ψ|operator|ψ⟩, by contracting the chain.

        Args:
            operator: One of our operators, or another library's, on the same modes.

        Returns:
            A float if the operator is Hermitian, and otherwise a complex number.

        Raises:
            FermiscopeError: If the operator has another number of modes.
        """
        pauli = along_chain(as_operator(operator, n_modes=self.n_modes), self.order)
        edge = np.ones((1, 1, 1))  # [bra, operator, ket]
        for tensor, factor in zip(self.tensors, matrix_product(pauli), strict=True):
            edge = np.tensordot(np.tensordot(edge, tensor, 1), factor, ([1, 2], [0, 3]))
            edge = np.tensordot(tensor.conj(), edge, ([0, 1], [0, 3])).swapaxes(1, 2)
        value = complex(edge.item())
        return value.real if pauli.is_hermitian() else value

    def to_vector(self) -> Array:
        """The amplitudes of a short chain.

        Returns:
            2^n amplitudes with mode 0 least significant, as `StateVector` takes them.

        Raises:
            FermiscopeError: If they would not fit in memory.
        """
        n = self.n_modes
        require_state_memory(n, copies=4)
        vector: Array = np.ones((1, 1), complex)
        for tensor in self.tensors:
            vector = np.tensordot(vector, tensor, 1).reshape(-1, tensor.shape[2])
        vector = vector.reshape((2,) * n).transpose(np.argsort(self.order)[::-1]).flatten()
        basis = np.arange(2**n)
        for site, mode in enumerate(self.order):
            passed = sum(1 << int(other) for other in self.order[:site] if other > mode)
            vector[(basis >> mode) & np.bitwise_count(basis & passed) & 1 == 1] *= -1
        return vector

    def __repr__(self) -> str:
        return f"<MatrixProductState on {self.n_modes} modes, bond dimension {self.bond_dimension}>"


def _right_canonical(tensors: list[Array]) -> tuple[Array, ...]:
    """Each tensor becomes an isometry from its left bond, so all to the right sums to 1."""
    carried, done = np.ones((1, 1)), []
    for tensor in reversed(tensors):
        isometry, rest = np.linalg.qr((tensor @ carried).reshape(len(tensor), -1).T)
        if not (scale := np.abs(rest).max()):
            raise FermiscopeError("These tensors multiply to zero, so they are no state.")
        done.append(isometry.T.reshape(-1, 2, carried.shape[1]))
        carried = rest.T / scale
    done[-1] = done[-1] * carried.item()
    return tuple(read_only(np.ascontiguousarray(tensor)) for tensor in reversed(done))
