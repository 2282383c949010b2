"""ipie's files of Cholesky vectors, in its own layout and the two that it shares with QMCPACK."""

from __future__ import annotations

from typing import Any

import numpy as np

from fermiscope._formats.hdf5._file import find, numbers, require_orbitals
from fermiscope._formats.molecules._active_space import require_orbital_memory
from fermiscope._support.checks import Array, whole_number
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.limits import require_memory
from fermiscope.operators import MolecularHamiltonian, Sector


def is_ipie(file: Any) -> bool:
    return any(find(file, key) is not None for key in ("LXmn", "hcore", "Hamiltonian/dims"))


def read_ipie(name: str, file: Any, sector: Sector | None) -> MolecularHamiltonian:
    """(pq|rs) = Σ_x L[x,p,q] L[x,s,r]*."""
    if find(file, "Hamiltonian/dims") is not None:
        one, vectors, constant, stated = _qmcpack(file)
        sector = sector or stated
    else:
        one, vectors, constant = (numbers(file, key) for key in ("hcore", "LXmn", "e0"))
        if one.ndim != 2 or vectors.shape[1:] != one.shape or constant.size != 1:
            raise FermiscopeError(
                f"Expected hcore of shape (m, m), LXmn of shape (vectors, m, m) and one e0, but "
                f"they are {one.shape}, {vectors.shape} and {constant.shape}. Write it again."
            )
    require_orbitals(len(one))
    require_orbital_memory(len(one))
    two = np.tensordot(vectors, vectors.conj().swapaxes(1, 2), (0, 0))
    found = MolecularHamiltonian(one, two, constant.sum(), sector=sector)
    if sector is None:
        warn(
            f"{name}: ipie keeps the electrons in another file, so their number is left open. "
            "Give them with --electrons UP,DOWN (in Python, sector=)."
        )
    return found


def _qmcpack(file: Any) -> tuple[Array, Array, Array, Sector]:
    sizes = [whole_number("dims", size) for size in numbers(file, "Hamiltonian/dims").ravel()]
    if len(sizes) != 8 or find(file, "Hamiltonian/KPFactorized") is not None:
        raise FermiscopeError(
            "Expected eight dims, and integrals without k-points. Write those of a supercell."
        )
    m, up, down, n_vectors = sizes[3], sizes[4], sizes[5], sizes[7]
    require_orbitals(m)
    require_memory(48 * m * m * n_vectors, "The Cholesky vectors", "Write a smaller active space.")
    one = _shaped(file, "Hamiltonian/hcore", (m, m))
    if find(file, "Hamiltonian/Factorized") is None:
        matrix = _shaped(file, "Hamiltonian/DenseFactorized/L", (m * m, n_vectors))
    else:
        matrix = np.zeros((m * m, n_vectors), complex)
        for block, size in enumerate(numbers(file, "Hamiltonian/Factorized/block_sizes").ravel()):
            key, size = f"Hamiltonian/Factorized/index_{block}", whole_number("A block", size)
            places = _shaped(file, key, (2 * size,)).real.astype(int).reshape(-1, 2)
            if ((places < 0) | (places >= matrix.shape)).any():
                raise FermiscopeError(f"{key} points outside the matrix. Write the file again.")
            values = _shaped(file, f"Hamiltonian/Factorized/vals_{block}", (size,))
            np.add.at(matrix, tuple(places.T), values)
        matrix = matrix if matrix.imag.any() else matrix.real
    # The nuclei's energy, and that of a frozen core.
    constant = numbers(file, "Hamiltonian/Energies").ravel()[:2]
    return one, matrix.T.reshape(n_vectors, m, m), constant, Sector(up=up, down=down)


def _shaped(file: Any, key: str, shape: tuple[int, ...]) -> Array:
    """Complex numbers have a last axis of two."""
    array = numbers(file, key)
    if array.shape == (*shape, 2):
        return array[..., 0] + 1j * array[..., 1]
    if array.shape != shape:
        raise FermiscopeError(
            f"Expected {key} of shape {shape}, but it is {array.shape}. Write the file again, "
            "with one set of orbitals for both spins."
        )
    return array
