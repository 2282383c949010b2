"""The variance of one shot of each setting of a Score, from formulas that work at any size."""

from __future__ import annotations

import numpy as np

from fermiscope._support.bits import count_bits, indices_from_words
from fermiscope._support.checks import Array
from fermiscope.gaussian._state import GaussianState
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shares import uniform_means, uniform_variances
from fermiscope.plans._lattice._readings import lattice_span
from fermiscope.plans._lattice._terms import LatticeTerms
from fermiscope.plans._readout import kept_counts


def mixed_variances(plan: Plan) -> Array:
    """In the maximally mixed state: that of the sector, if the settings keep one."""
    assert plan.score is not None
    return uniform_variances(plan.score, len(plan.settings), kept_counts(plan))


def gaussian_variances(plan: Plan, state: GaussianState, *, mixed: float = 0.0) -> Array:
    """In a Gaussian state, of which a share `mixed` is replaced by the maximally mixed one.

    Wick's theorem makes them exact for rotations of the orbitals and for fermions on a lattice, if
    the state has no pairing. For other plans they are what their shares were chosen by.
    """
    assert plan.score is not None
    density, rotations = state.rdm(1).T, getattr(plan.settings, "orbital", None)
    density = density if density.imag.any() else density.real
    if rotations is not None and count_bits(plan.score.masks).max(initial=0) <= 2:
        turned = (u @ density @ u.conj().T for u in rotations)
        means, pure = np.array([_diagonal(plan, k, each) for k, each in enumerate(turned)]).T
    elif plan.method == "lattice" and plan.details["strings"]:
        means, pure = np.array([_diagonal(plan, 0, density), *_hopping(plan, density)]).T
    else:
        spread = mixed_variances(plan)
        if "variance" not in plan.details:
            return spread
        pure = plan.details["variance"] * (plan.shares / plan.shares.sum()) ** 2
        return (1 - mixed) * pure + mixed * spread
    if not mixed:
        return pure.clip(min=0)
    apart = (means - _mixed_means(plan)) ** 2
    return (1 - mixed) * (pure.clip(min=0) + mixed * apart) + mixed * mixed_variances(plan)


def _mixed_means(plan: Plan) -> Array:
    assert plan.score is not None
    means = uniform_means(plan.score.masks, kept_counts(plan))
    return np.bincount(plan.score.settings, plan.score.weights * means, len(plan.settings))


def _hopping(plan: Plan, density: Array) -> list[tuple[float, float]]:
    """(mean, variance) of the one-body operator of each setting after the first."""
    assert plan.score is not None
    readings = lattice_span(plan)
    amounts = readings.amounts(LatticeTerms.of(plan.score.target, True))
    matrices = np.zeros((len(plan.settings), *density.shape), complex)
    for bond, amount in zip(readings.bonds, amounts, strict=True):
        matrices[bond.setting, *bond.modes] = amount * np.exp(1j * bond.phase)
    found = []
    for upper in matrices[1:]:
        hopping = upper + upper.conj().T
        held = hopping @ density
        found.append((np.trace(held).real, np.sum(held.T * (hopping - held)).real))
    return found


def _diagonal(plan: Plan, setting: int, held: Array) -> tuple[float, float]:
    """(mean, variance) of the terms Z and ZZ, where held[p,q] = ⟨a†q ap⟩.

    A longer term adds the most that it could on its own.
    """
    assert plan.score is not None
    n, own = plan.n_modes, slice(*np.searchsorted(plan.score.settings, [setting, setting + 1]))
    masks, weights = plan.score.masks[own], plan.score.weights[own]
    is_short = np.isin(count_bits(masks), (1, 2))
    p, q = indices_from_words(masks[is_short], n, 2).T
    table = np.zeros((n, n + 1))
    np.add.at(table, (p, q), weights[is_short])
    # The function is table.sum() + levels · n + ½ nᵀ pairs n.
    pairs = 4 * (table[:, :n] + table[:, :n].T)
    levels, filling = -2 * table[:, n] - pairs.sum(1) / 2, held.diagonal().real
    empty, field = np.eye(n) - held, pairs @ filling
    fock = np.diag(levels + field) - pairs * held
    mean = table.sum() + (levels + field / 2) @ filling - np.vdot(pairs, np.abs(held) ** 2) / 2
    direct = pairs @ (held * empty.T).real
    variance = np.trace(empty @ fock @ held @ fock).real + np.vdot(direct, direct.T) / 2
    has_spin = n % 2 == 0 and not held[: n // 2, n // 2 :].any()
    for spin in (slice(n // 2), slice(n // 2, n)) if has_spin else (slice(n),):
        f, a, b = pairs[spin, spin], held[spin, spin], empty[spin, spin]
        # Σ F[x,y] F[z,w] P[x,w] R[w,y] P[y,z] R[z,x], the exchange of two excited particles.
        halves = f[:, None, :] * b[None]
        variance -= np.einsum("xw,xwz,wxz->", a, halves @ a, halves.conj()).real / 2
    return float(mean), float(variance + (weights[~is_short] ** 2).sum())
