"""State vectors, in the orders of other libraries."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._formats._spin_order import take_state_modes, their_modes
from fermiscope._simulate.states._accepted import as_state
from fermiscope._simulate.states._state_vector import StateVector, require_state_memory
from fermiscope._support.checks import Array, finite_array, one_of, whole_number
from fermiscope._support.errors import FermiscopeError, warn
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
    """Our state for another library's amplitudes.

    | `library` | The vector runs over | Qubit 0 | Needs |
    |---|---|---|---|
    | "qiskit" | all qubits | least significant | |
    | "cirq", "pennylane" | all qubits | most significant | |
    | "openfermion" | all qubits | most significant | `spin_order` |
    | "pyscf", "ffsim" | one sector, as [up string, down string] | | `n_modes` and `sector` |

    Args:
        vector: The amplitudes, of norm 1.
        library: One of those in the table.
        spin_order: "interleaved" if even modes have spin up and odd ones spin down. Those of spin
            up then move to the front, with the signs that fermions need. "blocked" keeps the
            numbers, and is the default, with a warning if the state looks interleaved.
        n_modes: Twice the orbitals of a PySCF or ffsim vector.
        sector: The electrons of such a vector.

    Returns:
        The state.

    Raises:
        FermiscopeError: If the shape does not fit, or something that the table asks for is missing.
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
    amplitudes = _reordered(state.amplitudes, library)
    if spin_order is None and _seems_interleaved(amplitudes, library):
        warn(
            "This state seems to have spin up on its even qubits and spin down on its odd ones, "
            "but its qubits keep their numbers, and our Hamiltonians have spin up first. Give "
            'spin_order="interleaved" to renumber them, or spin_order="blocked" to confirm.'
        )
    return StateVector(take_state_modes(amplitudes, modes))


def export_state(
    state: object, library: str, *, spin_order: str | None = None, sector: Sector | None = None
) -> Array:
    """Another library's amplitudes for a state. The inverse of `import_state`.

    Args:
        state: A StateVector, or a pure GaussianState.
        library: "qiskit", "cirq", "pennylane", "openfermion", "pyscf" or "ffsim".
        spin_order: "interleaved" gives spin up the even modes, with the signs that fermions need.
            "blocked" keeps our numbers. OpenFermion needs one of the two.
        sector: The electrons of a PySCF or ffsim vector. By default they are the state's own.

    Returns:
        A vector over all qubits. PySCF gets a matrix [up string, down string], which is real if it
        can be, and ffsim that matrix flattened.

    Raises:
        FermiscopeError: For PySCF and ffsim, if the state does not lie in one sector.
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


def _seems_interleaved(amplitudes: Array, library: str) -> bool:
    """Whether the even and the odd qubits hold fixed numbers of particles, unlike the halves."""
    n = len(amplitudes).bit_length() - 1
    if n % 2 or n < 4:
        return False
    basis = np.flatnonzero(np.abs(amplitudes) > 1e-5)
    even, half = int("01" * (n // 2), 2), 2 ** (n // 2) - 1
    total, alternate, first = (np.bitwise_count(basis & mask) for mask in (2**n - 1, even, half))
    if np.ptp(total) or np.ptp(alternate):
        return False
    # One determinant fits both orders. PennyLane's Hartree-Fock state fills the first qubits.
    is_reference = library == "pennylane" and basis.tolist() == [2 ** int(total[0]) - 1]
    return bool(np.ptp(first)) or (is_reference and first[0] != alternate[0])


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
