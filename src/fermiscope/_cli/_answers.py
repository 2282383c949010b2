"""What `run` and `estimate` make of a set of shots."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fermiscope._cli._outputs import require_format, require_writable, write_output
from fermiscope._support.errors import FermiscopeError

if TYPE_CHECKING:
    from fermiscope._estimate._result import Result
    from fermiscope._experiment._store import Store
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
    properties: Annotated[
        bool,
        typer.Option(
            "--properties", help="Show the dipole, forces and natural occupations of a molecule."
        ),
    ] = False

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

        self._require_answerable(hamiltonian)
        result = estimate(
            data,
            mitigation=self.mitigation,
            estimator=self.estimator,
            control_variates=self.control_variates,
            client=client,
        )
        record, rows = self.present(result, hamiltonian, title=title, exact=exact)
        if is_noisy if result.mitigation == "none" else data.plan.score is not None:
            record["remaining_bias"] = REMAINS[result.mitigation]
            rows.append(("Bias that remains", REMAINS[result.mitigation]))
        return record, rows

    def answer_measured(
        self, store: "Store", taken: dict[str, "Shots"], hamiltonian: "Operator | None", title: str
    ) -> tuple[dict[str, Any], Rows]:
        """The same for a folder of several arms."""
        from fermiscope._workflows.measuring._campaign import results_of

        self.require_defaults(hamiltonian)
        return self.present(results_of(store, taken)[0], hamiltonian, title=title, exact=None)

    def require_defaults(self, hamiltonian: "Operator | None") -> None:
        self._require_answerable(hamiltonian)
        plain = EstimateOptions(rdm=self.rdm, report=self.report, properties=self.properties)
        if self != plain:
            raise FermiscopeError(
                "--mitigation, --estimator and --control-variates are for an experiment without a "
                "circuit. With one, the energy after every step is shown. Leave them out."
            )

    def _require_answerable(self, hamiltonian: "Operator | None") -> None:
        if self.properties:
            from fermiscope._cli._properties import require_origin

            require_origin(hamiltonian)

    def present(
        self, result: "Result", hamiltonian: "Operator | None", *, title: str, exact: float | None
    ) -> tuple[dict[str, Any], Rows]:
        """Write the files that were asked for, and return what to print."""
        has_circuit = result.gate_mitigation != "none"
        steps = {
            n: r.expectation(hamiltonian)
            for n, r in result.steps.items()
            if hamiltonian is not None
        }
        energies: list[Any] = [*steps.values()] if steps else [None]
        record: dict[str, Any] = {"energy": energies[-1], "raw_energy": energies[0]}
        record |= {"exact_energy": exact, "mitigation": result.mitigation}
        record |= {"gate_mitigation": result.gate_mitigation, "steps": steps}
        gates = f", then {result.gate_mitigation}" if has_circuit else ""
        rows: Rows = [("Mitigation", result.mitigation + gates), ()]
        labels = {"raw": "Raw energy"} | ({"readout": "Readout corrected"} if has_circuit else {})
        rows += [(labels.get(name, "Mitigated energy"), str(e)) for name, e in steps.items()]
        if exact is not None:
            rows.append(("Exact energy", f"{exact:.8f}"))
        tables: list[Any] = []
        if self.properties:
            from fermiscope._cli._properties import properties

            record["properties"], lines, tables = properties(result, hamiltonian)
            rows += map(tuple, lines)
        if self.report is not None:
            from fermiscope._report._experiment import experiment_report

            page = experiment_report(
                result, hamiltonian, exact_energy=exact, title=title, tables=tables
            )
        if self.rdm is not None:
            self._write_rdms(result, self.rdm)
        if self.report is not None:
            write_output(self.report, page)
        return record, rows

    @staticmethod
    def _write_rdms(result: "Result", path: Path) -> None:
        from fermiscope._formats._files import npz_writer

        arrays: dict[str, Any] = {}
        for k in (1, 2):
            rdm = result.rdm(k)
            arrays |= {f"rdm{k}": rdm.value, f"rdm{k}_stderr": rdm.stderr}
            if rdm.systematic is not None:
                arrays |= {f"rdm{k}_systematic": rdm.systematic, f"rdm{k}_error": rdm.error}
        write_output(path, npz_writer(arrays))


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
