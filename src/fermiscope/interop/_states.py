"""State vectors, in the orders of other libraries."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._formats._spin_order import take_state_modes, their_modes
from fermiscope._simulate.states._accepted import as_state
from fermiscope._simulate.states._state_vector import StateVector, require_state_memory
from fermiscope._support.checks import Array, finite_array, one_of, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import MAX_MODES
from fermiscope.gaussian import GaussianState
from fermiscope.operators._sector import Sector, checked_sector

_OVER_DETERMINANTS = ("ffsim", "pyscf")
_QUBIT_0_HIGHEST = ("cirq", "openfermion", "pennylane")
_LIBRARIES = sorted((*_OVER_DETERMINANTS, *_QUBIT_0_HIGHEST, "qiskit"))


def import_state(
    vector: ArrayLike,
    library: str,
    *,
    spin_order: str | None = None,
    n_modes: int | None = None,
    sector: Sector | None = None,
) -> StateVector:
    """Our state for an array of amplitudes from `library`.

    Args:
        library: "qiskit", "cirq", "pennylane" or "openfermion", whose vectors run over all the
            qubits, or "pyscf" or "ffsim", whose vectors run over the determinants of one sector.
        spin_order: "interleaved" if even qubits have spin up and odd ones spin down. By default
            the qubits keep their numbers. OpenFermion's vectors need it.
        n_modes, sector: Those of a PySCF or ffsim vector.
    """
    amplitudes = finite_array("vector", vector, complex).ravel()
    if _is_over_determinants(library, spin_order):
        if n_modes is None or sector is None:
            raise FermiscopeError(
                f"A {library} vector runs over the determinants of one sector. Give n_modes, which "
                "is twice the orbitals, and a sector such as Sector(up=2, down=1)."
            )
        basis = _determinants(whole_number("n_modes", n_modes, least=1, most=MAX_MODES), sector)
        if np.shape(vector) not in (basis.shape, (basis.size,)):
            raise FermiscopeError(
                f"The sector ({sector}) of {n_modes} modes has {' × '.join(map(str, basis.shape))} "
                f"determinants, but the vector has shape {np.shape(vector)}."
            )
        full = np.zeros(2 ** int(n_modes), complex)
        full[basis.ravel()] = amplitudes
        return StateVector(full)
    # A square matrix is a density matrix, and must not pass for a vector of twice the qubits.
    shape = np.shape(vector)
    is_tensor = set(shape) == {2} and len(shape) != 2
    state = StateVector(amplitudes if is_tensor else np.squeeze(vector))
    as_state(state, n_modes=n_modes)
    modes = their_modes(state.n_modes, spin_order or _default_order(library))
    return StateVector(take_state_modes(_reordered(state.amplitudes, library), modes))


def export_state(
    state: object, library: str, *, spin_order: str | None = None, sector: Sector | None = None
) -> Array:
    """The amplitudes that `library` expects: the inverse of `import_state`.

    PySCF gets a matrix over the strings of each spin, and ffsim that matrix flattened. Their
    `sector` is found from the state, unless it is given.
    """
    ours = as_state(state)
    if isinstance(ours, GaussianState):
        ours = StateVector(ours.to_vector())
    if not isinstance(ours, StateVector):
        raise FermiscopeError(
            f"Expected a StateVector or GaussianState, but received {type(ours).__name__}."
        )
    n, amplitudes = ours.n_modes, ours.amplitudes
    if not _is_over_determinants(library, spin_order):
        modes = np.argsort(their_modes(n, spin_order or _default_order(library)))
        return _reordered(take_state_modes(amplitudes, modes), library)
    if sector is None:
        down, up = divmod(int(np.abs(amplitudes).argmax()), 2 ** (n // 2))
        sector = Sector(up=up.bit_count(), down=down.bit_count())
    vector = amplitudes[_determinants(n, sector)]
    if (outside := 1 - np.linalg.norm(vector) ** 2) > 1e-10:
        raise FermiscopeError(
            f"A {library} vector lies in one sector, but this state has a weight of {outside:.3g} "
            f"outside the sector ({sector}). Give its sector, or project it first."
        )
    if library == "ffsim":
        return vector.ravel()
    return vector if vector.imag.any() else vector.real.copy()  # Most of PySCF takes no complex.


def _is_over_determinants(library: str, spin_order: str | None) -> bool:
    over_determinants = one_of("library", library, _LIBRARIES) in _OVER_DETERMINANTS
    if over_determinants and spin_order not in (None, "blocked"):
        raise FermiscopeError(f"{library} keeps the two spins apart. Leave spin_order out.")
    return over_determinants


def _default_order(library: str) -> str | None:
    return None if library == "openfermion" else "blocked"


def _reordered(amplitudes: Array, library: str) -> Array:
    if library not in _QUBIT_0_HIGHEST:
        return amplitudes
    return amplitudes.reshape((2,) * (len(amplitudes).bit_length() - 1)).T.ravel()


def _determinants(n_modes: int, sector: Sector) -> Array:
    """Where each amplitude goes in our vector: [up string, down string], each ascending."""
    checked_sector(sector, n_modes)
    require_state_memory(n_modes)
    basis = np.zeros((), np.int64)
    for modes, count in sector._conserved(n_modes):
        strings = np.flatnonzero(np.bitwise_count(np.arange(2 ** len(modes))) == count)
        basis = np.add.outer(basis, strings << modes.start)
    return basis
