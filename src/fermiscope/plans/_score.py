"""The functions of the bits whose means add up to the energy of one Hamiltonian."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fermiscope._support.checks import Array, finite_array, read_only, set_fields
from fermiscope._support.errors import FermiscopeError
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
