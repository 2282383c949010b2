"""Exact distributions of noisy circuits.

A density matrix is the real tensor of its Pauli expectations, with one axis (I, X, Y, Z) a qubit.
A block of gates and noise is then a 16 × 16 matrix. The head is applied to each half's own state,
and the tail backward to each half's measurement operators. What all rows share is done once.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from fermiscope._simulate.rehearsal._halves import CORE, HEAD, TAIL, best_halves, downstream, fused
from fermiscope._simulate.rehearsal._noisy import Noisy
from fermiscope._support.checks import Array
from fermiscope._support.kernels import in_threads, kernel
from fermiscope.circuits import _su2 as su2

_PAULIS = np.array([np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_PAULI_PAIRS = np.einsum("aij,bkl->abikjl", _PAULIS, _PAULIS).reshape(16, 4, 4)
_CHUNK = 2**17
"""Rows are taken together until their tensors have this many entries, which a cache holds."""
_ROWS_AT_ONCE = 64


class Tensor(NamedTuple):
    """values[row, an axis for each of `qubits`, the rest], with the axes flattened."""

    values: Array
    qubits: list[int]

    def mapped(self, maps: Array, pair: list[int]) -> Tensor:
        """maps[row] acts on the axes of the pair. A single row stands for all."""
        values, qubits = self
        i, j = sorted(qubits.index(qubit) for qubit in pair)
        if qubits[i] != pair[0]:
            maps = maps.reshape(-1, 4, 4, 4, 4).transpose(0, 2, 1, 4, 3).reshape(-1, 16, 16)
        rows, inner = len(values), values[0].size // 4 ** (j + 1)
        if j == i + 1 and inner == 1:
            values = values.reshape(rows, -1, 16) @ maps.mT
        elif j == i + 1 and inner >= 16:
            values = maps[:, None] @ values.reshape(rows, 4**i, 16, inner)
        else:  # Matrix products are fast only with the pair together, and before a long axis.
            front = np.empty_like(values)
            _to_front(values.reshape(rows, 4**i, 4, -1, 4, inner), front.reshape(rows, 16, -1))
            values = maps @ front.reshape(rows, 16, -1)
            qubits = [qubits[i], qubits[j], *(qubit for qubit in qubits if qubit not in pair)]
        return Tensor(values.reshape(len(values), -1), qubits)

    def ordered(self, qubits: list[int]) -> Array:
        """[row, Pauli word on `qubits`, the rest]."""
        axes = [0, *(1 + self.qubits.index(qubit) for qubit in qubits), -1]
        shaped = self.values.reshape(len(self.values), *[4] * len(qubits), -1)
        return shaped.transpose(axes).reshape(len(shaped), 4 ** len(qubits), -1)


class Exact:
    """Row r has the distribution of the distinct circuit kinds[r]. Bit j is read on wires[j]."""

    def __init__(self, noisy: Noisy, wires: Array, dtype: type) -> None:
        self.noisy, self.wires, self.dtype = noisy, wires.tolist(), dtype
        circuits, n = noisy.circuits, noisy.circuits.n_qubits
        turns = np.array(circuits.turns, complex, order="C")
        if noisy.is_pauli:
            _untwirl(n, circuits.slot_qubits, turns)
        rounded = np.rint(turns.view(float) * 2**30).astype(np.int32).reshape(len(turns), -1)
        known: dict[bytes, int] = {}
        firsts = [known.setdefault(row.tobytes(), index) for index, row in enumerate(rounded)]
        distinct, self.kinds = np.unique(firsts, return_inverse=True)
        self.turns = turns[distinct]

        self.block_of, self.pairs = fused(circuits.pairs)
        varies = (
            (rounded[distinct] != rounded[0]).any(axis=0)[: 4 * circuits.pairs.size].reshape(-1, 8)
        )
        marked = np.bincount(self.block_of, varies.any(axis=1), len(self.pairs)) > 0
        self.varies = downstream(self.pairs, marked)
        self.halves = best_halves(n, self.pairs, np.where(self.varies, len(distinct), 1))
        # If the head varies, the whole state is another in each row.
        self.varies |= self.varies[self.halves.stages == HEAD].any()

    def is_slower_than_trajectories(self, n_shots: int) -> bool:
        """By rough rates, in seconds. Short work stays here, where fewer kernels are compiled."""
        n, is_core = self.noisy.circuits.n_qubits, self.halves.stages == CORE
        exact = 3.5e-9 * 4**n * len(self.turns) * np.count_nonzero(is_core & self.varies)
        each = 1.5e-7 * len(is_core) + 4e-10 * 2**n * is_core.sum()
        return exact > max(2, 2e-3 * len(self.kinds) + n_shots * each) and n > 8

    def for_each(self, use: Callable[[int, Array], Any]) -> None:
        """Call use(k, the probabilities of distinct circuit k), perhaps from several threads."""
        self._channels = self._fixed_channels()
        stages, shared = self.halves.stages, None
        if not self.varies[stages == HEAD].any():
            maps = self._maps(slice(1))[0]
            shared = self._through(self._head(maps), maps, (stages == CORE) & ~self.varies)
            shared = shared if self.varies[stages == CORE].any() else self._split(shared)
        n = self.noisy.circuits.n_qubits
        is_whole = shared is None or self.varies[stages == CORE].any()
        step = min(max(_CHUNK // (4**n if is_whole else 8 ** (n // 2)), 1), _ROWS_AT_ONCE)

        def work(start: int, stop: int) -> None:
            for first in range(start, stop, step):
                maps, finals = self._maps(slice(first, min(first + step, stop)))
                state = self._through(
                    shared or self._head(maps), maps, (stages == CORE) & self.varies
                )
                for offset, chances in enumerate(self._measured(self._split(state), maps, finals)):
                    use(first + offset, chances)

        in_threads(work, len(self.turns), grain=step)

    def _fixed_channels(self) -> tuple[Array, Array, Array]:
        """The maps before and after each slot's gate, and that of each CZ with its noise."""
        noisy = self.noisy
        decays = np.zeros((*noisy.damping.shape, 4, 4))
        across = np.sqrt(1 - noisy.damping) * (1 - 2 * noisy.dephasing)
        decays[..., 0, 0], decays[..., 1, 1], decays[..., 2, 2] = 1, across, across
        decays[..., 3, 3], decays[..., 3, 0] = 1 - noisy.damping, noisy.damping
        decays[:, 1, :, 1:] *= (1 - 4 / 3 * noisy.single)[:, None, None]
        distinct, which = np.unique(noisy.entanglers, axis=0, return_inverse=True)
        images = distinct[:, None] @ _PAULI_PAIRS @ distinct.conj().mT[:, None]
        gates = (np.einsum("aij,gbji->gab", _PAULI_PAIRS, images).real / 4)[which.ravel()]
        gates[:, 1:] *= (1 - 16 / 15 * noisy.pair)[:, None, None]
        return decays[:, 0].copy(), decays[:, 1].copy(), np.ascontiguousarray(gates)

    def _maps(self, rows: slice) -> tuple[Array, Array]:
        """[row, block] and [row, qubit]: the map of each block, and of each last slot."""
        turns, pairs = self.turns[rows], self.noisy.circuits.pairs
        slots = np.empty((*turns.shape[:2], 4, 4))
        maps = np.tile(np.eye(16), (len(turns), len(self.pairs), 1, 1))
        is_reversed = pairs[:, 0] != self.pairs[self.block_of, 0]
        _fuse(turns, *self._channels, self.block_of, is_reversed, slots, maps)
        return maps.astype(self.dtype), slots[:, pairs.size :]

    def _through(self, tensor: Tensor, maps: Array, chosen: Array, order: int = 1) -> Tensor:
        for block in np.flatnonzero(chosen)[::order].tolist():
            tensor = tensor.mapped(maps[:, block], self.pairs[block].tolist())
        return tensor

    def _half(self, side: int, stage: int) -> tuple[list[int], Array]:
        """Its qubits, and its blocks in that stage."""
        sides, stages = self.halves
        return np.flatnonzero(sides == side).tolist(), (stages == stage) & (
            sides[self.pairs[:, 0]] == side
        )

    def _head(self, maps: Array) -> Tensor:
        parts = []
        for side in range(2):
            qubits, blocks = self._half(side, HEAD)
            factors: list[Array] = [np.array([1, 0, 0, 1], self.dtype)] * len(qubits)
            zeros: Array = reduce(np.kron, factors, np.ones((1, 1), self.dtype))
            parts.append(self._through(Tensor(zeros, qubits), maps, blocks))
        values = parts[0].values[:, :, None] * parts[1].values[:, None]
        return Tensor(values.reshape(len(values), -1), parts[0].qubits + parts[1].qubits)

    def _split(self, state: Tensor) -> Tensor:
        """With the axes of the first half in front."""
        qubits = sorted(state.qubits, key=self.halves.sides.__getitem__)
        return Tensor(state.ordered(qubits), qubits)

    def _measured(self, state: Tensor, maps: Array, finals: Array) -> Array:
        """[row, outcome]."""
        operators, read = [], []
        for side in range(2):
            qubits, blocks = self._half(side, TAIL)
            product: Array = np.ones((len(maps), 1, 1), self.dtype)  # [row, Pauli word, outcome]
            for qubit in qubits[::-1]:
                (p01, p10), own = self.noisy.misreads[qubit], np.array([[1.0], [0], [0], [0]])
                if qubit in self.wires:
                    own = (
                        np.array([[1, 1], [0, 0], [0, 0], [1, -1]])
                        / 2
                        @ [[1 - p01, p01], [p10, 1 - p10]]
                    )
                own = (finals[:, qubit].mT @ own).astype(self.dtype)
                product = own[:, :, None, :, None] * product[:, None, :, None]
                product = product.reshape(len(maps), 4 * product.shape[2], -1)
            tensor = self._through(
                Tensor(product.reshape(len(maps), -1), qubits), maps.mT, blocks, -1
            )
            operators.append(tensor.ordered([qubit for qubit in state.qubits if qubit in qubits]))
            read += [qubit for qubit in qubits if qubit in self.wires]
        matrix = state.values.reshape(len(state.values), operators[0].shape[1], -1)
        chances = (operators[0].mT @ matrix @ operators[1]).reshape(len(maps), *[2] * len(read))
        chances = chances.transpose(0, *(1 + read.index(wire) for wire in self.wires[::-1]))
        chances = chances.reshape(len(maps), -1).astype(float).clip(min=0)
        return chances / chances.sum(axis=1, keepdims=True)


@kernel
def _to_front(source: Array, target: Array) -> None:
    rows, outer, _, middle, _, inner = source.shape
    for row in range(rows):
        for i in range(outer):
            for a in range(4):
                for b in range(4):
                    out = target[row, 4 * a + b, i * middle * inner :]
                    for j in range(middle):
                        if inner == 1:
                            out[j] = source[row, i, a, j, b, 0]
                            continue
                        for k in range(inner):
                            out[np.uint64(j * inner + k)] = source[row, i, a, j, b, k]


_FRAMES = np.array([su2.IDENTITY, su2.X, su2.Z, su2.Y])
"""By x + 2z."""


@kernel
def _untwirl(n_qubits: int, slot_qubits: Array, turns: Array) -> None:
    """Push Pauli gates to the end of each row, so that all its twirls become one circuit.

    Pauli noise commutes with them. Of the four Pauli multiples of a gate and their negatives, the
    one that lies furthest along a fixed direction stays, and no two tie on such an odd direction.
    """
    n_inner = len(slot_qubits) - n_qubits
    for row in range(len(turns)):
        frames = np.zeros(n_qubits, np.int64)
        for slot in range(len(slot_qubits)):
            qubit, a, b = slot_qubits[slot], turns[row, slot, 0], turns[row, slot, 1]
            x, y = _FRAMES[frames[qubit], 0], _FRAMES[frames[qubit], 1]
            a, b, best = a * x - b.conjugate() * y, b * x + a.conjugate() * y, -1.0
            for code in range(4 if slot < n_inner else 1):
                x, y = _FRAMES[code, 0], _FRAMES[code, 1]
                c, d = x * a - y.conjugate() * b, y * a + x.conjugate() * b
                along = c.real + 0.1370359 * c.imag + 0.0577216 * d.real + 0.0271828 * d.imag
                if abs(along) > best:
                    best, frames[qubit], sign = abs(along), code, 1.0 if along > 0 else -1.0
                    turns[row, slot, 0], turns[row, slot, 1] = sign * c, sign * d
            if slot < n_inner and slot % 2:  # Through the CZ, an X brings a Z to the other qubit.
                other = slot_qubits[slot - 1]
                frames[other] ^= 2 * (frames[qubit] & 1)
                frames[qubit] ^= 2 * (frames[other] & 1)


@kernel
def _fuse(
    turns: Array,
    before: Array,
    after: Array,
    gates: Array,
    block_of: Array,
    is_reversed: Array,
    slots: Array,
    maps: Array,
) -> None:
    turn, moved, work = np.eye(4), np.empty((4, 4)), np.empty((16, 16))
    for row in range(len(turns)):
        for slot in range(turns.shape[1]):
            a, b = turns[row, slot, 0], turns[row, slot, 1]
            # The rotation of the Bloch sphere, with X + iY as one complex number.
            from_x, from_y = a.conjugate() ** 2 - b * b, 1j * (a.conjugate() ** 2 + b * b)
            from_z, to_z = 2 * a.conjugate() * b, -2 * a * b
            turn[1, 1], turn[1, 2], turn[1, 3] = from_x.real, from_y.real, from_z.real
            turn[2, 1], turn[2, 2], turn[2, 3] = from_x.imag, from_y.imag, from_z.imag
            turn[3, 1], turn[3, 2], turn[3, 3] = (
                to_z.real,
                to_z.imag,
                2 * (a * a.conjugate()).real - 1,
            )
            _multiply(turn, before[slot], moved)
            _multiply(after[slot], moved, slots[row, slot])
        for gate in range(len(gates)):
            # A CZ and its noise treat their two qubits alike, so only the slots need be exchanged.
            first, second = 2 * gate + is_reversed[gate], 2 * gate + 1 - is_reversed[gate]
            block = maps[row, block_of[gate]]
            _multiply(slots[row, first], block.reshape(4, 64), work.reshape(4, 64))
            for k in range(4):
                _multiply(slots[row, second], work[4 * k : 4 * k + 4], block[4 * k : 4 * k + 4])
            _multiply(gates[gate], block, work)
            for k in range(256):
                block[k >> 4, k & 15] = work[k >> 4, k & 15]


@kernel
def _multiply(left: Array, right: Array, out: Array) -> None:
    for i in range(len(out)):
        for j in range(out.shape[1]):
            out[i, j] = 0
        for k in range(len(right)):
            factor = left[i, k]
            if factor != 0:
                for j in range(out.shape[1]):
                    out[i, j] += factor * right[k, j]
