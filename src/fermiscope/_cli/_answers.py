"""What `run` and `estimate` make of a set of shots."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fermiscope._cli._outputs import require_format, require_writable, write_output

if TYPE_CHECKING:
    from fermiscope.operators._operator import Operator
    from fermiscope.plans._core._plan import Plan
    from fermiscope.plans._core._shots import Shots

Rows = list[tuple[str, ...]]


@dataclass(frozen=True)
class EstimateOptions:
    mitigation: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="symmetry, device, calibration, postselection, postselection+calibration or "
            "none. The default is the best that applies.",
        ),
    ] = None
    estimator: Annotated[
        str, typer.Option(metavar="NAME", help="count-normalized, or the dissertation's plain one.")
    ] = "count-normalized"
    control_variates: Annotated[
        bool | None,
        typer.Option(
            "--control-variates/--no-control-variates",
            help="Lower the variance with the sector's identities. By default, with symmetry.",
            show_default=False,
        ),
    ] = None
    rdm: Annotated[
        Path | None,
        typer.Option(metavar="FILE.npz", help="Save the 1- and 2-RDM with their standard errors."),
    ] = None
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a report with plots.")
    ] = None

    def check(self) -> None:
        """Refuse what can be refused before the long work."""
        from fermiscope._estimate._choice import require_known_options

        require_known_options(self.mitigation, self.estimator)
        require_writable(self.rdm, ".npz")
        require_format(self.report, ".html", ".htm")

    def answer(
        self,
        data: "Shots",
        hamiltonian: "Operator | None",
        *,
        title: str,
        exact: float | None,
        client: object,
        is_noisy: bool,
    ) -> tuple[dict[str, Any], Rows]:
        """Write the files that were asked for, and return what to print."""
        from fermiscope._estimate._choice import estimate
        from fermiscope._estimate.estimators._score_estimator import REMAINS

        result = estimate(
            data,
            mitigation=self.mitigation,
            estimator=self.estimator,
            control_variates=self.control_variates,
            client=client,
        )
        energy = raw = None
        rows: Rows = [("Mitigation", result.mitigation), ()]
        if hamiltonian is not None:
            energy, raw = result.expectation(hamiltonian), result.raw.expectation(hamiltonian)
            rows.append(("Raw energy", str(raw)))
            if result.mitigation != "none":
                rows.append(("Mitigated energy", str(energy)))
        if exact is not None:
            rows.append(("Exact energy", f"{exact:.8f}"))
        if self.report is not None:
            from fermiscope._report._experiment import experiment_report

            page = experiment_report(result, hamiltonian, exact_energy=exact, title=title)
        if self.rdm is not None:
            from fermiscope._formats._files import npz_writer

            arrays: dict[str, Any] = {}
            for k in (1, 2):
                rdm = result.rdm(k)
                arrays |= {f"rdm{k}": rdm.value, f"rdm{k}_stderr": rdm.stderr}
            write_output(self.rdm, npz_writer(arrays))
        if self.report is not None:
            write_output(self.report, page)
        record: dict[str, Any] = {"energy": energy, "raw_energy": raw, "exact_energy": exact}
        record["mitigation"] = mitigation = result.mitigation
        if is_noisy if mitigation == "none" else data.plan.score is not None:
            record["remaining_bias"] = REMAINS[mitigation]
            rows.append(("Bias that remains", REMAINS[mitigation]))
        return record, rows


def describe_plan(plan: "Plan") -> tuple[dict[str, Any], Rows]:
    """The record leaves `shots` to the caller, for whom it may mean planned or taken."""
    record = {
        "method": plan.method,
        "modes": plan.n_modes,
        "ancillas": plan.n_ancillas,
        "sector": plan.sector.to_dict() if plan.sector else None,
        "settings": plan.n_settings,
        "seed": plan.seed,
    }
    ancillas = f" and {counted(plan.n_ancillas, 'ancilla')}" if plan.n_ancillas else ""
    sector = f", {plan.sector}" if plan.sector else ""
    seed = "" if plan.seed is None else f", seed {plan.seed}"
    size = f"{counted(plan.shots, 'shot')} in {counted(plan.n_settings, 'setting')}"
    return record, [
        ("System", f"{counted(plan.n_modes, 'mode')}{ancillas}{sector}"),
        ("Plan", f"{plan.method}, {size}{seed}"),
    ]


def describe_shots(data: "Shots") -> tuple[dict[str, Any], Rows]:
    record, rows = describe_plan(data.plan)
    missing, n_short = int(data.missing.sum()), int((data.missing > 0).sum())
    record |= {"shots": data.shots, "planned_shots": data.plan.shots, "missing_shots": missing}
    lack = f"; {missing:,} are missing from {counted(n_short, 'setting')}" if missing else ""
    return record, [*rows, ("Shots", f"{data.shots:,}{lack}")]


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
