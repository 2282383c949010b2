"""Exact ground states: by PySCF's FCI where it applies, and on the Pauli terms where not."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fermiscope._simulate.states._state_vector import (
    ProjectedOperator,
    StateVector,
    require_state_memory,
)
from fermiscope._simulate.states._stored_matrix import stored_matrix
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import require_memory
from fermiscope._support.optional import require
from fermiscope.operators._conservation import in_sector
from fermiscope.operators._molecular import MolecularHamiltonian
from fermiscope.operators._operator import Operator, as_hamiltonian
from fermiscope.operators._sector import Sector

EXACT_UP_TO = 20
"""Modes. Up to here, reports and predictions find the ground state without being asked."""
_DENSE_UP_TO = 64
_LANCZOS_UP_TO = 30_000
_VECTORS = 40
"""What an iterative solver holds at once."""


@dataclass(frozen=True)
class Solution:
    """The lowest eigenvalue, and its amplitudes on the basis states `basis()`."""

    energy: float
    vector: Array
    basis: Callable[[], Array]


def ground_state(hamiltonian: object, *, sector: Sector | None = None) -> StateVector:
    """The exact ground state, by full configuration interaction.

    Args:
        hamiltonian: Ours, or another library's.
        sector: The electrons, in place of the Hamiltonian's own. With neither, all numbers are
            searched.

    Returns:
        The state, whose largest amplitude is positive. Of a degenerate level it is any one.

    Raises:
        FermiscopeError: If the problem would not fit in memory, or the Hamiltonian does not
            conserve `sector`.
    """
    return ground_energy_and_state(hamiltonian, sector)[1]


def ground_energy(hamiltonian: object, *, sector: Sector | None = None) -> float:
    """The exact ground energy. It needs far less memory than `ground_state`.

    Args:
        hamiltonian: Ours, or another library's.
        sector: The electrons, in place of the Hamiltonian's own. With neither, all numbers are
            searched.

    Returns:
        The lowest eigenvalue in the sector, with the Hamiltonian's constant.

    Raises:
        FermiscopeError: If the problem would not fit in memory, or the Hamiltonian does not
            conserve `sector`.

    Example:
        >>> import fermiscope as fs
        >>> round(fs.ground_energy(fs.hubbard(2), sector=fs.Sector(up=1, down=0)), 6)
        -1.0
    """
    return _solve(as_hamiltonian(hamiltonian), sector).energy


def ground_energy_and_state(
    hamiltonian: object, sector: Sector | None = None
) -> tuple[float, StateVector]:
    operator = as_hamiltonian(hamiltonian)
    require_state_memory(operator.n_modes)
    solution = _solve(operator, sector)
    amplitudes = np.zeros(2**operator.n_modes, complex)
    largest = solution.vector[np.abs(solution.vector).argmax()]
    amplitudes[solution.basis()] = solution.vector * (abs(largest) / largest)
    return solution.energy, StateVector(amplitudes)


def _solve(operator: Operator, sector: Sector | None) -> Solution:
    n = operator.n_modes
    sector = in_sector(operator, sector).sector
    dimension = sector.dimension(n) if sector else 2**n
    require_memory(
        8 * _VECTORS * dimension,
        f"The exact ground state of {n} modes",
        "Choose a smaller active space.",
    )
    if isinstance(operator, MolecularHamiltonian) and sector and _suits_fci(operator, sector):
        return _by_fci(operator, sector)
    require_state_memory(n, copies=2)
    basis = sector._states_among(np.arange(2**n), n) if sector else np.arange(2**n)
    if (matrix := stored_matrix(operator.to_pauli(), basis)) is not None:
        return Solution(*_lowest(matrix.dot, len(basis), matrix.dtype.type), lambda: basis)
    apply = ProjectedOperator(operator.to_pauli(), basis)
    return Solution(*_lowest(apply, len(basis), complex), lambda: basis)


def _suits_fci(operator: MolecularHamiltonian, sector: Sector) -> bool:
    """PySCF's solvers assume real orbitals, and would silently symmetrize other integrals."""
    two = operator.two_body
    return (
        sector.has_spin
        and bool(sector.up and sector.down)
        and not operator.spin_orbitals
        and operator.n_modes < 128
        and operator.is_real
        and np.allclose(two, two.swapaxes(-1, -2), rtol=0, atol=1e-11)
    )


def _by_fci(operator: MolecularHamiltonian, sector: Sector) -> Solution:
    fci = require("pyscf.fci", purpose="The exact ground state")
    m, electrons = operator.n_modes // 2, (sector.up, sector.down)
    solver = fci.direct_spin1.FCI() if operator.is_restricted else fci.direct_uhf.FCI()
    integrals = np.array(operator.one_body), np.array(operator.two_body)
    dimension = sector.dimension(operator.n_modes)
    if dimension <= _LANCZOS_UP_TO:
        absorbed = solver.absorb_h1e(*integrals, m, electrons, 0.5)
        energy, vector = _lowest(
            lambda v: solver.contract_2e(absorbed, v, m, electrons).ravel(), dimension, float
        )
    else:
        # A start of one symmetry would never find a lower state of another.
        start = 0.3 * _random_start(dimension)
        start[solver.make_hdiag(*integrals, m, electrons).argmin()] += 1
        solver.verbose, solver.conv_tol, solver.max_cycle = 0, 1e-11, 1000
        energy, vector = solver.kernel(*integrals, m, electrons, ci0=start / np.linalg.norm(start))
        if not solver.converged:
            raise FermiscopeError("FCI did not converge. Choose a smaller active space.")

    def basis() -> Array:
        up, down = (fci.cistring.make_strings(range(m), count) for count in electrons)
        return (up[:, None] | down << m).ravel()

    return Solution(float(energy) + operator.constant, np.asarray(vector).ravel(), basis)


def _lowest(apply: Callable[[Array], Array], dimension: int, dtype: type) -> tuple[float, Array]:
    if dimension <= _DENSE_UP_TO:
        values, vectors = np.linalg.eigh(np.column_stack([apply(row) for row in np.eye(dimension)]))
        return float(values[0]), vectors[:, 0]
    from scipy.sparse.linalg import LinearOperator, eigsh

    # ARPACK loses an eigenvalue of exactly 0, so shift the lowest one below it.
    start = _random_start(dimension)
    shift = float(np.linalg.norm(apply(start))) + 1
    matrix = LinearOperator(
        (dimension,) * 2, lambda v: apply(np.ascontiguousarray(v)) - shift * v.ravel(), dtype=dtype
    )
    values, vectors = eigsh(matrix, 1, which="SA", v0=start.astype(dtype), ncv=30, tol=1e-12)
    return float(values[0]) + shift, vectors[:, 0]


def _random_start(dimension: int) -> Array:
    """Always the same, so that a degenerate ground state is too."""
    vector = np.random.default_rng(0).normal(size=dimension)
    return vector / np.linalg.norm(vector)
