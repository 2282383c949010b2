"""`fermiscope plan`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from fermiscope._cli._answers import Rows, describe_plan
from fermiscope._cli._console import show
from fermiscope._cli._options import (
    GATE_NOISE_HELP,
    HAMILTONIAN_HELP,
    NOISE_HELP,
    AsJson,
    PlanOptions,
    count_option,
)
from fermiscope._cli._preparations import PreparationOptions, device_of
from fermiscope._cli._reading import ReadOptions
from fermiscope._support.errors import FermiscopeError


def plan(
    *,
    hamiltonian: Annotated[Path | None, typer.Argument(help=HAMILTONIAN_HELP)] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")],
    modes: Annotated[
        int | None, count_option(help="Plan for this many modes, in place of a Hamiltonian.")
    ] = None,
    planning: PlanOptions,
    preparing: PreparationOptions,
    noise: Annotated[
        str,
        typer.Option(
            metavar="MODEL", help=f"The noise to plan for: {NOISE_HELP} {GATE_NOISE_HELP}"
        ),
    ] = "none",
    reading: ReadOptions,
    as_json: AsJson = False,
) -> None:
    """Choose what to measure, and start an experiment.

    The plan has 1e6 shots unless you give --shots or --error. With --preparation the experiment
    also has the arms that remove that circuit's noise, and the command circuits writes them whole.
    Given the --noise of its gates too, it forecasts the cost, and --error sets the shots by that.
    """
    from fermiscope._experiment._folder import Experiment
    from fermiscope._experiment._manifest import require_unused

    if hamiltonian is None and modes is None:
        raise FermiscopeError("There is nothing to plan for. Give a Hamiltonian's file or --modes.")
    if hamiltonian is not None and modes is not None:
        raise FermiscopeError("Give either the file of a Hamiltonian or --modes, not both.")
    require_unused(out)
    operator = None if hamiltonian is None else reading.hamiltonian(hamiltonian)
    if preparing.preparation is not None:
        record, rows = _with_arms(operator, out, planning, preparing, noise)
        show(record, [("Experiment", str(out)), *rows], as_json=as_json)
        return
    preparing.require_none(noise)
    target = modes if operator is None else operator
    made = planning.plan(target, default_shots=10**6, noise=noise, sector=reading.sector())
    Experiment.create(out, made, hamiltonian=operator)
    record, rows = describe_plan(made)
    show(record | {"shots": made.shots}, [("Experiment", str(out)), *rows], as_json=as_json)


def _with_arms(
    operator: Any, out: Path, planning: PlanOptions, preparing: PreparationOptions, noise: str
) -> tuple[dict[str, Any], Rows]:
    from fermiscope._workflows.forecasting._table import forecast_of
    from fermiscope._workflows.measuring._campaign import Campaign
    from fermiscope._workflows.measuring._request import Request

    if operator is None:
        raise FermiscopeError("--preparation needs a Hamiltonian, whose energy shows the noise.")
    options = preparing.keywords(planning, default_shots=10**6)
    shots, error, method, gate_mitigation, seed = map(
        options.pop, ("shots", "error", "method", "gate_mitigation", "seed")
    )
    if shots is not None and error is not None:
        raise FermiscopeError("Give either --shots or --error, not both.")
    if error is not None and noise == "none":
        raise FermiscopeError(
            "The shots for an --error depend on the noise of the gates. Give that with --noise "
            "gates:P or a device's JSON file, or give --shots."
        )
    device = None if noise == "none" else device_of(noise, operator.n_modes)
    request = Request.checked(
        operator,
        [preparing.preparation],
        shots=shots,
        error=error,
        method=method,
        gate_mitigation=gate_mitigation,
        device=device,
        seed=seed,
        options=options,
    )
    campaign = Campaign.of(request, out)
    forecast = forecast_of(request, campaign.templates[0].plan) if device or error else None
    campaign.add_rounds(shots or forecast.shots)  # type: ignore[union-attr]
    arms, (point,) = campaign.arms, campaign.recipe["points"]
    record, (system, _) = describe_plan(arms[0].plan)
    record |= {"shots": campaign.planned, "seed": request.seed, "arms": len(arms)}
    record["circuits"] = sum(arm.plan.shots // (arm.block or 1) for arm in arms)
    record["gate_mitigation"] = point["facts"].get("label", point["mitigation"])
    size = f"{campaign.planned:,} shots in {record['circuits']:,} circuits of {len(arms)} arms"
    rows = [
        system,
        ("Plan", f"{record['method']}, {size}, seed {request.seed}"),
        ("Gate mitigation", record["gate_mitigation"]),
    ]
    if forecast is not None:
        record["forecast"] = asdict(forecast)
        rows += forecast._rows()
    return record, rows
