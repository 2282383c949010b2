"""Proven bounds on the shots that classical shadows need, and counts of circuits.

They are those of Zhao's dissertation (2024). They hold in any state, for `estimator="plain"` with a
new setting for every shot. The default estimator usually needs far fewer shots:
`make_plan(error=...)` predicts how many.
"""

from __future__ import annotations

import math

import numpy as np

from fermiscope._support.bits import count_bits
from fermiscope._support.checks import one_of, positive_number, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.limits import MAX_MODES
from fermiscope._support.streams import resolve_seed
from fermiscope.operators._operator import as_operator
from fermiscope.operators._sector import Sector
from fermiscope.operators._sums import PauliSum
from fermiscope.plans._paulis._swap_pauli import swap_pauli_eigenvalue

__all__ = [
    "bernstein_shots",
    "cover_settings",
    "median_of_means_shots",
    "mitigated_error",
    "mitigated_shots",
    "squared_shadow_norm",
    "swap_network_settings",
    "swap_pauli_eigenvalue",
    "variance_bound",
]

_GAUSSIAN, _PAULI = ("matchgate", "haar"), ("pauli", "symmetrized-pauli")


def squared_shadow_norm(n_modes: int, k: int, *, method: str = "matchgate") -> float:
    """The mean square of the one-shot estimate of a k-body term, which bounds its variance.

    On n modes it is:

    - C(2n,2k) / C(n,k) for a product of 2k Majorana operators, under matchgate or haar;
    - 3^k for a Pauli word on k qubits, under pauli or symmetrized-pauli;
    - at most 9^k C(n,2k) / C(n−k,k) under swap-pauli.

    These ensembles mix all modes. For a spin-adapted plan, multiply the values of the two spins,
    and count any ancillas as modes.

    Args:
        n_modes: n, the number of modes or qubits.
        k: the number of particles, or of qubits, on which the term acts.
        method: one of the five methods above.

    Returns:
        The squared norm, or infinity if it overflows a float.

    Raises:
        FermiscopeError: if k is too large for n, or the method is another.

    Example:
        >>> import fermiscope as fs
        >>> fs.bounds.squared_shadow_norm(8, 2)
        65.0
    """
    n = whole_number("n_modes", n_modes, least=1, most=MAX_MODES)
    one_of("method", method, (*_GAUSSIAN, *_PAULI, "swap-pauli"))
    k = whole_number("k", k, most=n // 2 if method == "swap-pauli" else n)
    try:
        if method in _GAUSSIAN:
            return math.comb(2 * n, 2 * k) / math.comb(n, k)
        return 3.0**k if method in _PAULI else 9**k * math.comb(n, 2 * k) / math.comb(n - k, k)
    except OverflowError:
        return math.inf


def variance_bound(operator: object, *, method: str = "matchgate") -> float:
    """The bound (Σ |coefficient| × shadow norm)² on the one-shot variance, in any state.

    Args:
        operator: the observable. The sum runs over its terms, without the constant.
        method: as in `squared_shadow_norm`.

    Returns:
        The bound, in the squared unit of the observable.

    Raises:
        FermiscopeError: if a term changes the parity of the particle number and the method is a
            fermionic one.
    """
    checked = as_operator(operator)
    if one_of("method", method, (*_GAUSSIAN, *_PAULI, "swap-pauli")) in _PAULI:
        words = checked if isinstance(checked, PauliSum) else checked.to_majorana().to_pauli()
        coefficients, bodies = words.coefficients, count_bits(words.x | words.z)
    else:
        monomials = checked.to_majorana()
        if len(odd := np.flatnonzero(monomials.degrees % 2)):
            raise FermiscopeError(
                f"The term {monomials._label(odd[0])} changes the parity, so {method} has no bound "
                "for it. Use the method pauli."
            )
        coefficients, bodies = monomials.coefficients, monomials.degrees // 2
    totals, n = np.bincount(bodies.astype(int), np.abs(coefficients)), checked.n_modes
    present = np.flatnonzero(totals[1:]) + 1
    norms = np.sqrt([squared_shadow_norm(n, k, method=method) for k in present.tolist()])
    return float(totals[present] @ norms) ** 2


def bernstein_shots(
    squared_norm: float, *, error: float, n_observables: int = 1, failure: float = 0.05
) -> int:
    """Shots that bring the means of L single terms all within ε, with probability 1 − δ.

    This holds for single Majorana monomials and Pauli words, whose one-shot estimates never exceed
    their squared shadow norm. For sums of them, use `median_of_means_shots`.

    Args:
        squared_norm: the largest `squared_shadow_norm` among the terms.
        error: ε, the largest error that is allowed in any one of them.
        n_observables: L, the number of observables.
        failure: δ, the probability that any of them misses.

    Returns:
        (1 + ε/3) 2 ln(2L/δ) / ε² times the squared norm, rounded up.

    Raises:
        FermiscopeError: if `error` is not positive, or `failure` is not between 0 and 1.

    Example:
        >>> import fermiscope as fs
        >>> fs.bounds.bernstein_shots(65.0, error=0.1)
        49554
    """
    error, squared_norm = positive_number("error", error), positive_number("The norm", squared_norm)
    return math.ceil((1 + error / 3) * _twice_log(n_observables, failure) * squared_norm / error**2)


def median_of_means_shots(
    variance: float, *, error: float, n_observables: int = 1, failure: float = 0.05
) -> tuple[int, int]:
    """Shots that bring L medians of means all within ε, with probability 1 − δ.

    The bound is that of Huang, Kueng and Preskill (arXiv:2002.08953), for any observables.

    Args:
        variance: σ², the largest one-shot variance among them, as from `variance_bound`.
        error: ε, the largest error that is allowed in any one of them.
        n_observables: L, the number of observables.
        failure: δ, the probability that any of them misses.

    Returns:
        (total shots, parts), with 2 ln(2L/δ) parts of 34 σ²/ε² shots each. Give `parts` to
        `Result.median_of_means`.

    Raises:
        FermiscopeError: if `error` is not positive, or `failure` is not between 0 and 1.
    """
    error, variance = positive_number("error", error), positive_number("variance", variance)
    parts = math.ceil(_twice_log(n_observables, failure))
    return parts * math.ceil(34 * variance / error**2), parts


def mitigated_error(raw_error: float, *, damping: float, norm: float = 1.0) -> float:
    """The most that a symmetry-adjusted value can be off, bias included.

    Symmetry adjustment divides a raw value by a measured damping factor, so the errors of both
    enter.

    Args:
        raw_error: the most that the raw value and the measured factor are each off.
        damping: the true factor by which noise shrinks the observable, above 0 and at most 1.
        norm: the spectral norm of the observable. All its terms must share one factor.

    Returns:
        (norm + 1)(x + x²/(1 − x)³) with x = raw_error / damping, or infinity if x ≥ 1.
    """
    ratio = positive_number("raw_error", raw_error) / _fraction("damping", damping, closed=True)
    norm = positive_number("norm", norm)
    return (norm + 1) * (ratio + ratio**2 / (1 - ratio) ** 3) if ratio < 1 else math.inf


def mitigated_shots(
    variance: float,
    *,
    error: float,
    damping: float,
    norm: float = 1.0,
    n_observables: int = 1,
    n_classes: int = 2,
    failure: float = 0.05,
) -> tuple[int, int]:
    """Shots of a median of means that bring `mitigated_error` down to a target.

    Args:
        variance: a bound on the one-shot variance of the raw observables and of the damping
            factors.
        error: the target.
        damping: the smallest of the factors by which noise shrinks the observables.
        norm: the largest spectral norm of an observable.
        n_observables: L, the number of observables.
        n_classes: the number of different damping factors.
        failure: δ, the probability that any of them misses.

    Returns:
        (total shots, parts), as in `median_of_means_shots`. The shots grow as 1 / damping².
    """
    error, low, high = (
        positive_number("error", error),
        0.0,
        _fraction("damping", damping, closed=True),
    )
    while high - low > 1e-12 * high:
        middle = (low + high) / 2
        is_enough = mitigated_error(middle, damping=damping, norm=norm) <= error
        low, high = (middle, high) if is_enough else (low, middle)
    count = whole_number("n_observables", n_observables, least=1)
    count += whole_number("n_classes", n_classes, least=1)
    return median_of_means_shots(variance, error=low, n_observables=count, failure=failure)


def cover_settings(
    n_modes: int,
    k: int = 2,
    *,
    times: int = 1,
    sector: Sector | None = None,
    construction: str = "smallest",
    seed: int | None = None,
) -> int:
    """The number of circuits that `fs.plans.cover` needs, without making its plan.

    With construction="random" and times=r, this is K_r of the dissertation's chapter 5.

    Args:
        n_modes: the number of modes (spin orbitals or qubits).
        k: the order of the RDM.
        times: how many settings must measure each term.
        sector: the particle numbers of the state. They make terms equal, so fewer settings do.
        construction: "random", "algebraic", "search" or "smallest", as in `fs.plans.cover`.
        seed: fixes the random draws and the search.

    Returns:
        The count. With no sector it is never below `times` × `squared_shadow_norm(n_modes, k)`.

    Example:
        >>> import fermiscope as fs
        >>> fs.bounds.cover_settings(6, k=1, construction="algebraic")
        11
    """
    from fermiscope.plans._covers._cover import find_cover

    return len(find_cover(n_modes, k, times, sector, construction, resolve_seed(seed)).matchings)


def swap_network_settings(n_modes: int, k: int = 2) -> int:
    """The dissertation's count of circuits that measure the k-RDM by a swap network.

    Args:
        n_modes: the number of modes (spin orbitals or qubits).
        k: the order of the RDM, from 1 to 4.

    Returns:
        The count, which is exact for k = 1 and an upper bound above. `fs.plans.swap_network` needs
        fewer for k = 2.
    """
    n, k = whole_number("n_modes", n_modes, least=2), whole_number("k", k, least=1, most=4)
    if k == 1:
        return 1 + 4 * math.ceil(n / 2)

    def marginals(size: int, letters: int) -> int:
        """The settings that read every `size` qubits in every word of these many letters."""
        return (
            letters**size * (size - 1) * sum(m ** (size - 2) for m in range((n - 1).bit_length()))
        )

    moved = (math.comb(n, j) * marginals(k + j, 2 if j == k else 3) for j in range(2, k + 1))
    return 1 + 4 * math.comb(n, 2) + sum(moved)


def _twice_log(n_observables: int, failure: float) -> float:
    count = whole_number("n_observables", n_observables, least=1)
    return 2 * math.log(2 * count / _fraction("failure", failure, closed=False))


def _fraction(name: str, value: float, *, closed: bool) -> float:
    if (number := positive_number(name, value)) > 1 or (number == 1 and not closed):
        raise FermiscopeError(f"{name} must be {'at most' if closed else 'below'} 1, not {value}.")
    return number
