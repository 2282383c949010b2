"""`fermiscope run`."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from fermiscope._cli._answers import EstimateOptions, Rows, describe_plan
from fermiscope._cli._console import show
from fermiscope._cli._options import (
    GATE_NOISE_HELP,
    HAMILTONIAN_HELP,
    NOISE_HELP,
    AsJson,
    ClusterOptions,
    PlanOptions,
)
from fermiscope._cli._preparations import EXAMPLE, PreparationOptions, device_of
from fermiscope._cli._reading import ReadOptions
from fermiscope._support.errors import FermiscopeError, naming


def run(
    *,
    hamiltonian: Annotated[
        Path | None, typer.Argument(help=f"{HAMILTONIAN_HELP} The default is water.")
    ] = None,
    planning: PlanOptions,
    preparing: PreparationOptions,
    example: Annotated[
        bool, typer.Option("--example", help="Rehearse a LUCJ circuit for H4 on a noisy device.")
    ] = False,
    noise: Annotated[
        str | None,
        typer.Option(
            metavar="MODEL",
            help=f"{NOISE_HELP} {GATE_NOISE_HELP} By default bitflip:0.02, or gates:0.003.",
        ),
    ] = None,
    estimating: EstimateOptions,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the experiment in this new folder.")
    ] = None,
    reading: ReadOptions,
    cluster: ClusterOptions,
    as_json: AsJson = False,
) -> None:
    """Plan, simulate and estimate, all in one.

    Measures the exact ground state under noise, with 1e7 shots unless you say otherwise, and
    prints the raw, mitigated and exact energies. With --preparation it rehearses your circuit on
    a simulated device instead, and "exact" is that circuit's energy without noise.
    """
    from fermiscope._experiment._folder import Experiment
    from fermiscope._experiment._manifest import require_unused
    from fermiscope._simulate.states._ground_state import ground_energy_and_state
    from fermiscope._simulate.states._state_vector import require_state_memory
    from fermiscope.noise._channels import as_noise

    estimating.check()
    if example:
        if hamiltonian or preparing.preparation:
            raise FermiscopeError("--example brings its own Hamiltonian and circuit. Give neither.")
        hamiltonian, preparing = EXAMPLE[0], replace(preparing, preparation=EXAMPLE[1])
    if preparing.preparation is not None:
        if cluster != ClusterOptions():
            raise FermiscopeError("A rehearsal runs in one process. Leave the cluster out.")
        operator, title = reading.hamiltonian_or_water(hamiltonian)
        noise = noise or "gates:0.003"
        record, rows = _rehearsed(operator, title, planning, preparing, noise, estimating, out)
        show(record, rows, as_json=as_json)
        return
    preparing.require_none(noise)
    channel = as_noise(noise := noise or "bitflip:0.02")
    if out is not None:
        require_unused(out)
    elif cluster.scheduler:
        raise FermiscopeError("With --scheduler, give --out a folder that the workers can read.")
    operator, title = reading.hamiltonian_or_water(hamiltonian)
    with naming(hamiltonian or title):
        require_state_memory(operator.n_modes)
    plan = planning.plan(operator, default_shots=10**7, noise=channel)
    exact, state = ground_energy_and_state(operator)
    # Shots pass through a folder, so that memory does not grow with their number.
    with tempfile.TemporaryDirectory(prefix="fermiscope-") as scratch, cluster.client() as client:
        experiment = Experiment.create(out or scratch, plan, hamiltonian=operator)
        experiment.simulate(state, noise=channel, client=client)
        data = experiment.read()
        answers, answer_rows = estimating.answer(
            data, operator, title=title, exact=exact, client=client, is_noisy=channel is not None
        )
    record, rows = describe_plan(plan)
    show(
        answers | {"shots": plan.shots, "noise": noise} | record,
        [("Hamiltonian", title), *rows, ("Noise", noise), *answer_rows],
        as_json=as_json,
    )


def _rehearsed(
    operator: Any,
    title: str,
    planning: PlanOptions,
    preparing: PreparationOptions,
    noise: str,
    estimating: EstimateOptions,
    out: Path | None,
) -> tuple[dict[str, Any], Rows]:
    import numpy as np

    from fermiscope._simulate.states._state_vector import StateVector
    from fermiscope._support.streams import resolve_seed
    from fermiscope._workflows._measure import measure
    from fermiscope.circuits._import import as_preparation

    assert preparing.preparation is not None
    estimating.require_defaults(operator)
    circuit = as_preparation(preparing.preparation, operator.n_modes).circuit
    planning = replace(planning, seed=resolve_seed(planning.seed))
    options = preparing.keywords(planning, default_shots=2 * 10**7)
    result = measure(operator, circuit, device_of(noise, operator.n_modes), folder=out, **options)
    # Only to compare with: the mitigation is done, and has not seen this.
    state = circuit.apply(np.eye(1, 2**circuit.n_qubits)[0])
    exact = float(StateVector(state).expectation(operator).real)
    answers, answer_rows = estimating.present(result, operator, title=title, exact=exact)
    record, (system, _) = describe_plan(result.plan)
    size = f"{result.shots:,} shots in {record['settings']:,} settings, seed {planning.seed}"
    gates = circuit.rewritten("cz").two_qubit_count
    return answers | record | {"shots": result.shots, "noise": noise, "seed": planning.seed}, [
        ("Hamiltonian", title),
        ("Circuit", f"{preparing.preparation.name}, {gates:,} CZ gates as written"),
        system,
        ("Plan", f"{result.plan.method}, {size}"),
        ("Noise", noise),
        *answer_rows,
    ]
