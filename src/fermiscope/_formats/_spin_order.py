"""Our modes are blocked: all of spin up, then all of spin down. Others interleave the spins."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from fermiscope._support.bits import pack_words, unpack_words, words_from_indices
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


def with_sector(operator: MajoranaSum | PauliSum, sector: Sector) -> MajoranaSum | PauliSum:
    """A file of terms does not say how its modes are ordered, so test that the sector fits."""
    pauli, n = operator.to_pauli(), operator.n_modes
    if all(_conserves(pauli, np.array(modes)) for modes, _ in sector.blocks(n)):
        return replace(operator, sector=sector)
    if not _conserves(pauli, np.arange(n)):
        remedy = "It may not be in the Jordan-Wigner encoding. Leave the electrons out."
    elif _conserves(pauli, np.arange(0, n, 2)):
        remedy = (
            "Its spins seem to be interleaved. To renumber the modes with spin up first, give "
            '--spin-order interleaved (in Python, spin_order="interleaved").'
        )
    else:
        remedy = f"It conserves only their sum: use Sector(particles={sector.particles})."
    raise FermiscopeError(f"The Hamiltonian does not conserve the electrons ({sector}). {remedy}")


def _conserves(operator: PauliSum, modes: Array) -> bool:
    """Whether it commutes with Σ Z over `modes`, which turns X into Y and Y into −X."""
    x, z = (unpack_words(words, operator.n_modes) for words in (operator.x, operator.z))
    term, place = np.nonzero(x[:, modes])
    turned = operator.z[term] ^ words_from_indices(modes[place, None], operator.n_modes)
    values = operator.coefficients[term] * np.where(z[term, modes[place]], -1, 1)
    commutator = PauliSum(operator.n_modes, np.hstack([pack_words(x)[term], turned]), values)
    # Files round their coefficients, and drop the smallest terms.
    return bool(
        np.abs(commutator.coefficients).max(initial=0) <= 1e-3 * np.abs(values).max(initial=0)
    )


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
