"""Independent shots of whole noisy circuits.

They are drawn from a circuit's exact distribution, or each from a trajectory of its own. The two
are alike in law, so the faster is used.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from fermiscope._simulate.rehearsal._exact import Exact
from fermiscope._simulate.rehearsal._noisy import Noisy, with_noise
from fermiscope._simulate.rehearsal._trajectories import Trajectories
from fermiscope._support.checks import Array
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.kernels import in_threads, kernel, n_threads
from fermiscope._support.limits import require_memory
from fermiscope._support.streams import random_uniform, random_word
from fermiscope.circuits._skeleton import Skeleton
from fermiscope.noise._device import Device

MAX_EXACT = 12
MAX_QUBITS = 24
"""The most qubits that gates may join into one group. A shot of so many takes up to seconds."""
_SHOTS_AT_ONCE = 2**14


def require_rehearsable(device: Device, n_qubits: int) -> None:
    """Refuse circuits that entangle so many qubits, if they are past the limits."""
    if (size := device._n_qubits) is not None and n_qubits > size:
        raise FermiscopeError(
            f"The circuits need {n_qubits} qubits, but the device's lists are for {size}. Give it "
            "longer lists, or single numbers."
        )
    if n_qubits > MAX_QUBITS:
        raise FermiscopeError(
            f"A rehearsal runs at most {MAX_QUBITS} qubits, but the circuits need {n_qubits}. "
            "Rehearse a smaller active space, or use another simulator as the sampler."
        )
    each = 16 * 4**n_qubits if n_qubits <= MAX_EXACT else 32 * 2**n_qubits
    require_memory(
        each * n_threads(), f"A rehearsal of {n_qubits} qubits", "Lower NUMBA_NUM_THREADS."
    )


def sample(
    device: Device,
    circuits: Skeleton,
    wires: ArrayLike,
    shots: ArrayLike,
    key: np.uint64,
    qubits: Sequence[int] | Array | None = None,
) -> Array:
    """Packed bits, [shot, byte], of one row of `circuits` after another.

    `shots` is one number, or one for each row. Bit j is read on the wire wires[j], and wire w is
    the device's qubit qubits[w], or w. The number of threads does not change the shots.
    """
    read, counts = (
        np.asarray(wires, np.int64),
        np.broadcast_to(np.asarray(shots, np.int64), len(circuits)),
    )
    groups = _groups(circuits, read)
    require_rehearsable(device, max(map(len, groups)))
    n_bytes, starts = -(-len(read) // 8), np.append(0, np.cumsum(counts))
    require_memory(
        float(starts[-1]) * n_bytes, f"Keeping {starts[-1]:,} shots", "Take fewer at once."
    )
    noisy, bits = _noisy(device, circuits, qubits), np.zeros((starts[-1], n_bytes), np.uint8)
    for index, group in enumerate(groups if len(bits) else ()):
        places = np.flatnonzero(np.isin(read, group))
        part, own = noisy.part(group), np.searchsorted(group, read[places])
        streams = _streams(np.uint64(random_word(np.uint64(key), index)), 0, len(circuits))
        exact = Exact(part, own, np.float32) if len(group) <= MAX_EXACT else None
        if exact is None or exact.is_slower_than_trajectories(len(bits)):
            _sample_trajectories(part, own, places, streams, starts, bits)
        else:
            _sample_exactly(exact, places, streams, starts, bits)
    return bits


def distributions(
    device: Device,
    circuits: Skeleton,
    wires: ArrayLike,
    qubits: Sequence[int] | Array | None = None,
) -> Array:
    """[row, outcome]: the exact probabilities of `sample`, with bit 0 as the least significant."""
    read = np.asarray(wires, np.int64)
    if len(used := np.union1d(read, circuits.pairs)) > MAX_EXACT:
        raise FermiscopeError(f"Exact distributions go up to {MAX_EXACT} qubits, not {len(used)}.")
    exact = Exact(
        _noisy(device, circuits, qubits).part(used), np.searchsorted(used, read), np.float64
    )
    table = np.empty((len(exact.turns), 2 ** len(read)))
    with threadpool_limits(1):
        exact.for_each(table.__setitem__)
    return table[exact.kinds]


def _noisy(device: Device, circuits: Skeleton, qubits: Sequence[int] | Array | None) -> Noisy:
    places = np.arange(circuits.n_qubits) if qubits is None else np.asarray(qubits, np.int64)
    return with_noise(device, circuits, places[: circuits.n_qubits])


def _groups(circuits: Skeleton, read: Array) -> list[Array]:
    """Sets of wires that no gate joins. Those with nothing to read are left out."""
    labels = np.arange(circuits.n_qubits)
    for p, q in np.unique(circuits.pairs, axis=0):
        labels[labels == labels[p]] = labels[q]
    groups: list[Array] = []
    for label in np.unique(labels[read]):
        group = np.flatnonzero(labels == label)
        if groups and len(groups[-1]) + len(group) <= 8:  # Small ones are faster together.
            group = np.union1d(groups.pop(), group)
        groups.append(group)
    return groups


def _sample_exactly(
    exact: Exact, places: Array, streams: Array, starts: Array, bits: Array
) -> None:
    order = np.argsort(exact.kinds, kind="stable")
    rows = np.split(order, np.cumsum(np.bincount(exact.kinds))[:-1])
    spread = np.zeros((2 ** len(places), 8 * bits.shape[1]), bool)
    spread[:, places] = np.arange(len(spread))[:, None] >> np.arange(len(places)) & 1
    packed = np.packbits(spread, axis=1, bitorder="little")
    with threadpool_limits(1):
        exact.for_each(
            lambda kind, chances: _draw(chances, packed, rows[kind], streams, starts, bits)
        )


def _sample_trajectories(
    noisy: Noisy, wires: Array, places: Array, streams: Array, starts: Array, bits: Array
) -> None:
    runner, counts = Trajectories(noisy), np.diff(starts).tolist()
    tasks = [
        (row, first)
        for row, count in enumerate(counts)
        for first in range(0, count, _SHOTS_AT_ONCE)
    ]
    shifts, misreads = runner.places[wires], noisy.misreads[wires]

    def work(start: int, stop: int) -> None:
        for row, first in tasks[start:stop]:
            own = _streams(streams[row], first, min(first + _SHOTS_AT_ONCE, counts[row]))
            _read(
                runner.outcomes(row, own),
                shifts,
                misreads,
                places,
                own,
                bits[starts[row] + first :],
            )

    in_threads(work, len(tasks))


@kernel
def _streams(key: np.uint64, start: int, stop: int) -> Array:
    streams = np.empty(stop - start, np.uint64)
    for place in range(start, stop):
        streams[place - start] = random_word(key, place)
    return streams


@kernel
def _draw(
    chances: Array, packed: Array, rows: Array, streams: Array, starts: Array, bits: Array
) -> None:
    """Invert the cumulative distribution, with a table that says where to begin each search."""
    totals, guide = np.empty(len(chances)), np.empty(8 * len(chances), np.int64)
    total, filled, last = 0.0, 0, 0
    for outcome in range(len(chances)):
        total += chances[outcome]
        totals[outcome], last = total, outcome if chances[outcome] else last
    totals[last] = 2
    for outcome in range(last + 1):
        while filled < min(totals[outcome], 1) * len(guide):
            guide[filled], filled = outcome, filled + 1
    for row in rows:
        for shot in range(starts[row], starts[row + 1]):
            uniform = random_uniform(streams[row], shot - starts[row])
            outcome = guide[int(uniform * len(guide))]
            while totals[outcome] <= uniform:
                outcome += 1
            for byte in range(bits.shape[1]):
                bits[shot, byte] |= packed[outcome, byte]


@kernel
def _read(
    outcomes: Array, shifts: Array, misreads: Array, places: Array, streams: Array, bits: Array
) -> None:
    for shot in range(len(outcomes)):
        for j in range(len(shifts)):
            bit = outcomes[shot] >> shifts[j] & 1
            bit ^= random_uniform(streams[shot], -2 - j) < misreads[j, bit]
            bits[shot, places[j] >> 3] |= bit << (places[j] & 7)
