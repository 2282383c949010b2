"""Ground states of long chains, by quimb's density-matrix renormalization group."""

from __future__ import annotations

from types import ModuleType
from typing import Any

import numpy as np

from fermiscope._simulate.states._mpo import along_chain, matrix_product
from fermiscope._simulate.states._mps import MatrixProductState
from fermiscope._support.checks import Array, positive_number, whole_number
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.limits import require_memory
from fermiscope._support.optional import require
from fermiscope._support.progress import progress
from fermiscope.operators._operator import as_hamiltonian
from fermiscope.operators._sector import Sector, checked_sector
from fermiscope.operators._sums import PauliSum

_MOST_SWEEPS = 60
_FIRST_BOND = 8
_DISCARDED_WEIGHT = 1e-12
_OUTSIDE_SECTOR = 1e-4
"""The largest Σ ⟨(N − η)²⟩ that is accepted."""


def dmrg(
    hamiltonian: object,
    *,
    bond_dimension: int = 64,
    sector: Sector | None = None,
    tolerance: float = 1e-7,
) -> MatrixProductState:
    """The ground state as a matrix product state, by quimb's DMRG. It needs the extra `mps`.

    It suits Hamiltonians whose terms join near neighbours. An energy penalty keeps the state in its
    sector. If that has spins, the two spins of each orbital sit side by side on the chain, and
    `state.order` names the mode on each site. Operators and plans keep their usual numbering.

    Args:
        hamiltonian: Ours, or another library's, on three modes or more.
        bond_dimension: The most that is kept. Raise it until the energy stops falling.
        sector: The electrons, in place of the Hamiltonian's own. With neither, all numbers are
            searched.
        tolerance: The change of the energy in a sweep, relative to Σ |coefficient|, to stop at.

    Returns:
        The state. Its energy is an upper bound.

    Raises:
        FermiscopeError: If the state leaves its sector, with ⟨(N − η)²⟩ above 1e-4.
    """
    operator = as_hamiltonian(hamiltonian)
    n = whole_number("For dmrg, n_modes", operator.n_modes, least=3)
    bond = whole_number("bond_dimension", bond_dimension, least=1)
    tolerance = positive_number("tolerance", tolerance)
    sector = checked_sector(sector, n) or operator.sector
    order = np.arange(n).reshape(2 if sector and sector.has_spin else 1, -1).T.ravel()
    pauli = along_chain(operator, order)
    pauli = pauli - pauli.constant
    scale = float(np.abs(pauli.coefficients).sum()) or 1.0
    # quimb keeps no quantum numbers, so leaving the sector is made to cost energy.
    excess = along_chain(_excess(sector, n), order)
    tensors, strength = _start(n), scale / n / 4
    for _ in range(4):
        tensors = _sweep(pauli + strength * excess, tensors, bond, tolerance * scale)
        if (outside := MatrixProductState(tensors).expectation(excess).real) < _OUTSIDE_SECTOR:
            return MatrixProductState(tensors, order=order)
        strength *= 8
    raise FermiscopeError(
        f"DMRG did not settle in the sector ({sector}): its particle numbers are off by "
        f"{outside**0.5:.2g}. Check that the Hamiltonian conserves them, or raise bond_dimension."
    )


def _excess(sector: Sector | None, n_modes: int) -> PauliSum:
    """Σ (N − η)² over the conserved numbers."""
    total = PauliSum.from_terms({}, n_modes=n_modes)
    for modes, count in sector._conserved(n_modes) if sector else []:
        spin = PauliSum.from_terms({f"Z{mode}": -0.5 for mode in modes}, n_modes=n_modes)
        excess = spin + (len(modes) / 2 - count)
        total += excess * excess
    return total


def _start(n_sites: int) -> list[Array]:
    """Random, and always the same. A product state would keep every symmetry that it has."""
    rng, bonds = np.random.default_rng(0), [1, *[_FIRST_BOND] * (n_sites - 1), 1]
    tensors = [rng.normal(size=(bonds[s], 2, bonds[s + 1])) for s in range(n_sites)]
    return list(MatrixProductState(tensors).tensors)


def _sweep(pauli: PauliSum, start: list[Array], bond: int, tolerance: float) -> list[Array]:
    networks = require("quimb.tensor", purpose="DMRG", extra="mps")
    factors = matrix_product(pauli)
    reached = min(bond, 2 ** (len(start) // 2))
    require_memory(
        16 * reached**2 * (len(start) + 40) * (2 + max(map(len, factors))),
        f"DMRG with bond dimension {bond:,}",
        "Use a smaller bond_dimension.",
    )
    dtype = np.result_type(*factors, *start)

    def opened(tensors: list[Array]) -> list[Array]:
        """quimb's end tensors have no outer bond."""
        inner = [tensors[0][0], *tensors[1:-1], tensors[-1][:, 0]]
        return [np.array(tensor, dtype) for tensor in inner]

    solver = _solver_class(networks)(
        networks.MatrixProductOperator(opened([factor.swapaxes(2, 3) for factor in factors])),
        p0=networks.MatrixProductState(opened([tensor.swapaxes(1, 2) for tensor in start])),
    )
    solver.opts.update(local_eig_tol=1e-5, local_eig_ncv=6, local_eig_backend="scipy")
    kept, last = max(map(len, start)), np.inf
    with progress("DMRG", _MOST_SWEEPS) as advance:
        for sweep in range(_MOST_SWEEPS):
            kept = min(bond, kept * (2 if sweep % 2 == 0 and sweep else 1))
            energy = solver.sweep("RL"[sweep % 2], max_bond=kept, cutoff=_DISCARDED_WEIGHT).real
            advance(1)
            if kept >= reached and last - energy < tolerance:
                break
            last = energy if kept >= reached else np.inf
        else:
            warn(f"DMRG still lowered the energy after {_MOST_SWEEPS} sweeps. Raise the tolerance.")
    state = solver.state
    state.permute_arrays("lpr")
    first, *middle, final = state.arrays
    return [first[None], *middle, final[..., None]]


def _solver_class(networks: ModuleType) -> type:
    """quimb's DMRG2, with a plain matrix-free local operator.

    Its own folds constants through autoray, which fails with cotengra 0.8.3 and autoray 0.8.4.
    """
    from scipy.sparse.linalg import LinearOperator

    class Solver(networks.DMRG2):  # type: ignore[name-defined]
        def form_local_ops(self, site: int, shape: Any, bra: Any, ket: Any) -> tuple[Any, None]:
            self._eff_ham = self.ME_eff_ham()
            # From left to right: an environment, the two sites' factors, an environment.
            parts = sorted(
                self._eff_ham["_HAM"],
                key=lambda part: min(ket.index(name) for name in part.inds if name in ket),
            )
            steps, names = [], list(ket)
            for part in parts:
                shared = [name for name in names if name in part.inds]
                axes = [[inds.index(name) for name in shared] for inds in (names, part.inds)]
                steps.append((part.data, (axes[0], axes[1])))
                names = [name for name in (*names, *part.inds) if name not in shared]
            final = [names.index(name) for name in bra]

            def apply(vector: Array) -> Array:
                vector = vector.reshape(shape)
                for data, summed in steps:
                    vector = np.tensordot(vector, data, summed)
                return vector.transpose(final).ravel()

            size = int(np.prod(shape))
            return LinearOperator((size, size), apply, dtype=parts[0].dtype), None

    return Solver
