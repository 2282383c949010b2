"""Our modes are blocked: all of spin up, then all of spin down. Others interleave the spins."""

from __future__ import annotations

from typing import TypeVar, cast

import numpy as np

from fermiscope._support.bits import words_from_indices
from fermiscope._support.checks import Array, one_of
from fermiscope._support.errors import FermiscopeError
from fermiscope.operators import MajoranaSum, MolecularHamiltonian, PauliSum, Sector

SPIN_ORDERS = ("blocked", "interleaved")

Sum = TypeVar("Sum", bound=MajoranaSum | PauliSum)


def their_modes(n_modes: int, spin_order: str | None) -> Array:
    """[p] is the number that our mode p has in `spin_order`."""
    if spin_order is None:
        raise FermiscopeError(
            'The order of the modes is not known. Give spin_order="interleaved" if even modes '
            "have spin up and odd ones spin down, as is usual in OpenFermion and PennyLane, or "
            'spin_order="blocked" to keep the numbers as they are.'
        )
    if one_of("spin_order", spin_order, SPIN_ORDERS) == "blocked":
        return np.arange(n_modes)
    if n_modes % 2:
        raise FermiscopeError(
            f"Interleaved spins need an even number of modes, but there are {n_modes}. "
            "Give n_modes."
        )
    return np.arange(n_modes).reshape(-1, 2).T.ravel()


def take_modes(operator: Sum, modes: Array) -> Sum:
    """The operator whose mode p is `modes[p]` of this one. Qubits are read as Jordan-Wigner."""
    if (modes == np.arange(len(modes))).all():
        return operator
    fermionic = operator.to_majorana()
    old = fermionic.indices()
    new = np.where(old < 0, -1, 2 * np.argsort(modes)[old // 2] + old % 2)
    swaps = np.zeros(len(new), np.int64)
    for column in range(1, new.shape[1]):
        swaps += (new[:, :column] > new[:, column, None]).sum(axis=1) * (old[:, column] >= 0)
    masks = words_from_indices(new, 2 * operator.n_modes)
    result = MajoranaSum(operator.n_modes, masks, fermionic.coefficients * (-1) ** swaps)
    return cast(Sum, result.to_pauli() if isinstance(operator, PauliSum) else result)


def take_state_modes(amplitudes: Array, modes: Array) -> Array:
    """Like `take_modes`, for a vector with qubit 0 least significant. Fermions that pass count."""
    n = len(modes)
    tensor = amplitudes.reshape((2,) * n).T.transpose(modes).copy()
    for p, q in np.argwhere(np.triu(modes[:, None] > modes)):
        both_occupied: list[int | slice] = [slice(None)] * n
        both_occupied[p] = both_occupied[q] = 1
        tensor[tuple(both_occupied)] *= -1
    return tensor.T.ravel()


def from_spin_orbitals(
    one: Array, two: Array, constant: float, sector: Sector | None
) -> MolecularHamiltonian:
    """The Hamiltonian of integrals over our modes, as restricted or unrestricted if it is."""

    def antisymmetric(tensor: Array) -> Array:
        return tensor - tensor.transpose(0, 3, 2, 1)

    # Only this part of the integrals acts on any state.
    two = antisymmetric(two + two.transpose(2, 3, 0, 1)) / 2
    tolerance = 1e-12 * max(np.abs(one).max(), np.abs(two).max())
    m = len(one) // 2
    change = np.subtract.outer(*[np.arange(len(one)) // max(m, 1)] * 2)
    flips = np.concatenate([one[change != 0], two[np.add.outer(change, change) != 0]])
    if len(one) % 2 or np.abs(flips).max() > tolerance:
        return MolecularHamiltonian(one, two / 2, constant, sector=sector, spin_orbitals=True)
    up, down = slice(m), slice(m, None)
    ones = np.array([one[up, up], one[down, down]])
    twos = np.array([two[up, up, up, up] / 2, two[up, up, down, down], two[(down,) * 4] / 2])
    defects = ones[0] - ones[1], 2 * twos[::2] - antisymmetric(twos[1])
    if (
        max(np.abs(d).max() for d in (*defects, twos[1] - twos[1].transpose(2, 3, 0, 1)))
        <= tolerance
    ):
        return MolecularHamiltonian(ones[0], twos[1], constant, sector=sector)
    return MolecularHamiltonian(ones, twos, constant, sector=sector)
