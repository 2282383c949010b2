"""Symmetry control variates: sums of terms whose mean is known to be zero.

For a symmetry T = Σ Z − total and any one-body A, ⟨TA + AT⟩ = 0. Subtracting from each term the
best multiples of these makes all of them hold exactly, and removes the variance that they explain.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fermiscope._estimate.readout._damping import variance_model
from fermiscope._estimate.readout._symmetry import symmetries
from fermiscope._estimate.statistics._linearized import Linearized
from fermiscope._estimate.tallies._terms import Terms, z_masks
from fermiscope._support.bits import words_from_indices
from fermiscope._support.checks import Array
from fermiscope.plans._core._plan import Plan


@dataclass(frozen=True)
class Controls:
    """Control rows[e] has the coefficient weights[e] on the monomial masks[e]."""

    rows: Array
    masks: Array
    weights: Array


def one_body_parts(terms: Terms) -> Array:
    """The pairs (a, b) such that Γ_ab, or some Z times Γ_ab, is among the terms.

    Controls of different pairs share no term, but for the diagonal ones, so no others matter.
    """
    n, width = terms.n_qubits, max(0, 5 - terms.degree)
    indices = np.pad(terms.indices, [(0, 0), (0, width)], constant_values=-1).astype(np.int64)
    pairs = [
        np.arange(2 * n).reshape(n, 2),
        indices[(indices[:, 1] >= 0) & (indices[:, 2] < 0), :2],
    ]
    quartics = indices[(indices[:, 3] >= 0) & (indices[:, 4] < 0), :4]
    for start in range(3):
        has_z = (quartics[:, start] % 2 == 0) & (quartics[:, start + 1] == quartics[:, start] + 1)
        pairs.append(np.delete(quartics[has_z], [start, start + 1], axis=1))
    codes = np.unique(np.concatenate(pairs) @ [2 * n, 1])
    return np.column_stack(np.divmod(codes, 2 * n))


def controls_for(plan: Plan, pairs: Array) -> Controls:
    """Those with A = 1, and with A = Γ_ab for each of `pairs`."""
    n = plan.n_qubits
    factors = words_from_indices(np.vstack([[-1, -1], pairs]), 2 * n)
    parts = []
    for number, symmetry in enumerate(symmetries(plan)):
        singles = z_masks(symmetry.qubits[:, None], n)
        # Z commutes with A when they share both Majoranas or none, and the product has no sign.
        shared = np.bitwise_count(factors[:, None] & singles).sum(axis=2)
        rows, columns = np.nonzero(shared != 1)
        first, every = number * len(factors), np.arange(len(factors))
        parts.append((first + rows, factors[rows] ^ singles[columns], np.ones(len(rows))))
        if symmetry.total:
            parts.append((first + every, factors, np.full(len(every), -float(symmetry.total))))
    return Controls(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def controlled(
    means: Linearized,
    controls: Controls,
    terms: Terms,
    table: Array,
    damping: Array,
    is_known: Array,
) -> Linearized:
    """Project `means` on the controls, moving each term in proportion to its variance.

    The variances that weight one half of the shots come from the other half, so they add no bias.
    damping[t] was divided out of term t. The residuals of `means` are overwritten.
    """
    from scipy.sparse import csr_array, diags_array
    from scipy.sparse.linalg import splu

    positions = terms.find(controls.masks)
    kept = ~np.isin(controls.rows, controls.rows[(positions < 0) | ~is_known[positions]])
    if not kept.any():
        return means
    used, columns = np.unique(positions[kept], return_inverse=True)
    rows = np.unique(controls.rows[kept], return_inverse=True)[1]
    matrix = csr_array((controls.weights[kept], (rows, columns)))
    some = table[:, used]
    halves = np.array([some[0::2].sum(axis=0, dtype=float), some[1::2].sum(axis=0, dtype=float)])
    sums, counts = halves[..., 0], halves[..., 1]
    scale = np.where(used == 0, 0, 1 / (damping[used] * np.maximum(counts.sum(axis=0), 1e-9)))
    # Twice what each half adds to the mean, beyond its share.
    excess = 2 * scale * (sums - means.value[used] * damping[used] * counts)
    values, residuals = means.value.copy(), means.residuals[used]
    for half, other in ((0, 1), (1, 0)):
        raw = sums[other] / np.maximum(counts[other], 1e-9)
        pull = diags_array(variance_model(raw, counts[other]) * scale / damping[used]) @ matrix.T
        gram = matrix @ pull
        # Some controls follow from others, and some hold no random term.
        solve = splu((gram + diags_array(1e-10 * gram.diagonal() + 1e-300)).tocsc()).solve
        values[used] -= pull @ solve(matrix @ (means.value[used] + excess[half])) / 2
        residuals[:, half::2] -= pull @ solve(matrix @ residuals[:, half::2])
    means.residuals[used] = residuals
    return Linearized(values, means.residuals)
