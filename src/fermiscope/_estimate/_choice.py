"""`estimate`: choosing how to read a set of shots."""

from __future__ import annotations

from functools import partial

from fermiscope._estimate._diagnosis import contradiction, reversal
from fermiscope._estimate._result import Result
from fermiscope._estimate.estimators._estimator import Options
from fermiscope._support.checks import one_of, require_switches
from fermiscope._support.cluster import checked_client
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.tables import load
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import Shots

TERM_ESTIMATORS = {
    "none": "_estimate.estimators._term_estimator:TermEstimator",
    "symmetry": "_estimate.estimators._term_estimator:TermEstimator",
    "calibration": "_estimate.estimators._term_estimator:TermEstimator",
    "device": "_estimate.estimators._device_estimator:DeviceEstimator",
}
"""For each mitigation, the Estimator of a plan that measures terms."""

SCORE_ESTIMATORS = dict.fromkeys(
    ("none", "postselection", "calibration", "postselection+calibration"),
    "_estimate.estimators._score_estimator:ScoreEstimator",
)
"""The same, for a plan that was made for one Hamiltonian."""

_SHORT = (
    'Short circuits do not even out the noise over qubits, so they need the mitigation "device", '
    "with the device's calibration (ingest --device, or Shots.with_device)."
)
_FIXED_SIGNS = (
    'These settings have no random signs, so the mitigation "device" leaves a bias outside the '
    "error bar wherever 0 and 1 are misread unequally, as on most devices. Plan a cover with "
    "times=20, or use the method matchgate."
)


def estimate(
    data: Shots,
    *,
    mitigation: str | None = None,
    estimator: str = "count-normalized",
    control_variates: bool | None = None,
    client: object = None,
) -> Result:
    """Read shots. The Result answers for any observable or RDM that they determine.

    Args:
        mitigation: "symmetry" finds the noise from the plan's sector, "calibration" from its
            calibration shots, and "none" leaves it in. "device" first divides out what the device's
            calibration predicts, and then does one of those. The default is "device" where
            random settings carry a calibration, and else the first that applies. A plan for one
            Hamiltonian takes "postselection", "calibration" or "postselection+calibration".
        estimator: "count-normalized" divides each term's sum by the shots that saw it. "plain"
            divides by their expected number, as the dissertation does, and has far more variance.
        control_variates: lower the variance with identities that the sector implies. By default
            they are used with "symmetry". Without mitigation they hold only if there is no noise.
        client: a Dask client, whose workers then sum the shots. They must see the folder, if any.
    """
    if not isinstance(data, Shots):
        raise FermiscopeError(
            f"Expected Shots, but received {type(data).__name__}. They come from simulate, run, "
            "read_counts or Experiment.read."
        )
    require_switches(control_variates=control_variates)
    require_known_options(mitigation, estimator)
    plan = data.plan
    if not data.shots_per_setting[: len(plan.settings)].any():
        raise FermiscopeError("There are no shots yet. Add some with simulate or ingest.")
    table = TERM_ESTIMATORS if plan.score is None else SCORE_ESTIMATORS
    is_short, calibrated = _device_notes(data)
    if mitigation is None:
        mitigation = _default_mitigation(plan, is_short, calibrated, estimator)
    elif mitigation == "symmetry" and is_short and calibrated:
        mitigation = "device"  # Symmetry alone would be biased by short circuits.
    one_of(f"The mitigation of a {plan.method} plan", mitigation, table)
    if control_variates is None:
        uses_sector = mitigation in ("symmetry", "device") and plan.sector is not None
        control_variates = uses_sector and estimator != "plain"
    options = Options(mitigation=mitigation, estimator=estimator, control_variates=control_variates)
    _require_device_suited(options, is_short, calibrated)
    _require_suited(plan, options)
    if mitigation == "device" and not plan.random:
        warn(_FIXED_SIGNS)
    raw = Options(mitigation="none", estimator=estimator, control_variates=False)
    result = _result(data._on(checked_client(client)), table, options, raw)
    if message := contradiction(data) or reversal(data):
        warn(message)
    return result


def _result(data: Shots, table: dict[str, str], options: Options, raw: Options) -> Result:
    reader = load(table[options.mitigation])(data, options)
    return Result(reader, partial(_result, data, table, raw, raw))


def require_known_options(mitigation: str | None, estimator: str) -> None:
    if mitigation is not None:
        one_of("mitigation", mitigation, TERM_ESTIMATORS | SCORE_ESTIMATORS)
    one_of("estimator", estimator, ("count-normalized", "plain"))


def _device_notes(data: Shots) -> tuple[bool, bool]:
    """(some circuits were short, there is a calibration and no short circuit lacks one)."""
    plan = data.plan
    if plan.score is not None or plan.settings.kind != "permutation":
        return False, False
    short = [bool(plan.details.get("short") or b.notes.get("short")) for b in data._batches]
    known = ["device.readout" in batch.notes for batch in data._batches]
    # Where no factor is fitted afterwards, a batch without a calibration would stay noisy.
    may_lack = plan.twirled and plan.sector is not None
    pairs = zip(known, short, strict=True)
    return any(short), any(known) and all(has or (may_lack and not s) for has, s in pairs)


def _default_mitigation(plan: Plan, is_short: bool, calibrated: bool, estimator: str) -> str:
    if plan.score is not None:
        return load("_estimate.estimators._score_estimator:default_score_mitigation")(plan)
    if calibrated and not plan.random:
        warn(f"The values are not mitigated. {_FIXED_SIGNS}")
        return "none"
    if calibrated and (is_short or estimator != "plain"):
        return "device"
    if is_short:
        warn(f"The values are not mitigated. {_SHORT}")
        return "none"
    if plan.twirled and plan.sector is not None:
        return "symmetry"
    return "none" if plan.calibration is None else "calibration"


def _require_device_suited(options: Options, is_short: bool, calibrated: bool) -> None:
    if options.mitigation == "device" and not calibrated:
        raise FermiscopeError(
            'The mitigation "device" needs permutation settings whose shots carry the calibration '
            "of a device. fs.run stores it where a sampler has one, and so does ingest --device."
        )
    if options.mitigation == "device" and options.estimator == "plain":
        raise FermiscopeError(
            'The plain estimator cannot use the mitigation "device", which short circuits need. '
            "Use the count-normalized one, or run with short=False."
        )
    if is_short and options.mitigation in ("symmetry", "calibration"):
        raise FermiscopeError(f'The mitigation "{options.mitigation}" would be biased. {_SHORT}')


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
