"""`estimate`: choosing how to read a set of shots."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

from fermiscope._estimate._diagnosis import contradiction, reversal
from fermiscope._estimate._result import Result
from fermiscope._estimate.estimators._estimator import ArmEstimator, estimator_for
from fermiscope._estimate.mitigations import MITIGATIONS
from fermiscope._estimate.mitigations._device import Device
from fermiscope._estimate.mitigations._none import Mitigation, Reading
from fermiscope._estimate.mitigations._symmetry import require_sector
from fermiscope._support.checks import one_of, require_switches
from fermiscope._support.cluster import checked_client
from fermiscope._support.errors import FermiscopeError, warn
from fermiscope._support.tables import load
from fermiscope.operators._sector import Sector, checked_sector
from fermiscope.plans._core._details import details_of
from fermiscope.plans._core._shots import (
    Shots,
    batches_of,
    on_cluster,
    prepared_counts,
    split_calibration,
    warnings_of,
)

_NO_OPTIONS = None, "count-normalized", None, None, None


def estimate(
    data: Any,
    *,
    mitigation: str | None = None,
    estimator: str = "count-normalized",
    control_variates: bool | None = None,
    client: object = None,
    sector: Sector | None = None,
) -> Result:
    """Read shots. The Result answers for any observable or RDM that they determine.

    | `mitigation` | For plans that | Finds the readout noise from |
    |---|---|---|
    | "device" | permute Majoranas | the device's calibration, and then one of the next two |
    | "symmetry" | are random and have a sector | the known number of particles |
    | "calibration" | have calibration shots | those shots |
    | "postselection" | keep the number of particles | nothing: it drops shots outside the sector |
    | "postselection+calibration" | do both | the calibration shots, within the sector |
    | "none" | any | nothing: the noise stays in |

    A sample of the shots is checked against the sector. A warning comes if ⟨(N − η) A⟩ = 0 fails
    by over 0.4 particles, if a damping factor is above 1.05, negative or (for one body) below 0.3,
    or if orbital rotations show another number of particles four times as often as the declared
    one. Shots from files, of a plan for one Hamiltonian, are also read in the opposite bit order,
    with a warning if their energy is then far lower. These are hints and no proof: one particle
    too many in a dilute system can pass for noise, unless the plan has `ancilla=True`.

    Args:
        data: Shots, or an Experiment. One that `measure` made is read as `measure` read it, and
            takes none of the options.
        mitigation: by default the best that the plan and the shots allow.
        estimator: "count-normalized" divides each term's sum by the shots that saw it. "plain"
            divides by their expected number, as the dissertation does, and has far more variance.
        control_variates: lower the variance with identities that the sector implies. By default
            they are used with "symmetry". Without mitigation they hold only if there is no noise.
        client: a Dask client, whose workers then sum the shots. They must see the folder, if any.
        sector: the particle numbers of the state, if the plan was made without them. It may also
            correct the sector of a plan of uniformly random settings.

    Returns:
        A Result. The shots are read when it is asked a question.

    Raises:
        FermiscopeError: if there are no shots, or an option does not suit them.

    Example:
        >>> import fermiscope as fs
        >>> ham = fs.hubbard(2)
        >>> plan = fs.make_plan(ham, method="matchgate", shots=20_000, seed=1)
        >>> fs.estimate(fs.simulate(plan, fs.ground_state(ham), noise="bitflip:0.02", seed=2))
        <Result of 20,000 matchgate shots, mitigation symmetry>
    """
    if not isinstance(data, Shots) and isinstance(data, load("_experiment._folder:Experiment")):
        if load("_experiment._store:Store").of(data).recipe is None:
            data = data.read()
        elif (mitigation, estimator, control_variates, client, sector) != _NO_OPTIONS:
            raise FermiscopeError(
                f"{data.path} records how its arms are to be read, so it takes no options. For "
                "one arm by itself, pass experiment.read(arm=name)."
            )
        else:
            return load("_workflows.measuring._campaign:read_experiment")(data)
    return read_arm(
        data,
        mitigation=mitigation,
        estimator=estimator,
        control_variates=control_variates,
        client=client,
        sector=sector,
    )


def read_arm(
    data: Shots,
    *,
    calibration: Shots | None = None,
    mitigation: str | None = None,
    estimator: str = "count-normalized",
    control_variates: bool | None = None,
    client: object = None,
    sector: Sector | None = None,
    quiet: bool = False,
) -> Result:
    """`estimate`, with the shots of a `calibration` arm in place of the plan's own.

    `quiet` leaves out the checks of sector and bit order, and warnings of noise that remains.
    """
    if not isinstance(data, Shots):
        raise FermiscopeError(
            f"Expected Shots, but received {type(data).__name__}. They come from simulate, run, "
            "read_counts or Experiment.read."
        )
    require_switches(control_variates=control_variates)
    require_known_options(mitigation, estimator)
    if not prepared_counts(data).any():
        raise FermiscopeError("There are no shots yet. Add some with simulate or ingest.")
    stored = warnings_of(data) + ([] if calibration is None else warnings_of(calibration))
    data = on_cluster(in_sector(data, sector), checked_client(client))
    calibration = split_calibration(data)[1] if calibration is None else calibration
    readout = _chosen(Reading(data, calibration, estimator == "plain", quiet), mitigation)
    readout.require_suited()
    if control_variates is None:
        control_variates = readout.uses_sector and bool(data.plan.sector) and estimator != "plain"
    if control_variates:
        require_sector(data.plan)
    reader = estimator_for(readout, control_variates=control_variates)
    found = None if quiet else contradiction(data) or reversal(data)
    for message in filter(None, dict.fromkeys([*stored, found])):
        warn(message)
    return Result(reader, steps=partial(_raw_step, reader))


def require_known_options(mitigation: str | None, estimator: str) -> None:
    if mitigation is not None:
        one_of("mitigation", mitigation, MITIGATIONS)
    one_of("estimator", estimator, ("count-normalized", "plain"))


def _chosen(reading: Reading, name: str | None) -> Mitigation:
    plan, device = reading.data.plan, Device(reading)
    every: list[Mitigation] = [load(entry)(reading) for entry in MITIGATIONS.values()]
    table = {m.name: m for m in every if (m.reads_terms if plan.score is None else m.reads_scores)}
    if name is None and (obstacle := device.obstacle()):
        warn(f"The values are not mitigated. {obstacle}")
        return Mitigation(reading)
    if name is None:
        return next(readout for readout in table.values() if readout.applies())
    if name == "symmetry" and any(reading.short) and device.is_calibrated():
        return device  # Symmetry alone would be biased by short circuits.
    return table[one_of(f"The mitigation of a {plan.method} plan", name, table)]


def _raw_step(reader: ArmEstimator) -> dict[str, Result]:
    if reader.mitigation == Mitigation.name:
        return {}
    raw = estimator_for(Mitigation(reader.reading))
    raw.share_work(reader)
    return {"raw": Result(raw)}


def in_sector(data: Shots, sector: Sector | None) -> Shots:
    """The same shots, as those of a state with these particle numbers."""
    plan, sector = data.plan, checked_sector(sector, data.plan.n_modes)
    if sector is None or sector == plan.sector:
        return data
    if plan.sector is not None and not (plan.random and details_of(plan).uniform):
        raise FermiscopeError(
            f"This {plan.method} plan was designed for the sector ({plan.sector}), so its shots "
            f"cannot be read in another ({sector}). Leave sector out, or plan again."
        )
    if len(plan.blocks) > 1 and not sector.has_spin:
        raise FermiscopeError(
            "This plan mixes the modes of each spin apart, so it needs the electrons of each. Give "
            "Sector(up=..., down=...)."
        )
    return Shots(replace(plan, sector=sector), batches_of(data), warnings=warnings_of(data))
