"""The one model of gate noise: the channels that a device's calibration stands for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.noise._device import Device


class GateNoise(NamedTuple):
    """A gate is followed by its fSim, then by depolarizing, and then by decay for its time."""

    misreads: Array
    """[qubit, b] is the chance that the bit b is read wrongly."""
    rates: Array
    """[qubit] is (1 / T2, 1 / T1)."""
    single: Array
    """[qubit] is the chance of one of the three Pauli errors after a gate."""
    single_time: Array
    pair: Array
    """[pair] is the chance of one of the fifteen."""
    pair_time: Array
    fsim: Array
    """[pair] is (θ, φ): |01⟩ and |10⟩ mix by exp(−iθX), and |11⟩ gains the phase exp(−iφ)."""


def gate_noise(device: Device, qubits: Array, pairs: Array) -> GateNoise:
    """For the device's `qubits`, and for `pairs` of places in that list."""
    at = device._at(qubits, qubits[pairs])
    rates = 1 / np.column_stack([at["t2"], at["t1"]])
    decay = rates @ [0.5, 0.25]  # The Pauli error of a qubit in one second.
    fsim = np.column_stack([at["pair_swap"], at["pair_phase"]])
    # What decay and coherent errors leave of a gate's error is taken to depolarize.
    single = at["single"] - decay * at["single_time"]
    pair = at["pair"] - decay[pairs].sum(axis=1) * at["pair_time"] - twirled_fsim(fsim) @ [2, 3]
    misreads = np.column_stack([at["p01"], at["p10"]])
    return GateNoise(
        misreads,
        rates,
        single.clip(min=0),
        at["single_time"],
        pair.clip(min=0),
        at["pair_time"],
        fsim,
    )


def twirled_fsim(fsim: Array) -> Array:
    """[pair] is the chance of each of the errors XX and YY, and of each of ZI, IZ and ZZ."""
    return fsim**2 / [4, 16]
