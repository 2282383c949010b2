"""The variance of a plan's energy, by the best means that its kind and the state allow."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

from fermiscope._estimate._choice import estimate
from fermiscope._estimate.statistics._rare import UNSEEN, spreads
from fermiscope._simulate._simulation import simulate
from fermiscope._simulate.states._accepted import State
from fermiscope._simulate.states._ground_state import EXACT_UP_TO, ground_state
from fermiscope._simulate.states._state_vector import StateVector
from fermiscope._support.errors import FermiscopeError, FermiscopeWarning
from fermiscope._workflows._exact_variances import matching_variance, setting_variances
from fermiscope._workflows._pauli_variance import pauli_variance
from fermiscope.gaussian._state import GaussianState
from fermiscope.noise._channels import Noise
from fermiscope.operators._molecular import MolecularHamiltonian
from fermiscope.operators._operator import Operator
from fermiscope.plans._core._details import details_of
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._kinds._pauli_bases import PauliBases
from fermiscope.plans._molecular._proxy import mean_field_rdm
from fermiscope.plans._readout import kept_counts


@dataclass(frozen=True)
class Variance:
    """Squared error times shots. `source` is "exact", "sampled" or "proxy"."""

    value: float
    source: str
    estimator: str
    mitigation: str = "none"
    is_one_shot_a_setting: bool = False


def shots_for(plan: Plan, variance: float, error: float) -> float:
    """error² = variance / shots + allowance / shots², which a Score keeps for rare outcomes."""
    allowance = 0.0
    if plan.score is not None:
        mixed = (spreads(plan, kept_counts(plan)) / plan.shares).sum() * plan.shots
        allowance = (UNSEEN + 1) * mixed
    return (variance + math.sqrt(variance**2 + 4 * allowance * error**2)) / (2 * error**2)


def reference_state(hamiltonian: Operator) -> tuple[State, bool]:
    """(the ground state or a mean-field state, whether it is the latter)."""
    if hamiltonian.n_modes <= EXACT_UP_TO or hamiltonian.sector is None:
        return ground_state(hamiltonian), False
    if isinstance(hamiltonian, MolecularHamiltonian):
        return GaussianState.from_rdm(mean_field_rdm(hamiltonian)), True
    from fermiscope.gaussian import hartree_fock

    return hartree_fock(hamiltonian, starts=1).state, True


def variances(
    plan: Plan, hamiltonian: Operator, state: State, is_proxy: bool, noise: Noise | None
) -> list[Variance]:
    """That of the method's usual estimator, then that of a better one if there is one."""
    if isinstance(state, GaussianState) and state.is_pure and state.n_modes <= EXACT_UP_TO:
        state = StateVector(state.to_vector())
    if noise is None and isinstance(state, StateVector):
        if plan.score is not None:
            counts = plan.shares
            total = (setting_variances(plan, state) / counts).sum() * counts.sum()
            return [Variance(float(total), "exact", "weighted")]
        if isinstance(plan.settings, PauliBases) and plan.settings.mode_order is None:
            names = ["plain"] * plan.random + ["count-normalized"]
            values = [pauli_variance(plan, hamiltonian, state, name) for name in names]
            return [
                Variance(value, "exact", name, is_one_shot_a_setting=plan.random)
                for value, name in zip(values, names, strict=True)
            ]
        is_uniform = plan.settings.pairs_majoranas and plan.random and plan.twirled
        if is_uniform and (value := matching_variance(plan, hamiltonian, state)) is not None:
            found = [Variance(value, "exact", "count-normalized")]
            if plan.sector is not None:
                best = sampled(
                    plan, hamiltonian, state, None, mitigation="none", control_variates=True
                )
                found.append(replace(best, estimator="control variates"))
            return found
    if (
        is_proxy
        and noise is None
        and plan.score is not None
        and (designed := details_of(plan).variance) is not None
    ):
        return [Variance(designed, "proxy", "weighted")]
    if plan.settings.kind == "circuit" and not isinstance(state, StateVector):
        raise FermiscopeError(
            f"Its circuits cannot be simulated on {plan.n_modes} modes without a state vector."
        )
    run = sampled(plan, hamiltonian, state, noise, mitigation="none" if noise is None else None)
    return [replace(run, source="proxy") if is_proxy else run]


def sampled(
    plan: Plan, hamiltonian: Operator, state: State, noise: Noise | None, **options: Any
) -> Variance:
    """From one simulated run, read by `estimate` with these options."""
    result = estimate(simulate(plan, state, noise=noise, seed=(plan.seed or 0) + 1), **options)
    with warnings.catch_warnings():
        # They would be about an experiment that the user never ran.
        warnings.simplefilter("ignore", FermiscopeWarning)
        value = result.expectation(hamiltonian).stderr ** 2 * plan.shots
    name = "count-normalized" if plan.score is None else "weighted"
    return Variance(value, "sampled", name, result.mitigation, plan.shots == plan.n_settings)
