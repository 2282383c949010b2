"""Monomials that a conserved number makes equal.

A state with a fixed number of particles in some modes is unchanged by the phase i^N, which takes
γ[2p] to γ[2p+1] and γ[2p+1] to −γ[2p] in each of them.
"""

from collections.abc import Sequence

import numpy as np

from fermiscope._support.checks import Array

_PADDING = np.iinfo(np.int16).max


def twins(indices: Array, block: Sequence[int], n_modes: int) -> tuple[Array, Array]:
    """(ν, signs) with ⟨Γ_μ⟩ = sign ⟨Γ_ν⟩, for ascending rows μ that are padded with −1."""
    # One spare entry at the end, which the padding index −1 reads.
    is_turned = np.zeros(2 * n_modes + 1, bool)
    is_turned[2 * np.array(block)] = is_turned[2 * np.array(block) + 1] = True
    inside = is_turned[indices]
    turned = np.where(indices < 0, _PADDING, indices ^ inside)
    exchanges = (turned[:, :-1] > turned[:, 1:]).sum(axis=1)
    negated = (inside & (indices % 2 == 1)).sum(axis=1)
    turned.sort(axis=1)
    return np.where(indices < 0, -1, turned), 1 - 2 * ((exchanges + negated) % 2)
