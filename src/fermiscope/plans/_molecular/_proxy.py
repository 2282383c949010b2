"""A stand-in for the measured state, and the statistics of its occupations after rotations.

Those statistics are of the products of two occupations, in the order of `_products`.
"""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from threadpoolctl import threadpool_limits

from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeWarning
from fermiscope._support.kernels import in_threads, kernel
from fermiscope.operators._molecular import MolecularHamiltonian
from fermiscope.plans._molecular._cisd import ci_amplitudes, mean_field_orbitals
from fermiscope.plans._molecular._fragments import has_real_orbitals, on_all_modes
from fermiscope.plans._molecular._integrals import pair_numbers
from fermiscope.plans._molecular._strings import Strings, Turns, strings_of

Factors = tuple[Array, Array]
_NUMBERS_AT_ONCE = 2**17
_ROUNDING = 1e-5
"""Keeps covariances positive that were summed in single precision."""
NAMES = ("auto", "cisd", "hartree-fock")
_DOUBT_OF_MEAN_FIELD = 0.01
_CISD_FAILS_ABOVE = 0.005
"""The doubt when the leading determinant weighs 90 %, as it does when bonds are stretched."""
_CISD_SPLITS_BY = 0.06
"""In hartrees. CISD favours its reference, so a gap below this may hide a degenerate level."""
_DEGENERATE_WITHIN = 1e-3
_MOST_DEGENERATE = 6
_FULL_CI_UP_TO = 70_000
MAX_ORBITALS = 14
MAX_DETERMINANTS = 4_100_000


def spin_obstacle(hamiltonian: MolecularHamiltonian) -> str | None:
    """Why real rotations that both spins share do not suit this Hamiltonian, if they do not."""
    if not (hamiltonian.is_restricted and has_real_orbitals(hamiltonian)):
        return "its orbitals are not real and shared by both spins"
    if hamiltonian.sector is None or not hamiltonian.sector.has_spin:
        return "its sector does not fix each spin"
    return None


def proxy_obstacle(hamiltonian: MolecularHamiltonian) -> str | None:
    """Why this Hamiltonian can have no Proxy, if it cannot."""
    sector, n = hamiltonian.sector, hamiltonian.n_modes
    if n > 2 * MAX_ORBITALS or (
        sector and sector.has_spin and sector.dimension(n) > MAX_DETERMINANTS
    ):
        return f"it has over {2 * MAX_ORBITALS} modes or {MAX_DETERMINANTS:,} determinants"
    return spin_obstacle(hamiltonian)


def spin_counts(hamiltonian: MolecularHamiltonian) -> tuple[int, int]:
    assert hamiltonian.sector is not None
    return hamiltonian.sector.up or 0, hamiltonian.sector.down or 0


def mean_field_rdm(hamiltonian: MolecularHamiltonian) -> Array:
    """The 1-RDM of a low determinant, for any Hamiltonian that has a sector."""
    sector = hamiltonian.sector
    if hamiltonian.is_restricted and hamiltonian.is_real and sector and sector.has_spin:
        counts = spin_counts(hamiltonian)
        orbitals = mean_field_orbitals(hamiltonian, counts)
        blocks = np.array([[orbitals[:, :count] @ orbitals[:, :count].T for count in counts]])
        return on_all_modes(blocks, hamiltonian.n_modes)[0]
    from fermiscope.gaussian import hartree_fock

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FermiscopeWarning)  # A proxy need not have converged.
        return hartree_fock(hamiltonian, starts=2).state.rdm(1)


@dataclass(frozen=True, eq=False)
class Proxy:
    """Σ_r up[x,r] down[y,r] |x, y⟩ over the strings of each spin. CISD needs few columns.

    `doubt` is the weight of the true state that it is thought to miss. A degenerate level has
    several states, which are equally likely: the columns of the later ones begin at `cuts`.
    """

    spins: tuple[Strings, Strings]
    up: Array
    down: Array
    doubt: float = 0.0
    name: str = "state"
    cuts: tuple[int, ...] = ()

    @classmethod
    def of(cls, hamiltonian: MolecularHamiltonian, name: str = "auto") -> Proxy:
        """One of NAMES. "auto" is CISD, unless that fails and all determinants are few."""
        counts = spin_counts(hamiltonian)
        orbitals = mean_field_orbitals(hamiltonian, counts)
        spins = strings_of(len(orbitals), counts[0]), strings_of(len(orbitals), counts[1])
        rows, level, doubt = [np.zeros(1, int)] * 2, [np.ones((1, 1))], _DOUBT_OF_MEAN_FIELD
        if name != "hartree-fock":
            solve = partial(ci_amplitudes, hamiltonian, orbitals, spins, most=2)
            rows, energies, states = solve()
            # Independent pairs would put half the square of the doubles' weight in quadruples.
            doubt = (1 - np.abs(states[0]).max() ** 2) ** 2 / 2
            fails = doubt > _CISD_FAILS_ABOVE or np.ptp(energies) < _CISD_SPLITS_BY
            if name == "auto" and fails and len(spins[0]) * len(spins[1]) <= _FULL_CI_UP_TO:
                solve, name, doubt = partial(solve, most=sum(counts)), "full-ci", 0.0
                rows, energies, states = solve()
            if len(states) == 2 and np.ptp(energies) < _DEGENERATE_WITHIN:
                rows, energies, states = solve(count=_MOST_DEGENERATE)
            states = states[energies < energies[0] + _DEGENERATE_WITHIN]
            # Under real rotations a + ib has the outcomes of an equal mixture of a and b.
            level = [
                (a + 1j * b) / np.sqrt(2) for a, b in zip(states[::2], states[1::2], strict=False)
            ]
            level += [states[-1]] * (len(states) % 2)
        factors, back, (ups, downs) = (
            [],
            Turns(orbitals[None]),
            zip(*map(_factors, level), strict=True),
        )
        cuts = tuple(np.cumsum([part.shape[1] for part in ups[:-1]]).tolist())
        for strings, kept, factor in zip(spins, rows, map(np.hstack, (ups, downs)), strict=True):
            whole = np.zeros((len(strings), factor.shape[1]), factor.dtype)
            whole[kept] = factor
            factors.append(back.apply(0, strings, whole))
        name = "cisd" if name == "auto" else name
        return cls(spins, factors[0], factors[1], float(doubt), name, cuts)

    @classmethod
    def from_amplitudes(cls, amplitudes: Array, spins: tuple[Strings, Strings]) -> Proxy:
        """From the normalized matrix of amplitudes of a string of each spin."""
        return cls(spins, *_factors(amplitudes if amplitudes.imag.any() else amplitudes.real))

    @property
    def counts(self) -> tuple[int, int]:
        return self.spins[0].count, self.spins[1].count

    def rotated(self, rotations: Array, *, rough: bool = False) -> Factors:
        """The factors after each of a stack of real rotations, which both spins share.

        If they may be `rough`, those of a large proxy are in single precision.
        """
        turns, found = Turns(rotations), []
        is_single = rough and len(self.up) * len(self.down) > _NUMBERS_AT_ONCE
        for strings, factor in zip(self.spins, (self.up, self.down), strict=True):
            dtype = ("F" if np.iscomplexobj(factor) else "f") if is_single else factor.dtype
            found.append(
                np.array([turns.apply(k, strings, factor) for k in range(len(rotations))], dtype)
            )
        return found[0], found[1]

    def _blocks(self, factors: Factors) -> Iterator[tuple[slice, slice, Array, Array]]:
        """(settings, strings of spin up, and their factors) of each state, to fit a cache."""
        for up, down in zip(
            *(np.split(factor, self.cuts, axis=2) for factor in factors), strict=True
        ):
            n_rows = max(1, _NUMBERS_AT_ONCE // down.shape[1])
            step = max(1, n_rows // up.shape[1])
            for start, row in itertools.product(
                range(0, len(up), step), range(0, up.shape[1], n_rows)
            ):
                part, rows = slice(start, start + step), slice(row, row + n_rows)
                yield part, rows, up[part, rows], down[part]

    def _by_settings(self, work: Callable[..., Any], factors: Factors, *others: Array) -> list[Any]:
        """`work` on parts of the settings. The products of one are too small for several cores."""

        def part(start: int, stop: int) -> Any:
            up, down, *rest = (each[start:stop] for each in (*factors, *others))
            return work((up, down), *rest)

        if len(self.up) * len(self.down) <= _NUMBERS_AT_ONCE:
            return [part(0, len(factors[0]))]
        with threadpool_limits(1):
            return in_threads(part, len(factors[0]))

    @cached_property
    def _pairs(self) -> list[Array]:
        i, j = np.triu_indices(self.spins[0].n_modes)
        return [strings.occupations[:, i] * strings.occupations[:, j] for strings in self.spins]

    def moments(self, factors: Factors, features: Array) -> tuple[Array, Array]:
        """After each rotation, (means, covariances) of the products combined as in `features`."""
        step = max(1, 8 * _NUMBERS_AT_ONCE // (len(features) * (len(features) + len(self.up))))
        dtype, total = factors[0].real.dtype, 1 + len(self.cuts)

        def in_steps(own: Factors) -> Iterator[tuple[Array, Array]]:
            for start in range(0, len(own[0]), step):
                some = own[0][start : start + step], own[1][start : start + step]
                blocks = ((k, rows, _squared(u @ d.mT)) for k, rows, u, d in self._blocks(some))
                yield self._moments(len(some[0]), blocks, features, total, dtype)

        found = itertools.chain(*self._by_settings(lambda own: list(in_steps(own)), factors))
        means, covariances = map(np.concatenate, zip(*found, strict=True))
        if dtype == np.float32:
            covariances += _ROUNDING * np.eye(features.shape[1])
        return means, covariances

    def moments_of(self, chances: Array, features: Array) -> tuple[Array, Array]:
        """The `moments` of outcomes with the probabilities chances[k, x, y]."""
        return self._moments(
            len(chances), [(slice(None), slice(None), chances)], features, 1, float
        )

    def _moments(
        self,
        k: int,
        blocks: Iterable[tuple[slice, slice, Array]],
        features: Array,
        total: int,
        dtype: DTypeLike,
    ) -> tuple[Array, Array]:
        """From blocks of the chances of `k` settings, each of which add up to `total`."""
        m, (pairs_up, pairs_down) = self.spins[0].n_modes, self._pairs
        n_up, n_down = (strings.occupations for strings in self.spins)
        size, packed = pairs_up.shape[1], pair_numbers(m)
        of_down, of_up = (
            (np.column_stack([table, np.ones(len(table))]) / total).astype(dtype)
            for table in (pairs_down, n_up)
        )
        given_up, given_down = np.zeros((k, len(n_up), size + 1)), np.zeros((k, m + 1, len(n_down)))
        for part, rows, chances in blocks:
            given_up[part, rows] += chances @ of_down
            given_down[part] += of_up[rows].T @ chances
        singles, (left, right) = packed.diagonal(), np.divmod(np.arange(m * m), m)
        chance_up, chance_down = given_up[..., -1], given_down[:, -1]
        both = pairs_up.T @ given_up[..., :-1]
        mixed_up = n_up[:, :, None] * given_up[:, :, None, singles]
        mixed_down = given_down[:, :-1, None, :] * n_down.T
        up, down, mixed = slice(size), slice(size, 2 * size), slice(2 * size, None)
        # Half of the second moments: they are this matrix plus its transpose.
        half = np.zeros((k, len(features), len(features)))
        half[:, up, up] = pairs_up.T @ (chance_up[..., None] / 2 * pairs_up)
        half[:, down, down] = pairs_down.T @ (chance_down[..., None] / 2 * pairs_down)
        half[:, up, down] = both
        half[:, up, mixed] = pairs_up.T @ mixed_up.reshape(k, -1, m * m)
        half[:, mixed, down] = mixed_down.reshape(k, m * m, -1) @ pairs_down
        half[:, mixed, mixed] = both[:, packed[left][:, left], packed[right][:, right]] / 2
        between = both[:, singles[left], singles[right]]
        means = np.hstack([chance_up @ pairs_up, chance_down @ pairs_down, between]) @ features
        half = features.T @ half @ features
        return means, half + half.mT - means[:, :, None] * means[:, None, :]

    def _scores(self, weights: Array, centres: Array, like: Array) -> tuple[Array, Array]:
        """left[k,x] · right[k,y] is weights[k] · products − centres[k], for the outcome (x, y)."""
        (pairs_up, pairs_down), m = self._pairs, self.spins[0].n_modes
        n_up, n_down = (strings.occupations for strings in self.spins)
        up, down, mixed = np.split(weights, [pairs_up.shape[1], 2 * pairs_up.shape[1]], axis=1)
        left, right = (
            np.ones((len(weights), len(n), m + 2), like.real.dtype) for n in (n_up, n_down)
        )
        left[..., :m], left[..., m] = (
            n_up @ mixed.reshape(-1, m, m),
            up @ pairs_up.T - centres[:, None],
        )
        right[..., :m], right[..., m + 1] = n_down, down @ pairs_down.T
        return left, right

    def variances(self, factors: Factors, weights: Array) -> Array:
        """Of weights[k] · products after rotation k."""
        return np.concatenate(self._by_settings(self._variances, factors, weights))

    def _variances(self, factors: Factors, weights: Array) -> Array:
        left, right = self._scores(weights, np.zeros(len(weights)), factors[0])
        sums = np.zeros((2, len(weights)))
        for part, rows, up, down in self._blocks(factors):
            scores = (left[part, rows] @ right[part].mT).reshape(len(up), -1)
            chances = _squared(up @ down.mT).reshape(scores.shape)
            chances *= scores
            sums[:, part] += chances.sum(1), np.vecdot(chances, scores)
        means, squares = sums / (1 + len(self.cuts))
        return (squares - means**2).clip(min=0)

    def slopes(self, factors: Factors, weights: Array, features: Array, centres: Array) -> Array:
        """Of the mean of (weights[k] · features − centres[k])².

        [k,p,q] is the derivative as rotation k is followed by 1 + t a†p aq.
        """
        parts = self._by_settings(self._slopes, factors, weights @ features.T, centres)
        return np.concatenate(parts)

    def _slopes(self, factors: Factors, weights: Array, centres: Array) -> Array:
        left, right = self._scores(weights, centres, factors[0])
        slopes = np.zeros((len(weights), self.spins[0].n_modes ** 2))
        for state in zip(*(np.split(factor, self.cuts, axis=2) for factor in factors), strict=True):
            pulls = np.zeros_like(state[0]), np.zeros_like(state[1])
            for part, rows, up, down in replace(self, cuts=())._blocks(state):
                pull = up @ down.mT
                pull *= _squared(left[part, rows] @ right[part].mT)
                pulls[0][part, rows] = pull @ down.conj()
                pulls[1][part] += pull.mT @ up.conj()
            for strings, pull, factor in zip(self.spins, pulls, state, strict=True):
                bra, ket = (
                    np.ascontiguousarray(each).view(each.real.dtype) for each in (pull, factor)
                )
                _add_hopping(*strings.hops, bra, ket, slopes)
        return 2 / (1 + len(self.cuts)) * slopes.reshape(len(weights), self.spins[0].n_modes, -1)


def _squared(amplitudes: Array) -> Array:
    """The probabilities. Real amplitudes are overwritten."""
    if np.iscomplexobj(amplitudes):
        return amplitudes.real**2 + amplitudes.imag**2
    return np.square(amplitudes, out=amplitudes)


@kernel
def _add_hopping(
    pairs: Array, x: Array, y: Array, signs: Array, left: Array, right: Array, sums: Array
) -> None:
    """Σ_r ⟨left[k,:,r]|a†p aq|right[k,:,r]⟩, for each k and pair (p, q)."""
    for k in range(len(left)):
        for hop in range(len(pairs)):
            bra, ket, total = left[k, x[hop]], right[k, y[hop]], 0.0
            for r in range(len(bra)):
                total += bra[r] * ket[r]
            sums[k, pairs[hop]] += signs[hop] * total


def _factors(amplitudes: Array) -> tuple[Array, Array]:
    left, values, right = np.linalg.svd(amplitudes, full_matrices=False)
    kept = values > 1e-6
    return left[:, kept] * values[kept], right[kept].T
