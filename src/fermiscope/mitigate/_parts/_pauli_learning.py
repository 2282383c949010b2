"""Learning the Pauli noise of CZ gates: repeat them, and see how each Pauli operator decays.

An even number of CZ gates does nothing. It damps P by √(f_P f_P') a gate, where CZ turns P into P'.
No experiment tells f_P from f_P' without trusting the readout, so they are taken to be equal.
"""

from __future__ import annotations

import itertools

import numpy as np

from fermiscope._estimate.statistics._compose import stack, with_value
from fermiscope._estimate.statistics._uncertain import Estimate
from fermiscope._support.checks import Array
from fermiscope.circuits._circuit import Circuit
from fermiscope.mitigate._mitigation import Readings
from fermiscope.mitigate._parts._own_plans import nothing, own_arm, product_means, readout_arm
from fermiscope.mitigate._parts._pauli_model import CODES, THROUGH_CZ, rates_of
from fermiscope.plans._core._arm import Arm

LEARNING = "repeated gates"
_BASES = np.array(list(itertools.product((1, 2, 3), repeat=2)))
_TO_BASIS = {1: (np.pi / 2, 0, 0), 2: (0, 0, 0), 3: (np.pi / 2, np.pi / 2, 0)}
"""The angles of the gate u that makes the state in which X, Z or Y is 1."""
_LEAST_LEFT = 0.05


def repeats_for(gate_error: float) -> int:
    """About 40 % of a signal is then lost."""
    return 2 * int(np.clip(0.25 / max(gate_error, 1e-9), 1, 32))


def learning_arms(pairs: Array, width: int, repeats: int, weight: float) -> list[Arm]:
    """Pairs with no common qubit are learned at once, in nine settings."""
    layers, settings = _layers(pairs), []
    for layer, bases in itertools.product(range(layers.max() + 1), _BASES.tolist()):
        some = pairs[layers == layer].tolist()
        turns = [("u", q, *_TO_BASIS[b]) for pair in some for q, b in zip(pair, bases, strict=True)]
        start = Circuit.from_gates(turns, n_qubits=width)
        gates = Circuit.from_gates([("cz", *pair) for pair in some] * repeats, n_qubits=width)
        settings.append(start + gates + start.inverse())
    arm = own_arm(LEARNING, nothing(width), settings, np.ones(len(settings)), 0.8 * weight)
    return [arm, readout_arm(arm, 0.2 * weight)]


def learned_rates(readings: Readings, pairs: Array, repeats: int) -> Estimate | None:
    """[pair, code], or None if some operator has decayed to nothing."""
    layers, n_settings = _layers(pairs), len(readings.arms[LEARNING].plan.settings)
    signs = (-1.0) ** np.bitwise_count(np.arange(1, 4)[:, None] & np.arange(4))
    # The Pauli operator that each setting shows on the first qubit, on the second, and on both.
    shown = np.array([_BASES[:, 0], 4 * _BASES[:, 1], _BASES @ [1, 4]]).ravel()
    alike = (shown[:, None] == CODES) | (shown[:, None] == THROUGH_CZ)
    tables = [np.broadcast_to(row, (n_settings, 1, 4)) for row in signs]
    means = [
        product_means(readings, LEARNING, pair[None], table)[9 * layer : 9 * layer + 9]
        for pair, layer in zip(pairs, layers, strict=True)
        for table in tables
    ]
    left = stack(means).reshape(len(pairs), -1) @ (alike / alike.sum(axis=0).clip(min=1))
    left = left + (CODES == 0)
    if (left.value < np.maximum(_LEAST_LEFT, 3 * left.stderr)).any():
        return None
    return rates_of(with_value(left / left.value, np.log(left.value)) / repeats)


def _layers(pairs: Array) -> Array:
    used: dict[int, set[int]] = {q: set() for q in pairs.ravel().tolist()}
    layers = []
    for a, b in pairs.tolist():
        layers.append(next(k for k in itertools.count() if k not in used[a] | used[b]))
        used[a].add(layers[-1])
        used[b].add(layers[-1])
    return np.array(layers)
