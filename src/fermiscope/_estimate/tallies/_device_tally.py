"""Tallying permutations with the damping of each monomial in each setting divided out."""

from __future__ import annotations

import math

import numpy as np

from fermiscope._estimate.statistics._groups import Groups
from fermiscope._estimate.tallies._permutation_tally import MajoranaTallier, fill_columns
from fermiscope._estimate.tallies._tally import Adder, Tally
from fermiscope._estimate.tallies._terms import Terms
from fermiscope._support.bits import words_from_indices
from fermiscope._support.checks import Array
from fermiscope._support.kernels import kernel, popcount
from fermiscope.noise._device import Device, noted_device
from fermiscope.noise._losses import device_factors
from fermiscope.operators._rdms import ascending_tuples
from fermiscope.plans._core._shots import Batch
from fermiscope.plans._kinds._permutations import Permutations

_CANDIDATES_AT_ONCE = 2**17


class DeviceTallier(MajoranaTallier):
    """An outcome that the device damps by f adds f times itself to the sum, and f² to the count.

    Their ratio is the least-squares estimate of the undamped mean, with a variance near 1 / count.
    """

    _device: Device | None = None
    _is_short = False

    def empty(self, terms: Terms, shots: int) -> Tally:
        whole = super().empty(terms, shots)
        return Tally(np.zeros(whole.table.shape), whole.shots)

    def add(self, adder: Adder, batch: Batch, tally: Tally) -> None:
        self._device = noted_device(batch.notes)
        self._is_short = bool(batch.notes.get("short", False))
        super().add(adder, batch, tally)

    def adder(self, terms: Terms) -> Adder:
        settings = self.plan.settings
        assert isinstance(settings, Permutations)
        sightings = _Sightings(terms)
        step = 1 + _CANDIDATES_AT_ONCE // max(sightings.n_candidates, terms.n_qubits**2)

        def add(groups: Groups, table: Array, first: int, last: int) -> None:
            for start in range(groups.edges[first], groups.edges[last], step):
                members = np.arange(start, min(start + step, groups.edges[last]))
                runs = groups.members[members]
                rows, which = np.unique(groups.settings[runs], return_inverse=True)
                order, signs = settings.order[rows], settings.signs[rows]
                owners, positions, qubits = sightings.under(order)
                starts = np.searchsorted(owners, np.arange(len(rows) + 1))
                weights = self._factors(settings, rows, owners, starts, qubits)
                _sign(order, signs, owners, qubits, weights)
                group = np.searchsorted(groups.edges, members, side="right") - 1
                shots = groups.bits, groups.starts[runs], groups.counts[runs], terms.n_qubits
                _add(*shots, group, which, starts, positions, qubits, weights, table)

        return add

    def _factors(
        self, settings: Permutations, rows: Array, owners: Array, starts: Array, qubits: Array
    ) -> Array:
        if self._device is None:
            return np.ones(len(qubits))
        if self._is_short:
            (settings, places), rows = settings.shortened(rows), np.arange(len(rows))
            qubits = np.where(qubits >= 0, places[owners[:, None], qubits], -1)
        circuits = settings.circuits(rows, self._device.gates)
        return device_factors(self._device, circuits, starts, qubits)


class _Sightings:
    """Finds the terms that settings show, from all small sets of qubits or from all terms."""

    def __init__(self, terms: Terms) -> None:
        self.terms, n, self.width = terms, terms.n_qubits, max(1, terms.degree // 2)
        sizes = range(1, self.width + 1)
        self.n_candidates, self.sets = sum(math.comb(n, k) for k in sizes), None
        if self.n_candidates < len(terms):
            tuples = (ascending_tuples(n, k).astype(np.int64) for k in sizes if k <= n)
            self.sets = np.vstack([self._padded(some, self.width) for some in tuples])
        else:
            degrees = (terms.indices >= 0).sum(axis=1)
            self.even = np.flatnonzero((degrees % 2 == 0) & (degrees > 0))
            self.n_candidates = len(self.even)

    def under(self, order: Array) -> tuple[Array, Array, Array]:
        """(row of `order`, position of the term, its qubits padded with −1) of each sighting."""
        size, n = len(order), self.terms.n_qubits
        if self.sets is not None:
            pairs = words_from_indices(order.reshape(-1, 2).astype(np.int64), 2 * n)
            pairs = np.pad(pairs.reshape(size, n, -1), [(0, 0), (0, 1), (0, 0)])
            masks = np.bitwise_xor.reduce(pairs[:, self.sets], axis=2)
            positions = self.terms.find(masks.reshape(-1, masks.shape[-1])).reshape(size, -1)
            owners, found = np.nonzero(positions >= 0)
            return owners, positions[owners, found], self.sets[found]
        indices = self._padded(self.terms.indices[self.even, : 2 * self.width], 2 * self.width)
        qubits = np.sort(self._padded(np.argsort(order) // 2, 2 * n + 1)[:, indices])
        owners, found = np.nonzero((qubits[..., ::2] == qubits[..., 1::2]).all(axis=2))
        return owners, self.even[found], np.ascontiguousarray(qubits[owners, found, ::2])

    @staticmethod
    def _padded(rows: Array, width: int) -> Array:
        return np.pad(rows, [(0, 0), (0, width - rows.shape[1])], constant_values=-1)


@kernel
def _sign(order: Array, signs: Array, owners: Array, qubits: Array, weights: Array) -> None:
    """Negate the weight where the product of Z is minus the monomial."""
    indices = np.empty(2 * qubits.shape[1], np.int64)
    for seen in range(len(owners)):
        size, flips = 0, 0
        for qubit in qubits[seen]:
            for place in range(2 * qubit, 2 * qubit + 2 * (qubit >= 0)):
                indices[size] = order[owners[seen], place]
                flips += signs[owners[seen], place] < 0
                for earlier in range(size):
                    flips += indices[earlier] > indices[size]
                size += 1
        weights[seen] *= 1 - 2 * (flips & 1)


@kernel
def _add(
    bits: Array,
    firsts: Array,
    counts: Array,
    n_qubits: int,
    groups: Array,
    which: Array,
    starts: Array,
    positions: Array,
    qubits: Array,
    weights: Array,
    table: Array,
) -> None:
    unflipped, columns = np.zeros(n_qubits, np.int64), np.empty((n_qubits, 64), np.uint64)
    for run in range(len(counts)):
        for done in range(0, counts[run], 4096):
            count = min(4096, counts[run] - done)
            fill_columns(bits, firsts[run] + done, count, unflipped, columns)
            for seen in range(starts[which[run]], starts[which[run] + 1]):
                total = count
                for word in range((count + 63) >> 6):
                    product = np.uint64(0)
                    for qubit in qubits[seen]:
                        if qubit >= 0:
                            product ^= columns[qubit, word]
                    total -= 2 * popcount(product)
                table[groups[run], positions[seen], 0] += weights[seen] * total
                table[groups[run], positions[seen], 1] += weights[seen] ** 2 * count
