"""How much a device damps each product of Z that is read after a permutation's circuit.

The circuit is Clifford, so the product stays one Pauli word as it is carried back to the start.
Wherever noise acts, it multiplies that word by a known factor. A loss is −log of a factor.
"""

from __future__ import annotations

import numpy as np

from fermiscope._support.checks import Array
from fermiscope._support.kernels import kernel
from fermiscope.circuits._batch import CircuitBatch
from fermiscope.circuits._gates import CZ, U
from fermiscope.noise._device import SCHEDULES, Device
from fermiscope.noise._model import gate_noise, twirled_fsim

_MOMENTS, _LATE = SCHEDULES.index("moments"), SCHEDULES.index("late")


def device_factors(device: Device, circuits: CircuitBatch, starts: Array, read: Array) -> Array:
    """Rows starts[c] to starts[c + 1] of `read` list qubits of circuit c, padded with −1."""
    n = circuits.n_qubits
    device._along(n)
    noise = gate_noise(device, np.arange(n), np.arange(n - 1)[:, None] + [0, 1])
    losses = -np.log1p(-noise.misreads.sum(axis=1))
    losses = np.append(losses, 0)[read].sum(axis=1)
    _carry_back(
        circuits.kinds,
        circuits.qubits,
        np.rint(circuits.angles / (np.pi / 2)).astype(np.int8),
        circuits.starts,
        SCHEDULES.index(device.schedule),
        np.concatenate([noise.single_time, noise.pair_time]),
        -np.log1p(-np.concatenate([4 / 3 * noise.single, 16 / 15 * noise.pair])),
        2 * twirled_fsim(noise.fsim),
        noise.rates,
        starts,
        read,
        losses,
    )
    return np.exp(-losses)


@kernel
def _moments(qubits: Array, durations: Array, remaining: Array) -> float:
    """The time from the end of each gate's moment to the readout, and that of the whole."""
    n = (len(durations) + 1) // 2
    free, lengths = np.zeros(n, np.int64), np.zeros(2 * len(qubits) + 3)
    for gate in range(len(qubits)):
        p, q = np.int64(qubits[gate, 0]), np.int64(qubits[gate, 1])
        moment = max(free[p], free[q])
        moment += (moment + (p != q)) % 2
        free[p] = free[q] = moment + 1
        remaining[gate] = moment
        lengths[moment] = max(lengths[moment], durations[p if p == q else n + min(p, q)])
    for moment in range(len(lengths) - 2, -1, -1):
        lengths[moment] += lengths[moment + 1]
    for gate in range(len(qubits)):
        remaining[gate] = lengths[int(remaining[gate]) + 1]
    return lengths[0]


@kernel
def _carry_back(
    kinds: Array,
    qubits: Array,
    quarters: Array,
    edges: Array,
    schedule: int,
    durations: Array,
    depolarized: Array,
    coherent: Array,
    rates: Array,
    starts: Array,
    read: Array,
    all_losses: Array,
) -> None:
    """`durations` and `depolarized` list the qubits, and then the bonds."""
    n = len(rates)
    for circuit in range(len(edges) - 1):
        first, last, low = edges[circuit], edges[circuit + 1], starts[circuit]
        size = starts[circuit + 1] - low
        losses, clocks = all_losses[low : low + size], np.zeros(n)
        xs, zs = np.zeros((n, size), np.uint8), np.zeros((n, size), np.uint8)
        for word in range(size):
            for qubit in read[low + word]:
                if qubit >= 0:
                    zs[qubit, word] = 1
        remaining = np.zeros(last - first)
        whole = _moments(qubits[first:last], durations, remaining) if schedule == _MOMENTS else 0.0
        later_root = -1  # √iSWAP is no Clifford gate, but two of them are, with or without an X.
        for gate in range(last - 1, first - 1, -1):
            p, q = np.int64(qubits[gate, 0]), np.int64(qubits[gate, 1])
            x, z, other_x, other_z = xs[p], zs[p], xs[q], zs[q]
            if kinds[gate] != U and kinds[gate] != CZ:
                if later_root == gate + 1:  # iSWAP
                    for w in range(size):
                        both = x[w] ^ other_x[w]
                        x[w], other_x[w] = other_x[w], x[w]
                        z[w], other_z[w] = other_z[w] ^ both, z[w] ^ both
                elif later_root >= 0:  # exp(iπ XX/4)
                    for w in range(size):
                        x[w] ^= z[w] ^ other_z[w]
                        other_x[w] ^= z[w] ^ other_z[w]
                later_root = gate if later_root < 0 else -1
            if schedule == _MOMENTS or p != q or quarters[gate, 0]:
                place = p if p == q else n + min(p, q)
                end = remaining[gate - first] if schedule == _MOMENTS else max(clocks[p], clocks[q])
                for qubit in range(min(p, q), max(p, q) + 1):
                    wait = end - clocks[qubit] if schedule in (_MOMENTS, _LATE) else 0.0
                    _decay(xs[qubit], zs[qubit], rates[qubit], wait + durations[place], losses)
                    clocks[qubit] = end + durations[place]
                whole = max(whole, clocks[p])
                for w in range(size):
                    losses[w] += depolarized[place] * (x[w] | z[w] | other_x[w] | other_z[w])
            if p != q:
                swap_loss, phase_loss = coherent[min(p, q), 0], coherent[min(p, q), 1]
                for w in range(size):
                    xs_differ, zs_differ = x[w] ^ other_x[w], z[w] ^ other_z[w]
                    losses[w] += swap_loss * (zs_differ + (xs_differ ^ zs_differ))
                    losses[w] += phase_loss * (x[w] + other_x[w] + xs_differ)
            if kinds[gate] == CZ:
                for w in range(size):
                    z[w] ^= other_x[w]
                    other_z[w] ^= x[w]
            elif kinds[gate] == U:
                theta, phi, lam = (
                    quarters[gate, 0] & 1,
                    quarters[gate, 1] & 1,
                    quarters[gate, 2] & 1,
                )
                for w in range(size):
                    turned = z[w] ^ (phi & x[w])
                    swap = theta & (x[w] ^ turned)
                    x[w] ^= swap
                    z[w] = turned ^ swap ^ (lam & x[w])
        for qubit in range(n if schedule in (_MOMENTS, _LATE) else 0):
            _decay(xs[qubit], zs[qubit], rates[qubit], whole - clocks[qubit], losses)


@kernel
def _decay(x: Array, z: Array, rates: Array, time: float, losses: Array) -> None:
    across, along = time * rates[0], time * rates[1]
    for w in range(len(losses)):
        losses[w] += across * x[w] + along * (z[w] & (x[w] ^ 1))
