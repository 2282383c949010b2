"""Gate mitigations side by side, rehearsed on the user's circuit and device."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fermiscope._devices._arms import run_arms
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError, FermiscopeWarning
from fermiscope._support.summary import as_html, as_text
from fermiscope._support.tables import load
from fermiscope._workflows.measuring._design import designed
from fermiscope._workflows.measuring._reading import read_points
from fermiscope._workflows.measuring._request import Request, as_mitigation
from fermiscope._workflows.measuring._rounds import in_rounds
from fermiscope.circuits.rewrites._twirl import BALANCED
from fermiscope.mitigate._mitigation import MITIGATIONS
from fermiscope.noise._device import Device
from fermiscope.plans._core._arm import Arm
from fermiscope.plans._core._batch import Batch
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shots import Shots, loaded

MAX_QUBITS = 16
_QUICK_QUBITS = 9
"""Unless it is asked for, a mitigation that widens the circuit past this is not rehearsed."""


class Rehearsed(NamedTuple):
    energy: Estimate
    bias: float
    """The energy less the circuit's exact one. It is known to within `energy.stderr`."""
    shots: int
    warnings: tuple[str, ...]

    def error_with(self, shots: ArrayLike) -> Any:
        """The root-mean-square error to expect from so many shots."""
        variance = self.energy.stderr**2
        return np.sqrt(max(self.bias**2 - variance, 0) + variance * self.shots / np.asarray(shots))


@dataclass(frozen=True, eq=False, repr=False)
class MitigationComparison:
    """What each gate mitigation gave in a rehearsal with equal shots. `print` shows a table.

    Attributes:
        exact: the energy of the noiseless circuit.
        rows: for each mitigation its `energy`, `bias`, `shots` and `warnings`.
        left_out: why each of the others was not rehearsed.
        shots: how many were taken in all. Mitigations share those of the arms that they share.
    """

    exact: float
    rows: Mapping[str, Rehearsed]
    left_out: Mapping[str, str]
    shots: int

    def plot(self) -> Any:
        """Draw the error of each mitigation against the shots.

        Returns:
            A Matplotlib figure.
        """
        return load("_report._mitigations:mitigations_plot")(self)

    def _tables(self) -> tuple[list[list[str]], list[list[str]]]:
        table, notes = [["Gate mitigation", "Off by", "Stderr", "Systematic", "Shots"]], []
        for name, (energy, bias, shots, messages) in self.rows.items():
            systematic = "not assessed" if energy.systematic is None else f"{energy.systematic:.2g}"
            table.append([name, f"{bias:+.2g}", f"{energy.stderr:.2g}", systematic, f"{shots:,}"])
            notes += [[name, message] for message in messages]
        return table, notes + [[name, f"Left out. {why}"] for name, why in self.left_out.items()]

    def __repr__(self) -> str:
        return as_text(f"Rehearsed against the exact energy {self.exact:.6f}", *self._tables())

    def _repr_html_(self) -> str:
        return as_html(f"Rehearsed against the exact energy {self.exact:.6f}", *self._tables())


def compare_mitigations(
    hamiltonian: object,
    preparation: object,
    device: Device,
    *,
    shots: int = 10**6,
    mitigations: Iterable[object] | None = None,
    method: str | Plan | None = None,
    seed: int | None = None,
) -> MitigationComparison:
    """Rehearse gate mitigations with `shots` each, and judge them by the circuit's exact energy.

    An arm that several of them need is run once, and each reads as many of its shots as it would
    have taken. `mitigations` are names or objects of `fs.mitigate`, by default all. Mode j is on
    the device's qubit j, unless the circuit was placed.
    """
    if not isinstance(device, Device):
        raise FermiscopeError(
            f"Mitigations are compared in a rehearsal, which needs a noise.Device, not "
            f"{type(device).__name__}. Device.from_qiskit and from_cirq make one from a machine."
        )
    request = Request.checked(
        hamiltonian,
        [preparation],
        shots=shots,
        method=method,
        gate_mitigation="none",
        device=device,
        seed=seed,
    )
    qubits = request.qubits
    exact, plan = _exact_energy(request), designed(request)[0][0].plan
    given = [mitigations] if isinstance(mitigations, str) else mitigations
    asked = [name for name in MITIGATIONS if name != "auto"] if given is None else list(given)
    chosen = {m if isinstance(m, str) else repr(m): as_mitigation(m) for m in asked}
    own_width, designs, left_out = request.preparations[0].circuit.n_qubits, {}, {}
    for name, mitigation in chosen.items():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FermiscopeWarning)
                templates, points = designed(replace(request, mitigation=mitigation, method=plan))
            if given is None and _width(templates) > max(own_width, plan.n_qubits, _QUICK_QUBITS):
                raise FermiscopeError(
                    f"Its {_width(templates)} qubits are slow: ask for it by name."
                )
            designs[name] = in_rounds(templates, request.shots or 0, request.seed, most=1), points
        except FermiscopeError as refusal:
            left_out[name] = str(refusal)
    shared, taken, rows = _shared([arms for arms, _ in designs.values()]), dict[str, Shots](), {}
    for name, (arms, points) in designs.items():
        try:
            if due := list(
                {key: shared[key] for key in map(_key, arms) if key not in taken}.values()
            ):
                places = qubits or range(_width(due))
                taken |= run_arms(due, device, qubits=places, seed=request.seed + len(taken))
            own = {arm.name: _part_of(taken[_key(arm)], arm) for arm in arms}
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", FermiscopeWarning)
                energy = read_points(arms, own, points, request.hamiltonian)[0].expectation(
                    request.hamiltonian
                )
            messages = tuple(str(w.message) for w in caught if w.category is FermiscopeWarning)
            rows[name] = Rehearsed(
                energy, energy.value - exact, sum(map(len, own.values())), messages
            )
        except FermiscopeError as refusal:
            left_out[name] = str(refusal)
    if not rows:
        reasons = " ".join(f"{name}: {why}" for name, why in left_out.items())
        raise FermiscopeError(
            f"No gate mitigation was rehearsed. {reasons or 'Name at least one.'}"
        )
    return MitigationComparison(exact, rows, left_out, sum(map(len, taken.values())))


def _exact_energy(request: Request) -> float:
    circuit, n = request.preparations[0].circuit, request.hamiltonian.n_modes
    if circuit.n_qubits > MAX_QUBITS:
        raise FermiscopeError(
            f"Mitigations are compared on at most {MAX_QUBITS} qubits, but the circuit has "
            f"{circuit.n_qubits}. Compare them on a smaller active space."
        )
    states = circuit.apply(np.eye(1, 2**circuit.n_qubits)[0]).reshape(-1, 2**n).T
    return float(np.vdot(states, request.hamiltonian.to_pauli().to_sparse() @ states).real)


def _width(arms: Sequence[Arm]) -> int:
    return max(max(arm.plan.n_qubits, arm.preparation.n_qubits) for arm in arms)  # type: ignore[union-attr]


def _key(arm: Arm) -> str:
    """The same for arms that run the same circuits, but for their twirls."""
    if "errors" in arm.notes:
        return arm.hash
    plan = replace(arm.plan, shares=np.ones_like(arm.plan.shares))
    return replace(arm, name="-", role="", plan=plan, block=None, twirl_seed=None, notes={}).hash


def _shared(designs: Sequence[Sequence[Arm]]) -> dict[str, Arm]:
    """For each key, one arm with the shots that any design wants of each setting."""
    alike, found = defaultdict(list), {}
    for arm in (arm for arms in designs for arm in arms):
        alike[_key(arm)].append(arm)
    for key, arms in alike.items():
        block = max(arm.block or 1 for arm in arms)
        unit = block * (1 if arms[0].plan.random else BALANCED)
        shares = -(-np.max([arm.plan.shares for arm in arms], axis=0) // unit) * unit
        found[key] = replace(
            arms[0], name=key, plan=replace(arms[0].plan, shares=shares), block=block
        )
    return found


def _part_of(data: Shots, arm: Arm) -> Shots:
    """As many shots as `arm` plans, evenly from all copies. A rehearsal's come in random order."""
    batches = []
    for batch in loaded(data):
        settings, copies, counts = batch.notes["copies"].T
        wanted: Array = counts * arm.plan.shares[settings] // data.plan.shares[settings]
        wanted = wanted.clip(min=1)
        is_kept = np.repeat(
            np.tile([True, False], len(counts)), np.c_[wanted, counts - wanted].ravel()
        )
        notes = {**batch.notes, "copies": np.column_stack([settings, copies, wanted])}
        batches.append(Batch(batch.source, settings, wanted, batch.bits[is_kept], notes))
    return Shots(arm.plan, batches, arm=arm)
