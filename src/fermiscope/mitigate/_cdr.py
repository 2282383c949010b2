"""Clifford data regression: a line through circuits with all but a few angles rounded."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fermiscope._estimate.estimators._combined import Formula
from fermiscope._estimate.estimators._exact import Exact
from fermiscope._support.bits import unpack_words
from fermiscope._support.checks import Array, set_fields, whole_number
from fermiscope._support.streams import generator
from fermiscope.circuits._circuit import Circuit
from fermiscope.circuits._skeleton import Skeleton
from fermiscope.circuits.rewrites._absorb import Staged
from fermiscope.circuits.rewrites._conserving import peeled
from fermiscope.circuits.rewrites._near_clifford import near_clifford_values
from fermiscope.circuits.rewrites._training import refilled, rounded_pairs, rounded_rotations
from fermiscope.circuits.rewrites._twin_of_rotations import as_rotations
from fermiscope.mitigate._mitigation import Design, GateMitigation, Readings, Task
from fermiscope.mitigate._parts import _training
from fermiscope.mitigate._signal import keeps_sector
from fermiscope.operators._encodings import JORDAN_WIGNER, encode
from fermiscope.plans._core._plan import Plan

_UNSHARED, _UNSHARED_IN_A_SECTOR = 0.15, 1.5
"""Of the correction. Post-selection leaves mostly phase errors, which basis states do not feel."""


@dataclass(frozen=True, kw_only=True)
class Cdr(GateMitigation):
    """Clifford data regression (Czarnik, Arrasmith, Coles and Cincio, 2021).

    A training circuit has the circuit's CZ gates, and all but a few of its angles rounded at random
    to multiples of π/2, so that its true values are known at any size. If the circuit keeps the
    numbers of electrons, so do these. Those that spread widest in energy are run. With g the slope
    of their measured energies against the true ones, and T their mean,

        X₀ = T₀ + (X − T) / g.

    The systematic error is the scatter about that line, joined with 0.15 of the correction. But a
    Clifford circuit that keeps the numbers of electrons makes a basis state, which errors of phase
    do not harm. So for such circuits about half of the bias stays, and the systematic error is 1.5
    times the correction. Prefer `Twin` or `Tflo` there.

    Args:
        circuits: the number of training circuits. At least 3.
        rotations: the most angles that stay as they are in each, up to 12. Every one may double the
            time to compute the true values.

    Raises:
        FermiscopeError: before any shot, if rounding gives too few circuits with different
            energies in the circuit's sector.
    """

    name = "cdr"
    circuits: int = 10
    rotations: int = 4

    def __post_init__(self) -> None:
        rotations = whole_number("rotations", self.rotations, most=12)
        set_fields(self, circuits=_training.checked_circuits(self.circuits), rotations=rotations)

    def _design(self, task: Task) -> Design:
        own, *drawn = self._circuits(task)
        found = [(other, _known(task.plan, other.body)) for other in drawn]
        found = [(other, state) for other, state in found if keeps_sector(task.plan, state)]
        known = [state for _, state in found]
        chosen = _training.spread_out(task, known, self.circuits, name=self.name)
        others, anchor = [found[k][0] for k in chosen], np.full(self.circuits, 1 / self.circuits)
        return Design(self.name, _training.training_arms(task, own, others, anchor), {})

    def _circuits(self, task: Task) -> Iterator[Staged]:
        """The user's as it is run, and then candidates with its CZ gates."""
        rng, skeleton = generator(task.seed, "cdr"), Skeleton.from_circuit(task.staged.body)
        whole, lowered = peeled(skeleton), task.preparation.circuit._lowered()
        has_pairs = whole.occupations is not None and bool(whole.runs)
        sector = task.plan.sector
        blocks = [modes for modes, _ in sector._conserved(task.plan.n_modes)] if sector else []
        yield task.staged if has_pairs else Staged(lowered, None)
        for _ in range(_training.CANDIDATES * self.circuits):
            if has_pairs:
                yield Staged(rounded_pairs(skeleton, whole, self.rotations, rng), None)
            else:
                rounded = rounded_rotations(lowered, self.rotations, rng)
                yield Staged(refilled(rounded, blocks, rng), None)

    @staticmethod
    def _formula(readings: Readings) -> Formula:
        if not readings.known:
            arms = _training.trained_arms(readings)
            readings.known["states"] = [_known(readings.plan, arm.preparation) for arm in arms]
        known = readings.known["states"]
        unshared = _UNSHARED_IN_A_SECTOR if readings.plan.sector else _UNSHARED
        return _training.regression(readings, known, np.full(len(known), 1 / len(known)), unshared)


def _known(plan: Plan, circuit: Circuit | None) -> Exact:
    assert circuit is not None
    rotated = as_rotations(circuit)[0]

    def monomials(masks: Array) -> Array:
        x, z, signs = encode(unpack_words(masks, 2 * plan.n_modes), JORDAN_WIGNER)
        return signs * near_clifford_values(rotated, x, z)

    return Exact(plan, monomials)
