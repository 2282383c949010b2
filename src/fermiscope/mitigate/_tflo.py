"""Training with fermionic linear optics: a line through free-fermion circuits."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fermiscope._estimate.estimators._combined import Formula
from fermiscope._estimate.estimators._exact import OfGaussian
from fermiscope._support.checks import Array, set_fields
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.streams import generator
from fermiscope.circuits._skeleton import Skeleton
from fermiscope.circuits.rewrites._absorb import Staged
from fermiscope.circuits.rewrites._conserving import peeled
from fermiscope.circuits.rewrites._training import rephased
from fermiscope.circuits.rewrites._twin import Twin
from fermiscope.circuits.rewrites._twin_of_pairs import mean_field_twin
from fermiscope.gaussian._state import GaussianState
from fermiscope.gaussian._unitary import GaussianUnitary
from fermiscope.mitigate._mitigation import Design, GateMitigation, Readings, Task
from fermiscope.mitigate._parts import _training
from fermiscope.mitigate._signal import keeps_sector


@dataclass(frozen=True, kw_only=True)
class Tflo(GateMitigation):
    """Training with fermionic linear optics (Montanaro and Stanisic, 2021).

    The training circuits are the circuit's Gaussian twin (see `Twin`), and that twin with random
    phases between its gates and a random last rotation of the orbitals. They have the circuit's CZ
    gates, and their true values are known at any size. A line through their measured and true
    energies gives the share g of a signal that survives, and the twin T fixes the offset:

        X₀ = T₀ + (X − T) / g.

    The systematic error is the scatter about that line, joined with a share of the correction that
    grows with the interactions that the twin lacks. No gate is folded.

    Args:
        circuits: the number of training circuits, the twin included. At least 3.

    Raises:
        FermiscopeError: before any shot, if the circuit has no Gaussian twin, or the training
            circuits all have nearly one energy.
    """

    name = "tflo"
    circuits: int = 8

    def __post_init__(self) -> None:
        set_fields(self, circuits=_training.checked_circuits(self.circuits))

    def _design(self, task: Task) -> Design:
        twin = task.preparation.gaussian_twin(absorb=task.plan.settings.absorbs)
        if twin is None or not keeps_sector(task.plan, OfGaussian(task.plan, _state(twin))):
            cause = task.preparation.obstacle() if twin is None else "gates that leave the sector"
            raise FermiscopeError(
                f"The preparation has no Gaussian twin to train on, because of {cause}. Use "
                'gate_mitigation="cdr" or "zne".'
            )
        found = [(twin.twin, _state(twin)), *_varied(task, twin, 2 * self.circuits)]
        known = [OfGaussian(task.plan, state) for _, state in found]
        chosen = _training.spread_out(task, known, self.circuits, name=self.name)
        others, anchor = [found[k][0] for k in chosen], np.eye(self.circuits)[0]
        facts = {
            "covariances": [found[k][1].covariance.tolist() for k in chosen],
            "dropped": twin.dropped,
        }
        return Design(self.name, _training.training_arms(task, twin.circuit, others, anchor), facts)

    @staticmethod
    def _formula(readings: Readings) -> Formula:
        states = (GaussianState(np.array(rows)) for rows in readings.facts["covariances"])
        known = [OfGaussian(readings.plan, state) for state in states]
        unshared = 0.01 + 0.15 * min(math.sqrt(readings.facts["dropped"]), 1)
        return _training.regression(readings, known, np.eye(len(known))[0], unshared)


def _state(twin: Twin) -> GaussianState:
    assert twin.state is not None
    return twin.state


def _varied(task: Task, twin: Twin, count: int) -> Iterator[tuple[Staged, GaussianState]]:
    """Circuits ever further from the twin."""
    (body, ending), n, rng = twin.twin, task.plan.n_modes, generator(task.seed, "tflo")
    ending = np.eye(n) if ending is None else ending
    state = GaussianUnitary.from_orbitals(ending.conj().T).apply(_state(twin))
    whole = peeled(skeleton := Skeleton.from_circuit(body))
    again = whole.occupations is not None and mean_field_twin(skeleton, whole, n)
    has_pairs = again and np.allclose(again[1].covariance, state.covariance, atol=1e-6)
    for size in np.linspace(0.1, 1, count):
        if has_pairs:
            body, state = rephased(skeleton, whole, n, size, rng)
        if task.plan.settings.absorbs:
            last = _near_identity(n, size / 2, rng) @ ending
            yield Staged(body, last), GaussianUnitary.from_orbitals(last).apply(state)
        else:
            yield Staged(body, None), state


def _near_identity(n: int, size: float, rng: np.random.Generator) -> Array:
    """A rotation of the orbitals of each spin, by an angle of about `size` for each."""
    from scipy.linalg import expm

    is_up = np.arange(n) < n // 2
    angles = rng.normal(0, size / math.sqrt(n / 2), (n, n)) * (is_up[:, None] == is_up)
    return expm(angles - angles.T)
