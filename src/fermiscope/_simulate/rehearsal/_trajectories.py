"""Shots of wide noisy circuits: a state vector with its own random faults for each.

A circuit is a list of sites. Each applies a 4 × 4 matrix to its block's pair, and may then have a
fault. Damping is exact: its matrix is that of no decay, and a fault there, drawn with the chance γ,
becomes a decay with the chance that the qubit holds a 1.

Shots with the same faults before the tail share a state, and the others start from the faultless
state at their first fault. The tail never touches the whole state. A throwaway measurement of the
upper half leaves a small vector, from which the lower half's outcome is drawn. Carried back
through the lower tail, that outcome picks out the small vector of the upper half.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fermiscope._simulate.rehearsal._amplitudes import (
    apply_pair,
    chance_of_one,
    copy_scaled,
    draw_outcome,
    overlap,
    weight,
)
from fermiscope._simulate.rehearsal._halves import CORE, TAIL, best_halves, fused
from fermiscope._simulate.rehearsal._noisy import Noisy
from fermiscope._support.checks import Array
from fermiscope._support.kernels import kernel
from fermiscope._support.streams import random_uniform, random_word

_DECAY, _DEPHASE, _ONE, _TWO = range(4)
_PAULIS = np.array([np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_LOWER = np.array([[0, 1], [0, 0]])
_FAULTS = np.array(
    [np.kron(a, b) for a in _PAULIS for b in _PAULIS]
    + [np.kron(_LOWER, np.eye(2)), np.kron(np.eye(2), _LOWER)],
    np.complex64,
)
"""The 16 Pauli pairs, and then a decay of either qubit."""


class Sites(NamedTuple):
    """Blocks are in five parts: the lower and upper head, the core, the lower and upper tail."""

    n_lower: int
    n_upper: int
    parts: Array
    """Part k has the blocks from parts[k] to parts[k + 1]."""
    bits: Array
    """[block] is the places of its qubits, within its half unless it is in the core."""
    starts: Array
    """Block b has the sites from starts[b] to starts[b + 1]."""
    kinds: Array
    sides: Array
    """[site] says which of its block's qubits it acts on."""
    hazards: Array
    """The running sum of −log(1 − the chance of a fault)."""


class Trajectories:
    """Outcomes have the bit of qubit q at places[q], before any misread."""

    def __init__(self, noisy: Noisy) -> None:
        self._circuits = circuits = noisy.circuits
        n, n_gates = circuits.n_qubits, len(circuits.pairs)
        block_of, pairs = fused(circuits.pairs)
        sides, stages = best_halves(n, pairs, np.ones(len(pairs)))
        # Gates on the lowest bits are the slowest, so those go to qubits that the core seldom uses.
        order = np.lexsort((np.bincount(pairs[stages == CORE].ravel(), minlength=n), sides))
        self.places, n_lower = np.argsort(order), int(n - sides.sum())
        # Each last slot is a block of its own, with any partner in its half.
        partners = np.where(np.isin(self.places, (0, n_lower)), self.places + 1, self.places - 1)
        slot_blocks = np.append(np.repeat(block_of, 2), len(pairs) + np.arange(n))
        pairs = np.vstack([pairs, np.column_stack([np.arange(n), order[partners]])])
        stages, halves = np.append(stages, [TAIL] * n), sides[pairs[:, 0]]
        parts = np.where(stages == CORE, 2, halves + 3 * (stages == TAIL))
        bits = self.places[pairs] - (n_lower * halves * (stages != CORE))[:, None]

        # Five sites for each slot and one for each CZ, which are then sorted by block and time.
        (fall, later_fall), (flip, later_flip) = noisy.damping.T, noisy.dephasing.T
        chances = np.append(
            np.column_stack([fall, flip, noisy.single, later_flip, later_fall]), noisy.pair
        )
        n_slots, slots = len(slot_blocks), np.repeat(np.arange(len(slot_blocks)), 5)
        kinds = np.append(
            np.tile([_DECAY, _DEPHASE, _ONE, _DEPHASE, _DECAY], n_slots), [_TWO] * n_gates
        )
        blocks, times = (
            np.append(slot_blocks[slots], block_of),
            np.append(slots, 2 * np.arange(n_gates) + 1.5),
        )
        on_second = np.append(
            (circuits.slot_qubits != pairs[slot_blocks, 0])[slots], [False] * n_gates
        )
        sites = np.lexsort((times, blocks, parts[blocks]))
        sites = sites[(chances[sites] > 0) | (kinds[sites] >= _ONE)]
        chances, kinds, on_second = (
            chances[sites],
            kinds[sites].astype(np.int64),
            on_second[sites].astype(np.int64),
        )
        starts = np.append(np.flatnonzero(np.diff(blocks[sites], prepend=-1)), len(sites))
        by_part = np.argsort(parts, kind="stable")
        edges = np.searchsorted(parts[by_part], np.arange(6))
        hazards = np.cumsum(-np.log1p(-chances.clip(max=1 - 1e-15)))
        self._sites = Sites(
            n_lower, n - n_lower, edges, bits[by_part], starts, kinds, on_second, hazards
        )

        self._matrices = np.tile(np.eye(4, dtype=np.complex64), (len(sites), 1, 1))
        self._matrices[kinds == _TWO] = noisy.entanglers[sites[kinds == _TWO] - 5 * n_slots]
        decays = np.flatnonzero(kinds == _DECAY)
        for index in (2 - on_second[decays], 3):
            self._matrices[decays, index, index] = np.sqrt(1 - chances[decays])
        self._turned, self._slots = kinds == _ONE, sites[kinds == _ONE] // 5

    def outcomes(self, row: int, streams: Array) -> Array:
        """One for each key of a random stream."""
        a, b = self._circuits.turns[row, self._slots].T
        turns, eye = np.array([[a, -b.conj()], [b, a.conj()]]).transpose(2, 0, 1), np.eye(2)
        matrices, on_second = self._matrices.copy(), self._sites.sides[self._turned, None, None]
        matrices[self._turned] = np.where(on_second, np.kron(eye, turns), np.kron(turns, eye))
        sites, blocks = self._sites, _block_matrices(self._sites.starts, matrices)
        firsts, patterns = _first_faults(sites, streams)
        outcomes, size = np.empty(len(streams), np.int64), 1 << self._circuits.n_qubits
        clean, state = np.empty((2, size), np.complex64)
        # With damping, a way of drawing that depends on the shot's faults would be biased.
        is_plain = (firsts == len(matrices)) & (_DECAY not in sites.kinds)
        is_plain &= is_plain.sum() > 2 * (sites.parts[5] - sites.parts[3])
        shots = np.lexsort((patterns, firsts.clip(max=sites.starts[sites.parts[3]])))
        _run(
            sites,
            matrices,
            blocks,
            streams,
            shots[~is_plain[shots]],
            patterns,
            clean,
            state,
            outcomes,
        )
        if is_plain.any():
            for block in range(sites.parts[3], sites.parts[5]):
                apply_pair(
                    clean,
                    blocks[block],
                    *sites.bits[block] + sites.n_lower * (block >= sites.parts[4]),
                )
            totals = np.cumsum(np.abs(clean) ** 2, dtype=float)
            uniforms = (streams[is_plain] >> np.uint64(11)) * 2.0**-53
            outcomes[is_plain] = np.searchsorted(totals, uniforms * totals[-1], "right")
        return outcomes


@kernel
def _left_multiply(factor: Array, matrix: Array) -> None:
    for j in range(4):
        a, b, c, d = matrix[0, j], matrix[1, j], matrix[2, j], matrix[3, j]
        for i in range(4):
            matrix[i, j] = factor[i, 0] * a + factor[i, 1] * b + factor[i, 2] * c + factor[i, 3] * d


@kernel
def _assign(source: Array, matrix: Array, transposed: bool) -> None:
    for i in range(4):
        for j in range(4):
            matrix[i, j] = source[j, i] if transposed else source[i, j]


@kernel
def _block_matrices(starts: Array, matrices: Array) -> Array:
    blocks = np.empty((len(starts) - 1, 4, 4), np.complex64)
    for block in range(len(blocks)):
        _assign(_FAULTS[0], blocks[block], False)
        for site in range(starts[block], starts[block + 1]):
            _left_multiply(matrices[site], blocks[block])
    return blocks


@kernel
def _draw_faults(sites: Sites, stream: np.uint64, faults: Array) -> int:
    """List the faulty sites, and then the number of sites. Returns a hash of the early faults."""
    count, passed, pattern, tail = 0, 0.0, np.uint64(0), sites.starts[sites.parts[3]]
    while True:
        passed -= np.log1p(-random_uniform(stream, 2 * count + 3))
        site, end = faults[count - 1] + 1 if count else 0, len(sites.hazards)
        while site < end:
            middle = (site + end) // 2
            site, end = (site, middle) if sites.hazards[middle] > passed else (middle + 1, end)
        faults[count] = site
        if site == len(sites.hazards):
            return np.int64(pattern)  # type: ignore[return-value]
        if site < tail:  # Whether a qubit decays is up to each shot.
            own = (
                np.int64(stream)
                if sites.kinds[site] == _DECAY
                else _fault(sites, site, stream, count)
            )
            pattern = random_word(random_word(pattern, site), own)  # type: ignore[arg-type]
        count, passed = count + 1, sites.hazards[site]


@kernel
def _fault(sites: Sites, site: int, stream: np.uint64, count: int) -> int:
    """The place in `_FAULTS` of a shot's Pauli error number `count`."""
    kind, uniform = sites.kinds[site], random_uniform(stream, 2 * count + 4)
    if kind == _TWO:
        return 1 + int(15 * uniform)
    return (3 if kind == _DEPHASE else 1 + int(3 * uniform)) * (1 if sites.sides[site] else 4)


@kernel
def _first_faults(sites: Sites, streams: Array) -> tuple[Array, Array]:
    firsts, patterns = np.empty(len(streams), np.int64), np.empty(len(streams), np.int64)
    faults = np.empty(len(sites.hazards) + 1, np.int64)
    for shot in range(len(streams)):
        patterns[shot] = _draw_faults(sites, streams[shot], faults)
        firsts[shot] = faults[0]
    return firsts, patterns


@kernel
def _evolve(
    sites: Sites,
    matrices: Array,
    blocks: Array,
    span: tuple[int, int],
    state: Array,
    stream: np.uint64,
    faults: Array,
    applied: Array,
) -> None:
    """Run the blocks of a span with a shot's faults. applied[block] gets what each amounted to."""
    count, matrix = 0, applied[-1]
    while faults[count] < sites.starts[span[0]]:
        count += 1
    for block in range(*span):
        p, q = sites.bits[block, 0], sites.bits[block, 1]
        if faults[count] >= sites.starts[block + 1]:
            _assign(blocks[block], applied[block], False)
            apply_pair(state, blocks[block], p, q)
            continue
        _assign(_FAULTS[0], applied[block], False)
        _assign(_FAULTS[0], matrix, False)
        for site in range(sites.starts[block], sites.starts[block + 1]):
            step = matrices[site]
            if site == faults[count] and sites.kinds[site] == _DECAY:
                apply_pair(state, matrix, p, q)
                _left_multiply(matrix, applied[block])
                _assign(_FAULTS[0], matrix, False)
                if random_uniform(stream, 2 * count + 4) < chance_of_one(
                    state, q if sites.sides[site] else p
                ):
                    _left_multiply(_FAULTS[16 + sites.sides[site]], matrix)
                    count += 1
                    continue
            _left_multiply(step, matrix)
            if site == faults[count]:
                if sites.kinds[site] != _DECAY:
                    _left_multiply(_FAULTS[_fault(sites, site, stream, count)], matrix)
                count += 1
        apply_pair(state, matrix, p, q)
        _left_multiply(matrix, applied[block])


@kernel
def _run(
    sites: Sites,
    matrices: Array,
    blocks: Array,
    streams: Array,
    shots: Array,
    patterns: Array,
    clean: Array,
    state: Array,
    outcomes: Array,
) -> None:
    """`shots` are in the order of their first faults. `clean` ends as the faultless state."""
    parts, width, height = sites.parts, 1 << sites.n_lower, 1 << sites.n_upper
    lower, upper = np.empty(width, np.complex64), np.empty(height, np.complex64)
    norms, applied = np.empty(height, np.complex64), np.empty((len(blocks) + 1, 4, 4), np.complex64)
    faults = np.empty(len(matrices) + 1, np.int64)
    reached = parts[2]
    for place in range(-1, len(shots)):  # The first pass makes the faultless state of the head.
        shot, stream, faults[0] = shots[place] if place >= 0 else 0, np.uint64(0), len(matrices)
        if place >= 0:
            stream = streams[shot]
            _draw_faults(sites, stream, faults)
        is_new = place <= 0 or patterns[shot] != patterns[shots[place - 1]]
        if is_new and (place < 0 or faults[0] < sites.starts[parts[2]]):
            lower[:], upper[:], lower[0], upper[0] = 0, 0, 1, 1
            _evolve(sites, matrices, blocks, (parts[0], parts[1]), lower, stream, faults, applied)
            _evolve(sites, matrices, blocks, (parts[1], parts[2]), upper, stream, faults, applied)
            for high in range(height):
                copy_scaled(lower, upper[high], (clean if place < 0 else state)[high * width :])
            if place < 0:
                continue
        elif is_new:
            while reached < parts[3] and sites.starts[reached + 1] <= faults[0]:
                apply_pair(clean, blocks[reached], sites.bits[reached, 0], sites.bits[reached, 1])
                reached += 1
            copy_scaled(clean, 1 + 0j, state)
        if is_new:
            _evolve(sites, matrices, blocks, (reached, parts[3]), state, stream, faults, applied)
            for high in range(height):
                norms[high] = np.sqrt(weight(state[high * width : (high + 1) * width]))

        high = draw_outcome(norms, random_uniform(stream, 0))
        copy_scaled(state[high * width : (high + 1) * width], 1 / complex(norms[high]), lower)
        _evolve(sites, matrices, blocks, (parts[3], parts[4]), lower, stream, faults, applied)
        low = draw_outcome(lower, random_uniform(stream, 1))
        lower[:], lower[low] = 0, 1
        for block in range(parts[4] - 1, parts[3] - 1, -1):
            _assign(applied[block], applied[-1], True)
            apply_pair(lower, applied[-1], sites.bits[block, 0], sites.bits[block, 1])
        for high in range(height):
            upper[high] = overlap(lower, state[high * width : (high + 1) * width])
        _evolve(sites, matrices, blocks, (parts[4], parts[5]), upper, stream, faults, applied)
        outcomes[shot] = low + width * draw_outcome(upper, random_uniform(stream, 2))
    for block in range(reached, parts[3]):
        apply_pair(clean, blocks[block], sites.bits[block, 0], sites.bits[block, 1])
