"""What the search learns from the shots of one step."""

from __future__ import annotations

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.streams import generator
from fermiscope._workflows.measuring._campaign import Campaign
from fermiscope._workflows.measuring._rounds import CALIBRATION
from fermiscope._workflows.minimizing._search import Measured
from fermiscope.plans._core._shots import Shots

_MOST_SETTINGS, _MOST_PARITIES = 64, 128
"""A sample of them tells changes of the state apart, at a cost that does not grow with the plan."""


def measured(step: Campaign) -> Measured:
    """`step` has run one arm for each point."""
    energies = [result.expectation(step.hamiltonian) for result in step.results(quiet=True)]
    arms = [arm for arm in step.arms if arm.role != CALIBRATION]
    plan = arms[0].plan
    settings = np.argsort(-plan.shares, kind="stable")[:_MOST_SETTINGS]
    pairs = np.array(np.triu_indices(plan.n_qubits + 1, 1))
    pairs = generator(0, "parities").permutation(pairs, axis=1)[:, :_MOST_PARITIES]
    return Measured(
        np.array([energy.value for energy in energies]),
        np.array([energy.stderr for energy in energies]),
        np.array([_parities(step.shots[arm.name], settings, pairs) for arm in arms]),
        plan.shares[settings],
        step.planned,
    )


def _parities(shots: Shots, settings: Array, pairs: Array) -> Array:
    """⟨Z_p Z_q⟩ of the raw bits in each setting. An index past the last qubit leaves ⟨Z_p⟩."""
    rows, bits = shots.to_bits()
    found = []
    for setting in settings:
        signs = 1 - 2 * np.pad(bits[rows == setting], ((0, 0), (0, 1))).astype(np.float32)
        found.append((signs.T @ signs)[*pairs].astype(float) / max(len(signs), 1))
    return np.array(found)
