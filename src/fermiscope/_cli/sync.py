"""`fermiscope sync`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fermiscope._cli._answers import Rows, counted
from fermiscope._cli._console import note, show
from fermiscope._cli._options import AsJson
from fermiscope._cli._outputs import PICTURES, require_format, write_output
from fermiscope._support.errors import naming

if TYPE_CHECKING:
    from fermiscope._support.checks import Array
    from fermiscope.sync import Solution

_METHOD_HELP = (
    "certified, or for small graphs sdp, conv-sdp, quantum-gram, quantum-vertex or adiabatic."
)


def sync(
    *,
    path: Annotated[Path, typer.Argument(metavar="FILE", help="A g2o pose graph, in 2D or 3D.")],
    method: Annotated[str, typer.Option(metavar="NAME", help=_METHOD_HELP)] = "certified",
    weights: Annotated[str, typer.Option(metavar="KIND", help="unit or information.")] = "unit",
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the rotations, as .csv or .json.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Plot the residuals, as .png, .svg or .pdf.")
    ] = None,
    worst: Annotated[
        int, typer.Option(min=0, metavar="N", help="How many of the largest residuals to list.")
    ] = 5,
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="For the random choices in rounding.")
    ] = 0,
    as_json: AsJson = False,
) -> None:
    """Find the rotations of a pose graph, and prove them optimal."""
    from fermiscope.sync import solve
    from fermiscope.sync._g2o import read_g2o

    require_format(out, ".csv", ".json", source=path)
    require_format(plot, *PICTURES, source=path)
    problem = read_g2o(path, weights=weights)
    with naming(path):
        solution = solve(problem, method=method, seed=seed)
    degrees = _misfit_degrees(solution)
    largest = (-solution.residuals).argsort(kind="stable")[:worst]
    edges = problem.edges
    record: dict[str, Any] = {
        "cost": solution.cost,
        "certified": solution.certified,
        "bound": solution.bound,
        "method": method,
        "weights": weights,
        "dimension": problem.dimension,
        "nodes": problem.n_nodes,
        "edges": problem.n_edges,
        "skipped": problem.skipped,
        "largest_residuals": [
            {"nodes": edges[e], "residual": solution.residuals[e], "degrees": degrees[e]}
            for e in largest
        ],
    }
    rotations = dict(zip(problem.nodes, solution.rotations.tolist(), strict=True))
    if as_json and out is None:
        record["rotations"] = rotations
    show(record, _rows(record), as_json=as_json)
    if out is not None:
        is_json = out.suffix.lower() == ".json"
        write_output(out, json.dumps(rotations) + "\n" if is_json else _csv(solution))
    elif not as_json:
        note("To write the rotations, add --out rotations.csv")
    if plot is not None:
        from fermiscope._report._sync import residual_plot

        figure = residual_plot(degrees, {e: edges[e] for e in largest}, title=path.name)
        write_output(plot, lambda file: figure.savefig(file, format=plot.suffix[1:], dpi=150))


def _misfit_degrees(solution: "Solution") -> "Array":
    """In 2D and 3D, rotations an angle θ apart are √8 sin(θ/2) apart. No weight gives 0."""
    import numpy as np

    squares = solution.residuals / np.maximum(solution.problem._strengths, 1e-300)
    return np.degrees(2 * np.arcsin(np.sqrt(np.minimum(squares / 8, 1))))


def _rows(record: dict[str, Any]) -> Rows:
    size = f"{counted(record['nodes'], 'node')} and {counted(record['edges'], 'edge')}"
    rows: Rows = [("Graph", f"{size} in {record['dimension']}D, {record['weights']} weights")]
    if skipped := record["skipped"]:
        rows.append(("Skipped", ", ".join(f"{count:,} {tag}" for tag, count in skipped.items())))
    gap = record["cost"] - record["bound"]
    doubt = f"no: the optimum costs at least {record['bound']:.10g}, or {gap:.3g} less"
    rows += [
        ("Cost", f"{record['cost']:.10g}"),
        ("Certified", "yes: no rotations cost less" if record["certified"] else doubt),
    ]
    for place, edge in enumerate(record["largest_residuals"]):
        first, second = edge["nodes"]
        misfit = f"{edge['degrees']:.3g} degrees, residual {edge['residual']:.3g}"
        rows.append(("" if place else "Worst edges", f"{first} -> {second}: {misfit}"))
    return rows


def _csv(solution: "Solution") -> str:
    """The columns that g2o's vertices have."""
    import numpy as np
    from scipy.spatial.transform import Rotation

    matrices = np.array(solution.rotations)
    if solution.problem.dimension == 2:
        header, table = "node,theta", np.arctan2(matrices[:, 1, :1], matrices[:, 0, :1])
    else:
        header, table = "node,qx,qy,qz,qw", Rotation.from_matrix(matrices).as_quat(canonical=True)
    rows = zip(solution.problem.nodes, table.tolist(), strict=True)
    return "\n".join([header, *(",".join(map(str, [node, *row])) for node, row in rows), ""])
