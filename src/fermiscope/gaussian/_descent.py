"""Minimizes the energy of the Gaussian state U_Q|0…0⟩ over orthogonal matrices Q ("frames")."""

import itertools
from collections.abc import Callable

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.gaussian._matrices import ladder_form, majorana_form, rotated_product
from fermiscope.gaussian._pfaffian import minor_pfaffians
from fermiscope.operators._sums import MajoranaSum

Energy = Callable[[Array], tuple[float, Array]]
"""From a covariance to its energy, and the A of its mean field (i/4) Σ A[μ,ν] γ[μ] γ[ν]."""

Equilibrium = Callable[[Array], tuple[Array, Array]]
"""From such an A to (frame, ⟨Z⟩ of each of its modes) at unit temperature."""

_GRADIENT_TOLERANCE = 1e-7
_ROUNDS, _STEPS = 40, 30
_TEMPERATURES = np.geomspace(2, 0.005, 500)


def wick_energy(terms: MajoranaSum) -> Energy:
    """Without the constant, and in units of the largest coefficient."""
    indices, degrees, size = terms.indices(), terms.degrees, 2 * terms.n_modes
    weights = terms.coefficients.real / np.abs(terms.coefficients[degrees > 0]).max(initial=1e-300)
    parts = []
    for degree in np.unique(degrees[(degrees % 2 == 0) & (degrees > 0)]).tolist():
        rows, values = indices[degrees == degree, :degree], weights[degrees == degree]
        # The derivative of a Pfaffian by one entry is the Pfaffian of the remaining indices.
        pairs = list(itertools.combinations(range(degree), 2))
        places = np.concatenate([rows[:, i] * size + rows[:, j] for i, j in pairs])
        rests = np.concatenate([np.delete(rows, pair, axis=1) for pair in pairs])
        signed = np.concatenate([(-1) ** (i + j + 1) * values for i, j in pairs])
        parts.append((degree, places, rests @ [size, 1] if degree == 4 else rests, signed))

    def energy(covariance: Array) -> tuple[float, Array]:
        total, upper = 0.0, np.zeros(size * size)
        for degree, places, rests, signed in parts:
            minors = covariance.take(rests) if degree == 4 else minor_pfaffians(covariance, rests)
            part = np.bincount(places, signed * minors, size * size)
            total += part @ covariance.ravel() / (degree // 2)
            upper += part
        return total, 2 * (upper.reshape(size, size).T - upper.reshape(size, size))

    return energy


def with_equal_spins(energy: Energy) -> Energy:
    def of_one_spin(covariance: Array) -> tuple[float, Array]:
        value, field = energy(np.kron(np.eye(2), covariance))
        size = len(covariance)
        return value, field[:size, :size] + field[size:, size:]

    return of_one_spin


def anneal(
    energy: Energy, n_modes: int, equilibrium: Equilibrium, rng: np.random.Generator
) -> Array:
    """The frame after cooling slowly from the even mixture, with a little noise.

    The strongest order sets in first and takes the whole system, where a descent from a random
    state would freeze into domains.
    """
    covariance = np.zeros((2 * n_modes, 2 * n_modes))
    for temperature in _TEMPERATURES:
        noise = 1e-9 * rng.standard_normal(covariance.shape)
        frame, z = equilibrium(energy(covariance)[1] / temperature + noise - noise.T)
        covariance += 0.7 * (rotated_product(frame, z) - covariance)
    return frame


def descend(
    energy: Energy, frame: Array, groups: Array, allowed: Array, rng: np.random.Generator
) -> tuple[float, Array, bool]:
    """(energy, covariance, converged) at a local minimum, by rounds of L-BFGS.

    `allowed` marks, above its diagonal, the pairs of quasiparticles that a step may create.
    Each round turns the quasiparticles of each group into those of the current mean field, which
    leaves the state alone. Their energies then tell the curvature of each step.
    """
    from scipy.optimize import minimize

    n = len(groups)
    vacuum = np.ones(n)
    # A nudge, since a symmetric state is often a saddle point.
    frame = frame @ _cayley(allowed * rng.standard_normal((n, 2 * n)).view(complex) / (50 * n))[0]
    for _ in range(_ROUNDS):
        field = 1j * ladder_form(frame.T @ energy(rotated_product(frame, vacuum))[1] @ frame)[0]
        levels, turn = np.empty(n), np.zeros((n, n), complex)
        for group in np.unique(groups):
            own = np.ix_(groups == group, groups == group)
            levels[groups == group], turn[own] = np.linalg.eigh(field[own])
        frame = frame @ majorana_form(turn)
        scales = np.maximum(np.abs(levels[:, None] + levels)[allowed], 0.02) ** -0.5
        arguments = energy, frame, allowed, scales
        step = np.zeros(2 * len(scales))
        value, slope = _after_step(step, *arguments)
        if (
            converged := np.abs(slope).max(initial=0)
            < _GRADIENT_TOLERANCE * max(1, abs(value)) ** 0.5
        ):
            break
        options = {"maxiter": _STEPS, "maxcor": _STEPS, "ftol": 0, "gtol": _GRADIENT_TOLERANCE / 4}
        best = minimize(_after_step, step, arguments, "L-BFGS-B", jac=True, options=options)
        frame, value = frame @ _cayley(_pair_matrix(best.x, allowed, scales))[0], best.fun
    return value, rotated_product(frame, vacuum), bool(converged)


def _after_step(
    step: Array, energy: Energy, frame: Array, allowed: Array, scales: Array
) -> tuple[float, Array]:
    """The energy after `step`, and its gradient."""
    turn, resolvent = _cayley(_pair_matrix(step, allowed, scales))
    moved = frame @ turn
    covariance = rotated_product(moved, np.ones(len(allowed)))
    value, field = energy(covariance)
    by_generator = resolvent.T @ frame.T @ field @ covariance @ moved @ resolvent.T
    by_pair = ladder_form(by_generator - by_generator.T)[1]
    return value, (by_pair[allowed] * scales).view(float)


def _pair_matrix(step: Array, allowed: Array, scales: Array) -> Array:
    pairs = np.zeros(allowed.shape, complex)
    pairs[allowed] = np.ascontiguousarray(step).view(complex) * scales
    return pairs


def _cayley(pairs: Array) -> tuple[Array, Array]:
    """((1 + X/2) R, R) with R = (1 − X/2)⁻¹, for the generator X that creates `pairs`."""
    identity = np.eye(2 * len(pairs))
    resolvent = np.linalg.inv(identity - majorana_form(0 * pairs, pairs - pairs.T) / 2)
    return 2 * resolvent - identity, resolvent
