"""The lowest Slater determinant and the lowest Gaussian state of an interacting Hamiltonian."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fermiscope._support.checks import Array, require_switches, whole_number
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.streams import resolve_seed
from fermiscope.gaussian._descent import Energy, anneal, descend, wick_energy, with_equal_spins
from fermiscope.gaussian._matrices import (
    antisymmetric_normal_form,
    haar_matrices,
    ladder_form,
    majorana_form,
)
from fermiscope.gaussian._state import GaussianState
from fermiscope.operators._operator import Operator, as_hamiltonian
from fermiscope.operators._sector import Sector, checked_sector
from fermiscope.operators._sums import MajoranaSum

Blocks = list[tuple[range, int]]
Run = tuple[float, Array, bool]


@dataclass(frozen=True)
class MeanField:
    """The lowest state that a mean-field search found.

    Attributes:
        energy: its energy, an upper bound on the ground energy.
        state: the pure Gaussian state.
        converged: whether its descent converged. The minimum may still be a local one.
    """

    energy: float
    state: GaussianState
    converged: bool


def hartree_fock(
    hamiltonian: Operator,
    *,
    sector: Sector | None = None,
    restricted: bool = False,
    starts: int = 6,
    seed: int | None = 0,
) -> MeanField:
    """The Slater determinant of lowest energy, for a Hamiltonian with terms of any degree.

    Orbitals may be complex and may break symmetries, so the energy can lie below that of a real or
    symmetric calculation. The problem is NP-hard and the search is local. Strongly correlated
    systems, such as long stretched chains, have many minima that differ by a domain wall: for
    those, raise `starts` or compare several seeds.

    Args:
        hamiltonian: any Hermitian operator.
        sector: the particle numbers, by default the Hamiltonian's. `Sector(up=, down=)` gives
            unrestricted orbitals, and `Sector(particles=)` orbitals that may mix the spins. If the
            Hamiltonian has none either, every number of particles is tried.
        restricted: give both spins the same orbitals. For closed shells only.
        starts: the number of descents. They begin from the first modes filled, from states cooled
            slowly from infinite temperature, and from random states.
        seed: fixes the random starts.

    Returns:
        The lowest result, with its `energy`, `state` and `converged`.

    Raises:
        FermiscopeError: if `restricted` is set and the numbers of up and down electrons differ.

    Example:
        >>> import fermiscope as fs
        >>> round(fs.gaussian.hartree_fock(fs.hubbard(2, interaction=1.0), starts=2).energy, 4)
        -1.5
    """
    terms = as_hamiltonian(hamiltonian).to_majorana()
    n, energy = terms.n_modes, wick_energy(terms)
    starts, rng = _checked_search(starts, seed)
    sector = checked_sector(sector or terms.sector, n)
    require_switches(restricted=restricted)
    if restricted:
        if sector is None or not sector.has_spin or sector.up != sector.down:
            raise FermiscopeError(
                "Restricted orbitals need as many electrons up as down, but the sector is "
                f"{sector}. Give Sector(up=k, down=k), or leave restricted out."
            )
        fillings, energy = [sector._conserved(n)[:1]], with_equal_spins(energy)
    else:
        fillings = [sector._conserved(n)] if sector else [[(range(n), k)] for k in range(n + 1)]
    runs = [run for blocks in fillings for run in _determinants(energy, blocks, starts, rng)]
    return _lowest(runs, terms, copies=2 if restricted else 1)


def hartree_fock_bogoliubov(
    hamiltonian: Operator, *, chemical_potential: float = 0.0, starts: int = 6, seed: int | None = 0
) -> MeanField:
    """The pure Gaussian state that minimizes ⟨H − μN⟩, with pairing allowed.

    The state may have either parity, and need not have a definite number of particles N. The search
    is local, as in `hartree_fock`.

    Args:
        hamiltonian: any Hermitian operator.
        chemical_potential: μ, which sets the mean number of particles.
        starts: the number of cooled or random starting states for each parity. If the Hamiltonian
            has a sector, its Hartree-Fock state is one more.
        seed: fixes the random starts.

    Returns:
        The lowest result, with its `state`, `converged`, and the `energy` of H − μN.
    """
    terms = as_hamiltonian(hamiltonian).to_majorana()
    n, (starts, rng) = terms.n_modes, _checked_search(starts, seed)
    number = MajoranaSum.from_ladder({f"{p}^ {p}": 1.0 for p in range(n)}, n_modes=n)
    terms = as_hamiltonian(terms - chemical_potential * number).to_majorana()
    energy, frames = wick_energy(terms), []

    def equilibrium(field: Array) -> tuple[Array, Array]:
        frame, levels = antisymmetric_normal_form(field)
        return frame, np.tanh(levels / 2)

    for start in range(starts):
        if start % 2:
            frame = haar_matrices(rng, 1, 2 * n, real=True)[0]
        else:
            frame = anneal(energy, n, equilibrium, rng)
        # Try both parities: with the mode of lowest energy empty, and with it filled.
        frames += [frame, frame * np.r_[-1, np.ones(2 * n - 1)]]
    if terms.sector:
        runs = _determinants(energy, terms.sector._conserved(n), starts, rng)
        frames.append(antisymmetric_normal_form(min(runs, key=_rank)[1])[0])
    groups, allowed = np.zeros(n, int), np.triu(np.ones((n, n), bool), 1)
    return _lowest([descend(energy, frame, groups, allowed, rng) for frame in frames], terms)


def _checked_search(starts: int, seed: int | None) -> tuple[int, np.random.Generator]:
    starts = whole_number("starts", starts, least=1, most=10_000)
    return starts, np.random.default_rng(resolve_seed(seed))


def _rank(run: Run) -> float:
    """Between runs that agree to rounding, one that converged goes first."""
    return run[0] - 1e-12 * max(1, abs(run[0])) * run[2]


def _lowest(runs: list[Run], terms: MajoranaSum, *, copies: int = 1) -> MeanField:
    _, covariance, converged = min(runs, key=_rank)
    if not converged:
        warn("The mean field did not converge, so a lower state is near. Try more starts.")
    state = GaussianState(np.kron(np.eye(copies), covariance))
    return MeanField(state.expectation(terms).real, state, converged)


def _determinants(
    energy: Energy, blocks: Blocks, starts: int, rng: np.random.Generator
) -> Iterator[Run]:
    """A descent from each start. A step creates a hole and a particle in the same block."""
    from scipy.linalg import block_diag

    groups = np.concatenate(
        [2 * spin + (np.arange(len(modes)) >= count) for spin, (modes, count) in enumerate(blocks)]
    )
    n, allowed = len(groups), np.triu(groups[:, None] == groups ^ 1)
    for start in range(starts):
        if start == 0:
            frame = np.eye(2 * n)
        elif start % 2:
            frame = anneal(energy, n, lambda field: _fill_orbitals(field, blocks), rng)
        else:
            turns = [haar_matrices(rng, 1, len(modes), real=False)[0] for modes, _ in blocks]
            frame = majorana_form(block_diag(*turns))
        frame[:, 1::2] *= 2 * (groups % 2) - 1  # Fill the first orbitals of each block.
        yield descend(energy, frame, groups, allowed, rng)


def _fill_orbitals(field: Array, blocks: Blocks) -> tuple[Array, Array]:
    """The equilibrium in which each block has its number of particles."""
    from scipy.optimize import brentq

    def excess(potential: float, levels: Array, count: int) -> float:
        return np.tanh((levels - potential) / 2).sum() - len(levels) + 2 * count

    one_body = 1j * ladder_form(field)[0]
    orbitals, z = np.zeros_like(one_body), np.empty(len(one_body))
    for modes, count in blocks:
        own = slice(modes.start, modes.stop)
        levels, orbitals[own, own] = np.linalg.eigh(one_body[own, own])
        potential = np.inf if count else -np.inf
        if 0 < count < len(modes):
            bracket = levels[count - 1] - 20, levels[count] + 20
            potential = brentq(excess, *bracket, args=(levels, count), xtol=1e-4)
        z[own] = np.tanh((levels - potential) / 2)
    return majorana_form(orbitals), z
