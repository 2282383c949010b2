"""`fermiscope partition`."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fermiscope._cli._console import show
from fermiscope._cli._options import HAMILTONIAN_HELP, AsJson, count_option
from fermiscope._cli._outputs import require_writable, write_output
from fermiscope._cli._reading import ReadOptions
from fermiscope._support.errors import FermiscopeError, naming

if TYPE_CHECKING:
    from fermiscope.plans._partition._partition import Partition

_CIRCUITS_UP_TO = 5_000
"""Terms. Above, circuits are written only when an option is about them."""


def partition(
    *,
    hamiltonian: Annotated[Path, typer.Argument(help=HAMILTONIAN_HELP)],
    minimize: Annotated[
        str, typer.Option(metavar="GOAL", help="norm, which sets the shots, or sets.")
    ] = "norm",
    method: Annotated[
        str, typer.Option(metavar="NAME", help="greedy, or majorana for the closed form.")
    ] = "greedy",
    effort: Annotated[
        float, typer.Option(metavar="FACTOR", help="Scales the search. 0 is sorted first-fit.")
    ] = 1.0,
    encoding: Annotated[
        str, typer.Option(metavar="NAME", help="jordan-wigner, bravyi-kitaev or parity.")
    ] = "jordan-wigner",
    reduction: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Circuits: frame, rotations, alcu, lcu or gaussian."),
    ] = None,
    max_gates: Annotated[
        int | None, count_option(help="Split sets until no circuit has more CZ gates.")
    ] = None,
    max_depth: Annotated[
        int | None, count_option(help="Split sets until no circuit has more layers of CZ gates.")
    ] = None,
    trade: Annotated[
        bool, typer.Option("--trade", help="Also list the shots under smaller budgets of gates.")
    ] = False,
    error: Annotated[
        float, typer.Option(metavar="ENERGY", help="The standard error that shots are counted for.")
    ] = 1.6e-3,
    ground_state: Annotated[
        bool, typer.Option("--ground-state", help="Count shots on the exact ground state.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="Save the sum of unitaries.")
    ] = None,
    reading: ReadOptions,
    as_json: AsJson = False,
) -> None:
    """Split a Hamiltonian into anticommuting sets, each read by one circuit."""
    import fermiscope as fs
    from fermiscope._support.checks import positive_number

    positive_number("--error", error)
    require_writable(out, ".json", source=hamiltonian)
    operator = reading.hamiltonian(hamiltonian)
    with naming(hamiltonian):
        whole = fs.partition(
            operator,
            method=method,
            minimize=minimize,
            effort=effort,
            encoding=encoding,
            reduction=reduction,
        )
        state = fs.ground_state(operator) if ground_state else None
    sets = whole.within(max_gates=max_gates, max_depth=max_depth)
    record: dict[str, Any] = {
        "terms": len(sets.terms),
        "largest_set": int(sets.sizes.max(initial=0)),
        "norm": sets.norm,
        "lower_bounds": sets.lower_bounds,
        "error": error,
        **_costs(sets, error, state),
    }
    where = "on the ground state" if ground_state else "at most, on any state"
    rows = [
        ("Terms", f"{record['terms']:,}, and a constant of {sets.constant:.10g}"),
        ("Sets", f"{len(sets):,}, the largest of {record['largest_set']:,}"),
        ("Norm", f"{sets.norm:.6g}"),
        ("Partitioned norm", f"{sets.partitioned_norm:.6g}"),
        (
            "Its lower bounds",
            "{:.6g} and {:.6g}, for sets of these sizes".format(*sets.lower_bounds),
        ),
        ("Variance", f"{record['variance']:.6g} {where}"),
        ("Shots", f"{record['shots']:.3g} for an error of {error:g}"),
    ]
    is_asked = trade or any(option is not None for option in (reduction, max_gates, max_depth))
    if len(sets) and (is_asked or len(sets.terms) <= _CIRCUITS_UP_TO):
        record["circuits"] = circuits = _circuits(sets)
        rows += [
            ("Reduction", sets.reduction),
            ("CZ gates", "{mean_cz:.1f} on average, {max_cz:,} at most".format(**circuits)),
            ("CZ depth", "{mean_depth:.1f} on average, {max_depth:,} at most".format(**circuits)),
        ]
        if circuits["ancillas"]:
            ancillas = "{ancillas}, with a chance of success of {least_success:.3g} or more"
            rows.append(("Ancillas", ancillas.format(**circuits)))
    table: list[tuple[str, ...]] = []
    if trade and len(sets):
        most = record["circuits"]["max_cz"]
        budgets = sorted({0, most, *(2**power for power in range(1, most.bit_length()))})
        record["trade"] = [
            {"max_gates": gates, **_costs(sets.within(max_gates=gates), error, state)}
            for gates in budgets
        ]
        form = "{max_gates:,}|{sets:,}|{partitioned_norm:.6g}|{shots:.3g}"
        table = [(), ("CZ gates", "Sets", "Partitioned norm", "Shots")]
        table += [tuple(form.format(**line).split("|")) for line in record["trade"]]
    if out is not None:
        write_output(out, json.dumps(sets.to_dict(), indent=1) + "\n")
    show(record, [*rows, *table], as_json=as_json)


def _costs(sets: "Partition", error: float, state: object) -> dict[str, Any]:
    variance = sets.variance(state)
    if math.isinf(shots := variance / error / error):
        raise FermiscopeError(f"No number of shots reaches an error of {error:g}. Raise it.")
    return {
        "sets": len(sets),
        "partitioned_norm": sets.partitioned_norm,
        "variance": variance,
        "shots": math.ceil(shots),
    }


def _circuits(sets: "Partition") -> dict[str, Any]:
    gates = [reduction.circuit.two_qubit_count for reduction in sets.reductions]
    depths = [reduction.circuit.two_qubit_depth for reduction in sets.reductions]
    return {
        "reduction": sets.reduction,
        "mean_cz": sum(gates) / len(gates),
        "max_cz": max(gates),
        "mean_depth": sum(depths) / len(depths),
        "max_depth": max(depths),
        "ancillas": max(reduction.n_ancillas for reduction in sets.reductions),
        "least_success": min(reduction.success_probability for reduction in sets.reductions),
    }
