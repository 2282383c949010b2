"""The exact values of a Clifford circuit with a few other rotations, at any number of qubits."""

from __future__ import annotations

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.circuits.rewrites._clifford import clifford_values
from fermiscope.circuits.rewrites._twin_of_rotations import Rotated

_WORDS_AT_ONCE = 2**18


def near_clifford_values(circuit: Rotated, x: Array, z: Array) -> Array:
    """⟨P⟩ of each word. Each rotation R that P anticommutes with makes it cos θ P + i sin θ R P."""
    spare = (0, 0), (0, circuit.circuit.n_qubits - x.shape[1])
    parts = 1 + (len(x) << len(circuit.angles)) // _WORDS_AT_ONCE
    chunks = (np.array_split(np.pad(bits, spare), parts) for bits in (x, z))
    return np.concatenate([_values(circuit, *chunk) for chunk in zip(*chunks, strict=True)])


def _values(circuit: Rotated, x: Array, z: Array) -> Array:
    count = len(x)
    owners, amounts = np.arange(count), np.ones(count)
    for rx, rz, angle in zip(circuit.x[::-1], circuit.z[::-1], circuit.angles[::-1], strict=True):
        odd = np.flatnonzero(((x & rz) ^ (z & rx)).sum(axis=1) % 2)
        px, pz = x[odd], z[odd]
        # A word is i^(x·z) X^x Z^z.
        powers = (px & pz).sum(1) + 2 * (px & rz).sum(1) - ((px ^ rx) & (pz ^ rz)).sum(1)
        turned = amounts[odd] * np.sin(angle) * (1 - (1 + (rx & rz).sum() + powers) % 4)
        amounts[odd] *= np.cos(angle)
        x, z = np.vstack([x, px ^ rx]), np.vstack([z, pz ^ rz])
        owners, amounts = np.append(owners, owners[odd]), np.append(amounts, turned)
    values = clifford_values(circuit.circuit, x, z, circuit.quarters)
    return np.bincount(owners, amounts * values, count)
