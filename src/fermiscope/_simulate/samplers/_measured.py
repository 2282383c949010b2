"""What each bit of a Clifford setting measures, as a Pauli word on a Jordan-Wigner state.

A word is the row (x, z, k), and stands for i^k X^x Z^z.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.operators._encodings import JORDAN_WIGNER, decode
from fermiscope.plans._core._settings import Settings
from fermiscope.plans._kinds._pauli_bases import PauliBases
from fermiscope.plans._kinds._permutations import Permutations
from fermiscope.plans._paulis._swap_pauli import majorana_words


def measured_words(settings: Settings, places: Array | None = None) -> Callable[[Array], Array]:
    """From the numbers of some settings to words[s, j]. The state holds mode p at places[p]."""
    n = settings.n_qubits
    majoranas = majorana_words(JORDAN_WIGNER, n).reshape(n, 2, 3)
    majoranas = majoranas if places is None else majoranas[places]
    if isinstance(settings, Permutations):
        return lambda rows: _pair_words(settings, rows, majoranas.reshape(-1, 3))
    assert isinstance(settings, PauliBases)
    # Row 3j + b is the monomial that basis b of qubit j measures when no mode has moved.
    x, z = (np.kron(np.eye(n), has).T == 1 for has in ([1, 1, 0], [0, 1, 1]))
    monomials, signs = decode(x, z, settings.encoding_name)
    degrees = monomials.sum(axis=1)
    powers = 1 - signs - degrees * (degrees - 1) // 2

    def words(rows: Array) -> Array:
        qubits = np.arange(n) if settings.qubit_order is None else settings.qubit_order[rows]
        letters = 3 * qubits.astype(int) + settings.bases[rows]
        if settings.mode_order is None:
            found = _products(monomials, powers, majoranas.reshape(-1, 3))[letters]
        else:
            moved = majoranas[settings.mode_order[rows]].reshape(len(rows), 1, -1, 3)
            found = _products(monomials[letters], powers[letters], moved)
        if settings.flips is not None:
            found[..., 2] += 2 * settings.flips[rows]
        return found

    return words


def _pair_words(settings: Permutations, rows: Array, majoranas: Array) -> Array:
    x, z, power = (part[settings.order[rows]] for part in majoranas.T)
    power = power + 1 - settings.signs[rows]
    first, second = np.s_[:, 0::2], np.s_[:, 1::2]
    powers = 3 + power[first] + power[second] + 2 * (z[first] & x[second] != 0)
    return np.stack([x[first] ^ x[second], z[first] ^ z[second], powers], axis=-1)


def _products(monomials: Array, powers: Array, majoranas: Array) -> Array:
    """i^powers times the ordered product of the words majoranas[..., μ] that `monomials` holds."""
    (x, z), powers = np.zeros((2, *powers.shape), np.int64), powers.copy()
    for index in range(monomials.shape[-1]):
        dx, dz, power = (monomials[..., index] * majoranas[..., index, part] for part in range(3))
        powers += power + 2 * np.bitwise_count(z & dx)
        x, z = x ^ dx, z ^ dz
    return np.stack([x, z, powers % 4], axis=-1)
