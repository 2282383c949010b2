"""The functions of the bits whose means add up to the energy of one Hamiltonian."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from fermiscope._support.checks import Array, finite_array, read_only, set_fields
from fermiscope._support.errors import FermiscopeError
from fermiscope._support.kernels import in_threads, kernel, popcount
from fermiscope.operators._sums import MajoranaSum


@dataclass(frozen=True, eq=False, repr=False)
class Score:
    """⟨target⟩ = constant + Σ_t weights[t] ⟨(−1)^(bits · masks[t])⟩ in setting settings[t].

    A row of `masks` packs one bit a qubit into 64-bit words. Rows are kept sorted by setting.
    """

    target: MajoranaSum
    constant: float
    settings: Array
    masks: Array
    weights: Array

    def __post_init__(self) -> None:
        settings, masks = np.asarray(self.settings, np.int64), np.asarray(self.masks, np.uint64)
        weights = finite_array("weights", self.weights, float)
        if masks.ndim != 2 or not settings.shape == weights.shape == masks.shape[:1]:
            raise FermiscopeError("A score needs one setting, one mask and one weight a term.")
        order = np.argsort(settings, kind="stable")
        set_fields(
            self,
            constant=float(self.constant),
            settings=read_only(settings[order]),
            masks=read_only(masks[order]),
            weights=read_only(weights[order]),
        )

    def values(self, settings: Array, words: Array) -> Array:
        """The function of setting settings[i] on the outcome words[i], packed like a mask."""
        return self.slot_values(settings, words, np.zeros(len(self.weights), np.int64))[:, 0]

    def slot_values(self, settings: Array, words: Array, slots: Array) -> Array:
        """The same in several columns, where term t adds to column slots[t]."""
        values = np.zeros((len(words), slots.max(initial=0) + 1))
        outcomes = np.ascontiguousarray(settings, np.int64), np.ascontiguousarray(words, np.uint64)
        terms = self.edges(settings), self.masks, slots, self.weights
        in_threads(partial(_evaluate, *terms, *outcomes, values), len(values), grain=4096)
        return values

    def edges(self, settings: Array) -> Array:
        """The terms of any s among `settings` are edges[s] to edges[s + 1] − 1."""
        return np.searchsorted(self.settings, np.arange(settings.max(initial=0) + 2))

    def arrays(self) -> dict[str, Array]:
        return {
            "target_masks": self.target.masks,
            "target_coefficients": self.target.coefficients,
            "constant": np.array(self.constant),
            "settings": self.settings,
            "masks": self.masks,
            "weights": self.weights,
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], n_modes: int) -> Score:
        target = MajoranaSum(n_modes, arrays["target_masks"], arrays["target_coefficients"])
        terms = (arrays[name] for name in ("settings", "masks", "weights"))
        return cls(target, float(arrays["constant"]), *terms)


@kernel
def _evaluate(
    edges: Array,
    masks: Array,
    slots: Array,
    weights: Array,
    settings: Array,
    words: Array,
    scores: Array,
    first: int,
    last: int,
) -> None:
    is_summed = scores.shape[1] == 1
    for shot in range(first, last):
        total = 0.0
        for term in range(edges[settings[shot]], edges[settings[shot] + 1]):
            shared = np.uint64(0)
            for word in range(masks.shape[1]):
                shared ^= masks[term, word] & words[shot, word]
            value = weights[term] * (1 - 2 * (popcount(shared) & 1))
            if is_summed:
                total += value
            else:
                scores[shot, slots[term]] += value
        scores[shot, 0] += total
