"""The state that a tailored plan is designed for: a proxy, partly mixed within its sector."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope.gaussian._matrices import checked_amplitudes
from fermiscope.gaussian._state import GaussianState
from fermiscope.operators._molecular import MolecularHamiltonian
from fermiscope.plans._core._shots import Shots, split_calibration
from fermiscope.plans._molecular._determinant import Determinant
from fermiscope.plans._molecular._fragments import Fragments, on_all_modes
from fermiscope.plans._molecular._products import mixed_moments, product_weights
from fermiscope.plans._molecular._proxy import Proxy, proxy_obstacle, spin_counts, spin_obstacle
from fermiscope.plans._molecular._strings import strings_of
from fermiscope.plans._molecular.design._families import Dense, Layered

MAX_MODES = 64
"""The time of a design grows as the seventh power of the modes."""
_RIDGE = 1e-3
"""Of the hedge. Some features are constant in the sector, and would make C_k singular."""


@dataclass(frozen=True, eq=False)
class Hedged:
    """A proxy whose covariances have a share `hedge` of those of the sector's mixed state.

    A part `mixed` of the state is thought to be really mixed, as by noise, so that the distance
    between the two means adds to the variance too. The rest of the hedge is doubt about the proxy.
    seen[k] holds earlier outcomes of setting k as (strings up, strings down), which correct it.
    """

    proxy: Proxy | Determinant
    hedge: float
    mixed: float = 0.0
    seen: list[tuple[Array, Array]] | None = None

    def after(self, rotations: Array, features: Array, *, rough: bool = False) -> Rotated:
        """Its statistics after each rotation, for the products combined as in `features`."""
        proxy, factors = self.proxy, self.proxy.rotated(rotations, rough=rough)
        if self.seen is None or isinstance(proxy, Determinant):
            means, covariances = proxy.moments(factors, features)
        else:
            each = zip(*factors, self.seen, strict=True)
            found = (proxy.moments_of(_updated(*one), features) for one in each)
            means, covariances = map(np.concatenate, zip(*found, strict=True))
        centre, spread = mixed_moments(rotations.shape[1], proxy.counts)
        spread = self.hedge * (features.T @ spread @ features + _RIDGE * np.eye(features.shape[1]))
        shifts, apart = means - centre @ features, self.mixed * (1 - self.mixed)
        for covariance, shift in zip(covariances, shifts, strict=True):
            covariance *= 1 - self.hedge
            covariance += spread + np.outer(apart * shift, shift)
        return Rotated(
            self, factors, features, means - apart / max(1 - self.hedge, 1e-6) * shifts, covariances
        )

    def variances(self, fragments: Fragments, rdm: Array) -> Array:
        """Of each fragment. The mean field's `rdm` stands for the proxy where that is enough."""
        m, weights = len(rdm) // 2, product_weights(fragments.forms)
        if isinstance(self.proxy, Determinant):
            pure = fragments.determinant_variances(self.proxy.rdm)
        else:
            pure = self.proxy.variances(self.proxy.rotated(fragments.rotations[:, :m, :m]), weights)
        centre, spread = mixed_moments(m, self.proxy.counts)
        apart = (
            self.mixed
            * (1 - self.mixed)
            * (fragments.determinant_means(rdm) - weights @ centre) ** 2
        )
        return (
            (1 - self.hedge) * pure
            + self.hedge * np.vecdot(weights @ spread, weights).clip(0)
            + apart
        )


@dataclass(frozen=True, eq=False)
class Rotated:
    state: Hedged
    factors: tuple[Array, Array]
    features: Array
    centres: Array
    """The proxy's mean square distance from these changes as the whole variance does."""
    covariances: Array

    def slopes(self, weights: Array) -> Array:
        """Of Σ_o Var(weights[o, k] · features), as rotation k is followed by 1 + t a†p aq."""
        each = zip(weights, np.vecdot(weights, self.centres), strict=True)
        slopes = (self.state.proxy.slopes(self.factors, z, self.features, c) for z, c in each)
        return (1 - self.state.hedge) * np.asarray(sum(slopes))


def _updated(up: Array, down: Array, seen: tuple[Array, Array]) -> Array:
    """The frequencies of the outcomes, where the proxy counts as 200 more shots."""
    counts = 200 * np.abs(up @ down.T) ** 2
    np.add.at(counts, seen, 1)
    return counts[None] / counts.sum()


def design_obstacle(hamiltonian: MolecularHamiltonian) -> str | None:
    """Why the rotations for this Hamiltonian cannot be optimized, if they cannot."""
    if hamiltonian.n_modes > MAX_MODES:
        return f"it has over {MAX_MODES} modes"
    return spin_obstacle(hamiltonian)


def state_proxy(
    hamiltonian: MolecularHamiltonian, given: object, rdm: Array
) -> Proxy | Determinant:
    """Earlier shots are read as corrections to CISD. `rdm` is that of the mean field."""
    if not isinstance(given, str | Shots | GaussianState) and not hasattr(given, "amplitudes"):
        raise FermiscopeError(
            'proxy must be "auto", "cisd", "hartree-fock", a StateVector, a pure GaussianState or '
            f"Shots, but it is a {type(given).__name__}."
        )
    if obstacle := proxy_obstacle(hamiltonian):
        if isinstance(given, GaussianState):
            return _determinant_of(given, hamiltonian)
        if given not in ("auto", "hartree-fock"):
            warn(f"The proxy for this Hamiltonian is its Hartree-Fock state, since {obstacle}.")
        return Determinant.from_rdm(rdm, spin_counts(hamiltonian))
    if isinstance(given, str | Shots):
        return Proxy.of(hamiltonian, given if isinstance(given, str) else "auto")
    if isinstance(given, GaussianState):
        given = given.to_vector()
    m = hamiltonian.n_modes // 2
    up, down = (strings_of(m, count) for count in spin_counts(hamiltonian))
    amplitudes = checked_amplitudes(given, 2 * m)[up.masks[:, None] | down.masks << m]
    if (weight := np.linalg.norm(amplitudes) ** 2) < 0.5:
        raise FermiscopeError(
            f"Only {weight:.0%} of the proxy lies in the Hamiltonian's sector "
            f"({hamiltonian.sector}). Check the electrons, and that all spin-up modes come first."
        )
    return Proxy.from_amplitudes(amplitudes / np.sqrt(weight), (up, down))


def _determinant_of(state: GaussianState, hamiltonian: MolecularHamiltonian) -> Determinant:
    rdm, counts = state.rdm(1), spin_counts(hamiltonian)
    if (
        len(rdm) != hamiltonian.n_modes
        or np.abs(rdm.diagonal().reshape(2, -1).sum(1) - counts).max() > 0.5
    ):
        raise FermiscopeError(
            f"The proxy must have the Hamiltonian's {hamiltonian.n_modes} modes and its electrons "
            f"({hamiltonian.sector}). Check those, and that all spin-up modes come first."
        )
    return replace(Determinant.from_rdm(rdm, counts), name="state")


def earlier_outcomes(
    data: Shots, hamiltonian: MolecularHamiltonian, proxy: Proxy
) -> tuple[Dense | Layered, Array, list[tuple[Array, Array]]]:
    """The family and points of these shots' rotations, and each one's outcomes in the sector."""
    n, m = hamiltonian.n_modes, hamiltonian.n_modes // 2
    rotations = getattr(data.plan.settings, "orbital", None)
    if (
        rotations is None
        or data.plan.score is None
        or rotations.shape[1] != n
        or np.iscomplexobj(rotations)
        or not np.array_equal(rotations, on_all_modes(rotations[:, None, :m, :m], n))
    ):
        raise FermiscopeError(
            f"Shots can be a proxy if they come from a tailored or basis-rotation plan in the same "
            f"{m} real orbitals, but these are of {data.plan!r}. Give a state in their place."
        )
    settings, bits = split_calibration(data)[0].to_bits()
    halves = bits.reshape(-1, 2, m)
    inside = (halves.sum(2) == spin_counts(hamiltonian)).all(1)
    masks, settings = halves[inside] @ (1 << np.arange(m)), settings[inside]
    up, down = (
        np.searchsorted(s.masks, part) for s, part in zip(proxy.spins, masks.T, strict=True)
    )
    seen = [(up[settings == k], down[settings == k]) for k in range(len(rotations))]
    if (layers := getattr(data.plan.settings, "layers", None)) is not None:
        return Layered(m, layers.shape[1]), layers, seen
    return Dense(m), rotations[:, :m, :m], seen
