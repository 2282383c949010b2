"""A skeleton's gates with the device's noise in place: what both simulators run."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.circuits._skeleton import Skeleton
from fermiscope.noise._device import Device
from fermiscope.noise._model import GateNoise, gate_noise

_UNSEEN = 1e-12
"""A chance of decay below this counts as none."""


class Noisy(NamedTuple):
    """A slot decays, turns, depolarizes and decays again. A CZ acts, and then depolarizes."""

    circuits: Skeleton
    damping: Array
    """[slot, before or after its gate] is the chance that |1⟩ falls to |0⟩."""
    dephasing: Array
    """Likewise, the chance of a Z error beyond that."""
    single: Array
    """[slot] is the chance of one of the three Pauli errors."""
    entanglers: Array
    """[gate] is the 4 × 4 matrix of a CZ with its coherent error."""
    pair: Array
    """[gate] is the chance of one of the fifteen Pauli errors."""
    misreads: Array

    @property
    def is_pauli(self) -> bool:
        return not self.damping.any() and bool((self.entanglers == np.diag([1, 1, 1, -1])).all())

    def part(self, qubits: Array) -> Noisy:
        """On some ascending qubits, which no gate joins to the others."""
        whole = self.circuits
        slots, gates = np.isin(whole.slot_qubits, qubits), np.isin(whole.pairs[:, 0], qubits)
        turns = whole.turns if slots.all() else whole.turns[:, slots]
        circuits = Skeleton(len(qubits), np.searchsorted(qubits, whole.pairs[gates]), turns)
        of_slots = self.damping[slots], self.dephasing[slots], self.single[slots]
        return Noisy(
            circuits, *of_slots, self.entanglers[gates], self.pair[gates], self.misreads[qubits]
        )


def with_noise(device: Device, circuits: Skeleton, qubits: Array) -> Noisy:
    """Wire w is the device's qubit qubits[w]."""
    device._couplers()
    physical = replace(device, t2=np.minimum(device.t2, 2 * np.asarray(device.t1)))
    noise, on = gate_noise(physical, qubits, circuits.pairs), circuits.slot_qubits
    runs = 2 if device.gates == "sqrt-iswap" else 1
    noise = noise._replace(pair_time=runs * noise.pair_time)
    times = _times(circuits, noise, device.schedule)
    across, along = noise.rates[on].T[:, :, None] * times
    damping, dephasing = -np.expm1(-along), -np.expm1(along / 2 - across) / 2
    theta, phi = runs * noise.fsim.T
    entanglers = np.zeros((len(theta), 4, 4), complex)
    entanglers[:, 0, 0], entanglers[:, 3, 3] = 1, -np.exp(-1j * phi)
    entanglers[:, [1, 2], [1, 2]] = np.cos(theta)[:, None]
    entanglers[:, [1, 2], [2, 1]] = -1j * np.sin(theta)[:, None]
    pair = 15 / 16 * (1 - (1 - 16 / 15 * noise.pair) ** runs)
    damping, dephasing = (np.where(chance < _UNSEEN, 0, chance) for chance in (damping, dephasing))
    return Noisy(circuits, damping, dephasing, noise.single[on], entanglers, pair, noise.misreads)


def _times(circuits: Skeleton, noise: GateNoise, schedule: str) -> Array:
    """[slot]: the times from the start of the last CZ to the slot's, and on to the next CZ's."""
    pairs, on, following = circuits.pairs, circuits.slot_qubits, circuits.next_slots
    before, after = np.zeros(len(on)), noise.single_time[on]
    before[following] = noise.pair_time[:, None]
    if schedule == "late":
        clocks = (
            noise.single_time.copy()
        )  # From the start of each qubit's next gate to the readout.
        for gate, pair in reversed(list(enumerate(pairs))):
            start = clocks[pair].max() + noise.pair_time[gate]
            before[following[gate]] = start - clocks[pair]
            clocks[pair] = start + noise.single_time[pair]
    elif schedule == "moments":
        # Layer k is a moment of single-qubit gates and then one of CZ gates, all run early.
        free, layers = np.zeros(circuits.n_qubits, int), np.zeros(len(on), int)
        of_gates = np.zeros(len(pairs), int)
        for gate, pair in enumerate(pairs):
            of_gates[gate] = free[pair].max()
            layers[following[gate]] = free[pair] = of_gates[gate] + 1
        lengths = np.zeros(2 * free.max() + 1)
        np.maximum.at(lengths, 2 * layers, after)
        np.maximum.at(lengths, 2 * of_gates + 1, noise.pair_time)
        starts = np.append(0, np.cumsum(lengths))
        before[following] = lengths[2 * of_gates + 1, None]
        nexts = np.append(np.repeat(2 * of_gates + 1, 2), [-1] * circuits.n_qubits)
        after = starts[nexts] - starts[2 * layers]
    return np.column_stack([before, after])
