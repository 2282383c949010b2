"""Shortening a preparation: its Gaussian gates merge with each other, and into the measurement."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.circuits._circuit import Circuit
from fermiscope.circuits._compile import compile_gaussian
from fermiscope.circuits._skeleton import Skeleton
from fermiscope.circuits.rewrites._conserving import Peeled, Run, peeled
from fermiscope.circuits.rewrites._pair_gates import PairGate
from fermiscope.gaussian._givens import rectangular_rotations
from fermiscope.gaussian._state import GaussianState

_NO_ROTATION = np.eye(2, dtype=complex)


class Staged(NamedTuple):
    """A state as a circuit, and then an orbital rotation of the modes if there is an `ending`."""

    body: Circuit
    ending: Array | None


def staged(
    circuit: Circuit, n_modes: int, *, absorb: bool = True, whole: Peeled | None = None
) -> Staged:
    """The same state in as few CZ gates as we can find, and never more.

    With `absorb`, the last rotation of the orbitals of each spin is split off as the ending.
    `whole` is the circuit's pair gates, if those were found before.
    """
    skeleton = Skeleton.from_circuit(circuit)
    whole = whole or peeled(skeleton)
    if (occupations := whole.occupations) is None or circuit.n_qubits != n_modes:
        return split_ending(skeleton, n_modes)[0] if absorb else Staged(skeleton.circuit(), None)
    gates, ending = [run.gate for run in whole.runs], None
    if absorb:
        last, gates = _leading(gates[::-1], lambda gate: _rotation_in(gate, n_modes))
        gates, ending = gates[::-1], _product(last[::-1], n_modes)
    body = _recompiled(occupations, gates)
    if len(body.pairs) > len(skeleton.pairs):
        return Staged(skeleton.circuit(), None)
    return Staged(body.circuit(), ending)


def split_ending(
    circuit: Skeleton, n_modes: int, like: Peeled | None = None
) -> tuple[Staged, Peeled]:
    """Only the ending is split off. With `like`, it has the gates that it had in that circuit."""
    staying = set(like.rest) if like else set()

    def accept(run: Run) -> bool:
        is_gaussian = not run.gate.interacts and _rotation_in(run.gate, n_modes) is not None
        return is_gaussian and run.members[0] not in staying

    parts = peeled(circuit, accept)
    slots = (2 * np.array(parts.rest, int)[:, None] + [0, 1]).ravel()
    turns = np.concatenate([circuit.turns[0, slots], parts.frames])
    body = Skeleton(circuit.n_qubits, circuit.pairs[parts.rest], turns[None]).circuit()
    ending = _product([run.gate for run in parts.runs], n_modes) if parts.runs else None
    return Staged(body, ending), parts


Part = tuple[PairGate, PairGate | None] | None
"""(the part of a gate that is taken, the rest of it), if any part is."""


def _rotation_in(gate: PairGate, n_modes: int) -> Part:
    """The Gaussian part. It stays within one spin, so that the sector's numbers are kept."""
    low, high = sorted((gate.a, gate.b))
    if high >= n_modes or (gate.hops and (high - low != 1 or 2 * high == n_modes)):
        return None
    rest = gate._replace(orbital=_NO_ROTATION) if gate.interacts else None
    return gate._replace(zz=0.0), rest


def _interaction_in(gate: PairGate, n_modes: int) -> Part:
    if _rotation_in(gate, n_modes) is None:
        return gate, None
    if not gate.hops:
        return gate, None
    return (gate._replace(orbital=_NO_ROTATION), gate._replace(zz=0.0)) if gate.interacts else None


def _leading(
    gates: Sequence[PairGate], part: Callable[[PairGate], Part]
) -> tuple[list[PairGate], list[PairGate]]:
    """(the parts that nothing else comes before, all the rest)."""
    taken, left, stopped = [], [], set[int]()
    for gate in gates:
        found = part(gate) if stopped.isdisjoint(gate[:2]) else None
        if found is not None:
            taken.append(found[0])
        if (rest := gate if found is None else found[1]) is not None:
            left.append(rest)
            stopped.update(gate[:2])
    return taken, left


def _product(gates: Sequence[PairGate], n_modes: int) -> Array:
    matrix = np.eye(n_modes, dtype=complex)
    for gate in gates:
        matrix[[gate.a, gate.b]] = gate.orbital @ matrix[[gate.a, gate.b]]
    return matrix


def _recompiled(occupations: Array, gates: list[PairGate]) -> Skeleton:
    n = len(occupations)
    first, gates = _leading(gates, lambda gate: _rotation_in(gate, n))
    filled = Circuit.from_gates([("x", q) for q in np.flatnonzero(occupations)], n_qubits=n)
    determinant = GaussianState.from_orbitals(_product(first, n)[:, occupations])
    start, shortened = Skeleton.from_circuit(compile_gaussian(determinant)), []
    if len(start.pairs) > sum(gate.fewest_cz for gate in first):
        start, shortened = Skeleton.from_circuit(filled), first
    while gates:
        interactions, gates = _leading(gates, lambda gate: _interaction_in(gate, n))
        rotations, gates = _leading(gates, lambda gate: _rotation_in(gate, n))
        shortened += interactions + _fewest(rotations, n)
    return start.then(_skeleton(_fused(shortened), n))


def _fewest(rotations: list[PairGate], n: int) -> list[PairGate]:
    """These gates, or their product written anew if that is shorter."""
    count = sum(gate.hops for gate in rotations)
    if count < n // 2:
        return rotations
    axes, (cosines,), (sines,), (phases,) = rectangular_rotations(_product(rotations, n)[None])
    gates = [
        PairGate(p, p + 1, np.array([[c, -s.conjugate()], [s, c]]), 0.0)
        for p, c, s in zip(axes.tolist(), cosines, sines, strict=True)
    ]
    gates += [PairGate(p, (p + 1) % n, np.diag([phases[p], 1]), 0.0) for p in range(n)]
    return gates if sum(gate.hops for gate in gates) < count else rotations


def _fused(gates: list[PairGate]) -> list[PairGate]:
    """With consecutive gates on one pair made into one. Mere phases pass into the gate before."""
    fused: list[PairGate] = []
    latest: dict[int, int] = {}
    for gate in gates:
        places = latest.get(gate.a), latest.get(gate.b)
        if not gate.fewest_cz and None not in places:
            for qubit, phase in zip(gate[:2], gate.orbital.diagonal(), strict=True):
                earlier = fused[latest[qubit]]
                phases = np.where(np.array(earlier[:2]) == qubit, phase, 1)
                fused[latest[qubit]] = earlier._replace(orbital=phases[:, None] * earlier.orbital)
        elif places[0] is not None and places[0] == places[1]:
            earlier = fused[places[0]]
            orbital = gate.orbital if gate.a == earlier.a else gate.orbital[::-1, ::-1]
            fused[places[0]] = earlier._replace(
                orbital=orbital @ earlier.orbital, zz=earlier.zz + gate.zz
            )
        else:
            latest[gate.a] = latest[gate.b] = len(fused)
            fused.append(gate)
    return fused


def _skeleton(gates: list[PairGate], n_qubits: int) -> Skeleton:
    qubits, turns = [np.zeros((0, 2), int)], [np.zeros((0, 2), complex)]
    for gate in gates:
        layers, (a, b) = gate.layers(gate.fewest_cz), gate[:2]
        qubits.append(np.tile([[a, a], [b, b], [a, b]], (len(layers), 1))[:-1])
        turns.append(layers[:, [0, 1, 1]].reshape(-1, 2)[:-1])
    return Skeleton.from_gates(n_qubits, np.concatenate(qubits), np.concatenate(turns)[None])
