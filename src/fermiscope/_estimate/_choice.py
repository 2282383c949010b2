"""`estimate`: choosing how to read a set of shots."""

from __future__ import annotations

from fermiscope._estimate._estimator import Options
from fermiscope._estimate._result import Result
from fermiscope._support.checks import one_of
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.tables import load
from fermiscope.plans._plan import Plan
from fermiscope.plans._shots import Shots

TERM_ESTIMATORS = {
    "none": "_estimate._term_estimator:TermEstimator",
    "symmetry": "_estimate._term_estimator:TermEstimator",
    "calibration": "_estimate._term_estimator:TermEstimator",
}
"""For each mitigation, the Estimator of a plan that measures terms."""

SCORE_ESTIMATORS = {"none": "_estimate._score_estimator:ScoreEstimator"}
"""The same, for a plan that was made for one Hamiltonian."""


def estimate(
    data: Shots,
    *,
    mitigation: str | None = None,
    estimator: str = "count-normalized",
    control_variates: bool | None = None,
) -> Result:
    """Read shots. The Result answers for any observable or RDM that they determine.

    Args:
        mitigation: "symmetry" finds the noise from the plan's sector, "calibration" from its
            calibration shots, and "none" leaves it in. The default is the first that applies.
        estimator: "count-normalized" divides each term's sum by the shots that saw it. "plain"
            divides by their expected number, as the dissertation does, and has far more variance.
        control_variates: lower the variance with identities that the sector implies. By default
            they are used with "symmetry". Without mitigation they hold only if there is no noise.
    """
    if not isinstance(data, Shots):
        raise FermiscopeError(f"Expected Shots, but received {type(data).__name__}.")
    require_known_options(mitigation, estimator)
    plan = data.plan
    if not data.shots_per_setting[: len(plan.settings)].any():
        raise FermiscopeError("There are no shots yet. Add some with simulate or ingest.")
    table = TERM_ESTIMATORS if plan.score is None else SCORE_ESTIMATORS
    if mitigation is None:
        mitigation = _default_mitigation(data)
    one_of(f"The mitigation of a {plan.method} plan", mitigation, table)
    if control_variates is None:
        control_variates = mitigation == "symmetry" and estimator != "plain"
    options = Options(mitigation=mitigation, estimator=estimator, control_variates=control_variates)
    _require_suited(plan, options)
    return Result(
        load(table[mitigation])(data, options),
        lambda: estimate(data, mitigation="none", estimator=estimator),
    )


def require_known_options(mitigation: str | None, estimator: str) -> None:
    if mitigation is not None:
        one_of("mitigation", mitigation, TERM_ESTIMATORS | SCORE_ESTIMATORS)
    one_of("estimator", estimator, ("count-normalized", "plain"))


def _default_mitigation(data: Shots) -> str:
    plan = data.plan
    if plan.score is None and plan.twirled and plan.sector is not None:
        return "symmetry"
    return "none" if plan.calibration is None else "calibration"


def _require_suited(plan: Plan, options: Options) -> None:
    if (options.mitigation == "symmetry" or options.control_variates) and plan.sector is None:
        raise FermiscopeError(
            "Symmetry needs a sector, and this plan has none. Give the electrons when you plan, or "
            'use the mitigation "calibration" or "none".'
        )
    if options.mitigation == "calibration" and plan.calibration is None:
        raise FermiscopeError(
            "This plan has no calibration shots. Plan them with calibration_shots, or use another "
            "mitigation."
        )
    if options.mitigation in ("symmetry", "calibration") and not (plan.twirled or plan.score):
        raise FermiscopeError(
            f"The settings of this {plan.method} plan do not even out the noise over qubits, so "
            f'the mitigation "{options.mitigation}" would be biased. Use another, or the method '
            "matchgate."
        )
    if options.estimator == "plain" and not plan.random:
        raise FermiscopeError(
            f"The plain estimator is for random settings, and {plan.method} designs its own. "
            "Use the count-normalized one."
        )
    if options.control_variates and plan.score is not None:
        raise FermiscopeError(
            f"A {plan.method} plan fixes its weights, so leave control_variates out."
        )
