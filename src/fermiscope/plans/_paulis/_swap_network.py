"""The deterministic baseline: fermionic swaps make modes neighbors, and Pauli bases read them."""

from __future__ import annotations

import itertools

import numpy as np

from fermiscope._support.checks import Array, whole_number
from fermiscope._support.errors import FermiscopeError
from fermiscope.operators._sector import Sector
from fermiscope.plans._core._plan import Plan
from fermiscope.plans._core._shares import checked_shots, weighted_shares
from fermiscope.plans._covers._projective import involutions
from fermiscope.plans._kinds._pauli_bases import MAX_SWAPPED_MODES, PauliBases

_PAIR_BASES = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
"""XX, XY, YX and YY, numbered as the field of four elements, where a sum is an exclusive or."""
_PRODUCTS = np.array([[0, 0, 0, 0], [0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]])
_Z = 2

Part = tuple[Array, Array]
"""(orders of the modes, rows of bases). Each order is read in each row."""


def swap_network(
    n_modes: int, *, shots: int, k: int = 2, sector: Sector | None = None, seed: int | None = None
) -> Plan:
    """Fixed fermionic swaps and Pauli bases that measure the whole 1-RDM or 2-RDM.

    This is the baseline of the dissertation's chapter 5. It has no mitigation, and `cover` needs
    far fewer settings. The 1-RDM takes 4⌈n/2⌉ + 1. For the 2-RDM, every four modes become two pairs
    of neighbours in some order, and every two pairs are read in all 16 words of X and Y. At 8, 12,
    16 and 24 modes that takes 449, 1,805, 4,765 and 8,189 settings, against the chapter's bound
    (`fs.bounds.swap_network_settings`) of 6,833, 44,617, 81,121 and 398,545.

    Args:
        n_modes: the number of modes (spin orbitals), at most 62.
        shots: the total number of shots.
        k: the order of the RDM, 1 or 2.
        sector: the particle numbers of the state, if they are known.
        seed: is recorded for `Experiment.simulate`. The design does not depend on it.

    Returns:
        The plan, for `fs.run` or `fs.simulate`.

    Raises:
        FermiscopeError: if k > 2, or there are too few shots for the settings.
    """
    n = whole_number("n_modes", n_modes, least=1, most=MAX_SWAPPED_MODES)
    if (k := whole_number("k", k, least=1)) > 2:
        raise FermiscopeError(
            f"A swap network has circuits for k = 1 and 2, not {k}. Use the method cover, or count "
            "its settings with bounds.swap_network_settings."
        )
    parts = [(np.arange(n)[None], np.full((1, n), _Z))]
    if n > 1:
        parts.append(_neighbors(n) if k == 1 else _one_pair(n))
    if n > 3 and k == 2:
        parts.append(_two_pairs(n))
    orders = np.vstack([orders.repeat(len(bases), axis=0) for orders, bases in parts])
    bases = np.vstack([np.tile(bases, (len(orders), 1)) for orders, bases in parts])
    shares = weighted_shares(checked_shots(shots), np.ones(len(bases)))
    settings = PauliBases(bases, mode_order=orders)
    return Plan("swap-network", n, settings, shares, sector=sector, seed=seed, details={"order": k})


def _neighbors(n: int) -> Part:
    """⌈n/2⌉ zigzags around a circle make every two modes neighbors."""
    size = n + n % 2
    steps = (np.arange(size) + 1) // 2 * np.resize([-1, 1], size)
    orders = (np.arange(size // 2)[:, None] + steps) % size
    return orders[orders < n].reshape(-1, n), np.tile(_PAIR_BASES, n)[:, :n]


def _one_pair(n: int) -> Part:
    """Each two modes come first once, and all others are read in Z."""
    pairs = itertools.combinations(range(n), 2)
    orders = [[*pair, *(mode for mode in range(n) if mode not in pair)] for pair in pairs]
    return np.array(orders), np.pad(_PAIR_BASES, [(0, 0), (0, n - 2)], constant_values=_Z)


def _two_pairs(n: int) -> Part:
    """Every four modes are two pairs in some order, and every two pairs take all 16 bases.

    Pair j is read in a + b·d, where d is a digit of j in base 4. Two pairs differ in some digit.
    """
    pairs = involutions(n + n % 2).reshape(-1, (n + 1) // 2, 2)
    # With an odd number of modes, the one whose partner does not exist goes last.
    pairs = np.take_along_axis(pairs, np.argsort(pairs.max(axis=2))[..., None], axis=1)
    orders = np.unique(pairs[pairs < n].reshape(-1, n), axis=0)
    columns = np.arange(n // 2)
    digits = [columns // 4**place % 4 for place in range(4) if 4**place < len(columns)]
    rows = [a ^ _PRODUCTS[b, digit] for digit in digits for b in range(4) for a in range(4)]
    bases = _PAIR_BASES[np.unique(rows, axis=0)].reshape(-1, 2 * len(columns))
    return orders, np.pad(bases, [(0, 0), (0, n % 2)], constant_values=_Z)
