"""The kind of setting that permutes the Majoranas, with signs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fermiscope._support.checks import Array, read_only, set_fields
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.kernels import in_threads, kernel
from fermiscope._support.limits import require_memory
from fermiscope._support.streams import random_word
from fermiscope.plans._core._settings import Settings

if TYPE_CHECKING:
    from fermiscope.circuits._batch import CircuitBatch


@dataclass(frozen=True, eq=False, repr=False)
class Permutations(Settings):
    """Setting s applies the Gaussian unitary with Q[ν, order[s,ν]] = signs[s,ν].

    Z on qubit j then measures −i signs[s,2j] signs[s,2j+1] γ[order[s,2j]] γ[order[s,2j+1]].
    """

    kind = "permutation"
    pairs_majoranas = True
    order: Array
    signs: Array

    def __post_init__(self) -> None:
        order, signs = np.asarray(self.order), np.asarray(self.signs)
        is_table = order.ndim == 2 and order.shape == signs.shape and order.size > 0
        if not is_table or order.shape[1] % 2 or {order.dtype.kind, signs.dtype.kind} - set("iu"):
            raise FermiscopeError(
                "Expected integers of shape (settings, 2n) for both order and signs, but they are "
                f"{order.dtype} {order.shape} and {signs.dtype} {signs.shape}."
            )
        size = order.shape[1]
        if order.min() < 0 or order.max() >= size or signs.min() < -1 or signs.max() > 1:
            raise FermiscopeError(f"Expected an order of 0 to {size - 1}, and signs of ±1.")
        order = read_only(np.ascontiguousarray(order, _index_type(size)))
        signs = read_only(np.ascontiguousarray(signs, np.int8))
        if (row := _first_invalid(order, signs)) >= 0:
            raise FermiscopeError(f"Setting {row} repeats a Majorana, or has a sign of 0.")
        set_fields(self, order=order, signs=signs)

    @property
    def n_qubits(self) -> int:
        return self.order.shape[1] // 2

    def __len__(self) -> int:
        return len(self.order)

    def circuits(self, rows: Array, gates: str) -> CircuitBatch:
        from fermiscope.circuits import compile_permutations

        return compile_permutations(self.order[rows], self.signs[rows], gates=gates)

    def shortened(self, rows: Array) -> tuple[Permutations, Array]:
        """(these settings in half the gates, places). Their bit places[s,j] is our bit j."""
        from fermiscope.circuits import shorten_permutations

        order = self.order[rows]
        short = Permutations(*shorten_permutations(order, self.signs[rows]))
        return short, np.take_along_axis(np.argsort(short.order), order[:, ::2], axis=1) // 2

    def matrices(self, rows: Array) -> Array:
        """Q of each of these settings, of shape (2n, 2n)."""
        return np.eye(2 * self.n_qubits)[self.order[rows]] * self.signs[rows, :, None]


def random_permutations(
    blocks: Sequence[Sequence[int]], n_settings: int, key: np.uint64
) -> Permutations:
    """Uniform draws that mix the modes of each block, and read the blocks one after another."""
    modes = np.concatenate([np.asarray(block) for block in blocks])
    start = (2 * modes[:, None] + np.arange(2)).ravel()
    edges = 2 * np.cumsum([0, *map(len, blocks)])
    require_memory(
        n_settings * (3 * len(start) + 32),
        f"A plan of {n_settings:,} settings",
        "Use fewer settings, with more shots each.",
    )
    order: Array = np.empty((n_settings, len(start)), _index_type(len(start)))
    signs = np.empty(order.shape, np.int8)
    in_threads(lambda a, b: _draw(start, edges, key, a, b, order, signs), n_settings, grain=4096)
    return Permutations(order, signs)


def _index_type(size: int) -> type:
    return np.uint8 if size <= 256 else np.uint16


@kernel
def _draw(
    start: Array, edges: Array, key: np.uint64, first: int, last: int, order: Array, signs: Array
) -> None:
    for setting in range(first, last):
        stream = random_word(key, setting)
        for block in range(len(edges) - 1):
            low = edges[block]
            for place in range(low, edges[block + 1]):
                word = random_word(stream, place)
                other = low + (np.int64(word >> np.uint64(16)) * (place - low + 1) >> 48)
                order[setting, place] = order[setting, other]
                order[setting, other] = start[place]
                signs[setting, place] = 1 - 2 * np.int64(word & np.uint64(1))


@kernel
def _first_invalid(order: Array, signs: Array) -> int:
    last_seen = np.full(order.shape[1], -1, np.int64)
    for setting in range(len(order)):
        for place in range(order.shape[1]):
            if last_seen[order[setting, place]] == setting or signs[setting, place] == 0:
                return setting
            last_seen[order[setting, place]] = setting
    return -1
