"""A stand-in for the measured state, and the statistics of its occupations after rotations.

The *products* of an outcome are n↑i n↑j for i ≤ j, the same for spin down, and then every n↑i n↓j.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeWarning
from fermiscope.operators._molecular import MolecularHamiltonian
from fermiscope.plans._molecular._cisd import ci_amplitudes, mean_field_orbitals
from fermiscope.plans._molecular._fragments import Fragments, has_real_orbitals, on_all_modes
from fermiscope.plans._molecular._strings import Strings, Turns, strings_of

_NUMBERS_AT_ONCE = 2**17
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


def proxy_obstacle(hamiltonian: MolecularHamiltonian) -> str | None:
    """Why this Hamiltonian can have no Proxy, if it cannot."""
    sector, n = hamiltonian.sector, hamiltonian.n_modes
    if not (hamiltonian.is_restricted and has_real_orbitals(hamiltonian)):
        return "its orbitals are not real and shared by both spins"
    if sector is None or not sector.has_spin:
        return "its sector does not fix each spin"
    if n > 2 * MAX_ORBITALS or sector.dimension(n) > MAX_DETERMINANTS:
        return f"it has over {2 * MAX_ORBITALS} modes or {MAX_DETERMINANTS:,} determinants"
    return None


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

    def rotated(self, rotations: Array) -> tuple[Array, Array]:
        """The factors after each of a stack of real rotations, which both spins share."""
        turns, indices = Turns(rotations), range(len(rotations))
        up = np.array([turns.apply(k, self.spins[0], self.up) for k in indices])
        return up, np.array([turns.apply(k, self.spins[1], self.down) for k in indices])

    def _states(self, factors: tuple[Array, Array]) -> list[tuple[Array, Array]]:
        return list(zip(*(np.split(factor, self.cuts, axis=2) for factor in factors), strict=True))

    def _parts(self, up: Array, down: Array) -> Iterator[tuple[slice, Array]]:
        step = max(1, _NUMBERS_AT_ONCE // (up.shape[1] * down.shape[1]))
        for start in range(0, len(up), step):
            part = slice(start, start + step)
            yield part, up[part] @ down[part].mT

    def covariances(self, factors: tuple[Array, Array], features: Array) -> Array:
        """For each rotation, that of the combinations of products in the columns of `features`."""

        def of(state: tuple[Array, Array]) -> Array:
            parts = (_squared(amplitudes) for _, amplitudes in self._parts(*state))
            return np.concatenate([self.covariance_of(part, features) for part in parts])

        return np.mean([*map(of, self._states(factors))], axis=0) if self.cuts else of(factors)

    def mixed_covariance(self, features: Array) -> Array:
        """The same in the maximally mixed state of the sector, which no rotation changes."""
        shape = 1, len(self.up), len(self.down)
        return self.covariance_of(np.full(shape, 1 / (shape[1] * shape[2])), features)[0]

    @cached_property
    def _pairs(self) -> list[Array]:
        i, j = np.triu_indices(self.spins[0].n_modes)
        return [strings.occupations[:, i] * strings.occupations[:, j] for strings in self.spins]

    def covariance_of(self, chances: Array, features: Array) -> Array:
        """The same for outcomes with the probabilities chances[k, x, y]."""
        m, (pairs_up, pairs_down) = self.spins[0].n_modes, self._pairs
        n_up, n_down = (strings.occupations for strings in self.spins)
        k, size, (i, j) = len(chances), pairs_up.shape[1], np.triu_indices(m)
        packed = np.zeros((m, m), int)
        packed[i, j] = packed[j, i] = np.arange(size)
        singles, (left, right) = packed.diagonal(), np.divmod(np.arange(m * m), m)
        given_up = chances @ pairs_down
        both = pairs_up.T @ given_up
        chance_up, chance_down = chances @ np.ones(len(n_down)), np.ones(len(n_up)) @ chances
        mixed_up = n_up[:, :, None] * given_up[:, :, None, singles]
        mixed_down = (chances.mT @ n_up)[..., None] * n_down[:, None, :]
        up, down, mixed = slice(size), slice(size, 2 * size), slice(2 * size, None)
        # Half of the second moments: they are this matrix plus its transpose.
        half = np.zeros((k, len(features), len(features)))
        half[:, up, up] = pairs_up.T @ (chance_up[..., None] / 2 * pairs_up)
        half[:, down, down] = pairs_down.T @ (chance_down[..., None] / 2 * pairs_down)
        half[:, up, down] = both
        half[:, up, mixed] = pairs_up.T @ mixed_up.reshape(k, -1, m * m)
        half[:, down, mixed] = pairs_down.T @ mixed_down.reshape(k, -1, m * m)
        half[:, mixed, mixed] = both[:, packed[left][:, left], packed[right][:, right]] / 2
        between = both[:, singles[left], singles[right]]
        means = np.hstack([chance_up @ pairs_up, chance_down @ pairs_down, between]) @ features
        half = features.T @ half @ features
        return half + half.mT - means[:, :, None] * means[:, None, :]

    def variances(
        self, factors: tuple[Array, Array], weights: Array, *, slopes: Array | None = None
    ) -> Array:
        """Of weights[k] · products after rotation k.

        To slopes[k,p,q] is added the derivative as that rotation is followed by 1 + t a†p aq.
        """
        (pairs_up, pairs_down), m = self._pairs, self.spins[0].n_modes
        n_up, n_down = (strings.occupations for strings in self.spins)
        up, down, mixed = np.split(weights, [pairs_up.shape[1], 2 * pairs_up.shape[1]], axis=1)
        # The score of an outcome is left[x] · right[y].
        ones = np.ones((len(weights), len(n_up), 1)), np.ones((len(weights), len(n_down), 1))
        between = n_up @ mixed.reshape(-1, m, m)
        left = np.concatenate([between, (up @ pairs_up.T)[..., None], ones[0]], axis=2)
        right = np.concatenate(
            [n_down * ones[1], ones[1], (down @ pairs_down.T)[..., None]], axis=2
        )
        arrays: tuple[Array, ...] = left, right, *factors
        if slopes is not None and len(n_up) * len(n_down) > _NUMBERS_AT_ONCE:
            # Slopes only steer the search, and this much work is bound by memory.
            arrays = tuple(x.astype("F" if np.iscomplexobj(x) else "f") for x in arrays)
        left, right, states = arrays[0], arrays[1], self._states((arrays[2], arrays[3]))
        variances = np.zeros(len(weights))
        for a, b in states:
            for part, amplitudes in self._parts(a, b):
                scores = left[part] @ right[part].mT
                pull = scores * amplitudes
                scores -= _overlaps(amplitudes, pull)[:, None, None]
                variances[part] += _overlaps(np.multiply(scores, amplitudes, out=pull), pull)
                if slopes is not None:
                    pull *= scores
                    total = _hopping(self.spins[0], pull @ b[part].conj(), a[part])
                    total += _hopping(self.spins[1], pull.mT @ a[part].conj(), b[part])
                    slopes[part] += 2 / len(states) * total.real.reshape(-1, m, m)
        return variances / len(states)

    def fragment_variances(self, fragments: Fragments, hedge: float) -> Array:
        """When a share `hedge` of the state is maximally mixed in the sector."""
        m, weights = self.spins[0].n_modes, product_weights(fragments.forms)
        pure = self.variances(self.rotated(fragments.rotations[:, :m, :m]), weights)
        mixed = self.mixed_covariance(np.eye(weights.shape[1]))
        return (1 - hedge) * pure + hedge * ((weights @ mixed) * weights).sum(1).clip(min=0)


def _squared(amplitudes: Array) -> Array:
    """The probabilities. Real amplitudes are overwritten."""
    if np.iscomplexobj(amplitudes):
        return amplitudes.real**2 + amplitudes.imag**2
    return np.square(amplitudes, out=amplitudes)


def _overlaps(left: Array, right: Array) -> Array:
    return np.vecdot(left.reshape(len(left), -1), right.reshape(len(right), -1)).real


def _hopping(strings: Strings, left: Array, right: Array) -> Array:
    """Σ_r ⟨left[k,:,r]|a†p aq|right[k,:,r]⟩, for each k and (p, q)."""
    _, x, y, _ = strings.hops
    return (strings.hop_sums @ np.einsum("khr,khr->hk", left.conj()[:, x], right[:, y])).T


def _factors(amplitudes: Array) -> tuple[Array, Array]:
    left, values, right = np.linalg.svd(amplitudes, full_matrices=False)
    kept = values > 1e-6
    return left[:, kept] * values[kept], right[kept].T


def product_forms(weights: Array, m: int) -> Array:
    """Symmetric Q over all modes with weights[k] · products = nᵀ Q[k] n."""
    i, j = np.triu_indices(m)
    forms = np.zeros((len(weights), 2 * m, 2 * m))
    forms[:, i, j], forms[:, m + i, m + j], mixed = np.split(weights, [len(i), 2 * len(i)], axis=1)
    forms[:, :m, m:] = mixed.reshape(-1, m, m)
    return (forms + forms.mT) / 2


def product_weights(forms: Array) -> Array:
    """The inverse of `product_forms`."""
    m = forms.shape[1] // 2
    (i, j), twice = np.triu_indices(m), forms * (2 - np.eye(2 * m))
    return np.hstack([twice[:, i, j], twice[:, m + i, m + j], twice[:, :m, m:].reshape(-1, m * m)])
