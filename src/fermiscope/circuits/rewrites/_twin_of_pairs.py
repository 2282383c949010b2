"""The twin of a circuit whose two-qubit gates keep the number of particles, such as LUCJ.

Each interaction exp(−i δ Z_a Z_b / 2) gives way to its mean field, the phases that each of its two
qubits feels from the other. That keeps the twin near the state, and costs no gate.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.circuits import _su2 as su2
from fermiscope.circuits._skeleton import Skeleton
from fermiscope.circuits.rewrites._conserving import Peeled
from fermiscope.circuits.rewrites._pair_gates import SMALL, PairGate
from fermiscope.gaussian._state import GaussianState

_GUESSES: tuple[Callable[[float], bool], ...] = (
    lambda zz: abs(zz) > np.pi / 4,
    lambda zz: False,
    lambda zz: True,
)
"""Whether a gate between neighbouring modes holds a router's swap. Both readings are exact."""


class _Reading(NamedTuple):
    """A gate as a swap of its qubits or none, and then a rotation of the modes that they hold."""

    swaps: bool
    modes: list[int]
    rotation: Array
    kept_zz: float
    dropped_zz: float
    dropped_hop: float


def mean_field_twin(
    circuit: Skeleton, whole: Peeled, n_modes: int
) -> tuple[Skeleton, GaussianState, Array] | None:
    """(the twin, its state, the angle dropped from each run). None if a bare CZ interacts."""
    assert whole.occupations is not None
    readings, starts = min(
        (_read(whole, n_modes, guess) for guess in _GUESSES),
        key=lambda found: sum(r.dropped_zz**2 + 10 * r.dropped_hop**2 for r in found[0]),
    )
    orbitals = np.eye(circuit.n_qubits, dtype=complex)[:, starts[whole.occupations]]
    turns, endings = circuit.turns[0].copy(), []
    for run, reading in zip(whole.runs, readings, strict=True):
        z = 1 - 2 * (np.abs(orbitals[reading.modes]) ** 2).sum(axis=1)
        rotation = reading.rotation * np.exp(1j * reading.dropped_zz * z[::-1])
        orbitals[reading.modes] = rotation @ orbitals[reading.modes]
        if max(abs(reading.dropped_zz), reading.dropped_hop) <= SMALL:
            continue
        if len(run.members) == 1:
            return None
        orbital = rotation[:, ::-1] * np.exp(-1j * reading.kept_zz) if reading.swaps else rotation
        gate = run.gate._replace(orbital=orbital, zz=reading.kept_zz)
        layers = gate.layers(len(run.members), as_hop=run.gate.hops)
        layers[0] = su2.product(layers[0], run.before)
        for member, layer in zip(run.members, layers, strict=False):
            order = slice(None, None, 1 if circuit.pairs[member, 0] == gate.a else -1)
            turns[2 * member : 2 * member + 2] = layer[order]
        slots = circuit.next_slots[run.members[-1]][order]
        endings.append((slots, su2.product(su2.inverse(run.after), layers[-1])))
    for slots, ending in endings:
        turns[slots] = su2.product(turns[slots], ending)
    modes = orbitals[:n_modes]
    state = GaussianState.from_rdm(modes.conj() @ modes.T)
    dropped = np.array([np.hypot(r.dropped_zz, r.dropped_hop) for r in readings])
    return replace(circuit, turns=turns[None]), state, dropped


def _read(
    whole: Peeled, n_modes: int, guess: Callable[[float], bool]
) -> tuple[list[_Reading], Array]:
    """(the reading of each run, the mode that each qubit holds at the start)."""
    held, readings = np.arange(len(whole.frames)), []
    for run in reversed(whole.runs):
        gate, modes = run.gate, held[[run.gate.a, run.gate.b]].tolist()
        are_neighbours = abs(modes[0] - modes[1]) == 1 and max(modes) < n_modes
        if are_neighbours:
            swaps = guess(gate.zz)
        else:
            swaps = gate.hops and (gate.exchanges or _GUESSES[0](gate.zz))
        swaps &= len(run.members) > 2 or not gate.hops
        readings.append(_reading(gate, modes, swaps, are_neighbours))
        if swaps:
            held[[gate.a, gate.b]] = modes[::-1]
    return readings[::-1], held


def _reading(gate: PairGate, modes: list[int], swaps: bool, may_hop: bool) -> _Reading:
    # A swap of qubits is a swap of modes and a CZ, which is zz = ±π/2 and phases.
    kept = float(np.copysign(np.pi / 2, gate.zz)) if swaps else 0.0
    rotation = gate.orbital[:, ::-1] * np.exp(1j * kept) if swaps else gate.orbital
    hop = 0.0 if may_hop else float(np.arcsin(min(1.0, abs(rotation[0, 1]))))
    if not may_hop:
        rotation = np.diag(np.exp(1j * np.angle(rotation.diagonal())))
    return _Reading(swaps, modes, rotation, kept, gate.zz - kept, hop)
