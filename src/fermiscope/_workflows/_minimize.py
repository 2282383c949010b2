"""`minimize`: the variational loop."""

from __future__ import annotations

import warnings
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._devices._execute import machine_of
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._experiment._manifest import require_unused
from fermiscope._experiment._store import Store
from fermiscope._simulate.rehearsal._sampler import require_rehearsable
from fermiscope._support.checks import Array, finite_array, read_only, whole_number
from fermiscope._support.errors import FermiscopeError, FermiscopeWarning, warn
from fermiscope._support.progress import progress, quietly, shown_on_a_terminal
from fermiscope._support.streams import resolve_seed, stream_key
from fermiscope._workflows.measuring._campaign import Campaign
from fermiscope._workflows.measuring._design import designed
from fermiscope._workflows.measuring._request import Request
from fermiscope._workflows.measuring._rounds import in_one_job, least_in_a_job, least_shots
from fermiscope._workflows.minimizing._minimum import Minimum, Step
from fermiscope._workflows.minimizing._search import CENTRES, Search
from fermiscope._workflows.minimizing._step import measured
from fermiscope.noise._device import Device
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shares import checked_shots

_FINAL_SHARE = 10
"""One shot in so many is kept for the final energy."""
_STEPS, _FEWEST_STEPS, _MOST_PARAMETERS = 60, 5, 2000


def minimize(
    hamiltonian: object,
    ansatz: Any,
    sampler: Any,
    *,
    start: ArrayLike,
    shots: int,
    steps: int | None = None,
    method: str | Plan | None = None,
    gate_mitigation: object = "auto",
    qubits: Any = None,
    folder: str | PathLike[str] | None = None,
    seed: int | None = None,
    **options: Any,
) -> Minimum:
    """Lower the energy of a parametrized circuit on a noisy machine, within a budget of shots.

    Each step measures 2n + 2 points around the n parameters, as one job if the machine's limits
    allow, and takes a Newton step, with curvatures from the same shots. The error bars set how
    far apart the points lie, how long a step is, and when it needs more shots. Steps correct the
    readout and post-select, but leave the noise of the gates in, which shifts the minimum a little.
    The lowest energy seen would be biased, so a tenth of the shots measures the answer afresh.

    Args:
        hamiltonian: whose energy is lowered.
        ansatz: a circuit with parameters, in any form that `measure` takes, or a function from an
            array of parameters to a circuit. The parameters should be angles in radians, or of that
            scale: the points lie up to 0.5 from the centre.
        sampler: as for `measure`.
        start: the first parameters, at most 2,000. For a circuit they are in the order of
            `fs.Circuit.parameters`, which for Qiskit is its own. The search is local.
        shots: the total, with the final measurement.
        steps: how many, at least 5. By default 60, or as many as the shots allow.
        method: as for `measure`. One plan serves all steps.
        gate_mitigation: that of the final measurement.
        qubits: as for `measure`.
        folder: it gets an experiment for each step, and one named "final". Calling again with the
            same arguments takes only the missing shots.
        seed: for the search, the design, the twirls and a rehearsal.
        **options: for the method.

    Returns:
        A `Minimum`, with `.parameters`, `.energy`, `.result`, `.history` and `.plot()`.

    Raises:
        FermiscopeError: before any shot, if `start` does not fit the ansatz, the shots are too few
            for the steps, `measure` would refuse the start, or the folder is of another search.

    Example:
        >>> import fermiscope as fs
        >>> ham = fs.PauliSum.from_terms({"X0": 0.6, "Z0": 0.8})
        >>> def ansatz(x):
        ...     return fs.Circuit.from_gates([("ry", 0, x[0])], n_qubits=1)
        >>> found = fs.minimize(
        ...     ham, ansatz, fs.noise.Device(), start=[2.0], shots=10**6, steps=20, seed=1,
        ...     gate_mitigation="none",
        ... )
        >>> print(f"{found.energy.value:.1f}")
        -1.0
    """
    first, shots, machine = _checked_start(start), checked_shots(shots), machine_of(sampler)
    if steps is not None:
        steps = whole_number("steps", steps, least=_FEWEST_STEPS, most=9999)
    asked: dict[str, Any] = {"shots": shots, "steps": steps, "start": first.round(6).tolist()}
    asked["method"] = method.method if isinstance(method, Plan) else method
    root, seed, kept_plan = _opened(folder, asked, seed)
    device = sampler if isinstance(sampler, Device) else None

    def request(points: Array, mitigation: object, name: str, plan: Any) -> Request:
        return Request.checked(
            hamiltonian,
            [ansatz(x.copy()) for x in points] if callable(ansatz) else [ansatz],
            values=None if callable(ansatz) else points,
            shots=max(1, shots // _FINAL_SHARE),
            method=plan,
            gate_mitigation=mitigation,
            machine=machine,
            device=device,
            qubits=qubits,
            seed=int(stream_key(seed, name)) >> 16,
            options=options,
        )

    def campaign(points: Array, mitigation: object, name: str) -> tuple[Campaign, Any]:
        found = request(points, mitigation, name, plan)
        with warnings.catch_warnings():
            if mitigation == "none":  # The design at the start has given the same warnings.
                warnings.simplefilter("ignore", FermiscopeWarning)
            return Campaign.of(found, root and root / name), found.qubits

    # Near the start, where no angle is 0 by chance, the gates show what every step will keep.
    near = Search(first, shots, 1, 0, seed).centre[None]
    trial = request(near, gate_mitigation, "plan", method)
    if device is not None:
        require_rehearsable(device, trial.hamiltonian.n_modes)
    templates = designed(replace(trial, method=kept_plan or method))[0]
    plan = templates[0].plan if kept_plan is None else kept_plan
    reserve = max(shots // _FINAL_SHARE, 2 * least_shots(templates))
    least = least_in_a_job(templates[0], 2 * len(first) + CENTRES)
    steps = steps or int(np.clip((shots - reserve) // least, _FEWEST_STEPS, _STEPS))
    _require_enough(shots, steps, least, 2 * least_shots(templates))
    search, history = Search(first, shots - reserve, steps, least, seed), list[Step]()
    with shown_on_a_terminal(), progress("Minimizing", shots) as advance, quietly():
        for number in range(1, steps + 1):
            points, allowed = search.ask()
            step, placed = campaign(points, "none", _step_name(number))
            if not step.arms:
                step.recipe["minimize"] = {
                    "asked": asked,
                    "seed": seed,
                    "shares": plan.shares.tolist(),
                }
                step.add(in_one_job(step.templates, allowed, step.recipe["seed"]))
            step.run(machine, placed)
            search.tell(found := measured(step))
            centre = Estimate(*found.centre)
            history.append(Step(read_only(points[0].copy()), centre, shots - reserve - search.left))
            advance(step.planned)
        final, placed = campaign(search.answer[None], gate_mitigation, "final")
        if not final.arms:
            final.add_rounds(reserve + search.left)
        final.run(machine, placed)
        advance(reserve + search.left)
    result = final.results()[0]
    _warn_if_falling(history)
    energy, spent = result.expectation(trial.hamiltonian), history[-1].shots + final.planned
    return Minimum(read_only(search.answer), energy, result, tuple(history), spent)


def _checked_start(start: ArrayLike) -> Array:
    first = finite_array("start", start, float)
    if first.ndim != 1 or not 0 < len(first) <= _MOST_PARAMETERS:
        raise FermiscopeError(
            f"start must be a list of 1 to {_MOST_PARAMETERS:,} numbers, one for each parameter, "
            f"but it has the shape {first.shape}."
        )
    return first


def _step_name(number: int) -> str:
    return f"step-{number:04d}"


def _opened(
    folder: str | PathLike[str] | None, asked: dict[str, Any], seed: int | None
) -> tuple[Path | None, int, Plan | None]:
    """(the folder, the seed, the plan if it has one). A resumed search replays its stored shots."""
    root = None if folder is None else Path(folder)
    if root is None or not (root / _step_name(1) / "manifest.json").exists():
        if root is not None and not (root / _step_name(1)).exists():
            require_unused(root)
        return root, resolve_seed(seed), None
    store = Store(root / _step_name(1))
    kept = (store.recipe or {}).get("minimize", {"asked": {}})
    for name, value in asked.items():
        stored = kept["asked"].get(name)
        is_near = name == "start" and np.shape(stored) == np.shape(value)
        if stored != value and not (is_near and np.allclose(stored, value, rtol=0, atol=2e-6)):
            raise FermiscopeError(
                f"{root}: was started with another value of {name}. Give the same to resume. To "
                "search further, start from the parameters that it found, in a new folder."
            )
    return root, kept["seed"], replace(store.plan, shares=np.array(kept["shares"]))


def _require_enough(shots: int, steps: int, least: int, final: int) -> None:
    searching = steps * least
    if shots < (needed := searching + max(final, -(-searching // (_FINAL_SHARE - 1)))):
        raise FermiscopeError(
            f"{shots:,} shots are too few for {steps} steps of {least:,} and a final measurement. "
            f"Use at least {needed:,}."
        )


def _warn_if_falling(history: list[Step]) -> None:
    size = max(1, len(history) // 6)
    before, last = (
        sum((step.energy for step in some), Estimate(0.0, 0.0)) / size
        for some in (history[-2 * size : -size], history[-size:])
    )
    if (fall := before - last).value > 3 * fall.stderr:
        warn(
            f"The energy was still falling, by {fall} over the last {size} step(s). Start again "
            "from the parameters that were found, or allow more steps."
        )
