"""Chosen RDM elements, total spin and two-point functions. Each reads only the terms it needs."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._estimate.estimators._estimator import Estimator
from fermiscope._estimate.questions._packed import Packed, n_orbitals
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._support.checks import Array, one_of, require_switches
from fermiscope._support.errors import FermiscopeError
from fermiscope.operators._sums import MajoranaSum

_SITE_OPERATORS: dict[str, list[dict[str, complex]]] = {
    "occupation": [{"{up}^ {up}": 1}],
    "density": [{"{up}^ {up}": 1, "{down}^ {down}": 1}],
    "spin-z": [{"{up}^ {up}": 0.5, "{down}^ {down}": -0.5}],
    "spin": [
        {"{up}^ {down}": 0.5, "{down}^ {up}": 0.5},
        {"{up}^ {down}": -0.5j, "{down}^ {up}": 0.5j},
        {"{up}^ {up}": 0.5, "{down}^ {down}": -0.5},
    ],
    "pair": [{"{down} {up}": 1}],
}
"""The components of A for each kind of ⟨A†_i · A_j⟩."""


def rdm_elements(estimator: Estimator, indices: ArrayLike) -> Estimate:
    n, rows = estimator.plan.n_modes, _checked_indices(indices, estimator.plan.n_modes)
    k = rows.shape[-1] // 2
    flat, creates = rows.reshape(-1, 2 * k), (np.arange(2 * k) < k)[None]
    operators = [
        MajoranaSum._from_ladder_arrays(modes[None], creates, np.ones(1), n)
        for modes in np.hstack([flat[:, :k], flat[:, : k - 1 : -1]])
    ]
    return estimator.expectations(operators)[np.arange(len(flat)).reshape(rows.shape[:-1])]


def spin_squared(n_modes: int) -> MajoranaSum:
    n_orbitals(n_modes, "The total spin")
    zero = MajoranaSum.from_terms({}, n_modes=n_modes)
    totals = [sum(sites, zero) for sites in zip(*_on_sites("spin", n_modes), strict=True)]
    return sum((total * total for total in totals), zero)


def correlations(estimator: Estimator, kind: str, *, connected: bool) -> Estimate:
    require_switches(connected=connected)
    n = estimator.plan.n_modes
    if one_of("kind", kind, _SITE_OPERATORS) != "occupation":
        n_orbitals(n, f"A {kind} correlation")
    sites, adjoints = _on_sites(kind, n), _on_sites(kind, n, adjoint=True)
    rows, columns = np.triu_indices(len(sites))
    zero = MajoranaSum.from_terms({}, n_modes=n)
    operators = [
        sum((a * b for a, b in zip(adjoints[i], sites[j], strict=True)), zero)
        for i, j in zip(rows, columns, strict=True)
    ]
    singles = [part for site in adjoints + sites for part in site] if connected else []
    found = estimator.expectations(operators + singles)
    upper = found[: len(rows)]
    if connected:
        places = len(rows) + np.arange(len(singles)).reshape(2, len(sites), -1)
        for left, right in zip(places[0].T, places[1].T, strict=True):
            upper = upper - found[left[rows]] * found[right[columns]]
    return Packed(upper if kind == "pair" else upper.real, len(sites), 1).matrix()


def _on_sites(kind: str, n_modes: int, *, adjoint: bool = False) -> list[list[MajoranaSum]]:
    """[i][c] is component c of A_i."""
    n_sites = n_modes if kind == "occupation" else n_modes // 2

    def component(terms: dict[str, complex], site: int) -> MajoranaSum:
        labels = {label.format(up=site, down=n_sites + site): x for label, x in terms.items()}
        total = MajoranaSum.from_ladder(labels, n_modes=n_modes)
        return MajoranaSum(n_modes, total.masks, total.coefficients.conj()) if adjoint else total

    return [[component(terms, site) for terms in _SITE_OPERATORS[kind]] for site in range(n_sites)]


def _checked_indices(indices: ArrayLike, n_modes: int) -> Array:
    try:
        rows = np.asarray(indices)
    except ValueError:
        rows = np.zeros(0)
    if rows.dtype.kind not in "iu" or not rows.size or not rows.ndim or rows.shape[-1] % 2:
        raise FermiscopeError(
            "Expected rows of whole numbers (p1, …, pk, q1, …, qk), all with the same k, such as "
            "[(0, 1, 2, 3)]."
        )
    if rows.min() < 0 or rows.max() >= n_modes:
        wrong = rows.min() if rows.min() < 0 else rows.max()
        raise FermiscopeError(f"The modes are 0 to {n_modes - 1}, but an element names {wrong}.")
    return rows.astype(np.int64)
