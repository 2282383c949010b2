"""`fermiscope compare`."""

from pathlib import Path
from typing import Annotated

import typer

from fermiscope._cli._console import show
from fermiscope._cli._options import HAMILTONIAN_HELP, NOISE_HELP, AsJson, count_option
from fermiscope._cli._outputs import PICTURES, require_format, write_output
from fermiscope._cli._preparations import PreparationOptions
from fermiscope._cli._reading import ReadOptions


def compare(
    *,
    hamiltonian: Annotated[
        Path | None, typer.Argument(help=f"{HAMILTONIAN_HELP} The default is water.")
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Repeat it for each method, or write all."),
    ] = None,
    state: Annotated[
        Path | None,
        typer.Option(metavar="FILE.npy", help="Amplitudes, in place of the ground state."),
    ] = None,
    error: Annotated[
        float, typer.Option(metavar="ENERGY", help="The standard error to reach.")
    ] = 0.0016,
    noise: Annotated[
        str,
        typer.Option(
            metavar="MODEL",
            help=f"{NOISE_HELP} Or gates:P, for a CZ error P, or a device's JSON file.",
        ),
    ] = "none",
    preparing: PreparationOptions,
    shots: Annotated[
        int | None, count_option(help="With a circuit or a device: forecast this budget's error.")
    ] = None,
    sampling_rate: Annotated[
        float, typer.Option(metavar="HZ", help="The shots that the device takes in a second.")
    ] = 5000.0,
    load_time: Annotated[
        float, typer.Option(metavar="SECONDS", help="The time that it needs to change circuits.")
    ] = 0.1,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw the costs, as PNG, SVG or PDF.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write the table and the plot.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="For designs and samples.")] = 0,
    reading: ReadOptions,
    as_json: AsJson = False,
) -> None:
    """Find what each method costs for an energy, and recommend one.

    Prints the variance, the shots for the target error, the circuits, their mean two-qubit gates
    and the time on a device. With --preparation or the noise of gates it is a forecast for that
    device: the gates after routing, the shots that are kept, and the cost after mitigation.
    With --gate-mitigation A,B or all, those are also rehearsed side by side, which takes minutes.
    """
    from fermiscope._formats._state_files import read_state
    from fermiscope._workflows._comparison import compare as compare_methods

    require_format(plot, *PICTURES)
    require_format(report, ".html", ".htm")
    operator, title = reading.hamiltonian_or_water(hamiltonian)
    mitigations = [name.strip() for name in (preparing.gate_mitigation or "auto").split(",")]
    found = compare_methods(
        operator,
        None if state is None else read_state(state, n_modes=operator.n_modes),
        methods=method,
        error=error,
        noise=noise,
        preparation=preparing.preparation,
        gate_mitigation=mitigations if mitigations[1:] else mitigations[0],
        shots=shots,
        sampling_rate=sampling_rate,
        load_time=load_time,
        seed=seed,
    )
    if plot is not None or report is not None:
        from fermiscope._report._comparison import comparison_plot, comparison_report

        if plot is not None:
            figure, kind = comparison_plot(found), plot.suffix[1:].lower()
            write_output(plot, lambda file: figure.savefig(file, format=kind, dpi=150))
        if report is not None:
            write_output(report, comparison_report(found, title=title))
    record = found.to_dict() | {"modes": operator.n_modes, "noise": noise}
    lines = str(found).splitlines()
    if plot is None and report is None:
        lines.append("For a plot of these costs, add --plot FILE.png or --report FILE.html.")
    show(record, [(line,) for line in lines], as_json=as_json)
