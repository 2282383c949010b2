"""Training circuits: a preparation's CZ gates with other angles, for which the values are known."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.circuits import _su2 as su2
from fermiscope.circuits._circuit import Circuit
from fermiscope.circuits._skeleton import Skeleton
from fermiscope.circuits.rewrites._clifford import (
    QUARTER,
    clifford_values,
    nearest_quarters,
    with_angles,
)
from fermiscope.circuits.rewrites._conserving import TOLERANCE, Peeled
from fermiscope.circuits.rewrites._pair_gates import SMALL, PairGate
from fermiscope.circuits.rewrites._twin_of_pairs import mean_field_twin
from fermiscope.gaussian._state import GaussianState


def rephased(
    twin: Skeleton, whole: Peeled, n_modes: int, size: float, rng: np.random.Generator
) -> tuple[Circuit, GaussianState]:
    """A Gaussian circuit of pair gates, with random phases of about `size` after each gate."""
    turns, runs = twin.turns[0].copy(), []
    for run, phases in zip(whole.runs, rng.normal(0, size, (len(whole.runs), 2)), strict=True):
        last, (gate, _, _, after) = run.members[-1], run
        slots = twin.next_slots[last][:: 1 if twin.pairs[last, 0] == gate.a else -1]
        turn = su2.product(su2.inverse(after), su2.rotation(su2.Z, phases), after)
        turns[slots] = su2.product(turns[slots], turn)
        orbital = np.exp(1j * phases)[:, None] * gate.orbital
        runs.append(run._replace(gate=gate._replace(orbital=orbital)))
    found = mean_field_twin(twin, replace(whole, runs=runs), n_modes)
    assert found is not None
    return replace(twin, turns=turns[None]).circuit(), found[1]


def rounded_pairs(circuit: Skeleton, whole: Peeled, kept: int, rng: np.random.Generator) -> Circuit:
    """Pair gates as Clifford gates that also keep the particles, but for `kept` rotations."""
    gates = [run.gate for run in whole.runs]
    hops = np.array([np.arctan2(*np.abs(gate.orbital[0, ::-1])) for gate in gates])
    angles = _rounded(hops, rng)
    free = rng.permutation(np.flatnonzero(np.abs(np.sin(2 * hops)) > 1e-3))[: kept // 2]
    angles[free] = hops[free]
    cos, sin = np.cos(angles), -1j * np.sin(angles)
    orbitals = 1j ** rng.integers(4, size=(len(gates), 2, 1)) * np.array([[cos, sin], [sin, cos]]).T
    zz = _rounded(np.array([gate.zz for gate in gates]), rng)
    rounded = [g._replace(orbital=u, zz=z) for g, u, z in zip(gates, orbitals, zz, strict=True)]
    return _with_gates(circuit, whole, rounded)


def rounded_rotations(circuit: Circuit, kept: int, rng: np.random.Generator) -> Circuit:
    """A circuit of u and cz gates with all but `kept` of its angles rounded to multiples of π/2.

    Angles of one size are treated alike, so that the words of an excitation stay one excitation.
    """
    nearest = QUARTER * nearest_quarters(circuit)
    rests = circuit.angles - nearest
    sizes, kinds, counts = np.unique(np.abs(rests).round(7), False, True, True)
    order = rng.permutation(np.flatnonzero((sizes > SMALL) & (counts <= kept)))
    stays = np.isin(kinds, order[np.cumsum(counts[order]) <= kept])
    # Small angles would hardly ever round up, and all circuits would be the same.
    turns = (rng.random(len(sizes)) < (sizes / QUARTER).clip(min=rng.random() / 2)) & (
        sizes > SMALL
    )
    moves = np.where(stays, rests, QUARTER * np.sign(rests) * turns[kinds])
    return with_angles(circuit, nearest + moves)


def refilled(circuit: Circuit, blocks: Sequence[range], rng: np.random.Generator) -> Circuit:
    """With the particles of each set of qubits, where its Clifford gates put them, shuffled."""
    n, unit = circuit.n_qubits, np.eye(circuit.n_qubits, dtype=bool)
    filled = clifford_values(circuit, np.zeros_like(unit), unit) < 0
    moved = [q for b in blocks for q in np.compress(filled[b] ^ rng.permutation(filled[b]), b)]
    return Circuit.from_gates([("x", q) for q in moved], n_qubits=n)._lowered() + circuit


def _rounded(angles: Array, rng: np.random.Generator) -> Array:
    """To a multiple of π/2, the nearer one the more often."""
    return QUARTER * np.floor((angles / QUARTER).round(3) + rng.random(len(angles)))


def _with_gates(circuit: Skeleton, whole: Peeled, gates: Sequence[PairGate]) -> Circuit:
    """The CZ gates of each run, in their places, made into another gate."""
    assert whole.occupations is not None
    turns = np.tile(su2.IDENTITY, (len(circuit.slot_qubits), 1))
    firsts = np.unique(circuit.slot_qubits, return_index=True)[1]
    turns[firsts[whole.occupations]] = su2.X
    for run, gate in zip(whole.runs, gates, strict=True):
        hops = abs(run.gate.orbital[0, 1]) > TOLERANCE
        if len(run.members) == 1 and hops:  # It need only act on |10⟩.
            layers = np.array([[su2.H, gate.orbital[:, 0]], [su2.H, su2.IDENTITY]])
        else:
            layers = gate.layers(len(run.members), as_hop=hops)
        for member, layer in zip(run.members, layers, strict=False):
            order = slice(None, None, 1 if circuit.pairs[member, 0] == gate.a else -1)
            slots = slice(2 * member, 2 * member + 2)
            turns[slots] = su2.product(layer[order], turns[slots])
        turns[circuit.next_slots[run.members[-1]]] = layers[-1][order]
    return replace(circuit, turns=turns[None]).circuit()
