"""The observable by whose decay a twin measures the noise."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fermiscope._estimate.estimators._estimator import Estimator
from fermiscope._estimate.estimators._exact import Exact, of_noise_alone
from fermiscope._estimate.tallies._terms import EvenTerms
from fermiscope._support.bits import words_from_indices
from fermiscope._support.errors import FermiscopeError
from fermiscope.mitigate._signal import diagonal_less_rest, signal
from fermiscope.operators._molecular import MolecularHamiltonian
from fermiscope.operators._operator import Operator
from fermiscope.operators._rdms import ascending_tuples
from fermiscope.operators._sums import MajoranaSum
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._span import span_of
from fermiscope.plans._kinds._pauli_bases import PauliBases

_CLEAR, _LEAST_USEFUL = 0.6, 0.3
"""Signals, over the root of the sum of the observable's squared coefficients.

A small one is a difference of large parts, and noise can as well raise it as lower it.
"""
_MOST_MODES = 32


def twin_probe(plan: Plan, hamiltonian: Operator, twin: Estimator) -> Operator | None:
    """The Hamiltonian, or if the twin's energy is near that of pure noise, one that shows more."""
    noise = of_noise_alone(plan)

    def clearness(observable: Operator) -> float:
        terms = observable.to_majorana()
        size = np.linalg.norm((terms - terms.constant).coefficients)
        return abs(signal(twin, noise, terms).value) / size if size > 1e-9 else 0.0

    if clearness(hamiltonian) > _CLEAR:
        return hamiltonian
    for observable in sorted(_candidates(hamiltonian, twin, noise), key=clearness, reverse=True):
        if clearness(observable) > _LEAST_USEFUL and (
            observable is hamiltonian or _measures(plan, observable)
        ):
            return observable
    return None


def rdm_probe(twin: Exact, arm: Estimator) -> MajoranaSum | None:
    """Σ (the twin's ⟨Γ⟩ less that of pure noise) Γ over the 2-RDM, if `arm` measures all that."""
    plan = arm.plan
    if (
        plan.score is not None
        or plan.n_modes > _MOST_MODES
        or isinstance(plan.settings, PauliBases)
    ):
        return None
    masks = EvenTerms(plan.n_modes, 4).masks
    gaps = twin.monomials(masks) - of_noise_alone(plan).monomials(masks)
    observable = MajoranaSum(plan.n_modes, masks[np.abs(gaps) > 1e-6], gaps[np.abs(gaps) > 1e-6])
    try:
        arm.expectations([observable])
    except FermiscopeError:
        return None
    return observable if len(observable) else None


def _candidates(hamiltonian: Operator, twin: Estimator, noise: Estimator) -> Iterator[Operator]:
    yield hamiltonian
    yield diagonal_less_rest(hamiltonian)
    n = hamiltonian.n_modes
    # The one-body operators in which the twin differs most from noise.
    pairs = ascending_tuples(2 * n, 2)
    gaps = (twin.covariance() - noise.covariance()).value
    yield MajoranaSum(n, words_from_indices(pairs, 2 * n), gaps)
    if n % 2 == 0:
        density = (twin.spin_free_rdm(1) - noise.spin_free_rdm(1)).value
        yield MolecularHamiltonian(density, np.zeros((n // 2,) * 4))
    on_one_mode = pairs[:, 0] // 2 == pairs[:, 1] // 2
    yield MajoranaSum(n, words_from_indices(pairs, 2 * n), gaps * on_one_mode)


def _measures(plan: Plan, observable: Operator) -> bool:
    if plan.score is None:
        return True
    try:
        return (span := span_of(plan)) is not None and bool(span.solve([observable]))
    except FermiscopeError:
        return False
